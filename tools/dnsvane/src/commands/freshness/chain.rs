//! The names that a name is an alias of, and the freshness of a reply that comes through them.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use dnsvane_analysis::Text;
use dnsvane_analysis::freshness::FreshnessRow;
use serde::Serialize;

use crate::scan::Transactions;

/// Replies through further chains are only counted.
const MAX_CHAINS: usize = 1000;

pub(super) struct Chains {
    /// The name, and the targets of the chain that most of its replies had.
    pub(super) usual: Vec<String>,
    /// The names on any of its chains.
    pub(super) names: BTreeSet<String>,
}

impl Chains {
    pub(super) fn of(name: &str, transactions: &Transactions) -> Result<Self> {
        let columns = ["qname", "cname_chain", "answer_name"];
        let parts = transactions.scan(&columns, BTreeMap::<String, u64>::new, |chains, row| {
            // Format 1 has only the chain's last name.
            let chain = if row.cname_chain.is_empty() {
                row.answer_name
            } else {
                row.cname_chain
            };
            let targets = match row.qname == name {
                true => Some(chain),
                false => after_link(chain, name),
            };
            if let Some(targets) = targets.filter(|targets| !targets.is_empty()) {
                count_chain(chains, targets.into(), 1);
            }
            Ok(())
        })?;
        let mut chains = BTreeMap::new();
        for (targets, replies) in parts.into_iter().flatten() {
            count_chain(&mut chains, targets, replies);
        }

        let with_name = |targets: &str| {
            [name]
                .into_iter()
                .chain(targets.split_whitespace())
                .map(String::from)
                .collect::<Vec<_>>()
        };
        let usual = chains.iter().max_by_key(|(_, replies)| **replies);
        let usual = with_name(usual.map_or("", |(targets, _)| targets));
        let names = chains
            .keys()
            .flat_map(|targets| with_name(targets))
            .chain([name.into()]);
        Ok(Self {
            usual,
            names: names.collect(),
        })
    }

    /// For each cache at which at least two links of the usual chain have an estimate.
    pub(super) fn whole_replies(&self, rows: &[FreshnessRow]) -> Vec<WholeReply> {
        let caches: BTreeSet<&Text> = rows.iter().map(|row| &row.cache).collect();
        let whole = |cache: &Text| {
            let of_link = |name: &String| {
                let rows = rows
                    .iter()
                    .filter(|row| row.cache == *cache && *row.name == **name);
                rows.filter(|row| &*row.vantage != "probe")
                    .max_by_key(|row| row.downloads)
            };
            let links: Vec<_> = self.usual.iter().filter_map(of_link).collect();
            (links.len() > 1).then(|| WholeReply {
                cache: cache.clone(),
                links: links.len() as u64,
                freshness: links.iter().map(|link| link.freshness).product(),
                freshness_low: (1.0
                    - links
                        .iter()
                        .map(|link| 1.0 - link.freshness_low)
                        .sum::<f64>())
                .max(0.0),
                freshness_high: links
                    .iter()
                    .map(|link| link.freshness_high)
                    .fold(1.0, f64::min),
            })
        };
        caches.into_iter().filter_map(whole).collect()
    }
}

/// The estimate takes the links to go stale independently. The interval holds however they depend on each other.
#[derive(Serialize)]
pub(super) struct WholeReply {
    pub(super) cache: Text,
    /// Those that have an estimate.
    pub(super) links: u64,
    pub(super) freshness: f64,
    pub(super) freshness_low: f64,
    pub(super) freshness_high: f64,
}

fn count_chain(chains: &mut BTreeMap<String, u64>, targets: String, replies: u64) {
    *chains.entry(targets).or_default() += replies;
    if chains.len() > MAX_CHAINS {
        chains.pop_last();
    }
}

/// The targets that follow `name` in a chain.
fn after_link<'a>(mut chain: &'a str, name: &str) -> Option<&'a str> {
    loop {
        let link;
        (link, chain) = chain.split_once(' ')?;
        if link == name {
            return Some(chain);
        }
    }
}
