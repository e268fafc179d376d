//! Each finding as a sentence with its evidence.

use serde::Serialize;

use super::subnets::Split;
use super::{BurstRow, Flow, ModeRow, ShiftRow};
use crate::words::{count, duration, milliseconds, percent, plural, some_of};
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
    OneMode,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Finding {
    pub kind: FindingKind,
    pub servers: Vec<Text>,
    pub text: String,
}

fn about(server: &Text, kind: FindingKind, text: String) -> Finding {
    Finding {
        kind,
        servers: vec![server.clone()],
        text: format!("{server} {text}"),
    }
}

fn at(time: Micros) -> String {
    time.format("%F %T UTC")
}

pub(super) fn shift(row: &ShiftRow) -> Finding {
    let took = row.settled.seconds_since(row.time);
    let when = if took > 0.0 {
        format!("over {} from {}", duration(took), at(row.time))
    } else {
        format!("at {}", at(row.time))
    };
    let text = format!(
        "became {} {when} and stayed so: its median went from {} to {} ms ({} values before, {} after).",
        if row.after_ms > row.before_ms {
            "slower"
        } else {
            "faster"
        },
        milliseconds(row.before_ms),
        milliseconds(row.after_ms),
        count(row.samples_before),
        count(row.samples_after),
    );
    about(&row.server, FindingKind::Shift, text)
}

pub(super) fn bursts(rows: &[BurstRow]) -> Option<Finding> {
    let worst = rows
        .iter()
        .max_by(|a, b| a.burst_ms.total_cmp(&b.burst_ms))?;
    let text = format!(
        "had {}; at {} its median was {} ms for {} ({} values), against the usual {} ms.",
        plural(rows.len() as u64, "short burst"),
        at(worst.time),
        milliseconds(worst.burst_ms),
        duration(worst.duration_s),
        count(worst.samples),
        milliseconds(worst.usual_ms),
    );
    Some(about(&worst.server, FindingKind::Bursts, text))
}

/// `rows` are the modes of one window.
pub(super) fn modes(
    rows: &[ModeRow],
    is_recursive: Option<bool>,
    is_one_of_several: bool,
) -> Option<Finding> {
    let first = rows.first()?;
    let mut evidence = plural(rows.iter().map(|row| row.samples).sum(), "value");
    if is_one_of_several {
        evidence += &format!(" from {}", at(first.window_start));
    }
    let humps = some_of(
        rows.iter().map(|row| {
            format!(
                "{} ms ({})",
                milliseconds(row.median_ms),
                percent(row.share)
            )
        }),
        6,
    );
    let (kind, text) = match (rows, is_recursive) {
        ([only], _) => {
            let shape = match (only.nearest_fit(), &only.best_fit) {
                (Some(fit), Some(family)) => format!(
                    "; a {family} distribution fits it (KS distance {:.3})",
                    fit.ks
                ),
                (Some(fit), None) => format!(
                    "; no family fits it, and {} comes nearest (KS distance {:.3})",
                    fit.law.family.name(),
                    fit.ks
                ),
                (None, _) => String::new(),
            };
            (
                FindingKind::OneMode,
                format!(
                    "has one mode, with a median of {} ms ({evidence}){shape}.",
                    milliseconds(only.median_ms)
                ),
            )
        }
        (_, Some(true)) => (
            FindingKind::HitsAndMisses,
            format!(
                "is a resolver, so its two modes are most likely cache hits and misses: {humps}, in {evidence}."
            ),
        ),
        (_, known) => {
            let unless = if known.is_none() {
                ", or, if it is a resolver, cache hits and misses"
            } else {
                ""
            };
            (
                FindingKind::Modes,
                format!(
                    "has {} modes: {humps}, in {evidence}. That suggests several paths or anycast sites{unless}.",
                    rows.len()
                ),
            )
        }
    };
    Some(about(&first.server, kind, text))
}

pub(super) fn subnets(flow: &Flow, split: &Split, is_recursive: Option<bool>) -> Finding {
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
    about(&flow.server, FindingKind::Subnets, text)
}

pub(super) fn common_path(
    servers: Vec<Text>,
    time: Micros,
    (is_burst, is_rise): (bool, bool),
) -> Finding {
    let text = format!(
        "{} servers {} {} together at {}, which points at a path that they share and not at the servers: {}.",
        count(servers.len() as u64),
        if is_burst { "were briefly" } else { "became" },
        if is_rise { "slower" } else { "faster" },
        at(time),
        some_of(servers.iter(), 6),
    );
    Finding {
        kind: FindingKind::CommonPath,
        servers,
        text,
    }
}
