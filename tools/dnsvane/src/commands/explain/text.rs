//! The incidents, worst first.

use dnsvane_analysis::incidents::Explanation;
use serde::Serialize;

use crate::source::Source;
use crate::terminal::{Printable, name_argument, numbered, paragraph, plural};

#[derive(Serialize)]
pub(super) struct IncidentsText<'a> {
    #[serde(flatten)]
    pub(super) explanation: &'a Explanation,
    #[serde(skip)]
    pub(super) source: &'a Source,
    #[serde(skip)]
    pub(super) top: usize,
}

impl Printable for IncidentsText<'_> {
    fn lines(&self) -> Vec<String> {
        let Explanation {
            incidents,
            limits,
            lookups_hurt,
            ..
        } = self.explanation;
        let span = self.source.span();
        let mut lines = paragraph(&self.explanation.headline());
        for incident in incidents.iter().take(self.top) {
            let harm = incident
                .harm()
                .map(|harm| format!(": {harm}"))
                .unwrap_or_default();
            lines.push(String::new());
            lines.extend(numbered(&incident.incident.to_string(), &incident.summary));
            lines.extend(numbered(
                "",
                &format!(
                    "{}{harm}",
                    incident.when(span.first.day() != span.last.day())
                ),
            ));
            lines.extend(numbered(
                "",
                &format!("{} {}", incident.evidence, incident.advice),
            ));
        }

        let mut closing = limits.clone();
        if incidents.len() > self.top {
            closing.push(format!(
                "--top shows the other {}.",
                plural((incidents.len() - self.top) as u64, "incident")
            ));
        }
        let zone = incidents
            .iter()
            .filter(|incident| incident.lookups_hurt > 0)
            .find_map(|incident| incident.zone.as_deref());
        if !incidents.is_empty() {
            closing.push("Times are UTC.".into());
        }
        if !closing.is_empty() {
            lines.push(String::new());
            lines.extend(paragraph(&closing.join(" ")));
        }
        if *lookups_hurt > 0 {
            let name = name_argument(zone);
            lines.push(format!(
                "To see single lookups: dnsvane explain {} --name {name}",
                self.source.name
            ));
        }
        lines
    }
}
