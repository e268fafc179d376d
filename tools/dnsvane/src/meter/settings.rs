//! The meter's arguments, checked and put in the form that each stage wants.

use std::ops::Range;
use std::sync::Arc;

use anyhow::Result;
use dnsvane_analysis::Micros;
use dnsvane_analysis::flows::{FlowSettings, SideRule};
use dnsvane_analysis::summary::RunRow;
use dnsvane_capture::{DecoderConfig, Nanos, SECOND};
use dnsvane_distributions::bins::{Layout, Scheme};
use dnsvane_tables::{Extras, Locate, Origin, Scope};

use super::Observer;
use super::geoip::GeoDatabases;
use super::privacy::Privacy;
use crate::filter::Filter;
use crate::ingest::window;
use crate::options::{Bins, MeterArgs, Usage};
use crate::sightings::Sightings;
use crate::system;

pub(crate) struct Settings {
    pub(crate) decoder: DecoderConfig,
    pub(crate) flows: FlowSettings,
    pub(crate) threads: usize,
    /// How many rounds may be under way at once.
    pub(super) rounds: usize,
    /// Whether transactions are encoded at all.
    pub(crate) writes: bool,
    pub(crate) extras: Extras,
    /// Rows outside it are matched and then left out.
    pub(crate) window: Range<Nanos>,
    /// How far behind the others a packet may be stamped and still find its interval open.
    pub(crate) disorder: Nanos,
    pub(super) privacy: Option<Privacy>,
    /// Rows that do not pass it are matched, counted and then left out.
    pub(super) filter: Filter,
    /// Sees each row that is kept.
    pub(crate) observer: Option<Arc<dyn Observer>>,
    /// Takes the sightings in the rows that are stored.
    pub(crate) sightings: Option<Arc<Sightings>>,
    /// A row of `runs` with all that is known at the start.
    pub(crate) run: RunRow,
}

impl Settings {
    /// What the files of this run cover.
    pub(crate) fn scope(&self) -> Scope {
        Scope::new(&self.run.run, Origin::Meter, [&self.run.sensor])
    }

    /// A disguised row's cache is known only by links that are complete once the run is.
    pub(crate) fn is_disguised(&self) -> bool {
        self.privacy.is_some()
    }

    /// Whether reading, decoding and dealing should each have a thread. On few cores that only adds copies.
    pub(crate) fn has_many_cores(&self) -> bool {
        self.threads >= 4
    }

    /// Gives the run another sensor than that of the arguments.
    pub(crate) fn set_sensor(&mut self, sensor: &str) {
        self.run.run = system::unique_name(sensor).into();
        self.run.sensor = sensor.into();
        self.flows.sensor = sensor.into();
    }

    /// Keeps only the rows in this span of time.
    pub(crate) fn keep_only(&mut self, from: Option<Micros>, to: Option<Micros>) -> Result<()> {
        let nanos = |time: Micros| time.0.saturating_mul(1000);
        self.window = from.map_or(Nanos::MIN, nanos)..to.map_or(Nanos::MAX, nanos);
        if self.window.is_empty() {
            let advice = "--from must be before --to, and both between the years 1970 and 2200";
            return Err(Usage(advice.into()).into());
        }
        if self.window != window::EVERYTHING {
            window::record(&self.window, &mut self.run);
        }
        Ok(())
    }
    pub(crate) fn new(command: &str, args: &MeterArgs) -> Result<Self> {
        let scheme = match args.bins {
            Bins::Dynamic => Scheme::Dynamic,
            Bins::Published => Scheme::Published,
            Bins::Linear => Scheme::Linear,
            Bins::Log => Scheme::Log,
        };
        let (lower, upper) = args.rtt_range;
        if scheme == Scheme::Log && lower <= 0.0 {
            return Err(Usage(
                "log bins cannot start at zero; try --rtt-range 100us..700ms".into(),
            )
            .into());
        }
        // A subnet cannot be finer than the addresses that are kept.
        let by_subnet = args.by_subnet.map(|(v4, v6)| {
            args.mask
                .map_or((v4, v6), |mask| (v4.min(mask.0), v6.min(mask.1)))
        });
        let mut decoder = DecoderConfig::default();
        decoder.ports.clone_from(&args.ports);
        decoder.vxlan_ports.clone_from(&args.vxlan_ports);
        decoder.service_addresses = args
            .estimate
            .resolvers
            .iter()
            .map(|resolver| resolver.service)
            .collect();
        decoder.find_dns = args.find_dns;
        decoder.timeout = args.timeout;
        let (databases, privacy) = (GeoDatabases::open(&args.geoip)?, Privacy::new(args)?);
        let mut stored = serde_json::json!({
            "ports": args.ports,
            "find_dns": args.find_dns,
            "timeout_s": args.timeout as f64 / 1e9,
            "interval_s": args.interval / SECOND,
            "by_subnet": by_subnet,
            "bins": args.bins,
            "bin_count": args.bin_count,
            "rtt_range_ms": args.rtt_range,
            "answers": args.answers,
            "geoip": databases.is_some(),
            "freshness": !args.no_freshness,
            "anonymize": args.anonymize.is_some(),
            "mask": args.mask,
        });
        // Only where it is given, so that older runs are still seen to have the same settings.
        if !args.vxlan_ports.is_empty() {
            stored["vxlan_ports"] = args.vxlan_ports.clone().into();
        }
        let filter = args.filter.filter();
        if !filter.is_empty() {
            stored["filter"] = filter.to_stored(privacy.is_some()).into();
        }
        // A resolver's outgoing addresses are client addresses too.
        let resolvers = args.estimate.resolvers.iter().filter(|_| privacy.is_none());
        let run = RunRow {
            run: system::unique_name(&args.sensor).into(),
            sensor: args.sensor.as_str().into(),
            command: command.into(),
            version: env!("CARGO_PKG_VERSION").into(),
            started: Micros::from_nanos(system::now()),
            settings: stored.to_string().into(),
            resolvers: resolvers
                .map(|resolver| resolver.to_string().into())
                .collect(),
            find_dns: args.find_dns,
            ..RunRow::default()
        };
        let mut sides = SideRule::default();
        for resolver in &args.estimate.resolvers {
            for &address in &resolver.others {
                sides.add_resolver(resolver.service, address);
            }
        }
        let layout = Layout {
            scheme,
            count: args.bin_count.into(),
            lower,
            upper,
        };
        Ok(Self {
            decoder,
            flows: FlowSettings {
                sensor: run.sensor.clone(),
                interval: args.interval,
                layout,
                by_subnet,
                sides,
            },
            threads: args.work.threads(),
            // A file can wait, and more of its rounds would leave the processor's cache. A link cannot.
            rounds: if command == "read" {
                4 + 2 * args.work.threads()
            } else {
                96
            },
            writes: args.output.is_some(),
            extras: Extras {
                answers: args.answers,
                locate: databases
                    .map(|databases| Arc::new(move |address| databases.place(address)) as Locate),
            },
            window: window::EVERYTHING,
            disorder: 60 * SECOND,
            privacy,
            filter,
            observer: None,
            sightings: None,
            run,
        })
    }
}
