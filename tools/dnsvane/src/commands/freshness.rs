//! `dnsvane freshness`.

use anyhow::{Result, bail};
use dnsvane_analysis::freshness::FreshnessRow;
use dnsvane_tables::{Dataset, Stage};

use crate::analyses::Selected;
use crate::analyses::freshness::{Estimation, PARTIAL, TABLES, stage_name};
use crate::cli::FreshnessArgs;
use crate::print::freshness::{Explanation, Lister};
use crate::{names, print};

/// The most records that `--name` explains.
const MAX_EXPLAINED: usize = 1000;

pub(super) fn run(args: &FreshnessArgs, json: bool) -> Result<()> {
    let selected = Selected::open(&args.dataset)?;
    if let Some(name) = &args.name {
        return explain(&selected, args, &names::as_stored(name)?, json);
    }
    let output = args.output.as_deref().map_or_else(
        || selected.writable(),
        |folder| Ok(Dataset::create(folder)?),
    )?;
    let partial = if selected.selection.is_everything() {
        ""
    } else {
        PARTIAL
    };
    let mut stage = Stage::new(&output, &(stage_name("", selected.span().1) + partial))?;
    let obsolete = TABLES
        .into_iter()
        .map(|table| output.settled_files(table))
        .collect::<Result<Vec<_>, _>>()?;
    let transactions = selected.transactions(stage.scratch(), args.work)?;
    let mut lister = Lister::new(args.estimate.target, args.top);
    let estimation = Estimation {
        shard: args.shard,
        ..Estimation::new(&transactions, &selected.runs, &args.estimate)
    };
    let totals = estimation.run(Some(&mut stage), &mut |row| lister.add(row))?;
    // What a meter has added meanwhile stays. What another analysis has pooled meanwhile does not.
    stage.commit(|dataset| {
        let pooled = dataset.files_named("@")?.into_iter().filter(|file| {
            TABLES
                .iter()
                .any(|table| file.starts_with(dataset.root().join(table)))
        });
        anyhow::Ok(Some(obsolete.concat().into_iter().chain(pooled).collect()))
    })?;
    print::result(json, &lister.finish(totals))
}

fn explain(selected: &Selected, args: &FreshnessArgs, name: &str, json: bool) -> Result<()> {
    let transactions = selected.transactions(&std::env::temp_dir(), args.work)?;
    let estimation = Estimation {
        name: Some(name),
        ..Estimation::new(&transactions, &selected.runs, &args.estimate)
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
        let folder = args.dataset.folder.display();
        bail!(
            "{folder} shows no cache downloading {name}; `dnsvane freshness {folder}` lists the records that it does show"
        );
    }
    rows.sort_by(FreshnessRow::by_staleness);
    rows.truncate(args.top.min(MAX_EXPLAINED));
    print::result(json, &Explanation::new(name, totals, rows))
}
