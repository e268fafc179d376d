//! The one-screen summary.

use std::path::Path;

use dnsvane_analysis::flows::Dimension::{Rcode, Transport, Type};
use dnsvane_analysis::incidents::Sides;
use dnsvane_analysis::summary::{MAX_RETRIES, Server, SideCounts, Summary};
use dnsvane_capture::{Counter, logs};
use serde::Serialize;

use super::shares;
use crate::freshness::Totals;
use crate::freshness::text as freshness;
use crate::meter::overflow_warnings;
use crate::terminal::{
    self, Grid, Printable, count, labelled, milliseconds, or_dash, percent, plural, some_of, span,
};

/// Up to this many servers are all listed. Of more, only the busiest, the slowest and the lossiest.
const FEW_SERVERS: usize = 10;
const DROPS: [(&str, &str); 3] = [
    ("dropped_by_kernel", "packets dropped by the kernel"),
    ("dropped_by_interface", "packets dropped by the interface"),
    ("dropped_by_meter", "packets dropped by the meter"),
];

#[derive(Serialize)]
pub(crate) struct SummaryText<'a> {
    #[serde(flatten)]
    pub(crate) summary: &'a Summary,
    pub(crate) freshness: Option<&'a Totals>,
    #[serde(skip)]
    pub(crate) output: Option<&'a Path>,
}

/// Says on standard error what the result may lack.
pub(crate) fn warn(summary: &Summary) {
    overflow_warnings(&summary.counters)
        .iter()
        .for_each(terminal::warning);
    let dropped: u64 = DROPS
        .iter()
        .map(|(name, _)| summary.counter(name))
        .fold(0, u64::saturating_add);
    if dropped > 0 {
        terminal::warning(format_args!(
            "the capture lost {} before they could be stored, so some queries may seem unanswered that were not",
            plural(dropped, "packet")
        ));
    }
    if let Some(tap) = &summary.tap_loss {
        terminal::warning(tap.sentence());
    }
    if summary.counter(Counter::Queries.name()) + summary.counter(Counter::Responses.name()) == 0 {
        terminal::warning(why_no_dns(summary));
    }
}

fn why_no_dns(summary: &Summary) -> String {
    let packets = summary.counter(Counter::Packets.name());
    if packets == 0 {
        return "no DNS was found: the capture holds no packets".into();
    }
    // A wrapper or a damaged file has a warning of its own, which says what to do.
    let may_be_elsewhere =
        summary.counter(Counter::OtherPort.name()) > 0 && summary.warnings.is_empty();
    format!(
        "no DNS was found in {}: {}{}",
        plural(packets, "packet"),
        listed(fates(summary, |_| true)),
        if may_be_elsewhere {
            "; if it is on another port, try --find-dns"
        } else {
            ""
        }
    )
}

/// How many packets were read, or how many entries of logs.
fn amount_read(summary: &Summary) -> String {
    let counter = |counter: Counter| summary.counter(counter.name());
    let frames = [Counter::Dnstap, Counter::LogUnknown]
        .map(counter)
        .iter()
        .sum();
    let logged = frames + counter(Counter::Cdns);
    let rest = counter(Counter::Packets).saturating_sub(logged);
    if logged == 0 {
        return plural(rest, "packet");
    }
    // Without a DNS packet, the rest are the logs' own bad entries, which are listed as skipped.
    let packets = if counter(Counter::DnsUdp) + counter(Counter::DnsTcp) > 0 {
        rest
    } else {
        0
    };
    let amounts = [
        (packets, "packet"),
        (frames, "dnstap frame"),
        (counter(Counter::Cdns), "C-DNS message"),
    ];
    let present = amounts.into_iter().filter(|amount| amount.0 > 0);
    present
        .map(|(number, noun)| plural(number, noun))
        .collect::<Vec<_>>()
        .join(" and ")
}

fn cut_off_text(summary: &Summary) -> &'static str {
    if summary
        .warnings
        .iter()
        .any(|warning| logs::is_about_queries_only(warning))
    {
        "cut off, or in a log without responses"
    } else {
        "cut off by the end of the capture"
    }
}

fn when(condition: bool, text: String) -> String {
    if condition { text } else { String::new() }
}

/// The counts that are not zero, each before its meaning.
fn listed<'a>(counts: impl IntoIterator<Item = (u64, &'a str)>) -> String {
    let present = counts.into_iter().filter(|(number, _)| *number > 0);
    present
        .map(|(number, text)| format!("{} {text}", count(number)))
        .collect::<Vec<_>>()
        .join(", ")
}

