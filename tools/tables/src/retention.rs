//! Removes one sensor's oldest files. The files of one commit go together.

use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};
use std::time::UNIX_EPOCH;

use arrow_schema::DataType;
use dnsvane_analysis::Micros;
use parquet::file::statistics::Statistics;

use crate::dataset::{name, open_parquet};
use crate::{Dataset, Result, commit};

pub struct Retention {
    dataset: Dataset,
    prefix: String,
    /// The size of each file and the latest time in it. Files never change, so each is opened once.
    known: HashMap<PathBuf, (u64, Option<Micros>)>,
}

#[derive(Default)]
struct Group {
    files: Vec<PathBuf>,
    bytes: u64,
    latest: Option<Micros>,
}

impl Retention {
    pub fn new(dataset: &Dataset, sensor: &str) -> Self {
        Self {
            dataset: dataset.clone(),
            prefix: format!("{sensor}@"),
            known: HashMap::new(),
        }
    }

    /// Removes what holds nothing from `oldest` on, and then the oldest until at most `most_bytes` are left. The
    /// newest rotation always stays. Returns the bytes that are left.
    pub fn apply(&mut self, oldest: Micros, most_bytes: u64) -> Result<u64> {
        let _lock = self.dataset.lock()?;
        commit::recover(self.dataset.root())?;
        let (mut groups, mut known) = (BTreeMap::<String, Group>::new(), HashMap::new());
        for file in self.dataset.files_named(&self.prefix)? {
            let (bytes, latest) = self.known.remove(&file).unwrap_or_else(|| examine(&file));
            let group = groups
                .entry(name(&file).rsplit_once('-').unwrap_or_default().0.into())
                .or_default();
            (group.bytes, group.latest) = (group.bytes + bytes, group.latest.max(latest));
            group.files.push(file.clone());
            known.insert(file, (bytes, latest));
        }
        self.known = known;
        let mut groups: Vec<Group> = groups.into_values().collect();
        groups.iter_mut().for_each(|group| {
            group.latest = group.latest.or_else(|| modified(group.files.first()?))
        });
        groups.sort_by_key(|group| group.latest);

        let mut left: u64 = groups.iter().map(|group| group.bytes).sum();
        let has_run = |group: &Group| {
            group
                .files
                .iter()
                .any(|file| file.starts_with(self.dataset.root().join("runs")))
        };
        groups.truncate(groups.iter().rposition(has_run).unwrap_or(0));
        for group in groups {
            if left <= most_bytes && group.latest >= Some(oldest) {
                break;
            }
            // No plan is written first: this has to work on a full disk.
            commit::remove(self.dataset.root(), &group.files)?;
            left -= group.bytes;
        }
        Ok(left)
    }
}

fn modified(file: &Path) -> Option<Micros> {
    Some(Micros(
        file.metadata()
            .ok()?
            .modified()
            .ok()?
            .duration_since(UNIX_EPOCH)
            .ok()?
            .as_micros() as i64,
    ))
}

fn examine(file: &Path) -> (u64, Option<Micros>) {
    let latest = || {
        let reader = open_parquet(file).ok()?;
        // `started` is when the meter ran, not when the packets passed.
        let is_time = |name: &str| {
            name != "started"
                && reader
                    .schema()
                    .field_with_name(name)
                    .is_ok_and(|field| matches!(field.data_type(), DataType::Timestamp(..)))
        };
        let columns = reader
            .metadata()
            .row_groups()
            .iter()
            .flat_map(|group| group.columns());
        let latest = columns
            .filter(|column| is_time(column.column_descr().name()))
            .filter_map(|column| match column.statistics()? {
                Statistics::Int64(times) => times.max_opt().copied(),
                _ => None,
            });
        latest.max().map(Micros)
    };
    (file.metadata().map_or(0, |file| file.len()), latest())
}
