//! Gathers what the page shows. It works out what the dataset lacks, and writes nothing to it.

use std::collections::BTreeSet;
use std::io::Write;

use anyhow::{Context, Result};
use dnsvane_analysis::Text;
use dnsvane_analysis::flows::FlowRow;
use dnsvane_analysis::freshness::{FreshnessRow, Stalest};
use dnsvane_analysis::incidents::Explanation;
use dnsvane_analysis::traffic::{Busiest, Strip};
use dnsvane_matcher::Transaction;
use dnsvane_report::{Content, MAX_RECORDS, MAX_STRIPS, Report};
use dnsvane_tables::{DataFile, Table, read_rows};
use serde::Serialize;

use super::ReportArgs;
use crate::analyses::summary::{Next, Search};
use crate::analyses::{latency, summary};
use crate::freshness::{self, Estimation};
use crate::options::MeterArgs;
use crate::scan::Transactions;
use crate::source::Source;
use crate::terminal::{self, Printable, plural};

const MIN_FOR_A_STRIP: u64 = 10;

#[derive(Serialize)]
struct Written {
    file: String,
    bytes: usize,
}

impl Printable for Written {
    fn lines(&self) -> Vec<String> {
        vec![format!(
            "Wrote {} ({}).",
            self.file,
            bytesize::ByteSize(self.bytes as u64)
        )]
    }
}

pub(crate) fn run(args: &ReportArgs, json: bool) -> Result<()> {
    let mut source = Source::open_for_counts(&args.dataset, &args.filter)?;
    let mut summary = summary::summarize(&source)?;
    summary::widen_selection(&mut source, &summary);
    let transactions = source.transactions(&std::env::temp_dir(), args.work)?;
    let search = Search::run(&source, &transactions, &mut summary, u64::MAX)?;
    let unknown = Explanation::default();
    let explanation = search.explanation().unwrap_or(&unknown);
    let latency = latency::run(&source, &transactions, &args.latency, explanation)?;
    let folder = args.dataset.inputs[0].canonicalize().unwrap_or_default();
    let owned = |counts: Vec<(u64, &str)>| {
        counts
            .into_iter()
            .map(|(count, text)| (text.into(), count))
            .collect()
    };
    let mut report = Report::default();
    report.content = Content {
        title: terminal::inert(&args.title.clone().unwrap_or_else(|| {
            folder
                .file_name()
                .unwrap_or_default()
                .to_string_lossy()
                .into()
        })),
        fates: owned(summary::fates(&summary, |_| true)),
        problems: owned(summary::problems(&summary)),
        summary,
        explanation: search.explanation().cloned(),
        findings: latency.findings,
        flows: latency.flows,
        explained_flows: latency.explained,
        shifts: latency.shifts,
        ..Content::default()
    };
    let content = &mut report.content;
    add_traffic(&source, &transactions, content)?;
    add_freshness(&source, &transactions, content)?;
    if source.selection.is_everything() {
        content.cache_plans = widest_plan(&source)?;
        content.replication_plans = widest_plan(&source)?;
        content.replication_curve = widest_plan(&source)?;
    }
    let target = summary::widened_target(&args.dataset, &source);
    content.next = Next::after_report(&content.summary, &content.freshness, &search, &target)
        .map(|next| (next.purpose.into(), next.command));

    let page = dnsvane_report::render(&report);
    if args.output.as_os_str() == "-" {
        return terminal::out(page.as_bytes());
    }
    let written = dnsvane_tables::create_private_file(&args.output)
        .and_then(|mut file| file.write_all(page.as_bytes()));
    written.with_context(|| format!("cannot write the report to {}", args.output.display()))?;
    terminal::result(
        json,
        &Written {
            file: args.output.display().to_string(),
            bytes: page.len(),
        },
    )
}

/// The rows of the stored plan that covers the most.
fn widest_plan<T: Table>(source: &Source) -> Result<Vec<T>> {
    let files = source.dataset.catalog()?.table(T::NAME)?;
    let width = |file: &&DataFile| {
        let seconds = file.scope.span.map_or(0.0, |span| span.seconds());
        (
            file.scope.sensors.len(),
            seconds as u64,
            file.scope.run.clone(),
        )
    };
    let widest = files.iter().max_by_key(width).map(|file| &file.scope.run);
    let mut rows = Vec::new();
    for file in files.iter().filter(|file| Some(&file.scope.run) == widest) {
        read_rows(&file.path, |row| rows.push(row))?;
    }
    Ok(rows)
}

