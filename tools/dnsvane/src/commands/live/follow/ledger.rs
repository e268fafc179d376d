//! What the dataset holds of the captures. All of it comes from the rows of `runs`, so nothing else must survive a crash.

use std::collections::HashMap;
use std::ops::Range;

use dnsvane_analysis::summary::RunRow;
use dnsvane_capture::Nanos;
use dnsvane_capture::source::Fingerprint;
use serde::{Deserialize, Serialize};

use super::folder::{File, hash};
use crate::ingest::{Extent, repeats, window};

/// In the settings of a run.
const KEY: &str = "follow";
/// Beyond this, the older half are forgotten, and their files count as expired.
const MAX_ENTRIES: usize = 2_000_000;

/// What a run of `--follow` stores beside its window and its fingerprints.
#[derive(Serialize, Deserialize)]
pub(super) struct Mark {
    /// The position before the run, and after it.
    pub(super) position_ns: (Nanos, Nanos),
    /// For each input: its last stamp, its bytes, and whether it ended as a capture should.
    pub(super) files: Vec<(Nanos, u64, bool)>,
}

impl Mark {
    pub(super) fn of(run: &RunRow) -> Option<Self> {
        let mut stored: serde_json::Value = serde_json::from_str(&run.settings).ok()?;
        serde_json::from_value(stored.get_mut(KEY)?.take()).ok()
    }

    pub(super) fn record(&self, run: &mut RunRow) {
        let mut stored: serde_json::Value = serde_json::from_str(&run.settings).unwrap_or_default();
        stored[KEY] = serde_json::json!(self);
        run.settings = stored.to_string().into();
    }
}

/// Of the packets that `fingerprint` covers, those stamped before `until` are stored.
#[derive(Clone, Copy)]
pub(super) struct Entry {
    pub(super) fingerprint: Fingerprint,
    pub(super) until: Nanos,
    pub(super) last: Nanos,
    /// A plain `read` does not record this.
    bytes: Option<u64>,
    is_whole: bool,
    name: u64,
    read_at: Nanos,
}

impl Entry {
    pub(super) fn is_finished(&self) -> bool {
        self.last < self.until
    }
}

pub(super) struct Ledger {
    /// Every window before this time has been stored.
    pub(super) position: Nanos,
    /// Retention has removed the runs before this time, and with them the knowledge of their files.
    horizon: Option<Nanos>,
    /// By the hash of the first packet.
    entries: HashMap<u64, Entry>,
}

impl Ledger {
    pub(super) fn new() -> Self {
        Self {
            position: Nanos::MIN,
            horizon: None,
            entries: HashMap::new(),
        }
    }

    /// Runs may come in any order.
    pub(super) fn add(&mut self, run: &RunRow) {
        let mark = Mark::of(run);
        if let Some(Mark {
            position_ns: (before, after),
            ..
        }) = mark
        {
            self.position = self.position.max(after);
            self.horizon = Some(self.horizon.map_or(before, |horizon| horizon.min(before)));
        }

        let until = window::of(run).end;
        let last_of_run = run
            .last_time
            .map_or(0, |last| last.0.saturating_mul(1000).saturating_add(999));
        for (index, fingerprint) in repeats::fingerprints(run).enumerate() {
            let file = mark.as_ref().and_then(|mark| mark.files.get(index));
            let new = Entry {
                fingerprint,
                until,
                last: file.map_or(last_of_run, |file| file.0),
                bytes: file.map(|file| file.1),
                is_whole: file.is_none_or(|file| file.2),
                name: hash(run.inputs.get(index).map(|name| &**name)),
                read_at: run.started.0.saturating_mul(1000),
            };
            let old = self.entries.entry(fingerprint.head).or_insert(new);
            let until = old.until.max(until);
            if (fingerprint.packets, new.read_at) > (old.fingerprint.packets, old.read_at) {
                *old = new;
            }
            old.until = until;
        }
    }

    /// Call it only when every stored run has been added.
    pub(super) fn limit(&mut self) {
        if self.entries.len() > MAX_ENTRIES {
            let mut ends: Vec<Nanos> = self.entries.values().map(|entry| entry.last).collect();
            let middle = *ends.select_nth_unstable(MAX_ENTRIES / 2).1;
            let horizon = middle.min(self.position);
            self.entries.retain(|_, entry| entry.last >= horizon);
            self.horizon = self.horizon.max(Some(horizon));
        }
    }

    pub(super) fn entry(&self, file: &File) -> Option<&Entry> {
        self.entries.get(&file.head)
    }

    pub(super) fn is_expired(&self, file: &File) -> bool {
        self.entry(file).is_none() && Some(file.start) < self.horizon
    }

    /// The extent of a file that is stored to its end and has not grown, so that it need not be read.
    pub(super) fn recall(&self, file: &File) -> Option<Extent> {
        let entry = self.entry(file).filter(|entry| entry.is_finished())?;
        let is_older = file.version.modified < entry.read_at;
        // A compressor gives its output the age of its input.
        let is_copy = entry.is_whole && entry.name != hash(Some(&*file.input.name));
        let is_same = match entry.bytes {
            Some(bytes) => bytes == file.version.bytes || (is_older && is_copy),
            None => is_older,
        };
        is_same.then(|| Extent {
            fingerprint: entry.fingerprint,
            first: file.start,
            last: entry.last,
            is_whole: entry.is_whole,
            ..Extent::default()
        })
    }

    /// What the windows so far have missed of a file: a span of time, and how many packets to pass over first.
    pub(super) fn missed(&self, file: &File, extent: &Extent) -> Option<(Range<Nanos>, u64)> {
        let (until, packets) = self.entry(file).map_or((Nanos::MIN, 0), |entry| {
            (entry.until, entry.fingerprint.packets)
        });
        if extent.fingerprint.packets > packets && extent.first_new < until {
            return Some((Nanos::MIN..until, packets));
        }

        let has_missed =
            until < self.position && extent.first < self.position && extent.last >= until;
        has_missed.then_some((until..self.position, 0))
    }
}
