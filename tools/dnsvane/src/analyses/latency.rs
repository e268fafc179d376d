//! Latency: sorts the RTTs by flow and time, and explains one flow after another.

use std::hash::BuildHasher;
use std::net::IpAddr;
use std::sync::{Mutex, PoisonError};

use anyhow::Result;
use dnsvane_analysis::flows::FlowRow;
use dnsvane_analysis::latency::{
    BurstRow, Explained, Finding, Flow, ModeRow, ShiftRow, Value, explain, find_common_paths,
};
use dnsvane_analysis::{Micros, Row};
use dnsvane_capture::Address;
use dnsvane_matcher::Transaction;
use dnsvane_tables::{Sorter, Table, merge};
use serde::Serialize;

use super::packed::{Fields, put_text};
use super::{Selected, Transactions, by_consumer, in_parallel};
use crate::cli::LatencyOptions;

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
    /// By kind, and then busiest first.
    pub(crate) findings: Vec<Finding>,
    pub(crate) modes: Vec<ModeRow>,
    pub(crate) shifts: Vec<ShiftRow>,
    pub(crate) bursts: Vec<BurstRow>,
    /// Busiest first, with only their charts and modes left in them.
    #[serde(skip)]
    pub(crate) flows: Vec<Explained>,
}

pub(crate) fn run(
    selected: &Selected,
    transactions: &Transactions,
    options: &LatencyOptions,
) -> Result<Latency> {
    let router = Router {
        hasher: Default::default(),
        subnet: options.by_subnet,
    };
    let consumers = transactions.work.threads();
    let (source, sorters) = if transactions.files.is_empty() {
        let (mut sorters, mut outcome) = (transactions.sorters(consumers), Ok(()));
        selected.dataset.read(|row: FlowRow| {
            if outcome.is_ok() && selected.touches(&row.sensor, row.interval_start, row.interval_s)
            {
                outcome = router.add_flow(&mut sorters, &row);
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
        source,
        ..Latency::default()
    });
    let lasting = options.lasting.map(|nanos| nanos as f64 / 1e9);
    in_parallel(by_consumer(sorters), |mut sorters| {
        let finish = |flow: Option<(u64, Flow)>| {
            let explained = flow.map(|(_, flow)| explain(&flow, lasting));
            explained.into_iter().for_each(|explained| {
                latency
                    .lock()
                    .unwrap_or_else(PoisonError::into_inner)
                    .add(explained)
            });
        };
        let mut current = None::<(u64, Flow)>;
        merge(&mut sorters, |(key, time), bytes| {
            finish(current.take_if(|(previous, _)| *previous != key));
            let mut fields = Fields(bytes);
            let value = unpack(Micros(time), &mut fields);
            current
                .get_or_insert_with(|| (key, Flow::new(fields.text().into(), fields.text().into())))
                .1
                .push(value);
            anyhow::Ok(())
        })?;
        finish(current);
        Ok(())
    })?;
    Ok(latency
        .into_inner()
        .unwrap_or_else(PoisonError::into_inner)
        .finish(selected.span_seconds()))
}

impl Latency {
    fn add(&mut self, explained: Option<Explained>) {
        let Some(explained) = explained else {
            return self.too_few_values += 1;
        };
        self.explained += 1;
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

    fn finish(mut self, span_seconds: f64) -> Self {
        self.trim();
        for flow in &mut self.flows {
            self.findings.append(&mut flow.findings);
            self.modes.extend(flow.modes.iter().cloned());
            self.shifts.append(&mut flow.shifts);
            self.bursts.append(&mut flow.bursts);
        }
        self.flows.truncate(MAX_CHARTS);
        self.findings.extend(find_common_paths(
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
    fn add_flow(&self, sorters: &mut [Sorter], row: &FlowRow) -> Sorted {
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
            let time = Micros(row.interval_start.0 + shuffled as i64);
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
        let key = self.hasher.hash_one(flow);
        sorters[key as u32 as usize % sorters.len()].push((key, value.time.0), |out| {
            let (net, length) = value.net.unwrap_or((Address::default(), u8::MAX));
            out.extend_from_slice(&value.ms.to_le_bytes());
            out.extend_from_slice(&net.bits().to_be_bytes());
            out.extend([length, value.is_recursive.map_or(2, u8::from)]);
            [flow.0, flow.1]
                .into_iter()
                .for_each(|text| put_text(text, out));
        })
    }
}

fn unpack(time: Micros, fields: &mut Fields<'_>) -> Value {
    let (ms, net, [length, role]) = (
        f64::from_le_bytes(fields.bytes()),
        IpAddr::from(fields.bytes::<16>()),
        fields.bytes(),
    );
    Value {
        time,
        ms,
        net: (length != u8::MAX).then(|| (net.into(), length)),
        is_recursive: (role < 2).then_some(role == 1),
    }
}
