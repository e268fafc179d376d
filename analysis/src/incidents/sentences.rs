//! Each kind of incident in words: what happened, what shows it, and what to do.

use super::SECOND;
use super::candidate::{Candidate, Kind};
use crate::words::{count, duration, percent, plural, some_of, zone_name};
use crate::{Micros, Text};

pub(super) fn describe(candidate: &Candidate, servers: &[Text], clients: &[Text]) -> [String; 3] {
    let evidence = &candidate.evidence;
    let zone = candidate.zone.as_deref().map_or("several zones", zone_name);
    let named = some_of(servers.iter(), 3);
    let senders = match evidence.senders.others {
        0 => some_of(clients.iter(), 3),
        _ => format!("More than {} clients", evidence.senders.len()),
    };
    let resolver = some_of(evidence.servers.frequent(0.0).iter(), 3);
    let detail = evidence.details.top().unwrap_or_default();
    let seconds = evidence.duration() as f64 / SECOND as f64;
    let (queries, lookups) = (
        plural(evidence.count, "query"),
        plural(evidence.count, "lookup"),
    );
    let mean = |sum: f64| sum / evidence.count as f64;
    let rate = format!("{:.0} a second", evidence.count as f64 / seconds.max(1.0));
    let share = percent(evidence.count as f64 / (evidence.count + candidate.good) as f64);
    let tell_owner = format!("Tell the operator of {zone}");

    match (candidate.kind, candidate.is_client_side) {
        (Kind::ResolverStall, _) => [
            format!("{named} answered nobody for {}", duration(seconds)),
            format!("{lookups} for unrelated names came in that time, and none of them was answered until it was over."),
            "Look for a reload, a pause or a lack of CPU on the resolver's host, or for a break in the path to it.".into(),
        ],
        (Kind::ServerSilent, true) => [
            format!("the resolver {named} left lookups unanswered"),
            format!("{} of {lookups} for unrelated names got no response.", count(evidence.sum as u64)),
            "Check that it is running and can be reached, or take it out of the clients' settings.".into(),
        ],
        (Kind::Lossy, true) => [
            format!("queries to the resolver {named} were lost"),
            format!("{lookups} ({share}) were answered only when the client sent them again."),
            "Check the path to it and its rate limits, or shorten the clients' timeout.".into(),
        ],
        (Kind::Failing, _) => [
            format!("lookups of {zone} failed at {resolver}"),
            format!(
                "{}{}. The capture does not show why.",
                failures(evidence.count - evidence.sum as u64, evidence.sum as u64),
                if detail.is_empty() { String::new() } else { format!(", mostly with the extended error {detail}") }
            ),
            "Ask the domain's name servers directly, or read the resolver's log.".into(),
        ],
        (Kind::Dnssec, true) => [
            format!("{zone} failed validation"),
            format!("{resolver} failed {lookups} with the extended error {detail}."),
            format!("{tell_owner} to repair its signatures."),
        ],
        (Kind::Dnssec, false) => [
            format!("{zone} served expired signatures"),
            format!(
                "{} from {named} held a signature that had expired around {} UTC.",
                plural(evidence.count, "response"),
                Micros(mean(evidence.sum) as i64).format("%F %R")
            ),
            format!("{tell_owner} to sign it again. A negative trust anchor lets it resolve until then."),
        ],
        (Kind::UpstreamDown, _) => [
            format!("{} became unreachable at once", plural(evidence.sum as u64, "zone")),
            format!("Their servers, such as {}, left {queries} unanswered.", some_of(servers.iter().take(3), 3)),
            "Check the resolver's own link, routes and firewall, and then any provider that those zones share.".into(),
        ],
        (Kind::ZoneSilent, _) => [
            format!("{zone} was unreachable"),
            format!("{named} answered none of {queries}, and no other server of the zone answered meanwhile."),
            format!("{tell_owner}, or check the route to it. Serving stale answers would soften the next outage."),
        ],
        (Kind::ServerSilent, false) => [
            match candidate.zone {
                Some(_) => format!("{named}, a server of {zone}, was silent"),
                None => format!("the upstream server {named} was silent"),
            },
            format!("It answered none of {queries} in a row."),
            "Check the route to that address, and tell its operator if it stays silent.".into(),
        ],
        (Kind::Lossy, false) => [
            format!("{named} lost {share} of its queries{}", candidate.zone.as_ref().map(|_| format!(" for {zone}")).unwrap_or_default()),
            format!("It left {} of {} unanswered in that time.", count(evidence.count), count(evidence.count + candidate.good)),
            "Check its load, its rate limits and the path to it.".into(),
        ],
        (Kind::Lame, _) => [
            format!("{zone} had {}", if servers.len() == 1 { "a lame server" } else { "lame servers" }),
            format!("{named} answered {queries} {}{detail}.", if detail.contains(' ') { "" } else { "with " }),
            format!("{tell_owner} to load the zone there, or to correct its delegation."),
        ],
        (Kind::TcpBlocked, _) => [
            format!("{zone} could not be reached over TCP"),
            format!("{named} truncated {}, and no answer over TCP followed.", plural(evidence.count, "response")),
            "Open TCP port 53 between the resolver and those servers.".into(),
        ],
        (Kind::Slow, _) => [
            format!("{zone} was slow"),
            format!(
                "{named} took {} on average for {queries}, against {} before.",
                duration(mean(evidence.sum) / SECOND as f64),
                duration(mean(evidence.usual_sum) / SECOND as f64)
            ),
            format!("{tell_owner}, or check the route to it. Prefetching would hide the delay for popular names."),
        ],
        (Kind::RandomSubdomains, _) => [
            format!("{zone} was flooded with random names"),
            format!("{senders} sent {queries}, {rate}, for distinct names that did not exist or could not be resolved."),
            "Find out what sends them. Unless the zone is a block list, limit the rate of queries for it.".into(),
        ],
        (Kind::SearchList, _) => [
            format!("the search suffix {zone} wasted lookups"),
            format!("{senders} made {lookups} such as {detail}, got NXDOMAIN, and then asked without the suffix."),
            "Lower `ndots` on those clients, shorten their search list, or end the names with a dot.".into(),
        ],
        (Kind::QueryLoop, _) => [
            format!("{senders} asked for {detail} in a loop"),
            format!("It sent {queries}, {rate}, although the answer could be kept for up to {}.", duration(evidence.sum)),
            "Repair the program that asks, or give that host a cache.".into(),
        ],
    }
}

fn failures(rejected: u64, unanswered: u64) -> String {
    match (rejected, unanswered) {
        (0, _) => format!("{} got no response", plural(unanswered, "lookup")),
        (_, 0) => format!("{} got SERVFAIL", plural(rejected, "lookup")),
        _ => format!(
            "{} got no response and {} SERVFAIL",
            plural(unanswered, "lookup"),
            count(rejected)
        ),
    }
}
