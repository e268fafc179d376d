//! The collector: puts the workers' results back in order, keeps the flows, and feeds the output.

use anyhow::{Result, bail};
use crossbeam_channel::{Receiver, Sender};
use dnsvane_analysis::flows::{Correction, CountRow, FlowRow, Flows, RetriesRow, RowSink, Sample};
use dnsvane_analysis::summary::Summarizer;
use dnsvane_capture::{Moment, Nanos, SECOND};
use dnsvane_tables::{Chunk, RowWriter};

use super::Settings;
use super::batch::{Batch, Job, Step};
use super::totals::Overflows;

/// A lookup that is retried without end holds its interval open no longer than this beyond the timeout.
const MAX_HOLD: Nanos = 600 * SECOND;

/// Where the meter's results go.
pub(crate) trait Output: Send {
    /// What the thread that feeds the meter can attach to a round.
    type Note: Send;

    fn handle_round(&mut self, round: Round<'_>, note: Option<Self::Note>) -> Result<()>;

    /// Empty rows for the next round, perhaps in memory that an earlier round has finished with.
    fn spare_rows(&mut self) -> IntervalRows {
        IntervalRows::default()
    }
}

#[derive(Default)]
pub(crate) struct IntervalRows {
    pub(crate) flows: Vec<FlowRow>,
    pub(crate) retries: Vec<RetriesRow>,
    pub(crate) counts: Vec<CountRow>,
}

impl IntervalRows {
    pub(crate) fn cleared(mut self) -> Self {
        self.flows.clear();
        self.retries.clear();
        self.counts.clear();
        self
    }
    pub(crate) fn is_empty(&self) -> bool {
        self.flows.is_empty() && self.retries.is_empty() && self.counts.is_empty()
    }
    pub(crate) fn summarize(&self, summarizer: &mut Summarizer) {
        self.flows.iter().for_each(|row| summarizer.add_flow(row));
        self.retries
            .iter()
            .for_each(|row| summarizer.add_retries(row));
        self.counts.iter().for_each(|row| summarizer.add_count(row));
    }

    pub(crate) fn encode(self) -> Result<Vec<Chunk>> {
        Ok([
            RowWriter::encode(self.flows)?,
            RowWriter::encode(self.retries)?,
            RowWriter::encode(self.counts)?,
        ]
        .concat())
    }
}

impl RowSink for IntervalRows {
    fn flow(&mut self, row: FlowRow) {
        self.flows.push(row);
    }

    fn retries(&mut self, row: RetriesRow) {
        self.retries.push(row);
    }

    fn count(&mut self, row: CountRow) {
        self.counts.push(row);
    }
}

/// The results of one round.
pub(crate) struct Round<'a> {
    /// Transactions.
    pub(crate) chunks: Vec<Chunk>,
    /// The intervals that have closed.
    pub(crate) closed: IntervalRows,
    /// Since the start.
    pub(crate) overflows: &'a Overflows,
    pub(crate) open: &'a Flows,
    /// A round that closes very many intervals comes in parts, of which only the last has this and the note.
    batch: Option<&'a Batch>,
}

impl Round<'_> {
    pub(crate) fn samples(&self) -> impl Iterator<Item = &Sample> {
        self.batch
            .into_iter()
            .flat_map(Batch::closed)
            .flat_map(|lane| &lane.samples)
    }

    pub(crate) fn corrections(&self) -> impl Iterator<Item = &Correction> {
        self.batch
            .into_iter()
            .flat_map(Batch::closed)
            .flat_map(|lane| &lane.corrections)
    }
}

pub(super) fn run<O: Output>(
    settings: &Settings,
    rounds: &Receiver<(Moment, Option<O::Note>)>,
    workers: &[Receiver<Job>],
    recycle: &Sender<Batch>,
    mut output: O,
) -> Result<O> {
    let mut flows = Flows::new(settings.flows.clone());
    for (now, note) in rounds {
        let Ok(jobs) = workers.iter().map(Receiver::recv).collect() else {
            bail!("a worker stopped; please report this")
        };
        let mut batch = Batch::of(jobs);
        if let Some(error) = batch.jobs.iter_mut().find_map(|job| job.error.take()) {
            return Err(error.into());
        }
        let mut open_from = now.time;
        flows.capture_start.get_or_insert(now.time - now.clock);
        batch
            .closed()
            .for_each(|lane| flows.learn_sides(&lane.samples));
        for lane in batch.closed() {
            lane.samples
                .iter()
                .for_each(|sample| flows.handle_sample(sample));
            lane.corrections
                .iter()
                .for_each(|correction| flows.handle_correction(correction));
            lane.lookups
                .iter()
                .for_each(|lookup| flows.handle_lookup(lookup));
            open_from = open_from.min(lane.open_from);
        }
        let complete_until =
            open_from.max(now.time - settings.decoder.timeout - MAX_HOLD) - settings.disorder;
        let is_last = batch.jobs[0].step == Step::Finish;
        flows.settle(if is_last { Nanos::MAX } else { complete_until });

        let chunks = batch
            .jobs
            .iter_mut()
            .flat_map(|job| job.chunks.drain(..))
            .collect();
        let overflows = &Overflows {
            flows: flows.overflow,
            sides: flows.sides_overflow(),
            lanes: batch.jobs[0].forgotten_lanes,
            ..batch.jobs.iter().map(|job| job.overflows).sum()
        };
        let mut closed = output.spare_rows();
        while !flows.take_closed(&mut closed) {
            let part = Round {
                chunks: Vec::new(),
                closed,
                overflows,
                open: &flows,
                batch: None,
            };
            output.handle_round(part, None)?;
            closed = output.spare_rows();
        }
        output.handle_round(
            Round {
                chunks,
                closed,
                overflows,
                open: &flows,
                batch: Some(&batch),
            },
            note,
        )?;
        batch.clear();
        // After the last round nobody wants it.
        let _ = recycle.send(batch);
    }
    Ok(output)
}
