//! What each resolver does today, what to change, and how far the model can be trusted.

use dnsvane_analysis::cache::one_time::Assessment;
use dnsvane_analysis::cache::{CacheStats, PlanRow, Prefetch};
use dnsvane_analysis::words::inert;
use serde::Serialize;

use super::groups::{CLOSE, Group};
use crate::analyses::trace::Trace;
use crate::terminal::{
    Printable, bullet, duration, milliseconds, paragraph, percent, plural, some_of,
};

/// A group with a smaller share of the queries is printed only with the grid.
const MINOR: f64 = 0.01;

/// Whether the plans can be believed.
#[derive(Serialize)]
pub(super) struct Trust {
    /// The policy that the busiest real cache seems to follow.
    policy: String,
    modelled_hit_rate: f64,
    reproduces: bool,
    /// The share of queries that hit a copy which no query in the capture had fetched.
    foreign_hits: f64,
    /// The share of records whose TTL is longer than the trace.
    outlasting_records: f64,
}

impl Trust {
    pub(super) fn new(trace: &Trace, groups: &[Group], observed: &CacheStats) -> Self {
        let share = |queries: u64| queries as f64 / observed.queries as f64;
        let modelled_hit_rate = share(groups.iter().map(|group| group.today.hits).sum());
        let seconds = trace.span.1.seconds_since(trace.span.0);
        let records = &trace.catalog.records;
        let outlasting = records
            .iter()
            .filter(|record| f64::from(record.largest_ttl) > seconds);
        Self {
            policy: groups[0].policy.to_string(),
            modelled_hit_rate,
            reproduces: (modelled_hit_rate - observed.hit_rate()).abs() <= CLOSE,
            foreign_hits: share(
                trace
                    .parts
                    .iter()
                    .map(|part| part.observed.foreign_hits())
                    .sum(),
            ),
            outlasting_records: outlasting.count() as f64 / records.len() as f64,
        }
    }
}

#[derive(Serialize)]
pub(super) struct Plans {
    pub(super) resolvers: u64,
    pub(super) records: u64,
    pub(super) seconds: f64,
    /// Queries that one resolver passed to another, which count only at the first.
    pub(super) forwarded_queries: u64,
    pub(super) trust: Trust,
    pub(super) groups: Vec<Group>,
    /// The first is `observed`.
    pub(super) plans: Vec<PlanRow>,
    pub(super) one_time: Assessment,
    #[serde(skip)]
    pub(super) shows_grid: bool,
}

impl Printable for Plans {
    fn lines(&self) -> Vec<String> {
        let mut sections = Vec::new();
        for group in self.shown_groups() {
            sections.push(paragraph(&today(group)));
            for change in &group.changes {
                let lines = change
                    .configuration_lines()
                    .into_iter()
                    .map(|line| format!("    {line}"));
                sections.push(bullet(&change.summary).into_iter().chain(lines).collect());
            }
            sections.push(paragraph(&fit(group)));
        }
        if self.shows_grid {
            sections.push(paragraph(&self.scope()));
            sections.push(self.table().lines().collect());
            sections.push(self.one_time_names());
        } else {
            sections.push(paragraph(&format!(
                "{} Add --grid for every policy and size.",
                self.scope()
            )));
        }
        sections.join(&String::new())
    }
}

impl Plans {
    fn shown_groups(&self) -> impl Iterator<Item = &Group> {
        let least = if self.shows_grid {
            0.0
        } else {
            MINOR * self.plans[0].queries as f64
        };
        self.groups
            .iter()
            .filter(move |group| group.queries as f64 >= least)
    }

    /// All but the changes, for the row of the real cache. The first line goes before them, and the others after.
    pub(super) fn finding(&self) -> String {
        let mut paragraphs = vec![self.shown_groups().map(today).collect::<Vec<_>>().join(" ")];
        paragraphs.extend(self.shown_groups().map(|group| match self.groups.len() {
            1 => fit(group),
            _ => format!("For {}: {}", names(group), fit(group)),
        }));
        paragraphs.push(self.scope());
        paragraphs.join("\n")
    }

    fn scope(&self) -> String {
        let mut text = format!(
            "Replayed {} for {} over {}, at {}.",
            plural(self.plans[0].queries, "client query"),
            plural(self.records, "record"),
            duration(self.seconds),
            plural(self.resolvers, "resolver"),
        );
        if self.forwarded_queries > 0 {
            let forwarded = plural(self.forwarded_queries, "query");
            text += &format!(" That leaves out {forwarded} that one resolver passed to another.");
        }
        if self.trust.outlasting_records > 0.5 {
            text += &format!(
                " The trace is too short to judge expiry and prefetching: {} of its records have a longer TTL.",
                percent(self.trust.outlasting_records)
            );
        }
        text
    }
}

