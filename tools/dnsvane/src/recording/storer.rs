//! Takes the meter's rows into the summary, and into the stage if there is one, on a thread of its own.

use std::thread::{Builder, Scope, ScopedJoinHandle};

use anyhow::{Context, Result};
use crossbeam_channel::{Receiver, Sender, bounded, unbounded};
use dnsvane_analysis::summary::Summarizer;
use dnsvane_tables::{Chunk, RowWriter, Stage};

use crate::meter::IntervalRows;
use crate::system::{NO_THREAD, joined};

/// How many deliveries may wait for the thread.
const MAX_WAITING: usize = 4;

type Delivery = (IntervalRows, Vec<Chunk>);

pub(super) struct Storer<'scope> {
    deliveries: Sender<Delivery>,
    /// Rows come back, since memory is freed far more cheaply by the thread that took it.
    used: Receiver<IntervalRows>,
    thread: ScopedJoinHandle<'scope, Result<()>>,
}

impl<'scope> Storer<'scope> {
    pub(super) fn start(
        scope: &'scope Scope<'scope, '_>,
        summarizer: &'scope mut Summarizer,
        stage: Option<&'scope mut Stage>,
    ) -> Result<Self> {
        let (deliveries, waiting) = bounded(MAX_WAITING);
        let (give_back, used) = unbounded();
        let thread = Builder::new()
            .name("store".into())
            .spawn_scoped(scope, move || run(waiting, &give_back, summarizer, stage))
            .context(NO_THREAD)?;
        Ok(Self {
            deliveries,
            used,
            thread,
        })
    }

    /// Returns `false` if the thread has failed. `finish` then says why.
    pub(super) fn add(&self, rows: IntervalRows, chunks: Vec<Chunk>) -> bool {
        (rows.is_empty() && chunks.is_empty()) || self.deliveries.send((rows, chunks)).is_ok()
    }

    pub(super) fn spare_rows(&self) -> IntervalRows {
        self.used.try_recv().unwrap_or_default().cleared()
    }

    pub(super) fn finish(self) -> Result<()> {
        drop(self.deliveries);
        joined(self.thread.join())
    }
}

fn run(
    deliveries: Receiver<Delivery>,
    give_back: &Sender<IntervalRows>,
    summarizer: &mut Summarizer,
    mut stage: Option<&mut Stage>,
) -> Result<()> {
    let (mut flows, mut retries, mut counts) = (
        RowWriter::default(),
        RowWriter::default(),
        RowWriter::default(),
    );
    for (rows, mut chunks) in deliveries {
        rows.summarize(summarizer);
        if let Some(stage) = &mut stage {
            flows.push_all(&rows.flows, &mut chunks)?;
            retries.push_all(&rows.retries, &mut chunks)?;
            counts.push_all(&rows.counts, &mut chunks)?;
            stage.add_all(chunks)?;
        }
        // After the last round nobody wants them.
        let _ = give_back.send(rows);
    }

    let mut chunks = Vec::new();
    counts.flush(&mut chunks)?;
    flows.flush(&mut chunks)?;
    retries.flush(&mut chunks)?;
    Ok(stage.map_or(Ok(()), |stage| stage.add_all(chunks))?)
}
