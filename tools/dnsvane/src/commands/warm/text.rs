//! What `warm` prints when it stops.

use dnsvane_analysis::cache::warmer::Counts;
use serde::Serialize;

use crate::terminal::{Printable, count, labelled, percent};

#[derive(Serialize)]
pub(super) struct WarmResult {
    pub(super) dry_run: bool,
    #[serde(flatten)]
    pub(super) counts: Counts,
    pub(super) dropped_packets: u64,
}

impl Printable for WarmResult {
    fn lines(&self) -> Vec<String> {
        let Counts {
            client_queries,
            prefetches,
            predicted,
            refreshed,
            used,
            failed,
            pauses,
            withheld,
            records,
            overflow_records,
        } = self.counts;
        let facts = [
            (
                "Watched",
                format!(
                    "{} client queries; {} packets dropped",
                    count(client_queries),
                    count(self.dropped_packets)
                ),
            ),
            (
                if self.dry_run { "Would send" } else { "Sent" },
                format!(
                    "{} prefetches: {} predicted, {} refreshed",
                    count(prefetches),
                    count(predicted),
                    count(refreshed)
                ),
            ),
            (
                "Used",
                format!(
                    "{} by a client before they expired ({})",
                    count(used),
                    percent(used as f64 / prefetches.max(1) as f64)
                ),
            ),
            (
                "Held back",
                format!(
                    "{} by the rate limit or a pause; {} failed, and sending paused {} times",
                    count(withheld),
                    count(failed),
                    count(pauses)
                ),
            ),
            (
                "Model",
                format!(
                    "{} records; {} forgotten for room",
                    count(records),
                    count(overflow_records)
                ),
            ),
        ];
        facts
            .into_iter()
            .flat_map(|(label, text)| labelled(label, &text))
            .collect()
    }
}
