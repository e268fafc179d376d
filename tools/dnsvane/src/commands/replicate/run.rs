//! Replays the trace on a simulated overlay.

use anyhow::{Result, bail};
use dnsvane_analysis::replication::{
    self, CurveRow, LevelRow, ReplicationRow, Request, TimelineRow,
};
use dnsvane_tables::Table;

use super::ReplicateArgs;
use super::text::ReplicationText;
use crate::analyses::trace::Trace;
use crate::options::names;
use crate::source::Source;
use crate::terminal::{self, percent};

const TABLES: [&str; 4] = [
    ReplicationRow::NAME,
    LevelRow::NAME,
    CurveRow::NAME,
    TimelineRow::NAME,
];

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

pub(crate) fn run(args: &ReplicateArgs, json: bool) -> Result<()> {
    let given = args.local.iter().map(|domain| names::as_stored(domain));
    let local = given
        .chain(PRIVATE_DOMAINS.map(|domain| Ok(domain.into())))
        .collect::<Result<_>>()?;
    let source = Source::open(&args.dataset)?.narrowed(args.filter.filter())?;
    let mut results = source.results(&TABLES)?;
    let trace = Trace::build(
        &source,
        &source.transactions(results.scratch(), args.work)?,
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
        let folder = &source.name;
        bail!(
            "nothing in {folder} can be replicated: of its queries, {short} have a TTL under 30 s, {local} are local and {negative} are NXDOMAIN"
        );
    }
    if outcome.overflow_passive > 0 {
        terminal::warning(
            "passive caching ran out of memory, so its figures understate it; try fewer --nodes or a shorter span",
        );
    }
    results.add_plan(&outcome.plans)?;
    results.add_plan(&outcome.levels)?;
    results.add_plan(&outcome.curve)?;
    results.add_plan(&outcome.timeline)?;
    results.store()?;
    terminal::result(
        json,
        &ReplicationText {
            outcome: &outcome,
            request: &request,
        },
    )
}
