//! Finds the incidents, and stores them or tells the story of single lookups.

use anyhow::{Result, bail};
use dnsvane_analysis::incidents::{CauseRow, IncidentRow, is_within};
use dnsvane_tables::{RowWriter, Span, Table};

use super::ExplainArgs;
use super::story::Stories;
use super::text::IncidentsText;
use crate::analyses::incidents::{self, Request};
use crate::options::names;
use crate::source::Source;
use crate::terminal;

pub(crate) fn run(args: &ExplainArgs, json: bool) -> Result<()> {
    let name = args.name.as_deref().map(names::as_stored).transpose()?;
    let source = Source::open(&args.dataset)?;
    let request = Request {
        slow: args.slow / 1000,
        first_number: first_free_number(&source)?,
        ..Request::default()
    };
    if name.is_some() || args.client.is_some() {
        return tell_stories(&source, args, name, request, json);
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
    terminal::result(
        json,
        &IncidentsText {
            explanation: &explanation,
            source: &source,
            top,
        },
    )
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

fn tell_stories(
    source: &Source,
    args: &ExplainArgs,
    name: Option<String>,
    request: Request<'_>,
    json: bool,
) -> Result<()> {
    let client = args.client.map(|client| client.to_canonical().to_string());
    let is_wanted = |asker: &str, asked: &str| {
        client.as_ref().is_none_or(|client| client == asker)
            && name.as_ref().is_none_or(|name| is_within(asked, name))
    };
    let transactions = source.transactions(&std::env::temp_dir(), args.work)?;
    let mut stories = Stories::new(args.top.unwrap_or(3).into());
    let explanation = incidents::run(
        source,
        &transactions,
        &Request {
            is_wanted: &is_wanted,
            ..request
        },
        |lookup, cause| {
            if lookup
                .names
                .iter()
                .any(|name| is_wanted(&lookup.client, name))
            {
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
    terminal::result(json, &stories.finish(explanation.incidents))
}
