//! Keeps only what passes the meter's filter.
//!
//! A lookup has no name or client to test, so it is kept if its first try is. Either of the two may close first.

use dnsvane_analysis::Row;
use dnsvane_capture::{Address, Nanos};
use dnsvane_matcher::{Lookup, Transaction};
use dnsvane_tables::{Disguised, RowTest, Viewer};
use foldhash::fast::RandomState;
use hashbrown::HashMap;

use super::Settings;
use crate::filter::Filter;

/// Lookups and first tries that wait for each other, in each lane.
const MAX_WAITING: usize = 262_144;

/// Those of one start and one first server. There are several only if their stamps are equal.
#[derive(Default)]
struct Waiting {
    /// For each first try that closed before its lookup, whether it passed.
    verdicts: Vec<bool>,
    lookups: Vec<Lookup>,
}

/// One lane's filter.
pub(super) struct Sieve<'a> {
    filter: &'a Filter,
    viewer: Viewer,
    waiting: HashMap<(Nanos, Address), Waiting, RandomState>,
    pub(super) left_out: u64,
    /// Lookups and first tries for which there was no room. Such a lookup is left out.
    pub(super) overflow: u64,
}

pub(super) struct Verdict {
    pub(super) passes: bool,
    /// Whether this duplicate response concerns a transaction that passed.
    pub(super) corrects: bool,
}

impl<'a> Sieve<'a> {
    pub(super) fn new(settings: &'a Settings) -> Option<Self> {
        let filter = Some(&settings.filter).filter(|filter| !filter.is_empty())?;
        Some(Self {
            filter,
            viewer: Viewer::new(settings.run.sensor.clone(), None, &filter.columns()),
            waiting: HashMap::default(),
            left_out: 0,
            overflow: 0,
        })
    }

    /// Adds the transaction's lookup to `kept`, if that was waiting for it.
    pub(super) fn handle_transaction(
        &mut self,
        transaction: &Transaction<'_>,
        kept: &mut Vec<Lookup>,
    ) -> Verdict {
        let client = transaction.stream.client.address;
        let row = self
            .viewer
            .view(transaction, &Disguised::plain(transaction));
        let passes = self.filter.accepts_from(client, &row);
        let corrects = transaction.reprieve.is_some_and(|reprieve| {
            let rtt_ns = Some(transaction.time() - reprieve.first_send);
            self.filter.accepts_from(
                client,
                &Row {
                    status: "answered",
                    rtt_ns,
                    ..row
                },
            )
        });
        self.left_out += u64::from(!passes);

        let is_first = transaction
            .query
            .is_some_and(|query| query.attempt.lookup_start == query.first_send);
        if is_first {
            let key = (transaction.time(), transaction.stream.server.address);
            self.pair(key, kept, |waiting| waiting.verdicts.push(passes));
        }
        Verdict { passes, corrects }
    }

    pub(super) fn handle_lookup(&mut self, lookup: &Lookup, kept: &mut Vec<Lookup>) {
        self.pair((lookup.start, lookup.first_server), kept, |waiting| {
            waiting.lookups.push(*lookup)
        });
    }

    fn pair(
        &mut self,
        key: (Nanos, Address),
        kept: &mut Vec<Lookup>,
        add: impl FnOnce(&mut Waiting),
    ) {
        let mut waiting = self.waiting.remove(&key).unwrap_or_default();
        add(&mut waiting);
        if !waiting.verdicts.is_empty()
            && let Some(lookup) = waiting.lookups.pop()
        {
            kept.extend((waiting.verdicts.pop() == Some(true)).then_some(lookup));
        }

        let left = waiting.verdicts.len() + waiting.lookups.len();
        if self.waiting.len() + left > MAX_WAITING {
            self.overflow += left as u64;
        } else if left > 0 {
            self.waiting.insert(key, waiting);
        }
    }

    /// Nothing that is still open started before `time`.
    pub(super) fn forget_before(&mut self, time: Nanos) {
        self.waiting.retain(|key, _| key.0 >= time);
    }
}
