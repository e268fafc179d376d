//! Records a run that has an end, as `read` and `probe` make: its tables become visible together, or not at all.

mod captures;
mod publish;
mod storer;

use std::thread::Scope;

use anyhow::Result;
pub(crate) use captures::{Captures, Recorded};
use dnsvane_analysis::summary::{RunRow, Summarizer};
use dnsvane_tables::Stage;
pub(crate) use publish::Publication;
use storer::Storer;

use crate::ingest::InputTotals;
use crate::meter::{self, Output};

/// Sees each round before it is recorded.
pub(crate) type Watch<'a> = &'a mut (dyn FnMut(&meter::Round<'_>) + Send);

/// Takes the meter's rows into the summary, and into the stage if there is one.
pub(crate) struct RunRecorder<'scope> {
    run: &'scope mut RunRow,
    /// It is gone after the last round.
    storer: Option<Storer<'scope>>,
    watch: Option<Watch<'scope>>,
    pub(crate) unknown_links: bool,
}

impl<'scope> RunRecorder<'scope> {
    pub(crate) fn start(
        scope: &'scope Scope<'scope, '_>,
        run: &'scope mut RunRow,
        summarizer: &'scope mut Summarizer,
        stage: Option<&'scope mut Stage>,
    ) -> Result<Self> {
        Ok(Self {
            run,
            storer: Some(Storer::start(scope, summarizer, stage)?),
            watch: None,
            unknown_links: false,
        })
    }
}

impl Output for RunRecorder<'_> {
    type Note = InputTotals;

    fn spare_rows(&mut self) -> meter::IntervalRows {
        self.storer
            .as_ref()
            .map(Storer::spare_rows)
            .unwrap_or_default()
    }

    fn handle_round(&mut self, round: meter::Round<'_>, last: Option<InputTotals>) -> Result<()> {
        self.watch.iter_mut().for_each(|watch| watch(&round));
        if let Some(totals) = &last {
            meter::describe_run(totals, round.overflows, self.run);
            self.unknown_links = !totals.unknown_links.is_empty();
        }

        let has_ended =
            |storer: &mut Storer<'_>| !storer.add(round.closed, round.chunks) || last.is_some();
        self.storer
            .take_if(has_ended)
            .map_or(Ok(()), Storer::finish)
    }
}
