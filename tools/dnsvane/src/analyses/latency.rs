//! Latency: sorts the RTTs by flow and time, and explains one flow after another.

use std::hash::BuildHasher;
use std::net::IpAddr;
use std::sync::{Mutex, PoisonError};

use anyhow::Result;
use dnsvane_analysis::flows::FlowRow;
use dnsvane_analysis::incidents::Explanation;
use dnsvane_analysis::latency::{
    BurstRow, Context, Explained, Finding, Flow, ModeRow, ShiftRow, Value, explain_with,
    find_common_paths_with,
};
use dnsvane_analysis::{Micros, Row};
use dnsvane_capture::Address;
use dnsvane_matcher::Transaction;
use dnsvane_tables::{Sorter, Table, merge};
use serde::{Deserialize, Serialize};

use super::incidents;
use crate::options::LatencyOptions;
use crate::scan::{Transactions, by_consumer, in_parallel, sort_record, unpack};
use crate::source::Source;

pub(crate) const TABLES: [&str; 3] = [ModeRow::NAME, ShiftRow::NAME, BurstRow::NAME];

const COLUMNS: &[&str] = &[
    "sensor",
    "client",
    "server",
    "rtt_ns",
    "rtt_last_ns",
    "rd",
    "aa",
    "ra",
];
/// Flows whose results are kept. Beyond it the quietest go.
const MAX_FLOWS: usize = 100_000;
/// Flows that keep their values for charts.
const MAX_CHARTS: usize = 200;
/// The values that stand for one histogram in `flows`.
const PER_HISTOGRAM: u64 = 2000;

#[derive(Default, Serialize)]
pub(crate) struct Latency {
    /// `transactions`, or `flows` if that table is all there is.
    pub(crate) source: &'static str,
    pub(crate) explained: u64,
    pub(crate) too_few_values: u64,
    /// Flows that were explained but left out of the results, because there were too many.
    pub(crate) overflow_flows: u64,
    /// Findings that were left out because incidents explain them.
    pub(crate) left_to_incidents: u64,
    /// By kind, and then busiest first.
    pub(crate) findings: Vec<Finding>,
    pub(crate) modes: Vec<ModeRow>,
    pub(crate) shifts: Vec<ShiftRow>,
    pub(crate) bursts: Vec<BurstRow>,
    /// Busiest first, with only their charts and modes left in them.
    #[serde(skip)]
    pub(crate) flows: Vec<Explained>,
}

/// Without `transactions`, nothing is known of incidents, zones or real hits.
pub(crate) fn explanation(source: &Source, transactions: &Transactions) -> Result<Explanation> {
    if transactions.is_missing() {
        return Ok(Explanation::default());
    }
    incidents::find(source, transactions)
}

pub(crate) fn run(
    source: &Source,
    transactions: &Transactions,
    options: &LatencyOptions,
    explanation: &Explanation,
) -> Result<Latency> {
    let context = Context(explanation);
    let router = Router {
        hasher: Default::default(),
        subnet: options.by_subnet,
    };
    let consumers = transactions.work.threads();
    let (table, sorters) = if transactions.is_missing() {
        let (mut sorters, mut outcome) = (transactions.sorters(consumers), Ok(()));
        source.dataset.read(|row: FlowRow| {
            if outcome.is_ok() && source.touches(&row.sensor, row.interval_start, row.interval_s) {
                outcome = router.add_flow(&mut sorters, &row, source.selection.from);
            }
        })?;
        ("flows", outcome.map(|()| vec![sorters])?)
    } else {
        (
            "transactions",
            transactions.scan(
                COLUMNS,
                || transactions.sorters(consumers),
                |sorters, row| router.add_row(sorters, row),
            )?,
        )
    };

    let latency = Mutex::new(Latency {
        source: table,
        ..Latency::default()
    });
    let lasting = options.lasting.map(|nanos| nanos as f64 / 1e9);
    in_parallel(by_consumer(sorters), |mut sorters| {
        let finish = |flow: Option<(u64, Flow)>| {
            if let Some((_, flow)) = flow {
                let explained = explain_with(context, &flow, lasting);
                latency
                    .lock()
                    .unwrap_or_else(PoisonError::into_inner)
                    .add(explained);
            }
        };
        let mut current = None::<(u64, Flow)>;
        merge(&mut sorters, |(key, time), bytes| {
            finish(current.take_if(|(previous, _)| *previous != key));
            let (packed, _) = unpack::<PackedValue<'_>>(bytes)?;
            let (_, flow) = current.get_or_insert_with(|| {
                (key, Flow::new(packed.sensor.into(), packed.server.into()))
            });
            flow.push(packed.value(Micros(time)));
            anyhow::Ok(())
        })?;
        finish(current);
        Ok(())
    })?;
    Ok(latency
        .into_inner()
        .unwrap_or_else(PoisonError::into_inner)
        .finish(context, source.span().seconds()))
}

