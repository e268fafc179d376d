//! What the capture itself lost.
//!
//! A server answers only what it was asked, so a response with no query means that the tap missed the query. A tap
//! that misses queries misses responses as often, and those queries then look lost although they were not.

use dnsvane_distributions::proportion::wilson;
use serde::Serialize;

use super::{Outcomes, Server};
use crate::words::{count, percent};

/// Fewer responses without a query, or a smaller share of them, are too little to go by.
const MIN_ORPHANS: u64 = 10;
const MIN_SHARE: f64 = 0.002;
/// How many standard deviations a difference needs.
const SIGMAS: f64 = 3.0;

#[derive(Clone, Copy, Debug, Serialize)]
pub struct TapLoss {
    /// The share of messages that the capture lacks, with its 95% interval.
    pub share: f64,
    pub low: f64,
    pub high: f64,
    /// The responses with no query that show it.
    pub orphans: u64,
    /// Whether about as many queries lack their response. If not, the cause is something else than a lossy tap.
    pub is_symmetric: bool,
    /// How many unanswered queries it accounts for.
    pub explains: u64,
}

impl TapLoss {
    /// Servers that are seen in one direction only say nothing about it.
    pub(super) fn estimate(servers: &[Server]) -> Option<Self> {
        let two_way = || {
            servers
                .iter()
                .map(|server| &server.outcomes)
                .filter(|outcomes| outcomes.sends > 0 && outcomes.responses > 0)
        };
        let orphans: u64 = two_way()
            .map(|outcomes| {
                outcomes
                    .unrequested
                    .saturating_sub(outcomes.unrequested_at_start)
            })
            .sum();
        let answered: u64 = two_way().map(|outcomes| outcomes.answered).sum();
        let unanswered: u64 = two_way().map(|outcomes| outcomes.unanswered).sum();
        let unjudged: u64 = two_way().map(|outcomes| outcomes.cut_off).sum();

        let responses = (answered + orphans) as f64;
        let share = orphans as f64 / responses;
        if orphans < MIN_ORPHANS || share < MIN_SHARE {
            return None;
        }
        let (low, high) = wilson(share, responses);
        let widows = (unanswered + unjudged) as f64;
        let is_symmetric = 2.0 * widows + SIGMAS * widows.sqrt() >= orphans as f64;
        let explains = if is_symmetric {
            orphans.min(unanswered)
        } else {
            0
        };
        Some(Self {
            share,
            low,
            high,
            orphans,
            is_symmetric,
            explains,
        })
    }

    /// A server's loss without the tap's, or zero if the tap could explain all of it.
    pub(super) fn own_loss(&self, outcomes: &Outcomes) -> f64 {
        let judged = (outcomes.answered + outcomes.unanswered) as f64;
        let seen = outcomes.unanswered as f64 / judged;
        let noise = SIGMAS * (self.high * (1.0 - self.high) / judged).sqrt();
        if seen <= self.high + noise {
            0.0
        } else {
            (seen - self.share) / (1.0 - self.share)
        }
    }

    pub fn sentence(&self) -> String {
        let orphans = count(self.orphans);
        let share = format!(
            "{} ({} to {})",
            percent(self.share),
            percent(self.low),
            percent(self.high)
        );
        if self.share >= 1.0 {
            format!(
                "none of {orphans} responses matches a query, so loss cannot be judged: the capture is a sparse sample, \
                 or its queries and responses differ in address, port, ID or time"
            )
        } else if self.is_symmetric {
            format!(
                "the capture lost or sampled out about {share} of the messages: {orphans} responses have no query. \
                 That explains about {} unanswered queries, which are not put down to any server",
                count(self.explains)
            )
        } else {
            format!(
                "{orphans} responses, or {share}, have no query: the capture lost those queries, they took a path past the tap, or the responses were forged"
            )
        }
    }
}
