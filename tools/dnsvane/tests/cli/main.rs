//! End-to-end tests of the real binary, on captures of our own making.

mod errors;
mod files;
mod flows;
mod forms;
mod freshness;
mod limits;
mod other_ports;
mod privacy;
mod repeats;
mod support;
mod tcp;
mod traffic;
mod transactions;
