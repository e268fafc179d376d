//! Makes the table or the log that the user has chosen, from the history.

use std::time::Duration;

use hashbrown::HashMap;

use super::Record;
use super::columns::{Column, Fit};
use super::history::History;
use super::navigation::Navigation;
use crate::ranking::{Group, Key, Sort, Table, label};
use crate::terminal::{count, duration, plural};

const MAX_ROWS: usize = 500;
const TREND_STEPS: usize = 10;

#[derive(Default)]
pub(super) struct View {
    /// What the rows cover.
    pub(super) caption: String,
    pub(super) columns: Vec<Column>,
    /// For each row, what tells it from the others. That of a group is its values.
    pub(super) identities: Vec<String>,
    /// For each row, whether it shows only failures.
    pub(super) failures: Vec<bool>,
}

/// The records that the user has drilled down to, newest first and with their ages.
fn chosen<'a>(
    history: &'a History,
    navigation: &'a Navigation,
) -> impl Iterator<Item = (Duration, Record<'a>)> {
    let conditions = &navigation.level.conditions;
    history
        .newest_first(navigation.window)
        .filter(|(_, record)| {
            conditions
                .iter()
                .all(|(key, value)| record.value(*key) == value.as_bytes())
        })
}

fn period(history: &History, navigation: &Navigation) -> String {
    let covered = history.covered(navigation.window);
    let length = duration(covered.as_secs_f64().max(1.0));
    match (navigation.window.length(), history.has_forgotten) {
        (Some(whole), _) if whole == covered => format!("in the last {length}"),
        (_, true) => format!("in the last {length} (all that is kept)"),
        (Some(whole), false) => format!(
            "in the last {length} (window {})",
            duration(whole.as_secs_f64())
        ),
        (None, false) => format!("since the start, {length} ago"),
    }
}

/// What a listed group has beside its figures.
#[derive(Clone, Default)]
struct Details<'a> {
    client_name: Option<&'a str>,
    /// Its transactions in each part of the window, oldest first.
    trend: [u64; TREND_STEPS],
}

impl View {
    pub(super) fn make(history: &History, navigation: &Navigation, max_bytes: usize) -> Self {
        match navigation.keys() {
            Some(keys) => Self::table(history, navigation, keys, max_bytes),
            None => Self::log(history, navigation),
        }
    }

    fn table(history: &History, navigation: &Navigation, keys: &[Key], max_bytes: usize) -> Self {
        let (mut table, mut group) = (Table::new(navigation.order, max_bytes), Vec::new());
        for (_, record) in chosen(history, navigation) {
            record.group(keys, &mut group);
            table.add(&group, record.outcome);
        }
        let ranked = table.ranked(MAX_ROWS);
        drop(table);

        let groups = &ranked.first;
        let seconds = history.covered(navigation.window).as_secs_f64().max(1.0);
        let details = details(chosen(history, navigation), keys, groups, seconds);
        let mut columns = key_columns(keys, groups, &details);
        let figures = Sort::FIGURES.iter();
        columns.extend(figures.map(|&sort| figure_column(sort, navigation.order.sort, groups)));

        let rates = groups
            .iter()
            .map(|group| format!("{:.1}", group.figures.count as f64 / seconds));
        columns.insert(
            keys.len() + 1,
            Column::right("q/s", Fit::Optional(3), rates),
        );
        let trends = details.iter().map(|details| sparkline(&details.trend));
        columns.push(Column::left("trend", Fit::Optional(1), trends));

        let size = match ranked.max_forgotten {
            0 => plural(ranked.groups, "row"),
            _ => format!("approximate, {}+ rows", count(ranked.groups)),
        };
        Self {
            caption: format!(
                "{} {}; {size}",
                plural(ranked.total.count, "transaction"),
                period(history, navigation)
            ),
            columns,
            identities: groups.iter().map(|group| group.values.clone()).collect(),
            failures: groups
                .iter()
                .map(|group| group.figures.failed == group.figures.count)
                .collect(),
        }
    }

