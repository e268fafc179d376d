//! Each finding as a sentence with its evidence.

use serde::Serialize;

use super::mode::{TIMEOUT_MS, may_be_hits_and_misses};
use super::subnets::Split;
use super::{BurstRow, Context, Flow, ModeRow, ShiftRow};
use crate::incidents::ResolverView;
use crate::words::{count, duration, milliseconds, percent, plural, some_of, span, zone_name};
use crate::{Micros, Text};

/// In the order in which they matter.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum FindingKind {
    CommonPath,
    Shift,
    Modes,
    Subnets,
    Bursts,
    HitsAndMisses,
    /// Never given: the row in `modes` says all there is to say.
    OneMode,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Finding {
    pub kind: FindingKind,
    pub servers: Vec<Text>,
    pub text: String,
}

fn about(context: Context<'_>, server: &Text, kind: FindingKind, text: String) -> Finding {
    Finding {
        kind,
        servers: vec![server.clone()],
        text: format!("{} {text}", context.label(server)),
    }
}

fn at(time: Micros) -> String {
    time.format("%F %T UTC")
}

fn direction(row: &ShiftRow) -> &'static str {
    if row.after_ms > row.before_ms {
        "slower"
    } else {
        "faster"
    }
}

/// `stayed_until` is the server's last response, if that was still at the new level.
pub(super) fn shift(context: Context<'_>, row: &ShiftRow, stayed_until: Option<Micros>) -> Finding {
    let took = row.settled.seconds_since(row.time);
    let when = if took > 0.0 {
        format!("over {} from {}", duration(took), at(row.time))
    } else {
        format!("at {}", at(row.time))
    };
    let stayed = stayed_until.map(|last| {
        format!(
            " and stayed so for the {} until its last response",
            duration(last.seconds_since(row.settled))
        )
    });
    let text = format!(
        "became {} {when}{}: its median went from {} to {} ms ({} values before, {} after).",
        direction(row),
        stayed.unwrap_or_default(),
        milliseconds(row.before_ms),
        milliseconds(row.after_ms),
        count(row.samples_before),
        count(row.samples_after),
    );
    about(context, &row.server, FindingKind::Shift, text)
}

/// A shift that a later one undid.
pub(super) fn spell(context: Context<'_>, row: &ShiftRow, way_back: &ShiftRow) -> Finding {
    let text = format!(
        "was {} from {}: its median went from {} to {} ms ({}), and then back to {} ms.",
        direction(row),
        span(row.time, way_back.time),
        milliseconds(row.before_ms),
        milliseconds(row.after_ms),
        plural(way_back.samples_before, "value"),
        milliseconds(way_back.after_ms),
    );
    about(context, &row.server, FindingKind::Shift, text)
}

pub(super) fn bursts(context: Context<'_>, rows: &[&BurstRow]) -> Option<Finding> {
    let worst = rows
        .iter()
        .max_by(|a, b| a.burst_ms.total_cmp(&b.burst_ms))?;
    let how_often = match rows.len() {
        1 => "a slow burst:".into(),
        bursts => format!("{} slow bursts. In the worst,", count(bursts as u64)),
    };
    let text = format!(
        "had {how_often} from {} its median was {} ms for {} ({}), against the usual {} ms.",
        at(worst.time),
        milliseconds(worst.burst_ms),
        duration(worst.duration_s),
        plural(worst.samples, "value"),
        milliseconds(worst.usual_ms),
    );
    Some(about(context, &worst.server, FindingKind::Bursts, text))
}

pub(super) fn real_hits(context: Context<'_>, view: &ResolverView) -> Finding {
    let lookups = view.hits + view.misses;
    let medians = [
        ("hits", view.hit_median_ms),
        ("misses", view.miss_median_ms),
    ];
    let medians: Vec<_> = medians
        .into_iter()
        .filter_map(|(what, ms)| Some(format!("{what} took {} ms", milliseconds(ms?))))
        .collect();
    let text = format!(
        "answered {} of {} from its cache. At the median, {}.",
        percent(view.hits as f64 / lookups.max(1) as f64),
        plural(lookups, "lookup"),
        medians.join(" and "),
    );
    about(context, &view.address, FindingKind::HitsAndMisses, text)
}

