//! What a file covers. It is stored in the file's Parquet metadata, and nothing else says who owns a row.

use dnsvane_analysis::Micros;
use serde::{Deserialize, Serialize};

/// A stretch of time, with both ends included.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "(i64, i64)", into = "(i64, i64)")]
pub struct Span {
    pub first: Micros,
    pub last: Micros,
}

impl Span {
    /// The shortest span that holds all of `spans`.
    pub fn around(spans: impl IntoIterator<Item = Self>) -> Option<Self> {
        spans.into_iter().reduce(|all, next| Self {
            first: all.first.min(next.first),
            last: all.last.max(next.last),
        })
    }

    pub fn contains(self, other: Self) -> bool {
        self.first <= other.first && other.last <= self.last
    }

    pub fn overlaps(self, other: Self) -> bool {
        self.first <= other.last && other.first <= self.last
    }

    pub fn seconds(self) -> f64 {
        self.last.seconds_since(self.first)
    }
}

impl From<(i64, i64)> for Span {
    fn from((first, last): (i64, i64)) -> Self {
        Self {
            first: Micros(first),
            last: Micros(last),
        }
    }
}

impl From<Span> for (i64, i64) {
    fn from(span: Span) -> Self {
        (span.first.0, span.last.0)
    }
}

/// One of several equal parts of all names.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Shard {
    /// Counted from 1.
    pub part: u64,
    pub parts: u64,
}

impl Shard {
    pub fn holds(self, name: &str) -> bool {
        let hash = xxhash_rust::xxh3::xxh3_64(name.as_bytes());
        hash.checked_rem(self.parts)
            .is_some_and(|rest| rest + 1 == self.part)
    }
}

/// What kind of work made a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Origin {
    /// `read`, `live` or `probe`, from traffic.
    Meter,
    /// An analysis, from stored rows.
    Analysis,
    /// `compact`, from the files of several runs.
    Compaction,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Scope {
    pub table: String,
    /// The sensors whose traffic the rows come from, in order.
    pub sensors: Vec<String>,
    /// The time that was examined. Every row lies within it. A file without rows may have none.
    pub span: Option<Span>,
    pub shard: Option<Shard>,
    /// The name of the run that made the file. All files of one commit share it.
    pub run: String,
    pub origin: Origin,
    /// The column by which `compact` has clustered the rows.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub clustered_by: Option<String>,
}

impl Scope {
    /// The scope of a new run's files. `run` must be new to the dataset. A stage fills in each file's table and span.
    pub fn new(
        run: &str,
        origin: Origin,
        sensors: impl IntoIterator<Item = impl AsRef<str>>,
    ) -> Self {
        let mut sensors: Vec<String> = sensors
            .into_iter()
            .map(|name| name.as_ref().into())
            .collect();
        sensors.sort_unstable();
        sensors.dedup();
        Self {
            table: String::new(),
            sensors,
            span: None,
            shard: None,
            run: run.into(),
            clustered_by: None,
            origin,
        }
    }

    pub fn involves(&self, sensor: &str) -> bool {
        self.sensors.iter().any(|ours| ours == sensor)
    }

    pub fn is_only_of(&self, sensor: &str) -> bool {
        self.sensors == [sensor]
    }
}

/// The part of a dataset that a command was asked for.
#[derive(Clone, Debug)]
pub struct Selection {
    pub from: Micros,
    /// Not itself included.
    pub to: Micros,
    pub sensor: Option<String>,
    pub shard: Option<Shard>,
}

impl Default for Selection {
    fn default() -> Self {
        Self {
            from: Micros::MIN,
            to: Micros::MAX,
            sensor: None,
            shard: None,
        }
    }
}

impl Selection {
    /// Whether rows of `sensor` from `first` to `last`, both included, touch the selection.
    #[inline]
    pub fn touches(&self, sensor: &str, first: Micros, last: Micros) -> bool {
        first < self.to && last >= self.from && self.has_sensor(sensor)
    }

    #[inline]
    pub fn has_sensor(&self, sensor: &str) -> bool {
        self.sensor.as_ref().is_none_or(|wanted| wanted == sensor)
    }

    #[inline]
    pub fn has_time(&self, time: Micros) -> bool {
        (self.from..self.to).contains(&time)
    }

    #[inline]
    pub fn has_name(&self, name: &str) -> bool {
        self.shard.is_none_or(|shard| shard.holds(name))
    }

    pub fn span(&self) -> Span {
        Span {
            first: self.from,
            last: Micros(self.to.0.saturating_sub(1)),
        }
    }

    pub fn is_everything(&self) -> bool {
        (self.from, self.to) == (Micros::MIN, Micros::MAX)
            && self.sensor.is_none()
            && self.shard.is_none()
    }
}
