//! The changes that are worth making: what each gains, what it costs, and how to make it.

use anyhow::Result;
use dnsvane_analysis::cache::{CacheStats, Policy, Prefetch, Spacing};
use dnsvane_analysis::words::inert;
use serde::Serialize;

use super::groups::{CLOSE, Group};
use super::models::{Job, Models};
use crate::analyses::trace::Part;
use crate::terminal::{count, duration, milliseconds, percent, points};

/// A change is advised if it turns this share of the queries into hits, and at least this many, and saves this share
/// of the waiting.
const WORTHWHILE: f64 = 0.005;
const MIN_SAVING: f64 = 0.02;
const MIN_HITS: u64 = 10;
const MAX_CHANGES: usize = 3;

/// Programs, each with its lines of configuration.
type Lines = &'static [(&'static str, &'static [&'static str])];

const PREFETCH: Lines = &[
    ("Unbound", &["prefetch: yes"]),
    ("PowerDNS", &["refresh-on-ttl-perc=10"]),
];
const STALE: Lines = &[
    (
        "Unbound",
        &[
            "serve-expired: yes",
            "serve-expired-ttl: 86400",
            "serve-expired-client-timeout: 0",
        ],
    ),
    (
        "BIND",
        &[
            "stale-cache-enable yes; stale-answer-enable yes;",
            "stale-answer-client-timeout 0; max-stale-ttl 1d;",
        ],
    ),
    ("dnsmasq", &["use-stale-cache=86400"]),
];

#[derive(Serialize)]
pub(super) struct Config {
    pub(super) program: &'static str,
    pub(super) lines: Vec<String>,
}

#[derive(Serialize)]
pub(super) struct Change {
    /// With the change made. That of a local cache begins with `local`.
    pub(super) policy: String,
    pub(super) hit_rate: f64,
    pub(super) mean_latency_ms: f64,
    pub(super) upstream_queries: u64,
    pub(super) summary: String,
    pub(super) configuration: Vec<Config>,
    #[serde(skip)]
    pub(super) tally: CacheStats,
}

impl Change {
    fn new(policy: String, tally: CacheStats, summary: String, configuration: Vec<Config>) -> Self {
        Self {
            policy,
            hit_rate: tally.hit_rate(),
            mean_latency_ms: tally.mean_latency_ms(),
            upstream_queries: tally.upstream,
            summary,
            configuration,
            tally,
        }
    }

    /// Each program's name, beside its lines.
    pub(super) fn configuration_lines(&self) -> Vec<String> {
        let mut lines = Vec::new();
        for config in &self.configuration {
            let names = std::iter::once(config.program).chain(std::iter::repeat(""));
            lines.extend(
                names
                    .zip(&config.lines)
                    .map(|(name, line)| format!("{name:10}{line}")),
            );
        }
        lines
    }
}

fn configs(lines: Lines, is_wanted: impl Fn(&str) -> bool) -> Vec<Config> {
    let wanted = lines.iter().filter(|(program, _)| is_wanted(program));
    let config = |&(program, lines): &(&'static str, &[&str])| Config {
        program,
        lines: lines.iter().map(|&line| line.into()).collect(),
    };
    wanted.map(config).collect()
}

fn is_worthwhile(before: &CacheStats, after: &CacheStats) -> bool {
    after.hits >= before.hits + MIN_HITS
        && after.hit_rate() >= before.hit_rate() + WORTHWHILE
        && saving(before, after) >= MIN_SAVING
}

/// The share of the waiting that a change saves.
fn saving(before: &CacheStats, after: &CacheStats) -> f64 {
    before.latency_us.saturating_sub(after.latency_us) as f64 / before.latency_us.max(1) as f64
}

/// For the user's own resolvers. Each is set against the model of today, so that the model's own error cancels.
pub(super) fn changes(models: &Models<'_>, parts: &[&Part], group: &Group) -> Result<Vec<Change>> {
    let candidates = candidates(group);
    let jobs: Vec<_> = candidates
        .iter()
        .map(|(policy, ..)| Job::Instead(models.unlimited(*policy)))
        .collect();
    let mut changes = Vec::new();
    for ((policy, action, configuration), tally) in
        candidates.into_iter().zip(models.run(parts, &jobs)?)
    {
        if is_worthwhile(&group.today, &tally) {
            let summary = format!("{action}: {}", effect(&group.today, &tally));
            changes.push(Change::new(
                policy.to_string(),
                tally,
                summary,
                configuration,
            ));
        }
    }
    changes.sort_by(|a, b| b.hit_rate.total_cmp(&a.hit_rate));

    // The other gains assume a cache that keeps its records, so this comes first.
    changes.splice(..0, more_room(group));
    changes.truncate(MAX_CHANGES);
    Ok(changes)
}

fn candidates(group: &Group) -> Vec<(Policy, &'static str, Vec<Config>)> {
    let today = group.policy;
    let mut candidates = Vec::new();
    if today.prefetch.is_none() {
        let policy = Policy {
            prefetch: Some(Prefetch::Unbound),
            ..today
        };
        candidates.push((policy, "Prefetch", configs(PREFETCH, |_| true)));
    }

    // A prefetch rule gives the program away. Knot Resolver serves an expired record only when upstream fails.
    let stale = configs(STALE, |program| match today.prefetch {
        None => true,
        Some(Prefetch::Unbound) => program == "Unbound",
        Some(Prefetch::Bind) => program == "BIND",
        Some(Prefetch::Knot) => false,
    });
    if !today.serves_stale && !stale.is_empty() {
        let policy = Policy {
            serves_stale: true,
            ..today
        };
        candidates.push((policy, "Serve expired records while refreshing them", stale));
    }

    // Its queries would reach only one of several caches.
    if group.caches <= 1 {
        let policy = Policy {
            triage: Some(Spacing::Burst),
            predicts: true,
            ..today
        };
        let command =
            |address: &String| format!("dnsvane warm -i any --resolver {}", inert(address));
        let lines = group
            .addresses
            .iter()
            .take(MAX_CHANGES)
            .map(command)
            .collect();
        candidates.push((
            policy,
            "Warm the cache",
            vec![Config {
                program: "its host",
                lines,
            }],
        ));
    }
    candidates
}

