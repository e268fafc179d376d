//! The counters of a run, from the decoder and from every table that has a cap.

use std::collections::BTreeMap;

use dnsvane_analysis::summary::RunRow;
use dnsvane_analysis::{Micros, Text};
use dnsvane_capture::{Counter, Counters, FoundServer, UnreadWrapper, link_name};
use dnsvane_matcher::Overflow;

use crate::ingest::InputTotals;
use crate::terminal::{count, plural};

const MAX_OTHER_SERVERS: usize = 100;

macro_rules! overflows {
    ($($field:ident $name:literal $text:literal,)*) => {
        #[derive(Clone, Copy, Debug, Default)]
        pub(crate) struct Overflows {
            $(pub(super) $field: u64,)*
        }

        impl Overflows {
            /// Each one's column in `runs`, its meaning and its count.
            fn described(&self) -> impl Iterator<Item = (&'static str, &'static str, u64)> + use<> {
                [$(($name, $text, self.$field),)*].into_iter()
            }
        }

        impl std::iter::Sum for Overflows {
            fn sum<I: Iterator<Item = Self>>(all: I) -> Self {
                all.fold(Self::default(), |sum, next| Self { $($field: sum.$field + next.$field,)* })
            }
        }
    };
}

overflows! {
    pending "overflow_pending" "queries evicted from the full pending table, which are not counted as lost",
    lookups "overflow_lookups" "lookups closed or judged early, whose retries may be miscounted",
    closed "overflow_closed" "closed queries forgotten early, so late responses to them count as unrequested",
    lanes "overflow_lanes" "responses without a question whose query may have been forgotten, so they count as unrequested",
    responses "overflow_responses" "lone responses or zone transfers closed early",
    icmp "overflow_icmp" "ICMP errors forgotten early",
    flows "overflow_flows" "rows of flows and retries closed early, which may continue in a second row",
    sides "overflow_sides" "responses from resolvers too many to remember, whose own queries may be counted on the clients' side",
    dates "overflow_dates" "rows stored under another date, because the stamps span thousands of dates",
    cache_links "overflow_cache_links" "times a resolver's two sides could not be linked, so that it counts as two caches",
    filtered "filtered_rows" "transactions that did not pass the filter",
}

impl Overflows {
    pub(super) fn of(matcher: Overflow) -> Self {
        let Overflow {
            pending,
            lookups,
            closed,
            responses,
            icmp,
            ..
        } = matcher;
        Self {
            pending,
            lookups,
            closed,
            responses,
            icmp,
            ..Self::default()
        }
    }
}

/// A sentence for each table that was full.
pub(crate) fn overflow_warnings(counters: &BTreeMap<String, u64>) -> Vec<String> {
    let decoder = Counter::ALL
        .iter()
        .map(|counter| (counter.name(), counter.text()));
    let all = decoder.chain(
        Overflows::default()
            .described()
            .map(|(name, text, _)| (name, text)),
    );
    all.filter(|(name, _)| name.starts_with("overflow_"))
        .filter_map(|(name, text)| {
            Some((name, text, *counters.get(name).filter(|&&count| count > 0)?))
        })
        .map(|(name, text, number)| format!("a table was full ({name}): {} {text}", count(number)))
        .collect()
}

/// Counters that only some commands raise. Every run has a column for each, so that all files share one schema.
const OTHER_COUNTERS: [&str; 6] = [
    "dropped_by_kernel",
    "dropped_by_interface",
    "dropped_by_meter",
    "unwritten_rows",
    "gap_seconds",
    "data_files",
];

fn clock_warnings(counters: &Counters) -> impl Iterator<Item = String> {
    let when = |counter: Counter, warning: fn(u64) -> String| {
        Some(counters[counter])
            .filter(|&number| number > 0)
            .map(warning)
    };
    let warnings = [
        when(Counter::ClockSteps, |steps| {
            format!(
                "the capturing host's clock was set {} during the capture; the queries in flight were matched across it, and the times of rows are as stamped",
                plural(steps, "time")
            )
        }),
        when(Counter::BackwardJumps, |jumps| {
            format!(
                "the stamps jump back {}, so the clock was set or the packets are out of order, and queries there may seem unanswered; dnsvane puts files in order, but not pipes",
                plural(jumps, "time")
            )
        }),
        when(Counter::FrozenStamps, |packets| {
            format!(
                "the capturing host's clock stood still, or is too coarse, for {}; response times there are wrong, and mostly zero",
                plural(packets, "packet")
            )
        }),
    ];
    warnings.into_iter().flatten()
}

/// Fills in a run's times, counters and findings.
pub(crate) fn describe_run(input: &InputTotals, overflows: &Overflows, run: &mut RunRow) {
    run.first_time = input.span.map(|(first, _)| Micros::from_nanos(first));
    run.last_time = input.span.map(|(_, last)| Micros::from_nanos(last));

    let counters = Counter::ALL
        .iter()
        .map(|&counter| (counter.name(), input.counters[counter]));
    let overflows = overflows.described().map(|(name, _, count)| (name, count));
    let all = counters
        .chain(overflows)
        .chain(OTHER_COUNTERS.map(|name| (name, 0)));
    run.counters = all.map(|(name, count)| (name.into(), count)).collect();

    let found = &input.found_servers;
    let address = |found: &FoundServer| -> Text {
        std::net::SocketAddr::new(found.endpoint.address.ip(), found.endpoint.port)
            .to_string()
            .into()
    };
    run.other_servers = found.iter().take(MAX_OTHER_SERVERS).map(address).collect();
    if found.len() > MAX_OTHER_SERVERS {
        let warning = format!(
            "{} DNS servers were seen on other ports; the busiest are listed",
            found.len()
        );
        run.warnings.push(warning.into());
    }

    if run.counters["filtered_rows"] > 0 {
        let warning = "a filter left transactions out, so all but the counts of packets and messages describe only those that match";
        run.warnings.push(warning.into());
    }
    run.warnings
        .extend(input.caveats.iter().map(|caveat| caveat.as_str().into()));
    run.warnings
        .extend(clock_warnings(&input.counters).map(Text::from));
    for wrapper in input
        .unread_wrappers
        .iter()
        .filter(|wrapper| wrapper.holds_dns)
        .take(8)
    {
        let UnreadWrapper {
            name,
            packets,
            advice,
            ..
        } = wrapper;
        let warning = format!(
            "DNS is wrapped in {name}, so {} skipped; {advice}",
            plural(*packets, "packet")
        );
        run.warnings.push(warning.into());
    }
    for (&link, &packets) in input.unknown_links.iter().take(8) {
        let warning = format!(
            "link type {} is not supported, so {} of the packets were skipped; capture on an Ethernet interface or on `any`",
            link_name(link),
            count(packets)
        );
        run.warnings.push(warning.into());
    }
}
