//! What the user has chosen to see, and how each key changes that.

use clap::ValueEnum;
use ratatui::crossterm::event::KeyCode;

use super::view::View;
use super::{Setup, Window};
use crate::ranking::{Key, Order, Sort};

const PAGE: usize = 10;

/// One step on the way from all traffic down to a log.
#[derive(Clone, Default)]
pub(super) struct Level {
    /// Only transactions with these values are shown.
    pub(super) conditions: Vec<(Key, String)>,
    /// Which of the tabs groups them, or `None` for their log.
    pub(super) tab: Option<usize>,
    /// The identity of the row under the cursor, which follows it as the order changes. `None` is the first row.
    selected: Option<String>,
}

pub(super) struct Navigation {
    /// The keys that can be chosen.
    pub(super) tabs: Vec<Vec<Key>>,
    pub(super) level: Level,
    above: Vec<Level>,
    pub(super) order: Order,
    pub(super) window: Window,
    pub(super) is_paused: bool,
}

impl Navigation {
    pub(super) fn new(setup: &Setup) -> Self {
        let keys = Key::all()
            .iter()
            .filter(|key| setup.has_places || !key.is_place());
        let mut tabs: Vec<_> = keys.map(|&key| vec![key]).collect();
        if !tabs.contains(&setup.keys) {
            tabs.insert(0, setup.keys.clone());
        }
        Self {
            level: Level {
                tab: tabs.iter().position(|tab| *tab == setup.keys),
                ..Level::default()
            },
            tabs,
            above: Vec::new(),
            order: setup.order,
            window: setup.window,
            is_paused: false,
        }
    }

    /// `None` in a log.
    pub(super) fn keys(&self) -> Option<&[Key]> {
        Some(&self.tabs[self.level.tab?])
    }

    pub(super) fn cursor(&self, view: &View) -> usize {
        let is_selected = |identity| Some(identity) == self.level.selected.as_ref();
        view.identities.iter().position(is_selected).unwrap_or(0)
    }

    /// Returns whether the view must be made again.
    pub(super) fn handle_key(&mut self, key: KeyCode, view: &View) -> bool {
        let cursor = self.cursor(view);
        let target = match key {
            KeyCode::Up | KeyCode::Char('k') => cursor.saturating_sub(1),
            KeyCode::Down | KeyCode::Char('j') => cursor + 1,
            KeyCode::PageUp => cursor.saturating_sub(PAGE),
            KeyCode::PageDown => cursor + PAGE,
            KeyCode::Home => 0,
            KeyCode::End => usize::MAX,
            _ => return self.handle_choice(key, view.identities.get(cursor)),
        };
        let row = view.identities.get(target).or(view.identities.last());
        self.level.selected = row.filter(|_| target > 0).cloned();
        false
    }

    fn handle_choice(&mut self, key: KeyCode, row: Option<&String>) -> bool {
        match key {
            KeyCode::Right | KeyCode::Tab => self.switch_tab(1),
            KeyCode::Left | KeyCode::BackTab => self.switch_tab(self.tabs.len() - 1),
            KeyCode::Char('s') => self.switch_sort(1),
            KeyCode::Char('S') => self.switch_sort(Sort::value_variants().len() - 1),
            KeyCode::Char('w') => self.window = self.window.next(),
            KeyCode::Char('p' | ' ') => self.is_paused = !self.is_paused,
            KeyCode::Enter => self.drill(row, false),
            KeyCode::Char('l') => self.drill(row, true),
            KeyCode::Esc | KeyCode::Backspace => {
                if let Some(level) = self.above.pop() {
                    self.level = level;
                }
            }
            _ => return false,
        }
        true
    }

    fn switch_tab(&mut self, steps: usize) {
        self.level.tab = Some(
            self.level
                .tab
                .map_or(0, |tab| (tab + steps) % self.tabs.len()),
        );
        self.level.selected = None;
    }

    fn switch_sort(&mut self, steps: usize) {
        let sorts = Sort::value_variants();
        self.order.sort = sorts[(self.order.sort as usize + steps) % sorts.len()];
        self.level.selected = None;
    }

    /// Goes from a group to its names, or to its log if it has only one name.
    fn drill(&mut self, row: Option<&String>, wants_log: bool) {
        let Some((keys, values)) = self.keys().zip(row) else {
            return;
        };
        let mut conditions = self.level.conditions.clone();
        for (&key, value) in keys.iter().zip(values.split('\t')) {
            if conditions.iter().all(|(known, _)| *known != key) {
                conditions.push((key, value.into()));
            }
        }

        let shows_log = wants_log || conditions.iter().any(|(key, _)| *key == Key::Name);
        let names = self.tabs.iter().position(|tab| *tab == [Key::Name]);
        let below = Level {
            conditions,
            tab: names.filter(|_| !shows_log),
            selected: None,
        };
        self.above.push(std::mem::replace(&mut self.level, below));
    }
}
