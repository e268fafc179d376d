//! Which lookups the filter asks for. All traffic is still explained, since a lookup's cause lies in other rows.

use std::collections::HashSet;
use std::sync::atomic::{AtomicUsize, Ordering};

use anyhow::{Result, ensure};
use dnsvane_analysis::Row;
use dnsvane_analysis::incidents::Lookup;
use dnsvane_tables::RowTest;

use crate::filter::{Choice, Filter, NamePattern};
use crate::scan::Transactions;
use crate::terminal::count;

const MAX_CHOSEN: usize = 5_000_000;

/// The time, the client's port and the ID.
type Key = (i64, u16, u16);

pub(super) struct Wanted {
    /// Without `names`, which a lookup has several of.
    filter: Filter,
    names: Choice<NamePattern>,
    /// The rows that pass, if the filter tests something that a lookup does not record.
    chosen: Option<HashSet<Key>>,
}

impl Wanted {
    pub(super) fn new(mut filter: Filter, transactions: &Transactions) -> Result<Self> {
        let names = std::mem::take(&mut filter.names);
        let needs_rows = filter
            .columns()
            .iter()
            .any(|column| matches!(*column, "rcode" | "status" | "transport"));
        let chosen = needs_rows
            .then(|| choose(&filter, transactions))
            .transpose()?;
        Ok(Self {
            filter,
            names,
            chosen,
        })
    }

    /// A first test, for a query of which no more is known yet.
    pub(super) fn may_have(&self, client: &str, name: &str) -> bool {
        self.filter.clients.accepts_text(client)
            && self.names.accepts(|pattern| pattern.matches(name))
    }

    pub(super) fn has(&self, lookup: &Lookup) -> bool {
        let passes = match &self.chosen {
            Some(chosen) => {
                chosen.contains(&(lookup.time, lookup.client_port, lookup.id))
                    && self.filter.clients.accepts_text(&lookup.client)
            }
            None => self.filter.accepts(&Row {
                client: &lookup.client,
                server: &lookup.resolver,
                qtype: &lookup.qtype,
                rtt_ns: lookup.wait.map(|wait| wait.saturating_mul(1000)),
                ..Row::default()
            }),
        };
        passes
            && self
                .names
                .accepts(|pattern| lookup.names.iter().any(|name| pattern.matches(name)))
    }
}

fn choose(filter: &Filter, transactions: &Transactions) -> Result<HashSet<Key>> {
    let columns = [filter.columns(), vec!["client_port", "id"]].concat();
    let passed = AtomicUsize::new(0);
    let keys = transactions.scan(&columns, Vec::new, |keys, row| {
        if filter.accepts(row) && passed.fetch_add(1, Ordering::Relaxed) < MAX_CHOSEN {
            keys.push((
                row.time.0,
                row.client_port.unwrap_or(0) as u16,
                row.id.unwrap_or(0) as u16,
            ));
        }
        Ok(())
    })?;
    ensure!(
        passed.into_inner() <= MAX_CHOSEN,
        "more than {} transactions pass the filter; narrow it with --client, or with --from and --to",
        count(MAX_CHOSEN as u64)
    );
    Ok(keys.into_iter().flatten().collect())
}