    fn log(history: &History, navigation: &Navigation) -> Self {
        let mut all = chosen(history, navigation).map(|(_, record)| record);
        let mut records: Vec<_> = all.by_ref().take(MAX_ROWS).collect();
        let total = (records.len() + all.count()) as u64;
        records.sort_by_key(|record| std::cmp::Reverse(record.time));

        let cell = |record: &Record<'_>, place: usize| {
            String::from_utf8_lossy(record.line().cells[place]).into_owned()
        };
        let cells = |place: usize| records.iter().map(move |record| cell(record, place));
        let times = records.iter().map(|record| record.time.format("%T%.3f"));
        let clients = records
            .iter()
            .map(|record| label(&cell(record, 0), record.client_name));
        let columns = [
            (None, Column::left("time", Fit::Whole, times)),
            (
                Some(Key::Client),
                Column::left("client", Fit::KeepsEnd, clients),
            ),
            (
                Some(Key::Server),
                Column::left("server", Fit::Optional(1), cells(1)),
            ),
            (
                Some(Key::Name),
                Column::left("name", Fit::KeepsEnd, cells(2)),
            ),
            (Some(Key::Type), Column::left("type", Fit::Whole, cells(3))),
            (None, Column::left("result", Fit::Whole, cells(4))),
            (None, Column::right("taken", Fit::Whole, cells(5))),
            (None, Column::left("answer", Fit::Rest, cells(6))),
        ];
        // What every line has in common stands above them.
        let conditions = &navigation.level.conditions;
        let varies = |key: &Option<Key>| conditions.iter().all(|(fixed, _)| Some(*fixed) != *key);

        let identity = |record: &Record<'_>| {
            format!(
                "{} {:?}",
                record.time.0,
                [0, 1, 2, 3].map(|place| cell(record, place))
            )
        };
        let mut identities: Vec<String> = records.iter().map(identity).collect();
        number_repeats(&mut identities);
        Self {
            caption: format!(
                "{} {}; newest first",
                plural(total, "transaction"),
                period(history, navigation)
            ),
            columns: columns
                .into_iter()
                .filter(|(key, _)| varies(key))
                .map(|(_, column)| column)
                .collect(),
            identities,
            failures: records
                .iter()
                .map(|record| record.line().has_failed())
                .collect(),
        }
    }
}

/// The cursor could not get past two rows with one identity.
fn number_repeats(identities: &mut [String]) {
    let mut seen = HashMap::<String, usize>::new();
    for identity in identities {
        let repeats = seen.entry_ref(identity.as_str()).or_default();
        *repeats += 1;
        *identity += &repeats.to_string();
    }
}

fn details<'a>(
    records: impl Iterator<Item = (Duration, Record<'a>)>,
    keys: &[Key],
    groups: &[Group],
    seconds: f64,
) -> Vec<Details<'a>> {
    let rows: HashMap<&[u8], usize> = groups
        .iter()
        .map(|group| group.values.as_bytes())
        .zip(0..)
        .collect();
    let (mut all, mut group) = (vec![Details::default(); groups.len()], Vec::new());
    for (age, record) in records {
        record.group(keys, &mut group);
        if let Some(&row) = rows.get(&group[..]) {
            let steps_back = (age.as_secs_f64() / seconds * TREND_STEPS as f64) as usize;
            all[row].trend[(TREND_STEPS - 1).saturating_sub(steps_back)] += 1;
            all[row].client_name = all[row].client_name.or(record.client_name);
        }
    }
    all
}

fn key_columns(keys: &[Key], groups: &[Group], details: &[Details<'_>]) -> Vec<Column> {
    let column = |(place, &key): (usize, &Key)| {
        let cells = groups.iter().zip(details).map(|(group, details)| {
            let value = group.values.split('\t').nth(place).unwrap_or_default();
            label(value, details.client_name.filter(|_| key == Key::Client))
        });
        Column::left(&key.name(), Fit::KeepsEnd, cells)
    };
    keys.iter().enumerate().map(column).collect()
}

fn figure_column(figure: Sort, sorted_by: Sort, groups: &[Group]) -> Column {
    let fit = match figure {
        _ if figure == sorted_by => Fit::Whole,
        Sort::P95 => Fit::Optional(2),
        Sort::P99 => Fit::Optional(4),
        _ => Fit::Whole,
    };
    let cells = groups.iter().map(|group| {
        let mark = if figure == Sort::Count && group.missed > 0 {
            "~"
        } else {
            ""
        };
        format!("{mark}{}", figure.cell(&group.figures))
    });
    Column::right(figure.heading(), fit, cells)
}

fn sparkline(counts: &[u64]) -> String {
    const BARS: [char; 9] = [' ', '▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];
    let highest = counts.iter().copied().fold(1, u64::max);
    counts
        .iter()
        .map(|count| BARS[(count * 8).div_ceil(highest) as usize])
        .collect()
}