pub(crate) fn fates(
    summary: &Summary,
    wanted: impl Fn(Counter) -> bool,
) -> Vec<(u64, &'static str)> {
    let fates = Counter::ALL
        .iter()
        .filter(|&&counter| counter.is_fate() && wanted(counter));
    fates
        .map(|counter| (summary.counter(counter.name()), counter.text()))
        .filter(|fate| fate.0 > 0)
        .collect()
}

/// Everything that was dropped, lost or left out.
pub(crate) fn problems(summary: &Summary) -> Vec<(u64, &str)> {
    let losses = [
        Counter::UnfinishedDatagrams,
        Counter::TcpHoles,
        Counter::TcpBytesSkipped,
        Counter::WildStamps,
        Counter::Unstored,
    ];
    let unwritten = [
        ("unwritten_rows", "rows that could not be written"),
        ("gap_seconds", "seconds not recorded"),
    ];
    let overflows = summary
        .counters
        .iter()
        .filter(|(name, _)| name.starts_with("overflow_"));
    (DROPS
        .into_iter()
        .chain(unwritten)
        .chain(losses.map(|loss| (loss.name(), loss.text()))))
    .map(|(name, text)| (summary.counter(name), text))
    .chain(overflows.map(|(name, number)| (*number, name.as_str())))
    .chain([(
        summary.unlisted_transactions,
        "transactions of servers too many to list",
    )])
    .filter(|problem| problem.0 > 0)
    .collect()
}

impl Printable for SummaryText<'_> {
    fn lines(&self) -> Vec<String> {
        self.body(None, true)
    }
}

