//! End-to-end tests of the real binary, on captures of our own making.

mod cache;
mod compact;
mod errors;
mod files;
mod flows;
mod forms;
mod freshness;
mod latency;
mod layout;
mod limits;
mod model;
mod odd;
mod other_ports;
mod privacy;
mod repeats;
mod replicate;
mod report;
mod scopes;
mod stored;
mod support;
mod tcp;
mod traffic;
mod transactions;
mod window;
