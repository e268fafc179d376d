//! Where a worker's transactions and lookups go once the matcher has closed them.

use std::ops::Range;

use dnsvane_analysis::flows::{Correction, Sample};
use dnsvane_capture::Nanos;
use dnsvane_matcher::{Lookup, Sink, Transaction};
use dnsvane_tables::{Chunk, Disguised, Error, TransactionWriter, Viewer};

use super::batch::Closed;
use super::privacy::Disguiser;
use super::sieve::Sieve;
use super::{Settings, WorkerObserver};
use crate::sightings::Gatherer;

pub(super) struct Observed<'a> {
    viewer: Viewer,
    pub(super) observer: Box<dyn WorkerObserver + 'a>,
}

impl Observed<'_> {
    #[inline(never)]
    fn show(&mut self, transaction: &Transaction<'_>, disguised: &Disguised) {
        let row = self.viewer.view(transaction, disguised);
        self.observer
            .handle_row(transaction.stream.client.address, &row);
    }
}

/// Those that all the lanes of one worker share.
pub(super) struct Outlets<'a> {
    window: Range<Nanos>,
    pub(super) disguiser: Option<Disguiser>,
    pub(super) observed: Option<Observed<'a>>,
    pub(super) writer: Option<TransactionWriter>,
    pub(super) gatherer: Option<Gatherer<'a>>,
    pub(super) chunks: Vec<Chunk>,
    pub(super) error: Option<Error>,
}

impl<'a> Outlets<'a> {
    pub(super) fn new(settings: &'a Settings, worker: usize) -> Self {
        let sensor = || settings.run.sensor.clone();
        Self {
            window: settings.window.clone(),
            disguiser: settings.privacy.clone().map(Disguiser::new),
            observed: settings.observer.as_ref().map(|observer| Observed {
                viewer: Viewer::new(
                    sensor(),
                    settings.extras.locate.clone(),
                    &observer.columns(),
                ),
                observer: observer.for_worker(worker),
            }),
            writer: settings
                .writes
                .then(|| TransactionWriter::new(sensor(), settings.extras.clone())),
            gatherer: settings
                .sightings
                .as_ref()
                .map(|sightings| sightings.gatherer()),
            chunks: Vec::new(),
            error: None,
        }
    }

    #[inline]
    fn store(&mut self, transaction: &Transaction<'_>, disguised: &Disguised) -> Result<(), Error> {
        let Some(writer) = &mut self.writer else {
            return Ok(());
        };
        let row = writer.push(transaction, disguised, &mut self.chunks)?;
        self.gatherer
            .as_mut()
            .map_or(Ok(()), |gatherer| gatherer.add_stored(&row))
    }

    /// Encodes the rows that are waiting.
    pub(super) fn flush(&mut self) {
        if let Some(Err(error)) = self
            .writer
            .as_mut()
            .map(|writer| writer.flush(&mut self.chunks))
        {
            self.error = Some(error);
        }
    }
}

pub(super) struct LaneSink<'a, 'settings> {
    pub(super) outlets: &'a mut Outlets<'settings>,
    pub(super) sieve: &'a mut Option<Sieve<'settings>>,
    pub(super) closed: &'a mut Closed,
    /// The place in the round of the message in hand.
    pub(super) arrival: u32,
}

impl Sink for LaneSink<'_, '_> {
    #[inline]
    fn transaction(&mut self, transaction: &Transaction<'_>) {
        if !self.outlets.window.contains(&transaction.time()) {
            return;
        }
        let (passes, corrects) = match self.sieve {
            Some(sieve) => {
                let verdict = sieve.handle_transaction(transaction, &mut self.closed.lookups);
                (verdict.passes, verdict.corrects)
            }
            None => (true, true),
        };
        if !passes && !corrects {
            return;
        }

        let mut disguised = Disguised::plain(transaction);
        if let Some(disguiser) = &mut self.outlets.disguiser {
            disguiser.apply(transaction, &mut disguised);
        }
        if corrects && let Some(correction) = Correction::new(transaction, disguised.client) {
            self.closed.corrections.push(correction);
        }
        if !passes {
            return;
        }

        self.closed
            .samples
            .push(Sample::new(transaction, disguised.client, self.arrival));
        if let Some(observed) = &mut self.outlets.observed {
            observed.show(transaction, &disguised);
        }
        if let Err(error) = self.outlets.store(transaction, &disguised) {
            self.outlets.error = Some(error);
        }
    }

    #[inline]
    fn lookup(&mut self, lookup: &Lookup) {
        match self.sieve {
            _ if !self.outlets.window.contains(&lookup.start) => {}
            Some(sieve) => sieve.handle_lookup(lookup, &mut self.closed.lookups),
            None => self.closed.lookups.push(*lookup),
        }
    }
}
