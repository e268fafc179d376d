//! The most common types, transports and response codes, in one line of the summary.

use dnsvane_analysis::flows::Dimension;
use dnsvane_analysis::summary::SideCounts;

use crate::terminal::{inert, percent};

/// What a line of 80 columns has left after its label.
const WIDTH: usize = 69;

/// Such as `A 61%, AAAA 30%; TCP 0.20%; NXDOMAIN 9%`, after `opening`. The rarest are left out until it fits.
pub(super) fn line(opening: &str, counts: &SideCounts, dimensions: &[Dimension]) -> String {
    let mut groups: Vec<_> = dimensions
        .iter()
        .map(|&dimension| shares(counts, dimension))
        .collect();
    loop {
        let present = groups.iter().filter(|group| !group.is_empty());
        let joined: Vec<_> = present.map(|group| group.join(", ")).collect();
        let line = format!("{opening}{}", joined.join("; "));

        // Of groups that are equally long, the first gives way.
        let longest = groups.iter_mut().rev().max_by_key(|group| group.len());
        match longest.filter(|group| line.len() > WIDTH && !group.is_empty()) {
            Some(group) => drop(group.pop()),
            None => return line,
        }
    }
}

/// The most common first. UDP and NOERROR go without saying, unless there is nothing else.
fn shares(counts: &SideCounts, dimension: Dimension) -> Vec<String> {
    let mut ranked = counts.ranked(dimension);
    if ranked.len() > 1 {
        ranked.retain(|(value, _)| !matches!(*value, "udp" | "NOERROR"));
    }

    // Codes too are shares of the queries, as elsewhere in the summary, unless there are more responses than those.
    let total = counts
        .total(dimension)
        .max(counts.total(Dimension::Type))
        .max(1) as f64;
    let text = |(value, count): (&str, u64)| {
        let share = match count as f64 / total {
            share @ 0.01..0.99 => format!("{:.0}%", share * 100.0),
            share => percent(share),
        };
        match value {
            "udp" | "tcp" => format!("{} {share}", value.to_uppercase()),
            _ => format!("{} {share}", inert(value)),
        }
    };
    ranked.into_iter().map(text).collect()
}