/// Only a cache that is seen to lose live records needs it.
fn more_room(group: &Group) -> Option<Change> {
    let gain =
        (group.modelled_hit_rate - group.hit_rate).min(group.lost as f64 / group.queries as f64);
    let summary = format!(
        "Give the cache more room: {} misses were for a record that had not expired. Unless it was restarted or \
         flushed, room gains up to {:.1} points. Double these settings, and measure again:",
        count(group.lost),
        100.0 * gain
    );
    let settings: Lines = &[
        ("Unbound", &["msg-cache-size, rrset-cache-size"]),
        ("BIND", &["max-cache-size"]),
        ("PowerDNS", &["max-cache-entries"]),
        ("Knot", &["cache.size"]),
        ("dnsmasq", &["cache-size"]),
    ];
    (gain > CLOSE && group.lost >= MIN_HITS).then(|| {
        Change::new(
            group.policy.to_string(),
            group.today,
            summary,
            configs(settings, |_| true),
        )
    })
}

fn effect(before: &CacheStats, after: &CacheStats) -> String {
    let load = match (100.0 * (after.upstream as f64 / before.upstream.max(1) as f64 - 1.0)).round()
    {
        0.0 => "as many".into(),
        more @ 0.0.. => format!("{more}% more"),
        fewer => format!("{}% fewer", -fewer),
    };
    format!(
        "{} points of hit rate and {} less waiting (a mean of {} ms), for {load} upstream queries.{}",
        points(after.hit_rate() - before.hit_rate()),
        percent(saving(before, after)),
        milliseconds(after.mean_latency_ms()),
        staleness(before, after)
    )
}

/// What a change does to the answers. It is empty, or begins with a space.
fn staleness(before: &CacheStats, after: &CacheStats) -> String {
    let mut text = String::new();
    if after.expired > before.expired {
        text += &format!(
            " {} of the replies would be past their TTL, by {} on average.",
            percent(after.expired as f64 / after.queries as f64),
            duration(after.overdue_seconds / after.expired as f64)
        );
    }
    if let Some((old, new)) = before.freshness().zip(after.freshness())
        && (old - new).abs() >= 0.005
    {
        // The estimates say little about ages beyond the TTL.
        let bound = if after.expired > before.expired {
            " at best"
        } else {
            ""
        };
        text += &format!(" Freshness goes from {old:.2} to {new:.2}{bound}.");
    }
    text
}

/// For public resolvers: a cache in front of them, and then what more can be had from it.
pub(super) fn local_caches(
    models: &Models<'_>,
    parts: &[&Part],
    group: &Group,
) -> Result<Vec<Change>> {
    let plain = Policy::default();
    let prefetch = Policy {
        prefetch: Some(Prefetch::Unbound),
        ..plain
    };
    let stale = Policy {
        serves_stale: true,
        ..plain
    };
    let tallies = models.run(parts, &[plain, prefetch, stale].map(Job::InFront))?;
    let without = CacheStats {
        hits: 0,
        ..group.observed
    };
    if !tallies.iter().any(|tally| is_worthwhile(&without, tally)) {
        return Ok(Vec::new());
    }

    let gain = |tally: &CacheStats| {
        format!(
            "it would answer {} of the queries itself, for a mean wait of {} ms",
            percent(tally.hit_rate()),
            milliseconds(tally.mean_latency_ms())
        )
    };
    let summary = format!(
        "Run a local cache: {}. That saves {} of the waiting. A client that ignores DHCP gains only if you redirect its \
         port 53.",
        gain(&tallies[0]),
        percent(saving(&without, &tallies[0]))
    );
    let address = inert(&group.addresses[0]);
    let forwarding = vec![
        Config {
            program: "Unbound",
            lines: vec![
                "forward-zone:".into(),
                "  name: \".\"".into(),
                format!("  forward-addr: {address}"),
            ],
        },
        Config {
            program: "dnsmasq",
            lines: vec![
                "no-resolv".into(),
                format!("server={address}"),
                "cache-size=10000".into(),
            ],
        },
    ];
    let mut changes = vec![Change::new("local".into(), tallies[0], summary, forwarding)];

    let extras = [
        ("local+prefetch", "Let it prefetch", PREFETCH, tallies[1]),
        (
            "local+stale",
            "Let it serve expired records while refreshing them",
            STALE,
            tallies[2],
        ),
    ];
    for (policy, action, lines, tally) in extras {
        if is_worthwhile(&tallies[0], &tally) {
            let summary = format!(
                "{action}: {}.{}",
                gain(&tally),
                staleness(&tallies[0], &tally)
            );
            let configuration = configs(lines, |program| ["Unbound", "dnsmasq"].contains(&program));
            changes.push(Change::new(policy.into(), tally, summary, configuration));
        }
    }
    Ok(changes)
}
