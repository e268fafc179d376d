//! Single lookups: the client's query, each upstream query made for it, and where the time went.

use dnsvane_analysis::Micros;
use dnsvane_analysis::incidents::{CauseRow, IncidentRow, Lookup};
use serde::Serialize;

use crate::terminal::{
    Grid, Printable, count, duration, milliseconds, numbered, or_dash, paragraph, plural,
};

const MAX_STEPS_SHOWN: usize = 12;

/// Times in it are microseconds.
#[derive(Serialize)]
struct Story {
    #[serde(flatten)]
    lookup: Lookup,
    cause: Option<CauseRow>,
}

#[derive(Serialize)]
pub(super) struct Stories {
    pub(super) lookups: u64,
    lookups_hurt: u64,
    /// Worst first.
    stories: Vec<Story>,
    incidents: Vec<IncidentRow>,
    #[serde(skip)]
    top: usize,
}

impl Stories {
    pub(super) fn new(top: usize) -> Self {
        Self {
            lookups: 0,
            lookups_hurt: 0,
            stories: Vec::new(),
            incidents: Vec::new(),
            top,
        }
    }

    pub(super) fn add(&mut self, lookup: &Lookup, cause: Option<CauseRow>) {
        self.lookups += 1;
        self.lookups_hurt += u64::from(cause.is_some());
        self.stories.push(Story {
            lookup: lookup.clone(),
            cause,
        });
        if self.stories.len() > 2 * self.top {
            self.keep_worst();
        }
    }

    fn keep_worst(&mut self) {
        self.stories.sort_by_key(|story| {
            std::cmp::Reverse((story.lookup.has_failed(), story.lookup.waited()))
        });
        self.stories.truncate(self.top);
    }

    pub(super) fn finish(mut self, mut incidents: Vec<IncidentRow>) -> Self {
        self.keep_worst();
        incidents.retain(|incident| {
            self.stories
                .iter()
                .any(|story| story.incident() == Some(incident.incident))
        });
        Self { incidents, ..self }
    }
}

impl Printable for Stories {
    fn lines(&self) -> Vec<String> {
        let mut lines = paragraph(&format!(
            "Of {}, {} failed or took long. The worst come first; --top shows more.",
            plural(self.lookups, "matching lookup"),
            count(self.lookups_hurt)
        ));
        for story in &self.stories {
            lines.push(String::new());
            lines.extend(
                story.lines(
                    self.incidents
                        .iter()
                        .find(|incident| story.incident() == Some(incident.incident)),
                ),
            );
        }
        lines
    }
}

impl Story {
    fn incident(&self) -> Option<i32> {
        self.cause.as_ref()?.incident
    }

    fn lines(&self, incident: Option<&IncidentRow>) -> Vec<String> {
        let lookup = &self.lookup;
        let after = lookup
            .wait
            .map(|wait| format!(" after {}", duration(wait as f64 / 1e6)))
            .unwrap_or_default();
        let mut lines = paragraph(&format!(
            "{} UTC: {} asked {} for {} {}: {}{after}",
            Micros(lookup.time).format("%F %T%.3f"),
            lookup.client,
            lookup.resolver,
            lookup.names[0],
            lookup.qtype,
            lookup.result()
        ));

        let mut grid = Grid::new("><<><");
        grid.row(["   at ms", "asked", "for", "took ms", ""]);
        let shown = |micros: i64| milliseconds(micros as f64 / 1e3);
        for step in lookup.steps.iter().take(MAX_STEPS_SHOWN) {
            let server = format!("{}{}", step.server, if step.is_tcp { " (TCP)" } else { "" });
            grid.row([
                shown(step.time - lookup.time),
                server,
                format!("{} {}", step.qname, step.qtype),
                or_dash(step.wait, shown),
                step.result.to_string(),
            ]);
        }
        lines.extend(grid.lines().filter(|_| !lookup.steps.is_empty()));

        let mut notes = Vec::new();
        if lookup.steps.len() > MAX_STEPS_SHOWN {
            notes.push(format!(
                "--json lists {} more.",
                lookup.steps.len() - MAX_STEPS_SHOWN
            ));
        }
        if lookup.steps.is_empty() {
            notes.push(
                if lookup.is_upstream_seen {
                    "The resolver asked nobody for it."
                } else {
                    "The resolver's upstream side is not seen."
                }
                .into(),
            );
        }
        if let Some(wait) = lookup.wait_after_resend {
            notes.push(format!(
                "The client sent it again, and the response came {} after that.",
                duration(wait as f64 / 1e6)
            ));
        }
        notes.extend(
            incident
                .map(|incident| format!("Incident {}: {}.", incident.incident, incident.summary)),
        );
        lines.extend(
            numbered("", &notes.join(" "))
                .into_iter()
                .filter(|_| !notes.is_empty()),
        );
        lines
    }
}
