//! Looks for the incidents that a summary opens with.

use anyhow::Result;
use dnsvane_analysis::incidents::Explanation;
use dnsvane_analysis::summary::Summary;

use super::recount;
use crate::analyses::incidents;
use crate::scan::Transactions;
use crate::source::Source;
use crate::terminal::count;

/// What came of looking for incidents.
pub(crate) enum Search {
    Done(Box<Explanation>),
    /// It was left to `explain`.
    Skipped,
    NoTransactions,
}

impl Search {
    /// `summary` is that of `source`. With more than `most` transactions, the search is skipped.
    /// It also completes the summary's counts by side, so that they agree with the sides that it finds.
    pub(crate) fn run(
        source: &Source,
        transactions: &Transactions,
        summary: &mut Summary,
        most: u64,
    ) -> Result<Self> {
        let search = Self::find(source, transactions, summary, most)?;
        let sides = search.explanation().map(|found| &found.sides);
        recount::if_needed(source, transactions, sides, summary)?;
        Ok(search)
    }

    fn find(
        source: &Source,
        transactions: &Transactions,
        summary: &Summary,
        most: u64,
    ) -> Result<Self> {
        if transactions.is_missing() {
            return Ok(Self::NoTransactions);
        }
        if summary.outcomes.rows() > most {
            return Ok(Self::Skipped);
        }

        let mut explanation = incidents::find(source, transactions)?;
        // Old transactions may have been deleted, while the counts of their time are kept.
        let searched = explanation.sides.clients.queries + explanation.sides.upstream.queries;
        let all = summary.outcomes.answered + summary.outcomes.unanswered;
        if (1..all - all / 10).contains(&searched) {
            explanation.limits.push(format!(
                "The incidents and the sides rest on only {} of the {} queries.",
                count(searched),
                count(all)
            ));
        }
        Ok(Self::Done(Box::new(explanation)))
    }

    pub(crate) fn explanation(&self) -> Option<&Explanation> {
        match self {
            Self::Done(explanation) => Some(explanation),
            Self::Skipped | Self::NoTransactions => None,
        }
    }
}
