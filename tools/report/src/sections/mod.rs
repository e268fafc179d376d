//! The page's sections. One that has nothing to show is left out.

mod counts;
mod distributions;
mod findings;
mod freshness;
mod health;
mod incidents;
mod next;
mod plans;
mod servers;
mod sides;
mod traffic;

use maud::Markup;

use crate::Content;

type Section = (&'static str, &'static str, fn(&Content) -> Option<Markup>);

pub(crate) const ALL: [Section; 13] = [
    ("incidents", "Incidents", incidents::render),
    ("sides", "Clients and upstream", sides::render),
    ("findings", "Findings", findings::render),
    ("health", "Health of the capture", health::render),
    ("servers", "Servers", servers::render),
    ("distributions", "Distributions", distributions::render),
    ("counts", "Types, transports and codes", counts::render),
    ("retries", "Retries", traffic::retries),
    ("busiest", "Domains and clients", traffic::busiest),
    ("freshness", "Freshness", freshness::render),
    ("cache", "Cache plans", plans::cache),
    ("replication", "Replication", plans::replication),
    ("next", "Next", next::render),
];
