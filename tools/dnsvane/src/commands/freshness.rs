//! `dnsvane freshness`.

use std::collections::BTreeMap;

use anyhow::{Result, bail};
use dnsvane_analysis::freshness::{FreshnessRow, Stalest};
use dnsvane_tables::Stage;

use crate::analyses::Selected;
use crate::analyses::freshness::{Estimation, TABLES};
use crate::cli::FreshnessArgs;
use crate::print::freshness::{Explanation, Listing};
use crate::{names, print, system};

/// The most records that `--name` explains.
const MOST_EXPLAINED: usize = 1000;

pub(super) fn run(args: &FreshnessArgs, json: bool) -> Result<()> {
    let selected = Selected::open(&args.dataset)?;
    if let Some(name) = &args.name {
        return explain(&selected, args, &names::as_stored(name)?, json);
    }
    let mut stage = Stage::new(&selected.dataset, &system::unique_name(""))?;
    let obsolete =
        TABLES.into_iter().map(|table| selected.dataset.settled_files(table)).collect::<Result<Vec<_>, _>>()?;
    let transactions = selected.transactions(stage.scratch(), args.work)?;
    let (mut stalest, mut caveats, mut below_target) = (Stalest::default(), BTreeMap::new(), 0);
    let estimation = Estimation { transactions: &transactions, runs: &selected.runs, args: &args.estimate, name: None };
    let totals = estimation.run(Some(&mut stage), &mut |row| {
        stalest.offer(row, args.top);
        below_target += u64::from(row.freshness < args.estimate.target);
        row.caveats.iter().for_each(|caveat| *caveats.entry(caveat.clone()).or_default() += 1);
    })?;
    // What a meter has added meanwhile stays. What another analysis has pooled meanwhile does not.
    stage.commit(|dataset| {
        let pooled = dataset
            .files_named("@")?
            .into_iter()
            .filter(|file| TABLES.iter().any(|table| file.starts_with(dataset.root().join(table))));
        anyhow::Ok(Some(obsolete.concat().into_iter().chain(pooled).collect()))
    })?;
    let records = stalest.finish(args.top);
    print::result(json, &Listing { totals, target: args.estimate.target, below_target, caveats, records })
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
