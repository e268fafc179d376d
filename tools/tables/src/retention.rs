//! Removes what is oldest of one sensor: first whole runs, then what the analyses made of those runs.

use std::collections::{BTreeMap, HashMap};
use std::path::PathBuf;

use dnsvane_analysis::Micros;
use dnsvane_analysis::summary::RunRow;

use crate::table::is_metered;
use crate::{
    DataFile, Dataset, Obsolete, Origin, Reach, Result, Scope, Selection, Stage, Table, commit,
};

pub struct Retention {
    dataset: Dataset,
    sensor: String,
    /// Files never change, so each is opened once.
    known: HashMap<PathBuf, DataFile>,
    /// Results that end before this time describe traffic that is gone.
    cutoff: Micros,
    /// Whether runs have gone, or results have come, since the results were last trimmed.
    needs_trim: bool,
}

/// The files of one commit, which go together.
#[derive(Default)]
struct Group {
    files: Vec<PathBuf>,
    bytes: u64,
    latest: Option<Micros>,
    has_run: bool,
}

impl Retention {
    pub fn new(dataset: &Dataset, sensor: &str) -> Self {
        Self {
            dataset: dataset.clone(),
            sensor: sensor.into(),
            known: HashMap::new(),
            cutoff: Micros::MIN,
            needs_trim: false,
        }
    }

    /// Removes what holds nothing from `oldest` on, and then the oldest until at most `max_bytes` are left. The
    /// newest run always stays. `run` is a new name, for files that must be rewritten. Returns the bytes left.
    pub fn apply(&mut self, oldest: Micros, max_bytes: u64, run: &str) -> Result<u64> {
        self.cutoff = self.cutoff.max(oldest);
        let left = self.remove_runs(oldest, max_bytes)?;
        if self.needs_trim {
            self.trim_results(run)?;
            self.needs_trim = false;
        }
        Ok(left)
    }

    fn remove_runs(&mut self, oldest: Micros, max_bytes: u64) -> Result<u64> {
        let dataset = self.dataset.clone();
        let catalog = dataset.catalog()?;
        commit::recover(dataset.root())?;
        let mut before = std::mem::take(&mut self.known);
        for path in dataset.all_files()? {
            let file = before.remove(&path).unwrap_or_else(|| {
                let file = catalog
                    .describe(&path)
                    .unwrap_or_else(|_| catalog.guess(&path));
                self.needs_trim |= self.is_result(&file);
                file
            });
            self.known.insert(path, file);
        }

        // A file that pools sensors counts for each of them in equal parts.
        let ours = self
            .known
            .values()
            .filter(|file| file.scope.involves(&self.sensor));
        let mut left: u64 = ours
            .map(|file| file.bytes / file.scope.sensors.len() as u64)
            .sum();
        for group in self.removable_groups() {
            if left <= max_bytes && group.latest >= Some(oldest) {
                break;
            }
            // No plan is written first: this has to work on a full disk.
            commit::remove(dataset.root(), &group.files)?;
            left -= group.bytes;
            if let Some(latest) = group.latest.filter(|_| group.has_run) {
                self.cutoff = self.cutoff.max(Micros(latest.0.saturating_add(1)));
                self.needs_trim = true;
            }
        }
        Ok(left)
    }

    /// This sensor's own commits that are older than its newest run, oldest first.
    fn removable_groups(&self) -> Vec<Group> {
        let mut by_run = BTreeMap::<&str, Group>::new();
        for file in self
            .known
            .values()
            .filter(|file| file.scope.is_only_of(&self.sensor))
        {
            let group = by_run.entry(&file.scope.run).or_default();
            group.files.push(file.path.clone());
            group.bytes += file.bytes;
            group.latest = group.latest.max(file.scope.span.map(|span| span.last));
            group.has_run |= file.scope.table == RunRow::NAME;
        }
        let mut groups: Vec<Group> = by_run.into_values().collect();
        groups.sort_by_key(|group| (group.latest, !group.has_run));
        groups.truncate(groups.iter().rposition(|group| group.has_run).unwrap_or(0));
        groups
    }

    /// Whether a file may hold what an analysis made of several of this sensor's runs.
    fn is_result(&self, file: &DataFile) -> bool {
        let scope = &file.scope;
        scope.origin != Origin::Meter && !is_metered(&scope.table) && scope.involves(&self.sensor)
    }

    fn trim_results(&self, run: &str) -> Result<()> {
        let is_old = |file: &DataFile| file.scope.span.is_some_and(|span| span.first < self.cutoff);
        let results = self
            .known
            .values()
            .filter(|file| self.is_result(file) && is_old(file));
        let mut tables: Vec<&str> = results.map(|file| file.scope.table.as_str()).collect();
        tables.sort_unstable();
        tables.dedup();
        if tables.is_empty() {
            return Ok(());
        }

        let expired = Selection {
            to: self.cutoff,
            sensor: Some(self.sensor.clone()),
            ..Selection::default()
        };
        let obsolete = Obsolete::rows(&self.dataset, &tables, &expired, Reach::Expired)?;
        let stage = Stage::new(
            &self.dataset,
            Scope::new(run, Origin::Analysis, [&self.sensor]),
        )?;
        stage.replace(&obsolete).map(drop)
    }
}
