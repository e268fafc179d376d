//! Finds the servers whose lost queries came in one burst, which an average would hide.

use serde::Serialize;

use super::{SECOND, Time, key};
use crate::words::{count, plural};
use crate::{Map, Micros, Text};

/// Losses with less time between them are in one burst.
const MAX_GAP: Time = 30 * SECOND;
const MIN_LOST: u64 = 5;

#[derive(Clone, Debug, Default, Serialize)]
pub struct LossBurst {
    pub server: Text,
    pub first_time: Micros,
    pub last_time: Micros,
    /// The queries that it left unanswered in the burst, and in all.
    pub lost: u64,
    pub lost_in_all: u64,
}

impl LossBurst {
    pub fn sentence(&self) -> String {
        let lost = match self.lost == self.lost_in_all {
            true => "all".into(),
            false => format!("{} of them", count(self.lost)),
        };
        format!(
            "{} left {} unanswered, {lost} in one burst from {} to {}",
            self.server,
            plural(self.lost_in_all, "query"),
            self.first_time.format("%F %T"),
            self.last_time.format("%T")
        )
    }
}

/// Each server's latest burst, and its largest.
pub(super) struct Bursts {
    servers: Map<u64, (LossBurst, LossBurst)>,
    capacity: usize,
    pub(super) overflow: u64,
}

impl Bursts {
    pub(super) fn new(capacity: usize) -> Self {
        Self {
            servers: Map::default(),
            capacity,
            overflow: 0,
        }
    }

    pub(super) fn add_loss(&mut self, server: &str, time: Time) {
        if self.servers.len() >= self.capacity && !self.servers.contains_key(&key(server)) {
            self.overflow += 1;
            return;
        }
        let (latest, largest) = self.servers.entry(key(server)).or_default();
        if latest.lost == 0 {
            latest.server = server.into();
        }
        if latest.lost == 0 || time - latest.last_time.0 > MAX_GAP {
            (latest.first_time, latest.lost) = (Micros(time), 0);
        }
        latest.last_time = Micros(time);
        latest.lost += 1;
        latest.lost_in_all += 1;
        if latest.lost > largest.lost {
            largest.clone_from(latest);
        }
        largest.lost_in_all = latest.lost_in_all;
    }

    /// The bursts that hold four fifths of a server's losses in a quarter of the traffic's `span`, largest first.
    pub(super) fn finish(&self, span: Time) -> Vec<LossBurst> {
        let is_burst = |burst: &&LossBurst| {
            burst.lost >= MIN_LOST
                && 5 * burst.lost >= 4 * burst.lost_in_all
                && burst.last_time.0 - burst.first_time.0 <= span / 4
        };
        let largest = self.servers.values().map(|(_, largest)| largest);
        let mut bursts: Vec<_> = largest.filter(is_burst).cloned().collect();
        bursts.sort_by(|a, b| b.lost.cmp(&a.lost).then_with(|| a.server.cmp(&b.server)));
        bursts
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn steady_and_scattered_loss_are_no_bursts() {
        let mut bursts = Bursts::new(10);
        for step in 0..100 {
            bursts.add_loss("steady", step * 10 * SECOND);
            bursts.add_loss("sudden", step * SECOND);
        }
        (0..10).for_each(|step| bursts.add_loss("scattered", step * 100 * SECOND));
        bursts.add_loss("sudden", 900 * SECOND);
        let found = bursts.finish(1000 * SECOND);
        let found: Vec<_> = found
            .iter()
            .map(|burst| (&*burst.server, burst.lost, burst.lost_in_all))
            .collect();
        assert_eq!(found, [("sudden", 100, 101)]);
    }
}
