//! Works out the counts by side from `transactions`, where the `counts` table falls short.

use std::net::IpAddr;

use anyhow::Result;
use dnsvane_analysis::flows::SideRule;
use dnsvane_analysis::incidents::Sides;
use dnsvane_analysis::summary::{Counts, Summary};
use dnsvane_capture::Address;

use crate::options::values;
use crate::scan::Transactions;
use crate::source::Source;
use crate::terminal;

/// An older release stored no counts, and the meter does not know of a forwarder's address that `sides` has found.
pub(super) fn if_needed(
    source: &Source,
    transactions: &Transactions,
    sides: Option<&Sides>,
    summary: &mut Summary,
) -> Result<()> {
    let stored = summary.counts.transactions();
    let has_missed = sides.is_some_and(|sides| has_missed_a_forwarder(&summary.counts, sides));
    if stored >= summary.outcomes.rows() && !has_missed {
        return Ok(());
    }

    let counts = count(transactions, known_resolvers(source, sides))?;
    // Old transactions may have been deleted.
    if counts.transactions() >= stored {
        summary.counts = counts;
    }
    Ok(())
}

fn has_missed_a_forwarder(counts: &Counts, sides: &Sides) -> bool {
    let judged = ["answered", "unanswered"].map(|status| counts.upstream.statuses.get(status));
    !sides.resolvers.is_empty()
        && judged.into_iter().flatten().sum::<u64>() < sides.upstream.queries
}

/// The addresses that `--resolver` gave to the meter, and those that the search for incidents found.
fn known_resolvers(source: &Source, sides: Option<&Sides>) -> SideRule {
    let mut rule = SideRule::default();
    let given = source.runs.iter().flat_map(|run| &run.resolvers);
    for resolver in given.filter_map(|text| values::resolver(text).ok()) {
        for address in resolver.others {
            rule.add_resolver(resolver.service, address);
        }
    }

    let parse = |text: &str| text.parse::<IpAddr>().ok().map(Address::from);
    for resolver in sides.iter().flat_map(|sides| &sides.resolvers) {
        for outgoing in &resolver.outgoing {
            if let Some((service, address)) = parse(&resolver.address).zip(parse(outgoing)) {
                rule.add_resolver(service, address);
            }
        }
    }
    rule
}

/// Rows come in no order, so a first pass learns what each server is.
fn count(transactions: &Transactions, mut rule: SideRule) -> Result<Counts> {
    let learned = transactions.scan(Counts::SIDE_COLUMNS, SideRule::default, |rule, row| {
        Counts::learn_sides(rule, row);
        Ok(())
    })?;
    learned.iter().for_each(|part| rule.merge(part));
    if rule.overflow > 0 {
        terminal::warning(
            "there are too many resolvers to remember, so the own queries of some may be counted on the clients' side",
        );
    }

    let parts = transactions.scan(Counts::COLUMNS, Counts::default, |counts, row| {
        counts.add_transaction(&rule, row);
        Ok(())
    })?;
    let mut counts = Counts::default();
    parts.iter().for_each(|part| counts.merge(part));
    Ok(counts)
}
