//! Finds the incidents, and stores them or tells the story of single lookups.

use anyhow::{Result, bail};
use dnsvane_analysis::incidents::{CauseRow, IncidentRow};
use dnsvane_tables::{RowWriter, Span, Table};

use super::ExplainArgs;
use super::legend::{self, WithNames};
use super::story::Stories;
use super::text::IncidentsText;
use super::wanted::Wanted;
use crate::analyses::incidents::{self, Request};
use crate::clients::ClientNames;
use crate::source::Source;
use crate::terminal;

pub(crate) fn run(args: &ExplainArgs, json: bool) -> Result<()> {
    let source = Source::open(&args.dataset)?;
    let request = Request {
        slow: args.slow / 1000,
        first_number: first_free_number(&source)?,
        ..Request::default()
    };
    let names = &if json {
        ClientNames::default()
    } else {
        legend::names(&source, args)?
    };
    if !args.filter.filter().is_empty() {
        let result = tell_stories(&source, args, request)?;
        return terminal::result(json, &WithNames { result, names });
    }

    let mut results = source.results(&[IncidentRow::NAME, CauseRow::NAME])?;
    let transactions = source.transactions(results.scratch(), args.work)?;
    if transactions.is_missing() {
        bail!(
            "{} has no `transactions` table, which `explain` needs",
            source.name
        );
    }
    let (mut causes, mut chunks) = (RowWriter::default(), Vec::new());
    let explanation = incidents::run(&source, &transactions, &request, |_, cause| {
        cause.map_or(Ok(()), |cause| causes.push(cause, &mut chunks))?;
        Ok(results.stage.add_all(chunks.drain(..))?)
    })?;
    causes.flush(&mut chunks)?;
    results.stage.add_all(chunks)?;
    results.add::<CauseRow>(&[])?;
    results.add(&explanation.incidents)?;
    results.store()?;

    let top = args.top.unwrap_or(10).into();
    let result = IncidentsText {
        explanation: &explanation,
        source: &source,
        top,
    };
    terminal::result(json, &WithNames { result, names })
}

/// Incidents outside the selection stay, and their numbers must not be used again.
fn first_free_number(source: &Source) -> Result<i32> {
    let mut highest = 0;
    source.dataset.read(|row: IncidentRow| {
        let span = Span {
            first: row.first_time,
            last: row.last_time,
        };
        if !source.selection.has_sensor(&row.sensor) || !source.selection.span().contains(span) {
            highest = row.incident.max(highest);
        }
    })?;
    Ok(highest.saturating_add(1))
}

fn tell_stories(source: &Source, args: &ExplainArgs, request: Request<'_>) -> Result<Stories> {
    let transactions = source.transactions(&std::env::temp_dir(), args.work)?;
    let wanted = Wanted::new(args.filter.filter(), &transactions)?;
    let mut stories = Stories::new(args.top.unwrap_or(3).into());
    let explanation = incidents::run(
        source,
        &transactions,
        &Request {
            is_wanted: &|client, name| wanted.may_have(client, name),
            ..request
        },
        |lookup, cause| {
            if wanted.has(lookup) {
                stories.add(lookup, cause);
            }
            Ok(())
        },
    )?;
    if stories.lookups == 0 {
        bail!(
            "{} shows no client's lookup that matches; stories need recursive queries to a resolver",
            source.name
        );
    }
    Ok(stories.finish(explanation.incidents))
}