impl Latency {
    fn add(&mut self, explained: Option<(Explained, u64)>) {
        let Some((explained, left_to_incidents)) = explained else {
            return self.too_few_values += 1;
        };
        self.explained += 1;
        self.left_to_incidents += left_to_incidents;
        self.flows.push(explained);
        if self.explained.is_multiple_of(1000) {
            self.trim();
        }
    }

    fn trim(&mut self) {
        self.flows
            .sort_by(|a, b| (b.count, &a.server, &a.sensor).cmp(&(a.count, &b.server, &b.sensor)));
        self.overflow_flows += self.flows.len().saturating_sub(MAX_FLOWS) as u64;
        self.flows.truncate(MAX_FLOWS);
        self.flows
            .iter_mut()
            .skip(MAX_CHARTS)
            .for_each(|flow| flow.chart = Vec::new());
    }

    fn finish(mut self, context: Context<'_>, span_seconds: f64) -> Self {
        self.trim();
        for flow in &mut self.flows {
            self.findings.append(&mut flow.findings);
            self.modes.extend(flow.modes.iter().cloned());
            self.shifts.append(&mut flow.shifts);
            self.bursts.append(&mut flow.bursts);
        }
        self.flows.truncate(MAX_CHARTS);
        self.findings.extend(find_common_paths_with(
            context,
            &mut self.shifts,
            &mut self.bursts,
            span_seconds,
        ));
        self.findings.sort_by_key(|finding| finding.kind);
        self
    }
}

/// Sends each value to the sorter of its flow.
struct Router {
    hasher: foldhash::quality::RandomState,
    subnet: (u8, u8),
}

type Sorted = Result<(), dnsvane_tables::Error>;

impl Router {
    fn add_row(&self, sorters: &mut [Sorter], row: &Row<'_>) -> Sorted {
        let Some(rtt) = row
            .rtt_ns
            .zip(row.rtt_last_ns)
            .and_then(|(first, last)| Transaction::unambiguous(first, last))
        else {
            return Ok(());
        };
        let (v4, v6) = self.subnet;
        let net = row.client.parse().ok().map(|ip: IpAddr| {
            (
                Address::from(ip).masked(v4, v6),
                if ip.is_ipv4() { v4 } else { v6 },
            )
        });
        let value = Value {
            time: row.time,
            ms: rtt as f64 / 1e6,
            net,
            is_recursive: Some(row.rd && row.ra && !row.aa),
        };
        self.add(sorters, (row.sensor, row.server), value)
    }

    /// A row has no times of its own, and a histogram no order, so its values are shuffled at the interval's start.
    fn add_flow(&self, sorters: &mut [Sorter], row: &FlowRow, from: Micros) -> Sorted {
        let parse = |(address, length): (&str, &str)| {
            Some((address.parse::<IpAddr>().ok()?.into(), length.parse().ok()?))
        };
        let net = row
            .client_net
            .as_deref()
            .and_then(|net| parse(net.split_once('/')?));
        for (ms, index) in row
            .sketch()
            .spread_values(PER_HISTOGRAM)
            .into_iter()
            .zip(0_u64..)
        {
            let shuffled = if row.values_ms.is_some() {
                index
            } else {
                index.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 48
            };
            let time = Micros(row.interval_start.max(from).0 + shuffled as i64);
            self.add(
                sorters,
                (&row.sensor, &row.server),
                Value {
                    time,
                    ms,
                    net,
                    is_recursive: None,
                },
            )?;
        }
        Ok(())
    }

    fn add(&self, sorters: &mut [Sorter], flow: (&str, &str), value: Value) -> Sorted {
        let (sensor, server) = flow;
        let net = value.net.map(|(net, length)| (net.ip(), length));
        let packed = PackedValue {
            ms: value.ms,
            net,
            is_recursive: value.is_recursive,
            sensor,
            server,
        };
        sort_record(sorters, (self.hasher.hash_one(flow), value.time.0), &packed)
    }
}

/// A value in a sorter, whose key has its time.
#[derive(Serialize, Deserialize)]
struct PackedValue<'a> {
    ms: f64,
    net: Option<(IpAddr, u8)>,
    is_recursive: Option<bool>,
    sensor: &'a str,
    server: &'a str,
}

impl PackedValue<'_> {
    fn value(&self, time: Micros) -> Value {
        let net = self.net.map(|(net, length)| (net.into(), length));
        Value {
            time,
            ms: self.ms,
            net,
            is_recursive: self.is_recursive,
        }
    }
}
