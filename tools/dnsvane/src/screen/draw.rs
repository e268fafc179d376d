//! Lays out one frame.

use dnsvane_analysis::Micros;
use ratatui::Frame;
use ratatui::layout::{Constraint, Layout};
use ratatui::style::{Style, Stylize};
use ratatui::text::{Line, Span, Text};

use super::Status;
use super::columns::Fitted;
use super::navigation::Navigation;
use super::view::View;
use crate::ranking::label;
use crate::terminal::{count, plural};

/// The worst few incidents stand above the table.
const INCIDENTS_SHOWN: usize = 3;

pub(super) struct Scene<'a> {
    pub(super) title: &'a str,
    /// When the view was made, or paused.
    pub(super) time: Micros,
    pub(super) status: &'a Status,
    pub(super) navigation: &'a Navigation,
    pub(super) view: &'a View,
    pub(super) message: Option<String>,
}

impl Scene<'_> {
    pub(super) fn draw(&self, frame: &mut Frame<'_>) {
        let width = usize::from(frame.area().width);
        let fitted = Fitted::new(&self.view.columns, width);

        let mut above = vec![self.title_line()];
        above.extend(self.incident_lines());
        above.push(self.tab_line(width));
        above.extend(self.path_line());
        above.push(self.view.caption.as_str().into());
        above.push(Line::from(fitted.heading()).bold());
        let mut below: Vec<Line<'_>> = self
            .message
            .iter()
            .map(|text| Line::from(text.as_str()).yellow())
            .collect();
        below.push(self.help_line());

        let height = |lines: &[Line<'_>]| Constraint::Length(lines.len() as u16);
        let heights = [height(&above), Constraint::Fill(1), height(&below)];
        let [top, middle, bottom] = Layout::vertical(heights).areas(frame.area());
        frame.render_widget(Text::from(above), top);
        frame.render_widget(Text::from(self.rows(&fitted, middle.height.into())), middle);
        frame.render_widget(Text::from(below), bottom);
    }

    fn title_line(&self) -> Line<'_> {
        let Status {
            packets,
            dropped,
            skipped,
            ..
        } = *self.status;
        let mut line = Line::default();
        if self.navigation.is_paused {
            line.extend(["PAUSED".reversed(), " ".into()]);
        }
        let (time, packets) = (self.time.format("%T"), plural(packets, "packet"));
        line.push_span(format!(
            "{} at {time} UTC: {packets}, {} dropped",
            self.title,
            count(dropped)
        ));
        if skipped > 0 {
            line.push_span(format!(", {} not shown", plural(skipped, "row")).yellow());
        }
        line
    }

    fn incident_lines(&self) -> Vec<Line<'_>> {
        let incidents = &self.status.incidents;
        let mut lines: Vec<Line<'_>> = incidents
            .iter()
            .take(INCIDENTS_SHOWN)
            .map(|text| text.as_str().into())
            .collect();
        if let more @ 1.. = incidents.len() - lines.len() {
            lines.push(format!("! and {more} more").into());
        }
        lines.into_iter().map(|line| line.red().bold()).collect()
    }

    /// If the tabs do not all fit, the first are left out until the chosen one does.
    fn tab_line(&self, width: usize) -> Line<'_> {
        let names = self.navigation.tabs.iter().map(|keys| {
            let names: Vec<_> = keys.iter().map(|key| key.name()).collect();
            names.join(",")
        });
        let mut tabs: Vec<Span<'_>> = names.map(|name| format!("{name} ").dim()).collect();
        if let Some(chosen) = self.navigation.level.tab {
            tabs[chosen] = format!("[{}] ", tabs[chosen].content.trim_end()).bold();
            let fits = |&first: &usize| {
                tabs[first..=chosen].iter().map(Span::width).sum::<usize>() <= width
            };
            tabs.drain(..(0..chosen).find(fits).unwrap_or(chosen));
        }
        tabs.into()
    }

    fn path_line(&self) -> Option<Line<'_>> {
        let conditions = self.navigation.level.conditions.iter();
        let steps: Vec<_> = conditions
            .map(|(key, value)| format!("{} {}", key.name(), label(value, None)))
            .collect();
        (!steps.is_empty()).then(|| Line::from(steps.join(" > ")).cyan())
    }

    /// The page that holds the cursor.
    fn rows(&self, fitted: &Fitted<'_>, height: usize) -> Vec<Line<'_>> {
        let cursor = self.navigation.cursor(self.view);
        let first = cursor - cursor % height.max(1);
        let rows = self
            .view
            .failures
            .iter()
            .enumerate()
            .skip(first)
            .take(height);
        let line = |(row, &has_failed): (usize, &bool)| {
            let style = if has_failed {
                Style::new().red()
            } else {
                Style::new()
            };
            Line::from(Span::styled(
                fitted.row(row),
                if row == cursor {
                    style.reversed()
                } else {
                    style
                },
            ))
        };
        rows.map(line).collect()
    }

    fn help_line(&self) -> Line<'_> {
        let sort = self.navigation.order.sort.heading().trim_end_matches(" ms");
        let help = match self.navigation.level.tab {
            Some(_) => format!(
                "←→ key  s sort:{sort}  Enter drill  l log  Esc back  w window  p pause  q quit"
            ),
            None => "Esc back  w window  p pause  q quit".into(),
        };
        Line::from(help).dim()
    }
}
