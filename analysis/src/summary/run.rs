//! A row of `runs`.

use std::collections::BTreeMap;

use crate::{Micros, Text};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct RunRow {
    /// Also the start of the name of each file that the run wrote.
    pub run: Text,
    pub sensor: Text,
    pub command: Text,
    pub version: Text,
    pub started: Micros,
    pub first_time: Option<Micros>,
    pub last_time: Option<Micros>,
    pub inputs: Vec<Text>,
    /// One for each input file.
    pub fingerprints: Vec<Text>,
    /// JSON.
    pub settings: Text,
    /// The `--resolver` values, which later analyses take as their default.
    pub resolvers: Vec<Text>,
    pub find_dns: bool,
    pub other_servers: Vec<Text>,
    pub warnings: Vec<Text>,
    /// A column each.
    pub counters: BTreeMap<String, u64>,
}
