//! The rows of `incidents` and `causes`, and all else that is learned on the way to them.

use std::collections::BTreeMap;

use serde::Serialize;

use super::{LossBurst, Sides};
use crate::words::{count, duration, percent, plural};
use crate::{Micros, Text};

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct IncidentRow {
    /// Its rank by harm, from 1.
    pub incident: i32,
    pub sensor: Text,
    pub resolver: Option<Text>,
    pub kind: Text,
    pub first_time: Micros,
    pub last_time: Micros,
    pub ongoing: bool,
    pub zone: Option<Text>,
    pub servers: Vec<Text>,
    pub clients: Vec<Text>,
    pub lookups_hurt: u64,
    pub lookups_failed: u64,
    pub clients_hurt: u64,
    pub wait_s: f64,
    /// What happened, what shows it, and what to do about it.
    pub summary: Text,
    pub evidence: Text,
    pub advice: Text,
}

impl IncidentRow {
    /// As in "12:04:10 to 12:05:40". The date is given if `with_date` says so.
    pub fn when(&self, with_date: bool) -> String {
        let first = self
            .first_time
            .format(if with_date { "%F %T" } else { "%T" });
        let is_one_day = self.first_time.day() == self.last_time.day();
        match self.ongoing {
            true => format!("from {first}, not seen to end"),
            false => format!(
                "{first} to {}",
                self.last_time
                    .format(if is_one_day { "%T" } else { "%F %T" })
            ),
        }
    }

    /// What it cost the clients, if anything that the capture shows.
    pub fn harm(&self) -> Option<String> {
        (self.lookups_hurt > 0).then(|| {
            format!(
                "{} of {} hurt, {} failed, {} of waiting",
                plural(self.lookups_hurt, "lookup"),
                plural(self.clients_hurt, "client"),
                count(self.lookups_failed),
                duration(self.wait_s)
            )
        })
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct CauseRow {
    pub time: Micros,
    pub sensor: Text,
    pub client: Text,
    pub client_port: i32,
    pub id: i32,
    pub qname: Text,
    pub qtype: Text,
    /// Null if no answer came.
    pub wait_ms: Option<f64>,
    pub failed: bool,
    pub incident: Option<i32>,
    pub reason: Text,
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct Explanation {
    /// Worst first.
    pub incidents: Vec<IncidentRow>,
    pub slow_ms: f64,
    /// Lookups that failed or were slow. Of those, the ones that an incident explains, and the slow cache misses.
    pub lookups_hurt: u64,
    pub lookups_explained: u64,
    pub slow_misses: u64,
    #[serde(flatten)]
    pub sides: Sides,
    pub loss_bursts: Vec<LossBurst>,
    /// What this capture cannot show.
    pub limits: Vec<String>,
    /// The zones that each name server was asked about, busiest first.
    #[serde(skip)]
    pub zones_of_server: BTreeMap<Text, Vec<Text>>,
}

impl Explanation {
    pub fn loss_burst(&self, server: &str) -> Option<&LossBurst> {
        self.loss_bursts
            .iter()
            .find(|burst| *burst.server == *server)
    }
    /// The answer, in a sentence or two.
    pub fn headline(&self) -> String {
        let incidents = self.incidents.len() as u64;
        let hurt = format!(
            "{} that failed or took over {}",
            plural(self.lookups_hurt, "lookup"),
            duration(self.slow_ms / 1e3)
        );
        let mut text = match (incidents, self.lookups_hurt) {
            (0, 0) if self.sides.clients.queries == 0 => "No incident was found.".into(),
            (0, 0) => format!(
                "No incident was found, and no lookup failed or took over {}.",
                duration(self.slow_ms / 1e3)
            ),
            (0, _) => format!(
                "No incident was found. {} of {} failed or took over {}.",
                count(self.lookups_hurt),
                plural(self.sides.clients.queries, "lookup"),
                duration(self.slow_ms / 1e3)
            ),
            (_, 0) if self.sides.clients.queries == 0 => {
                format!("Found {}.", plural(incidents, "incident"))
            }
            (_, 0) => format!(
                "Found {}, but no lookup failed or was slow.",
                plural(incidents, "incident")
            ),
            _ if self.lookups_explained == 0 => format!(
                "Found {}, with no link seen to the {hurt}.",
                plural(incidents, "incident")
            ),
            _ => format!(
                "{} {} {} of the {hurt}.",
                plural(incidents, "incident"),
                if incidents == 1 {
                    "explains"
                } else {
                    "explain"
                },
                percent(self.lookups_explained as f64 / self.lookups_hurt as f64)
            ),
        };
        if self.slow_misses > 0 && self.sides.hit_rate().is_some() {
            text += &format!(
                " Ordinary cache misses account for {} of them.",
                percent(self.slow_misses as f64 / self.lookups_hurt as f64)
            );
        }
        text
    }
}
