//! Each side's transactions by type, transport, response code and status, over any span.

use std::collections::BTreeMap;
use std::net::IpAddr;

use dnsvane_matcher::Address;
use serde::Serialize;

use crate::flows::{CountRow, Dimension, OTHER, Recursion, Side, SideRule, is_named};
use crate::{Row, Text};

/// More than there are types with a name. Only a dataset from elsewhere can reach it.
const MAX_VALUES: usize = 128;

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct SideCounts {
    pub types: BTreeMap<Text, u64>,
    pub transports: BTreeMap<Text, u64>,
    pub rcodes: BTreeMap<Text, u64>,
    pub statuses: BTreeMap<Text, u64>,
}

impl SideCounts {
    pub fn by(&self, dimension: Dimension) -> &BTreeMap<Text, u64> {
        match dimension {
            Dimension::Type => &self.types,
            Dimension::Transport => &self.transports,
            Dimension::Rcode => &self.rcodes,
            Dimension::Status => &self.statuses,
        }
    }

    pub fn total(&self, dimension: Dimension) -> u64 {
        self.by(dimension)
            .values()
            .copied()
            .fold(0, u64::saturating_add)
    }

    /// The most common first.
    pub fn ranked(&self, dimension: Dimension) -> Vec<(&str, u64)> {
        let counts = self.by(dimension).iter();
        let mut ranked: Vec<_> = counts.map(|(value, &count)| (&**value, count)).collect();
        ranked.sort_by_key(|&(_, count)| std::cmp::Reverse(count));
        ranked
    }

    pub fn add(&mut self, dimension: Dimension, value: &str, count: u64) {
        let counts = match dimension {
            Dimension::Type => &mut self.types,
            Dimension::Transport => &mut self.transports,
            Dimension::Rcode => &mut self.rcodes,
            Dimension::Status => &mut self.statuses,
        };
        let has_place = counts.len() < MAX_VALUES || counts.contains_key(value);
        let value = if has_place && is_named(value) {
            value
        } else {
            OTHER
        };
        match counts.get_mut(value) {
            Some(sum) => *sum = sum.saturating_add(count),
            None => drop(counts.insert(value.into(), count)),
        }
    }

    pub fn merge(&mut self, other: &Self) {
        for dimension in Dimension::ALL {
            for (value, &count) in other.by(dimension) {
                self.add(dimension, value, count);
            }
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Counts {
    pub clients: SideCounts,
    pub upstream: SideCounts,
}

impl Counts {
    /// The columns of `transactions` that [`learn_sides`](Self::learn_sides) reads.
    pub const SIDE_COLUMNS: &'static [&'static str] = &["server", "rd", "aa", "ra"];
    /// Those that [`add_transaction`](Self::add_transaction) reads.
    pub const COLUMNS: &'static [&'static str] = &[
        "client",
        "server",
        "rd",
        "aa",
        "ra",
        "status",
        "qtype",
        "transport",
        "rcode",
    ];

    pub fn side(&self, side: Side) -> &SideCounts {
        match side {
            Side::Clients => &self.clients,
            Side::Upstream => &self.upstream,
        }
    }

    pub fn side_mut(&mut self, side: Side) -> &mut SideCounts {
        match side {
            Side::Clients => &mut self.clients,
            Side::Upstream => &mut self.upstream,
        }
    }

    pub fn transactions(&self) -> u64 {
        self.together().total(Dimension::Status)
    }

    pub fn has_both_sides(&self) -> bool {
        !self.clients.types.is_empty() && !self.upstream.types.is_empty()
    }

    pub fn together(&self) -> SideCounts {
        let mut both = self.clients.clone();
        both.merge(&self.upstream);
        both
    }

    /// A side or a dimension that only a later release knows is left out.
    pub fn add_row(&mut self, row: &CountRow) {
        let side = Side::ALL.into_iter().find(|side| side.name() == &*row.side);
        let mut dimensions = Dimension::ALL.into_iter();
        let dimension = dimensions.find(|dimension| dimension.name() == &*row.dimension);
        if let Some((side, dimension)) = side.zip(dimension) {
            self.side_mut(side)
                .add(dimension, &row.value, row.transactions);
        }
    }

    pub fn learn_sides(rule: &mut SideRule, row: &Row<'_>) {
        if row.rd {
            rule.learn(address(row.server), recursion(row));
        }
    }

    pub fn add_transaction(&mut self, rule: &SideRule, row: &Row<'_>) {
        let side = rule.side(address(row.client), address(row.server), recursion(row));
        let counts = self.side_mut(side);
        counts.add(Dimension::Status, row.status, 1);
        if !row.rcode.is_empty() {
            counts.add(Dimension::Rcode, row.rcode, 1);
        }
        if !matches!(row.status, "unrequested" | "late" | "duplicate") {
            counts.add(Dimension::Type, row.qtype, 1);
            counts.add(Dimension::Transport, row.transport, 1);
        }
    }

    pub fn merge(&mut self, other: &Self) {
        self.clients.merge(&other.clients);
        self.upstream.merge(&other.upstream);
    }
}

fn address(text: &str) -> Address {
    text.parse::<IpAddr>()
        .map(Address::from)
        .unwrap_or_default()
}

fn recursion(&Row { rd, aa, ra, .. }: &Row<'_>) -> Recursion {
    Recursion { rd, aa, ra }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_beyond_the_cap_are_counted_as_other() {
        let mut counts = SideCounts::default();
        (0..1000).for_each(|number| counts.add(Dimension::Type, &format!("X{number}"), 2));
        assert_eq!(counts.types.len(), MAX_VALUES + 1);
        assert_eq!(counts.ranked(Dimension::Type)[0], (OTHER, 2 * 872));
    }
}