/// The modes of one window, as evidence.
pub(super) fn humps(rows: &[ModeRow], is_one_of_several: bool) -> String {
    let hump = |row: &ModeRow| {
        format!(
            "{} ms ({})",
            milliseconds(row.median_ms),
            percent(row.share)
        )
    };
    let start = rows.first().filter(|_| is_one_of_several);
    format!(
        "{}, in {}{}",
        some_of(rows.iter().map(hump), 6),
        plural(rows.iter().map(|row| row.samples).sum(), "value"),
        start
            .map(|row| format!(" from {}", at(row.window_start)))
            .unwrap_or_default(),
    )
}

/// Modes that lie side by side in time.
pub(super) fn modes(
    context: Context<'_>,
    [fastest, slowest]: [&ModeRow; 2],
    modes: usize,
    humps: &str,
    is_recursive: Option<bool>,
) -> Finding {
    let is_far = may_be_hits_and_misses(fastest.median_ms, slowest.median_ms);
    let cause = match (is_recursive, is_far) {
        _ if fastest.median_ms >= TIMEOUT_MS => "Waits of seconds suggest timeouts and retries",
        (Some(true), true) => {
            let text = format!(
                "is a resolver, so its two modes are most likely cache hits and misses: {humps}."
            );
            return about(context, &fastest.server, FindingKind::HitsAndMisses, text);
        }
        (Some(true), false) => {
            "They are too close to tell cache hits and misses from several paths"
        }
        (None, true) => {
            "That suggests several paths or anycast sites, or, if it is a resolver, cache hits and misses"
        }
        _ => "That suggests several paths or anycast sites",
    };
    let text = format!("has {modes} modes: {humps}. {cause}.");
    about(context, &fastest.server, FindingKind::Modes, text)
}

/// Modes that follow one another in time.
pub(super) fn levels(context: Context<'_>, server: &Text, humps: &str) -> Finding {
    let text = format!("answered at different levels at different times: {humps}.");
    about(context, server, FindingKind::Modes, text)
}

pub(super) fn subnets(
    context: Context<'_>,
    flow: &Flow,
    split: &Split,
    is_recursive: Option<bool>,
) -> Finding {
    let name = |subnet: Option<&(Text, Vec<_>)>| {
        subnet.map(|(name, values)| format!("{name} ({})", plural(values.len() as u64, "value")))
    };
    let text = format!(
        "answers {} in {} ms but {} in {} ms at the median; the second is the slower in {} of pairs.{}",
        name(split.subnets.first()).unwrap_or_default(),
        milliseconds(split.fastest_ms),
        name(split.subnets.last()).unwrap_or_default(),
        milliseconds(split.slowest_ms),
        percent(split.dominance.min(1.0)),
        if is_recursive == Some(true) {
            " At a resolver, that can also come from what they ask for."
        } else {
            ""
        },
    );
    about(context, &flow.server, FindingKind::Subnets, text)
}

pub(super) fn common_path(
    context: Context<'_>,
    servers: Vec<Text>,
    time: Micros,
    (is_burst, is_rise): (bool, bool),
) -> Finding {
    let (whose, cause, named) = match context.shared_zone(&servers) {
        Some(zone) => (
            format!(" of {}", zone_name(zone)),
            "that zone's hosting or the route to it",
            some_of(servers.iter(), 6),
        ),
        None => (
            String::new(),
            "something that they share, such as a path or a provider",
            some_of(servers.iter().map(|server| context.label(server)), 6),
        ),
    };
    let text = format!(
        "{} servers{whose} {} {} together at {}, which points at {cause}: {named}.",
        count(servers.len() as u64),
        if is_burst { "were briefly" } else { "became" },
        if is_rise { "slower" } else { "faster" },
        at(time),
    );
    Finding {
        kind: FindingKind::CommonPath,
        servers,
        text,
    }
}
