//! Deals each round's messages to lanes, and sends the round to the workers.

use std::thread::{Builder, Scope};

use crossbeam_channel::{Receiver, Sender, bounded};
use dnsvane_capture::Moment;

use super::Settings;
use super::batch::{Batch, Job, Messages, Step};
use super::lanes::Dealer;

/// A worker that encodes a chunk holds up the others. So all do it in the same round, just before any must.
const ROWS_BEFORE_FLUSH: usize = dnsvane_tables::CHUNK_ROWS / 25 * 24;
/// How many rounds may wait for a dispatcher that has a thread of its own.
const MAX_WAITING: usize = 4;

/// A round whose messages have no lanes yet.
pub(super) struct Undealt<N> {
    pub(super) messages: Messages,
    pub(super) now: Moment,
    pub(super) step: Step,
    pub(super) note: Option<N>,
}

/// Where the dispatcher runs. Its rounds are the same in either place.
pub(super) enum Dispatch<N> {
    Here(Box<Dispatcher<N>>),
    Apart {
        rounds: Sender<Undealt<N>>,
        empty: Receiver<Messages>,
    },
}

impl<N: Send> Dispatch<N> {
    pub(super) fn apart<'scope>(
        scope: &'scope Scope<'scope, '_>,
        mut dispatcher: Dispatcher<N>,
    ) -> std::io::Result<Self>
    where
        N: 'scope,
    {
        let (rounds, waiting) = bounded(MAX_WAITING);
        let (give_back, empty) = bounded(MAX_WAITING + 2);
        let work = move || {
            for messages in waiting.iter().map_while(|round| dispatcher.send(round)) {
                // After the last round nobody wants them.
                let _ = give_back.try_send(messages);
            }
        };
        Builder::new()
            .name("deal".into())
            .spawn_scoped(scope, work)?;
        Ok(Self::Apart { rounds, empty })
    }

    /// Returns room for the next round's messages, or `None` if the collector has failed.
    pub(super) fn send(&mut self, round: Undealt<N>) -> Option<Messages> {
        match self {
            Self::Here(dispatcher) => dispatcher.send(round),
            Self::Apart { rounds, empty } => {
                rounds.send(round).ok()?;
                Some(empty.try_recv().unwrap_or_default())
            }
        }
    }

    /// Whether the next round would have to wait.
    pub(super) fn is_congested(&self) -> bool {
        match self {
            Self::Here(dispatcher) => {
                dispatcher.spares.is_empty() && dispatcher.recycled.is_empty()
            }
            Self::Apart { rounds, .. } => rounds.is_full(),
        }
    }
}

pub(super) struct Dispatcher<N> {
    dealer: Dealer,
    batch: Batch,
    workers: Vec<Sender<Job>>,
    rounds: Sender<(Moment, Option<N>)>,
    recycled: Receiver<Batch>,
    /// The one used last is taken first, so that only a stall makes the others take memory.
    spares: Vec<Batch>,
}

impl<N> Dispatcher<N> {
    pub(super) fn new(
        settings: &Settings,
        workers: Vec<Sender<Job>>,
        rounds: Sender<(Moment, Option<N>)>,
        recycled: Receiver<Batch>,
    ) -> Self {
        Self {
            dealer: Dealer::new(settings.decoder.timeout),
            batch: Batch::new(settings.threads),
            workers,
            rounds,
            recycled,
            spares: (1..settings.rounds)
                .map(|_| Batch::new(settings.threads))
                .collect(),
        }
    }

    fn send(&mut self, mut round: Undealt<N>) -> Option<Messages> {
        round.messages.deal(|event| self.dealer.route(event));
        let [queries, responses] = self.dealer.dealt;
        if round.step == Step::Continue
            && queries.max(responses) >= ROWS_BEFORE_FLUSH * self.workers.len()
        {
            round.step = Step::Flush;
        }
        if round.step == Step::Flush {
            self.dealer.dealt = [0; 2];
        }

        self.batch.messages = round.messages;
        let jobs = self
            .batch
            .take_jobs(round.now, round.step, self.dealer.overflow);
        for (job, worker) in jobs.into_iter().zip(&self.workers) {
            worker.send(job).ok()?;
        }
        self.rounds.send((round.now, round.note)).ok()?;

        self.spares.extend(self.recycled.try_iter());
        self.batch = self.spares.pop().or_else(|| self.recycled.recv().ok())?;
        Some(std::mem::take(&mut self.batch.messages))
    }
}
