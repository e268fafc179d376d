//! The summary between its opening, the worst incidents, and its end, the next command.

use dnsvane_analysis::incidents::Explanation;
use serde::Serialize;

use super::next::FOR_TTL_ADVICE;
use super::{Next, Search, SummaryText};
use crate::terminal::{Printable, count, duration, labelled, numbered, plural};

const WORST: usize = 3;

#[derive(Serialize)]
pub(crate) struct Briefing<'a> {
    #[serde(flatten)]
    text: SummaryText<'a>,
    /// Null if incidents were not looked for.
    explanation: Option<&'a Explanation>,
    next_command: Option<&'a str>,
    #[serde(skip)]
    search: &'a Search,
    #[serde(skip)]
    next: Option<&'a Next>,
}

impl<'a> Briefing<'a> {
    pub(crate) fn new(text: SummaryText<'a>, search: &'a Search, next: Option<&'a Next>) -> Self {
        Self {
            text,
            explanation: search.explanation(),
            next_command: next.map(|next| &*next.command),
            search,
            next,
        }
    }

    fn opening(&self) -> Vec<String> {
        let text = match self.search {
            _ if self.text.summary.outcomes.rows() == 0 => return Vec::new(),
            Search::Done(found) if !found.incidents.is_empty() => return self.incidents(found),
            Search::Done(found) => format!("{} {}", calm(found), found.limits.join(" ")),
            Search::Skipped => "not looked for, to keep this quick".into(),
            Search::NoTransactions => {
                "not looked for, since the dataset has no `transactions` table".into()
            }
        };
        labelled("Incidents", text.trim_end())
    }

    fn incidents(&self, found: &Explanation) -> Vec<String> {
        let mut text = vec![found.headline()];
        text.extend_from_slice(&found.limits);
        if found.incidents.len() > WORST {
            text.push(format!("The worst {WORST}:"));
        }

        let mut lines = labelled("Incidents", &text.join(" "));
        for incident in found.incidents.iter().take(WORST) {
            let when = incident.when(self.spans_days());
            let number = incident.incident.to_string();
            lines.extend(numbered(&number, &format!("{} ({when})", incident.summary)));
            lines.extend(incident.harm().iter().flat_map(|harm| numbered("", harm)));
        }
        lines.push(String::new());
        lines
    }

    fn spans_days(&self) -> bool {
        let summary = self.text.summary;
        summary.first_time.map(|time| time.day()) != summary.last_time.map(|time| time.day())
    }
}

/// What to say when there is no incident.
fn calm(found: &Explanation) -> String {
    let slow = duration(found.slow_ms / 1e3);
    match found.lookups_hurt {
        0 => "none found.".into(),
        hurt if hurt == found.slow_misses && hurt > 1 => {
            format!("none found; {} cache misses took over {slow}.", count(hurt))
        }
        hurt => format!(
            "none found; {} failed or took over {slow}.",
            plural(hurt, "lookup")
        ),
    }
}

impl Printable for Briefing<'_> {
    fn lines(&self) -> Vec<String> {
        let sides = self.explanation.map(|found| &found.sides);
        let ends_with_ttls = self.next.is_some_and(|next| next.purpose == FOR_TTL_ADVICE);

        let mut lines = self.opening();
        lines.extend(self.text.body(sides, !ends_with_ttls));
        // It is not folded, so that the command can be copied.
        lines.extend(
            self.next
                .map(|next| format!("Next       {}, run `{}`.", next.purpose, next.command)),
        );
        lines
    }
}