impl SummaryText<'_> {
    /// If both sides of some resolver are seen, `sides` takes the place of the totals that would mix them.
    /// With `names_freshness`, the text on freshness says which command gives more.
    pub(super) fn body(&self, sides: Option<&Sides>, names_freshness: bool) -> Vec<String> {
        let sides = sides.filter(|sides| !sides.resolvers.is_empty());
        let traffic = sides.map_or_else(
            || [self.totals(), self.counts()].concat(),
            |sides| self.sides(sides),
        );
        let mut lines = Vec::new();
        for (label, text) in [self.capture(), traffic, self.troubles()].concat() {
            lines.extend(
                labelled(label, &text)
                    .into_iter()
                    .filter(|_| !text.is_empty()),
            );
        }
        if !self.summary.servers.is_empty() {
            lines.push(String::new());
            lines.extend(self.servers(sides).lines());
            lines.push(String::new());
            lines.extend(self.freshness(names_freshness));
        }
        lines
    }

    fn capture(&self) -> Vec<(&'static str, String)> {
        let summary = self.summary;
        let counter = |counter: Counter| summary.counter(counter.name());
        let mut read = format!(
            "{} from {}",
            amount_read(summary),
            plural(summary.inputs, "input")
        );
        if summary.runs > 1 {
            read = format!(
                "{} in {} by {}",
                amount_read(summary),
                plural(summary.runs, "run"),
                some_of(summary.sensors.iter(), 3)
            );
        }
        let is_used = |fate| {
            matches!(
                fate,
                Counter::DnsUdp
                    | Counter::DnsTcp
                    | Counter::Dnstap
                    | Counter::Cdns
                    | Counter::TcpControl
                    | Counter::Fragment
            )
        };
        let problems = problems(summary)
            .into_iter()
            .chain([(summary.warnings.len() as u64, "noted in runs.warnings")]);
        let (found, missed): (Vec<_>, Vec<_>) = summary
            .other_servers
            .iter()
            .partition(|(_, metered)| **metered);
        let servers = |servers: &[(&dnsvane_analysis::Text, &bool)], advice: &str| match servers {
            [] => String::new(),
            _ => format!(
                "DNS at {}{advice}",
                some_of(servers.iter().map(|server| server.0), 3)
            ),
        };
        let copies = match (
            counter(Counter::QueryCopies),
            counter(Counter::ResponseCopies),
        ) {
            (0, 0) => String::new(),
            (0, responses) if counter(Counter::Dnstap) > 0 => {
                format!(
                    "{} logged twice, and counted once",
                    plural(responses, "response")
                )
            }
            (queries, responses) => format!(
                "the tap saw some packets more than once; {} of queries and {} of responses were set aside",
                plural(queries, "copy"),
                count(responses)
            ),
        };
        let encrypted = match counter(Counter::Encrypted) {
            0 => String::new(),
            packets => format!(
                "{} of encrypted DNS on port 853, which cannot be read except from the server's dnstap log",
                plural(packets, "packet")
            ),
        };
        vec![
            ("Read", read),
            (
                "Time",
                summary
                    .first_time
                    .zip(summary.last_time)
                    .map(|(first, last)| span(first, last))
                    .unwrap_or_default(),
            ),
            (
                "Skipped",
                listed(fates(summary, |fate| {
                    !is_used(fate) && fate != Counter::Encrypted
                })),
            ),
            ("Encrypted", encrypted),
            ("Copies", copies),
            (
                "Proxied",
                listed([(counter(Counter::Proxied), Counter::Proxied.text())]),
            ),
            (
                "Tap",
                summary
                    .tap_loss
                    .map(|tap| tap.sentence())
                    .unwrap_or_default(),
            ),
            ("Problems", listed(problems)),
            ("Found", servers(&found, "")),
            (
                "Missed",
                servers(&missed, ": meter it with --find-dns or --port"),
            ),
        ]
    }

    fn sides(&self, sides: &Sides) -> Vec<(&'static str, String)> {
        let (outcomes, lookups) = (&self.summary.outcomes, &self.summary.lookups);
        let rest = listed([
            (lookups.resend, "resend"),
            (lookups.failover, "failover"),
            (lookups.tcp_fallback, "TCP fallback"),
            (outcomes.truncated, "truncated"),
            (outcomes.late, "late"),
            (outcomes.duplicate, "duplicate"),
            (outcomes.unrequested, "unrequested"),
            (outcomes.icmp_errors, "ICMP error"),
            (outcomes.evicted, "evicted"),
            (outcomes.cut_off, cut_off_text(self.summary)),
        ]);
        // The sentences have the response codes already.
        let counts = &self.summary.counts;
        let asked = |side| shares::line("", side, &[Type, Transport]);
        vec![
            ("Clients", sides.clients_sentence().unwrap_or_default()),
            ("  asked", asked(&counts.clients)),
            ("Upstream", sides.upstream_sentence().unwrap_or_default()),
            ("  asked", asked(&counts.upstream)),
            ("Both sides", rest),
        ]
    }

    /// What goes below the totals. A lone side needs no name, and its response codes are among them.
    fn counts(&self) -> Vec<(&'static str, String)> {
        let counts = &self.summary.counts;
        if !counts.has_both_sides() {
            return vec![(
                "Types",
                shares::line("", &counts.together(), &[Type, Transport]),
            )];
        }

        let line = |side: &SideCounts| {
            let opening = format!("{}: ", count(side.total(Type)));
            shares::line(&opening, side, &[Type, Transport, Rcode])
        };
        vec![
            ("Clients", line(&counts.clients)),
            ("Upstream", line(&counts.upstream)),
        ]
    }

    fn totals(&self) -> Vec<(&'static str, String)> {
        let (outcomes, lookups) = (&self.summary.outcomes, &self.summary.lookups);
        let unanswered = format!("unanswered ({})", or_dash(outcomes.loss(), percent));
        let fates = [
            (outcomes.answered, "answered"),
            (outcomes.unanswered, &unanswered),
            (outcomes.cut_off, cut_off_text(self.summary)),
            (outcomes.evicted, "evicted"),
            (outcomes.icmp_errors, "with an ICMP error"),
        ];
        let responses = outcomes.rcodes().map(|(code, number)| (number, code));
        let odd = [
            (outcomes.truncated, "truncated"),
            (outcomes.late, "late"),
            (outcomes.duplicate, "duplicate"),
            (outcomes.unrequested, "unrequested"),
        ];
        let with = |whole: String, joint: &str, detail: String| {
            if detail.is_empty() {
                whole
            } else {
                format!("{whole}{joint}{detail}")
            }
        };
        let retried = |retries: std::ops::RangeInclusive<u64>| {
            lookups
                .by_retries
                .range(retries)
                .map(|(_, number)| number)
                .sum()
        };
        let by_retries = listed([
            (retried(1..=1), "once"),
            (retried(2..=2), "twice"),
            (retried(3..=MAX_RETRIES), "more often"),
        ]);
        let kinds = listed([
            (lookups.resend, "resend"),
            (lookups.failover, "failover"),
            (lookups.tcp_fallback, "TCP fallback"),
        ]);
        let retries = match lookups.retried() {
            0 => "none retried".into(),
            retried => format!(
                "{} retried ({}): {by_retries}; by kind: {kinds}",
                count(retried),
                percent(retried as f64 / lookups.total as f64)
            ),
        };
        vec![
            (
                "Queries",
                when(
                    outcomes.queries > 0,
                    with(count(outcomes.queries), ": ", listed(fates)),
                ),
            ),
            (
                "Responses",
                with(listed(responses), "; of those ", listed(odd)),
            ),
            (
                "Lookups",
                when(
                    lookups.total > 0,
                    format!("{}, {retries}", count(lookups.total)),
                ),
            ),
        ]
    }

    fn troubles(&self) -> Vec<(&'static str, String)> {
        let one_way = self.summary.one_way();
        let has_log = [Counter::Dnstap, Counter::Cdns]
            .iter()
            .any(|fate| self.summary.counter(fate.name()) > 0);
        let cause = if has_log {
            "silent, or not logged"
        } else {
            "silent, or routed past the tap"
        };
        let names = one_way.iter().map(|server| {
            format!(
                "{} (only {})",
                server.server,
                server.one_way.unwrap_or_default()
            )
        });
        vec![
            ("Counts", self.summary.partial_counts().unwrap_or_default()),
            ("Resent", self.summary.hidden_loss().unwrap_or_default()),
            ("TCP", self.summary.tcp_failures().unwrap_or_default()),
            (
                "One way",
                when(
                    !one_way.is_empty(),
                    format!("{}: {cause}, so loss cannot be judged", some_of(names, 2)),
                ),
            ),
        ]
    }

    /// The parts of the table of servers: a title, the servers, and how many of them to show.
    fn server_lists(&self, sides: Option<&Sides>) -> Vec<(String, Vec<&Server>, usize)> {
        let is_resolver = |server: &&Server| {
            let mut resolvers = sides.iter().flat_map(|sides| &sides.resolvers);
            resolvers.any(|resolver| resolver.address == server.server)
        };
        let (resolvers, others): (Vec<_>, Vec<_>) =
            self.summary.servers.iter().partition(is_resolver);
        let mut lists = vec![("Resolver".to_owned(), resolvers, 4)];
        if others.len() <= FEW_SERVERS {
            lists.push(("Server".into(), others, FEW_SERVERS));
            return lists;
        }

        let busiest = format!("Busiest of {}", plural(others.len() as u64, "server"));
        lists.push((busiest, others, 4));
        let rankings = [
            ("Slowest", self.summary.slowest()),
            ("Most lost", self.summary.lossiest()),
        ];
        for (title, mut servers) in rankings {
            servers.retain(|server| !is_resolver(server));
            lists.push((title.into(), servers, 3));
        }
        lists
    }

    fn servers(&self, sides: Option<&Sides>) -> Grid {
        let sections = self.server_lists(sides);
        // That column is shown only where a resend hid some loss.
        let has_resent = self.summary.outcomes.answered_after_loss > 0;
        let mut grid = Grid::new("<>>>>>>>");
        let mut add_row = |mut cells: Vec<String>| {
            if !has_resent {
                cells.remove(4);
            }
            grid.row(cells);
        };
        for (title, servers, most) in sections.into_iter().filter(|section| !section.1.is_empty()) {
            add_row(
                [
                    &title, "queries", "lost", "loss", "resent", "p50 ms", "p95 ms", "p99 ms",
                ]
                .map(String::from)
                .into(),
            );
            for server in servers.into_iter().take(most) {
                let name = server
                    .server_name
                    .as_ref()
                    .map(|name| format!(" ({})", name.trim_end_matches("-servers.net")));
                let [p50, p95, p99] = [server.p50_ms, server.p95_ms, server.p99_ms]
                    .map(|value| or_dash(value, milliseconds));
                let (queries, lost) = (
                    count(server.outcomes.queries),
                    or_dash(server.own_lost(), count),
                );
                let name = format!("  {}{}", server.server, name.unwrap_or_default());
                let resent = count(server.outcomes.answered_after_loss);
                add_row(vec![
                    name,
                    queries,
                    lost,
                    or_dash(server.own_loss, percent),
                    resent,
                    p50,
                    p95,
                    p99,
                ]);
            }
        }
        grid
    }

    fn freshness(&self, names_command: bool) -> Vec<String> {
        let summary = self.summary;
        let mut lines = Vec::new();
        if let Some(grid) = freshness::stalest(&summary.stalest) {
            lines.extend(grid.lines());
        }
        let more = self
            .output
            .map(|folder| format!("`dnsvane freshness {}`", folder.display()));
        let text = match (self.freshness, more) {
            (_, None) => "add -o DIR to write the tables and estimate it".into(),
            (Some(totals), Some(more)) if totals.changed > 0 && names_command => {
                format!(
                    "{} For TTL advice, run {more}.",
                    freshness::coverage(totals)
                )
            }
            (Some(totals), _) => freshness::coverage(totals),
            (None, Some(more)) if summary.freshness_records == 0 => {
                format!("no estimates are stored; {more} makes them, or says why not")
            }
            (None, Some(_)) if !names_command => {
                format!("{} stored", plural(summary.freshness_records, "estimate"))
            }
            (None, Some(more)) => format!(
                "{} stored; {more} pools the dataset and advises on TTLs",
                plural(summary.freshness_records, "estimate")
            ),
        };
        lines.extend(labelled("Freshness", &text));
        lines
    }
}
