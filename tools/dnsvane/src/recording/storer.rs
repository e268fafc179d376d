//! Takes the meter's rows into the summary, and into the stage if there is one, on a thread of its own.

use std::thread::{Builder, Scope, ScopedJoinHandle};

use anyhow::{Context, Result};
use crossbeam_channel::{Receiver, Sender, bounded};
use dnsvane_analysis::summary::Summarizer;
use dnsvane_tables::{Chunk, RowWriter, Stage, Table};

use crate::meter::IntervalRows;
use crate::system::joined;

/// How many deliveries may wait for the thread.
const MAX_WAITING: usize = 8;

type Delivery = (IntervalRows, Vec<Chunk>);

pub(super) struct Storer<'scope> {
    deliveries: Sender<Delivery>,
    thread: ScopedJoinHandle<'scope, Result<()>>,
}

impl<'scope> Storer<'scope> {
    pub(super) fn start(
        scope: &'scope Scope<'scope, '_>,
        summarizer: &'scope mut Summarizer,
        stage: Option<&'scope mut Stage>,
    ) -> Result<Self> {
        let (deliveries, waiting) = bounded(MAX_WAITING);
        let thread = Builder::new()
            .name("store".into())
            .spawn_scoped(scope, move || run(waiting, summarizer, stage))
            .context("cannot start a thread; try fewer --threads")?;
        Ok(Self { deliveries, thread })
    }

    /// Returns `false` if the thread has failed. `finish` then says why.
    pub(super) fn add(&self, rows: IntervalRows, chunks: Vec<Chunk>) -> bool {
        (rows.is_empty() && chunks.is_empty()) || self.deliveries.send((rows, chunks)).is_ok()
    }

    pub(super) fn finish(self) -> Result<()> {
        drop(self.deliveries);
        joined(self.thread.join())
    }
}

fn run(
    deliveries: Receiver<Delivery>,
    summarizer: &mut Summarizer,
    stage: Option<&mut Stage>,
) -> Result<()> {
    let Some(stage) = stage else {
        deliveries
            .iter()
            .for_each(|(rows, _)| rows.summarize(summarizer));
        return Ok(());
    };

    let (mut flows, mut retries, mut counts) = Default::default();
    for (rows, mut chunks) in deliveries {
        rows.summarize(summarizer);
        push_all(&mut flows, rows.flows, &mut chunks)?;
        push_all(&mut retries, rows.retries, &mut chunks)?;
        push_all(&mut counts, rows.counts, &mut chunks)?;
        stage.add_all(chunks)?;
    }

    let mut chunks = Vec::new();
    counts.flush(&mut chunks)?;
    flows.flush(&mut chunks)?;
    retries.flush(&mut chunks)?;
    Ok(stage.add_all(chunks)?)
}

fn push_all<T: Table>(
    writer: &mut RowWriter<T>,
    rows: Vec<T>,
    chunks: &mut Vec<Chunk>,
) -> Result<()> {
    Ok(rows
        .into_iter()
        .try_for_each(|row| writer.push(row, chunks))?)
}
