//! `dnsvane freshness`.

use anyhow::{Result, bail};
use dnsvane_analysis::freshness::FreshnessRow;
use dnsvane_tables::Stage;

use crate::analyses::Selected;
use crate::analyses::freshness::{Estimation, TABLES, stage_name};
use crate::cli::FreshnessArgs;
use crate::print::freshness::{Explanation, Lister};
use crate::{names, print};

/// The most records that `--name` explains.
const MOST_EXPLAINED: usize = 1000;

pub(super) fn run(args: &FreshnessArgs, json: bool) -> Result<()> {
    let selected = Selected::open(&args.dataset)?;
    if let Some(name) = &args.name {
        return explain(&selected, args, &names::as_stored(name)?, json);
    }
    let until =
        selected.runs.iter().filter_map(|run| run.last_time).max().unwrap_or_default().min(selected.selection.to);
    let mut stage = Stage::new(&selected.dataset, &stage_name("", until))?;
    let obsolete =
        TABLES.into_iter().map(|table| selected.dataset.settled_files(table)).collect::<Result<Vec<_>, _>>()?;
    let transactions = selected.transactions(stage.scratch(), args.work)?;
    let mut lister = Lister::new(args.estimate.target, args.top);
    let estimation = Estimation { transactions: &transactions, runs: &selected.runs, args: &args.estimate, name: None };
    let totals = estimation.run(Some(&mut stage), &mut |row| lister.add(row))?;
    // What a meter has added meanwhile stays. What another analysis has pooled meanwhile does not.
    stage.commit(|dataset| {
        let pooled = dataset
            .files_named("@")?
            .into_iter()
            .filter(|file| TABLES.iter().any(|table| file.starts_with(dataset.root().join(table))));
        anyhow::Ok(Some(obsolete.concat().into_iter().chain(pooled).collect()))
    })?;
    print::result(json, &lister.finish(totals))
}

fn explain(selected: &Selected, args: &FreshnessArgs, name: &str, json: bool) -> Result<()> {
    let transactions = selected.transactions(&std::env::temp_dir(), args.work)?;
    let estimation =
        Estimation { transactions: &transactions, runs: &selected.runs, args: &args.estimate, name: Some(name) };
    let mut rows = Vec::new();
    let totals = estimation.run(None, &mut |row| {
        rows.push(row.clone());
        if rows.len() > 2 * MOST_EXPLAINED {
            rows.sort_by(FreshnessRow::by_staleness);
            rows.truncate(MOST_EXPLAINED);
        }
    })?;
    if totals.downloads == 0 {
        let folder = args.dataset.folder.display();
        bail!(
            "{folder} shows no cache downloading {name}; `dnsvane freshness {folder}` lists the records that it does show"
        );
    }
    rows.sort_by(FreshnessRow::by_staleness);
    rows.truncate(args.top.min(MOST_EXPLAINED));
    print::result(json, &Explanation::new(name, totals, rows))
}