pub(super) fn names(group: &Group) -> String {
    some_of(group.addresses.iter().map(|address| inert(address)), 3)
}

fn today(group: &Group) -> String {
    let queries = plural(group.queries, "query");
    let wait = milliseconds(group.observed.mean_latency_ms());
    let is_one = group.addresses.len() == 1;
    if group.is_public {
        let resolvers = if is_one {
            "a public resolver"
        } else {
            "public resolvers"
        };
        let verdict = if group.changes.is_empty() {
            " A local cache would save them next to nothing."
        } else {
            ""
        };
        return format!(
            "Clients sent {queries} to {resolvers} that you cannot configure ({}), and waited {wait} ms on average.{}{verdict}",
            names(group),
            outlier(group).unwrap_or_default()
        );
    }

    let prefetch = group.policy.prefetch.map(|rule| match rule {
        Prefetch::Unbound => "prefetching in the last tenth of a TTL",
        Prefetch::Bind => "prefetching in the last 2 s of a TTL, as BIND does",
        Prefetch::Knot => "prefetching in the last 5 s of a TTL, as Knot Resolver does",
    });
    let expired = percent(group.observed.expired as f64 / group.queries as f64);
    let habits = match (prefetch, group.policy.serves_stale) {
        (None, false) => "no prefetching, and no serving of expired records".into(),
        (Some(prefetch), false) => prefetch.into(),
        (None, true) => format!("expired records in {expired} of the replies"),
        (Some(prefetch), true) => {
            format!("{prefetch}, and expired records in {expired} of the replies")
        }
    };
    let verdict = match group.changes.len() {
        0 => " No change that was tried gains enough to be worth making.",
        1 => "",
        _ => " Each gain below is for that change alone.",
    };
    let mut hits = percent(group.hit_rate);
    if group.has_doubtful_hits() {
        hits += &format!(" to {}", percent(group.highest_hit_rate));
    }
    format!(
        "{} answered {hits} of {queries} from the cache, and clients waited {wait} ms on average. The traffic shows {habits}.{verdict}",
        names(group)
    )
}

/// A resolver that has most of the waiting, and less than half as much of the queries.
fn outlier(group: &Group) -> Option<String> {
    let (address, tally) = group.costliest.as_ref()?;
    let waiting = tally.latency_us as f64 / group.observed.latency_us.max(1) as f64;
    let queries = tally.queries as f64 / group.queries as f64;
    (waiting > 0.5 && waiting > 2.0 * queries).then(|| {
        format!(
            " {} had {} of the queries, but {} of the waiting.",
            inert(address),
            percent(queries),
            percent(waiting)
        )
    })
}

/// How well the model reproduces the real cache, and how much of that is no prediction.
fn fit(group: &Group) -> String {
    let (real, modelled) = (percent(group.hit_rate), percent(group.modelled_hit_rate));
    let mut text = match (group.is_public, group.is_linked) {
        (true, _) => format!(
            "Times and TTLs suggest that {real} were hits there, and the model gives {modelled}."
        ),
        (_, true) => format!("The model of today ({}) gives {modelled}.", group.policy),
        (_, false) => format!(
            "Hits are told from misses by times and TTLs. The model of today ({}) gives {modelled}.",
            group.policy
        ),
    };
    let taken = group.modelled_hit_rate - group.cold_hit_rate;
    if taken >= 0.005 {
        text += &format!(
            " Of that, {:.1} points are read from the capture and not predicted: they come from copies that were fetched before it, or for clients that it does not show.",
            100.0 * taken
        );
    }
    if group.has_doubtful_hits() {
        text += &format!(
            " Replies that came as quickly as hits but with a full TTL count as misses. If they were hits, the real rate is {}.",
            percent(group.highest_hit_rate)
        );
    }
    if group.caches > 1 {
        text += &format!(
            " The TTLs show several caches behind one address, and the model has up to {}.",
            group.caches
        );
    }
    match group.is_public {
        true if !group.changes.is_empty() => {
            text += " The local cache's figures rest on the real replies, not on this model."
        }
        false if (group.modelled_hit_rate - group.hit_rate).abs() > CLOSE => {
            text += " The model does not reproduce the real cache, so its gains are only a guide.";
        }
        _ => {}
    }
    text
}
