//! `dnsvane replicate`.

use anyhow::{Result, bail};
use dnsvane_analysis::replication::{
    self, CurveRow, LevelRow, ReplicationRow, Request, TimelineRow,
};
use dnsvane_tables::Table;

use crate::analyses::trace::Trace;
use crate::analyses::{Selected, replace_tables};
use crate::cli::ReplicateArgs;
use crate::names;
use crate::print::{self, percent, replication::ReplicationText};

/// Names that mean something only inside one network.
const PRIVATE_DOMAINS: [&str; 7] = [
    "local",
    "localhost",
    "lan",
    "internal",
    "home.arpa",
    "10.in-addr.arpa",
    "168.192.in-addr.arpa",
];

pub(super) fn run(args: &ReplicateArgs, json: bool) -> Result<()> {
    let given = args.local.iter().map(|domain| names::as_stored(domain));
    let local = given
        .chain(PRIVATE_DOMAINS.map(|domain| Ok(domain.into())))
        .collect::<Result<_>>()?;
    let selected = Selected::open(&args.dataset)?;
    let mut stage = selected.stage()?;
    let trace = Trace::build(
        &selected,
        &selected.transactions(stage.scratch(), args.work)?,
        &[],
        true,
    )?;
    let request = Request {
        nodes: args.nodes as usize,
        target_hops: args.target_hops,
        local,
        aggregation: args.aggregate_every.map(|nanos| nanos as f64 / 1e9),
        flash_crowd: args.flash_crowd,
        failed_share: args.fail_nodes.unwrap_or(0.0),
        span: trace.span,
    };
    let outcome = replication::plan(&trace.catalog, &request, |each| {
        trace
            .parts
            .iter()
            .try_for_each(|part| trace.replay(part, &mut *each))
    })?;
    if outcome.names == 0 {
        let [short, local, negative] = [
            outcome.shares.short_ttl,
            outcome.shares.local,
            outcome.shares.negative,
        ]
        .map(percent);
        let folder = args.dataset.folder.display();
        bail!(
            "nothing in {folder} can be replicated: of its queries, {short} have a TTL under 30 s, {local} are local and {negative} are NXDOMAIN"
        );
    }
    if outcome.overflow_passive > 0 {
        print::warning(
            "passive caching ran out of memory, so its figures understate it; try fewer --nodes or a shorter span",
        );
    }
    selected.add_rows(&mut stage, &outcome.plans)?;
    selected.add_rows(&mut stage, &outcome.levels)?;
    selected.add_rows(&mut stage, &outcome.curve)?;
    selected.add_rows(&mut stage, &outcome.timeline)?;
    replace_tables(
        stage,
        &[
            ReplicationRow::NAME,
            LevelRow::NAME,
            CurveRow::NAME,
            TimelineRow::NAME,
        ],
    )?;
    print::result(
        json,
        &ReplicationText {
            outcome: &outcome,
            request: &request,
        },
    )
}