/// Whether the stored estimates were all made from all of the dataset's traffic, and leave no name out.
fn is_pooled(source: &Source) -> Result<bool> {
    let files = source.dataset.catalog()?.table(FreshnessRow::NAME)?;
    let covers_all = |file: &DataFile| {
        file.scope
            .span
            .is_some_and(|span| span.contains(source.span()))
            && source
                .runs
                .iter()
                .all(|run| file.scope.involves(&run.sensor))
    };
    let shards: BTreeSet<_> = files.iter().filter_map(|file| file.scope.shard).collect();
    Ok(files.iter().all(covers_all)
        && shards
            .iter()
            .all(|shard| shard.parts == shards.len() as u64))
}

fn add_traffic(source: &Source, transactions: &Transactions, content: &mut Content) -> Result<()> {
    let has_shifted = |server: &Text| {
        content
            .shifts
            .iter()
            .take(MAX_STRIPS / 2)
            .any(|shift| shift.server == *server)
    };
    let mut servers: Vec<_> = content
        .summary
        .servers
        .iter()
        .filter(|server| server.outcomes.queries >= MIN_FOR_A_STRIP && server.one_way.is_none())
        .collect();
    if servers.len() > MAX_STRIPS {
        servers.sort_by_key(|server| !has_shifted(&server.server));
    }
    let strips = servers.iter().take(MAX_STRIPS).map(|server| {
        Strip::new(
            server.server.clone(),
            server.outcomes.queries,
            (source.span().first, source.span().last),
        )
    });
    content.strips = strips.collect();

    let columns = [
        "status",
        "client",
        "server",
        "domain",
        "rtt_ns",
        "rtt_last_ns",
    ];
    let new_state = || {
        (
            content.strips.clone(),
            Busiest::default(),
            Busiest::default(),
        )
    };
    let states = transactions.scan(&columns, new_state, |(strips, domains, clients), row| {
        domains.add(row.domain, 1);
        clients.add(row.client, 1);
        if let Some(strip) = strips.iter_mut().find(|strip| {
            *strip.server == *row.server && matches!(row.status, "answered" | "unanswered")
        }) {
            let slot = strip.slot(row.time);
            (slot.judged, slot.lost) = (
                slot.judged + 1,
                slot.lost + u64::from(row.status == "unanswered"),
            );
            let rtt = row
                .rtt_ns
                .zip(row.rtt_last_ns)
                .and_then(|(first, last)| Transaction::unambiguous(first, last));
            rtt.into_iter().for_each(|rtt| slot.rtts.record(rtt as u64));
        }
        Ok(())
    })?;
    for (strips, domains, clients) in states {
        content
            .strips
            .iter_mut()
            .zip(&strips)
            .for_each(|(ours, theirs)| ours.merge(theirs));
        content.domains.merge(&domains);
        content.clients.merge(&clients);
    }
    if transactions.is_missing() {
        source.dataset.read(|row: FlowRow| {
            let is_selected = source.touches(&row.sensor, row.interval_start, row.interval_s);
            if let Some(strip) = content
                .strips
                .iter_mut()
                .find(|strip| is_selected && strip.server == row.server)
            {
                let slot = strip.slot(
                    row.interval_start
                        .plus_seconds(f64::from(row.interval_s) / 2.0),
                );
                (slot.judged, slot.lost) = (
                    slot.judged + row.answered + row.unanswered,
                    slot.lost + row.unanswered,
                );
                slot.rtts.merge(&row.sketch());
            }
        })?;
    }
    content.strips.iter_mut().for_each(Strip::finish);
    Ok(())
}

/// Stored estimates are used if they pool all that is selected, since the user may have chosen their settings.
fn add_freshness(
    source: &Source,
    transactions: &Transactions,
    content: &mut Content,
) -> Result<()> {
    let (mut stalest, mut count) = ([Stalest::default(), Stalest::default()], 0);
    let mut add = |row: &FreshnessRow| {
        stalest[usize::from(&*row.vantage == "probe")].offer(row, MAX_RECORDS);
        count += 1;
    };
    let is_whole = is_pooled(source)?;
    let has_stored = content.summary.freshness_records > 0;
    if has_stored && ((is_whole && source.selection.is_everything()) || transactions.is_missing()) {
        source.dataset.read(|row: FreshnessRow| add(&row))?;
        content.freshness_coverage = format!(
            "The dataset holds {}; records with too few downloads have none.",
            plural(count, "estimate")
        );
    } else {
        let totals = Estimation::new(transactions, &source.runs, &MeterArgs::defaults()?.estimate)
            .run(None, &mut add)?;
        content.freshness_coverage = freshness::text::coverage(&totals);
    }
    content.summary.freshness_records = count;
    content.freshness = stalest
        .into_iter()
        .flat_map(|rows| rows.finish(MAX_RECORDS))
        .take(MAX_RECORDS)
        .collect();
    Ok(())
}
