//! Records a run that has an end, as `read` and `probe` make: its tables become visible together, or not at all.

mod captures;
mod publish;

use anyhow::Result;
pub(crate) use captures::{Captures, Recorded};
use dnsvane_analysis::flows::{CountRow, FlowRow, RetriesRow};
use dnsvane_analysis::summary::{RunRow, Summarizer};
use dnsvane_tables::{RowWriter, Stage};
pub(crate) use publish::Publication;

use crate::ingest::InputTotals;
use crate::meter::{self, IntervalRows, Output};

/// Sees each round before it is recorded.
pub(crate) type Watch<'a> = &'a mut (dyn FnMut(&meter::Round<'_>) + Send);

/// Takes the meter's rows into the summary, and into the stage if there is one.
pub(crate) struct RunRecorder<'a> {
    run: &'a mut RunRow,
    summarizer: &'a mut Summarizer,
    stage: Option<&'a mut Stage>,
    flows: RowWriter<FlowRow>,
    retries: RowWriter<RetriesRow>,
    watch: Option<Watch<'a>>,
    counts: RowWriter<CountRow>,
    pub(crate) unknown_links: bool,
}

impl<'a> RunRecorder<'a> {
    pub(crate) fn new(
        run: &'a mut RunRow,
        summarizer: &'a mut Summarizer,
        stage: Option<&'a mut Stage>,
    ) -> Self {
        Self {
            run,
            summarizer,
            stage,
            flows: RowWriter::default(),
            retries: RowWriter::default(),
            watch: None,
            counts: RowWriter::default(),
            unknown_links: false,
        }
    }
}

impl Output for RunRecorder<'_> {
    type Note = InputTotals;

    fn handle_round(&mut self, round: meter::Round<'_>, last: Option<InputTotals>) -> Result<()> {
        self.watch.iter_mut().for_each(|watch| watch(&round));
        round.closed.summarize(self.summarizer);
        let (
            IntervalRows {
                flows,
                retries,
                counts,
            },
            mut chunks,
        ) = (round.closed, round.chunks);
        if let Some(totals) = &last {
            meter::describe_run(totals, round.overflows, self.run);
            self.unknown_links = !totals.unknown_links.is_empty();
        }
        let Some(stage) = &mut self.stage else {
            return Ok(());
        };
        flows
            .into_iter()
            .try_for_each(|row| self.flows.push(row, &mut chunks))?;
        retries
            .into_iter()
            .try_for_each(|row| self.retries.push(row, &mut chunks))?;
        counts
            .into_iter()
            .try_for_each(|row| self.counts.push(row, &mut chunks))?;
        if last.is_some() {
            self.counts.flush(&mut chunks)?;
            self.flows.flush(&mut chunks)?;
            self.retries.flush(&mut chunks)?;
        }
        Ok(stage.add_all(chunks)?)
    }
}
