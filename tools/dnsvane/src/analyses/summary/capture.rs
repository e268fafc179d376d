//! What the summary says of the capture itself: how much was read, and what was skipped or lost.

use dnsvane_analysis::summary::Summary;
use dnsvane_capture::Counter;

use super::text::listed;
use crate::meter::overflow_warnings;
use crate::terminal::{self, count, plural, some_of, span};

const DROPS: [(&str, &str); 3] = [
    ("dropped_by_kernel", "packets dropped by the kernel"),
    ("dropped_by_interface", "packets dropped by the interface"),
    ("dropped_by_meter", "packets dropped by the meter"),
];

/// Each with its label.
pub(super) fn lines(summary: &Summary) -> Vec<(&'static str, String)> {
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
