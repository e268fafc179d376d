//! Estimates the selected records, and stores them or explains those of one name.

use std::collections::HashSet;

use anyhow::{Result, bail};
use dnsvane_analysis::freshness::{DownloadRow, FreshnessRow, zone_of};
use dnsvane_tables::{Dataset, Table};

use super::FreshnessArgs;
use super::chain::Chains;
use super::text::Explanation;
use crate::freshness::text::Lister;
use crate::freshness::{Estimation, TABLES};
use crate::source::{Results, Source};
use crate::terminal;

/// The most records that `--name` explains.
const MAX_EXPLAINED: usize = 1000;

pub(crate) fn run(args: &FreshnessArgs, json: bool) -> Result<()> {
    let mut filter = args.filter.filter();
    let name = filter.take_only_name();
    let mut source = Source::open(&args.dataset)?.narrowed(filter)?;
    source.selection.shard = args.shard;
    if let Some(name) = &name {
        return explain(&source, args, name, json);
    }
    let mut results = results(&source, args)?;
    let transactions = source.transactions(results.scratch(), args.work)?;
    let mut lister = Lister::new(args.estimate.target, args.top);
    let estimation = Estimation::new(&transactions, &source.runs, &args.estimate);
    let totals = estimation.run(Some(&mut results.stage), &mut |row| lister.add(row))?;
    results.store()?;
    terminal::result(json, &lister.finish(totals))
}

fn results(source: &Source, args: &FreshnessArgs) -> Result<Results> {
    let output = args.output.as_deref().map(Dataset::create).transpose()?;
    let dataset = output.as_ref().unwrap_or(&source.dataset);
    if let Some(sensor) = &source.selection.sensor {
        let stored = dataset.catalog()?.table(DownloadRow::NAME)?;
        if stored
            .iter()
            .any(|file| file.hides_sensors() && file.scope.involves(sensor))
        {
            terminal::note(format_args!(
                "these results are not stored, because an older release pooled {sensor} with other sensors there; \
                 run `dnsvane freshness {}` once, without --sensor",
                dataset.root().display()
            ));
            return source.results_in(&source.throwaway()?, &TABLES);
        }
    }
    match &output {
        Some(output) => source.results_in(output, &TABLES),
        None => source.results(&TABLES),
    }
}

fn explain(source: &Source, args: &FreshnessArgs, name: &str, json: bool) -> Result<()> {
    let transactions = source.transactions(&std::env::temp_dir(), args.work)?;
    let chains = Chains::of(name, &transactions)?;
    // A lagging server shows in all the records of its zone together.
    let zones: HashSet<&str> = chains.names.iter().map(|name| zone_of(name)).collect();
    let estimation = Estimation {
        names: Some(&|name| zones.contains(zone_of(name))),
        explained: Some(&|name| chains.names.contains(name)),
        ..Estimation::new(&transactions, &source.runs, &args.estimate)
    };
    let mut rows = Vec::new();
    let totals = estimation.run(None, &mut |row| {
        rows.push(row.clone());
        if rows.len() > 2 * MAX_EXPLAINED {
            rows.sort_by(FreshnessRow::by_staleness);
            rows.truncate(MAX_EXPLAINED);
        }
    })?;
    if totals.downloads == 0 {
        let folder = &source.name;
        bail!(
            "{folder} shows no cache downloading {name}; `dnsvane freshness {folder}` lists the records that it does show"
        );
    }
    rows.sort_by(FreshnessRow::by_staleness);
    let whole_replies = chains.whole_replies(&rows);
    rows.sort_by_key(|row| {
        chains
            .usual
            .iter()
            .position(|link| **link == *row.name)
            .unwrap_or(usize::MAX)
    });
    rows.truncate(args.top.min(MAX_EXPLAINED));
    terminal::result(
        json,
        &Explanation::new(chains.usual.clone(), whole_replies, totals, rows),
    )
}
