//! The one way in which rows enter or leave a dataset: a stage's rows take the place of those that it makes obsolete.

use std::collections::HashSet;
use std::path::PathBuf;

use arrow_array::cast::AsArray;
use arrow_array::types::TimestampMicrosecondType;
use arrow_array::{Array, BooleanArray, RecordBatch};
use arrow_select::filter::filter_record_batch;
use parquet::errors::ParquetError;

use crate::catalog::day_of;
use crate::dataset::open_parquet;
use crate::error::unreadable;
use crate::repack::Repacker;
use crate::table::is_plan;
use crate::{Catalog, DataFile, Dataset, Origin, Result, Selection, Span, Stage, commit};

/// Which of the rows that a selection touches are obsolete.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Reach {
    /// Those that describe nothing outside it.
    Within,
    /// All of them.
    Touching,
    /// Those that end in it, even if they involve another sensor too, and every plan that it touches.
    Expired,
}

pub enum Obsolete {
    /// Every file that the run of this name made.
    Run(String),
    Rows(ObsoleteRows),
    File(PathBuf),
}

pub struct ObsoleteRows {
    table: String,
    selection: Selection,
    reach: Reach,
    /// The table's files when the work began. What a meter has added since was not examined, and stays.
    known: HashSet<PathBuf>,
}

impl Obsolete {
    /// Selected rows of each of `tables`. Call it before reading what the new rows are made from.
    pub fn rows(
        dataset: &Dataset,
        tables: &[&str],
        selection: &Selection,
        reach: Reach,
    ) -> Result<Vec<Self>> {
        let of_table = |&table: &&str| {
            Ok(Self::Rows(ObsoleteRows {
                table: table.into(),
                selection: selection.clone(),
                reach,
                known: dataset.settled_files(table)?.into_iter().collect(),
            }))
        };
        tables.iter().map(of_table).collect()
    }
}

/// What a replacement left in place.
#[derive(Clone, Copy, Debug, Default)]
pub struct Replaced {
    /// Rows that describe both selected traffic and other traffic.
    pub overlapping_rows: u64,
}

/// How a file or a row lies to a selection.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Overlap {
    None,
    Partial,
    Whole,
}

impl Stage {
    /// Makes the staged rows visible and removes the obsolete ones, all at once or not at all.
    pub fn replace(self, obsolete: &[Obsolete]) -> Result<Replaced> {
        Ok(self.replace_if(obsolete, |_| Ok(true))?.unwrap_or_default())
    }

    /// The same, unless `is_wanted` says no. It is asked while nothing else can change the dataset.
    pub fn replace_if(
        mut self,
        obsolete: &[Obsolete],
        is_wanted: impl FnOnce(&Catalog<'_>) -> Result<bool>,
    ) -> Result<Option<Replaced>> {
        // The slow part comes before the lock.
        self.sync()?;
        let dataset = self.dataset().clone();
        let catalog = dataset.catalog()?;
        commit::recover(dataset.root())?;
        if !is_wanted(&catalog)? {
            return Ok(None);
        }

        let mut removals = whole_files(&catalog, obsolete)?;
        let mut replaced = Replaced::default();
        for rows in obsolete {
            let Obsolete::Rows(rows) = rows else { continue };
            for file in catalog.table(&rows.table)? {
                if !removals.contains(&file.path) && self.take_over(&file, rows, &mut replaced)? {
                    removals.insert(file.path);
                }
            }
        }
        self.commit(removals)?;
        Ok(Some(replaced))
    }

    /// Returns whether `file` has obsolete rows. If so, its other rows are now in this stage.
    fn take_over(
        &mut self,
        file: &DataFile,
        obsolete: &ObsoleteRows,
        replaced: &mut Replaced,
    ) -> Result<bool> {
        if file.scope.origin == Origin::Meter && !obsolete.known.contains(&file.path) {
            return Ok(false);
        }
        match obsolete.overlap_with(file) {
            Overlap::None => return Ok(false),
            Overlap::Whole => return Ok(true),
            // A plan's rows only make sense together.
            Overlap::Partial if is_plan(&obsolete.table) => {
                return Ok(obsolete.reach != Reach::Within);
            }
            Overlap::Partial => {}
        }

        let mut has_obsolete = false;
        for_each_batch(file, |batch| {
            for overlap in obsolete.overlaps_of_rows(file, batch) {
                has_obsolete |= overlap == Overlap::Whole;
                replaced.overlapping_rows += u64::from(overlap == Overlap::Partial);
            }
            Ok(())
        })?;
        if has_obsolete {
            self.write_as(&file.scope, |stage| copy_the_rest(file, obsolete, stage))?;
        }
        Ok(has_obsolete)
    }
}

fn whole_files(catalog: &Catalog<'_>, obsolete: &[Obsolete]) -> Result<HashSet<PathBuf>> {
    let mut files = HashSet::new();
    let mut runs = HashSet::new();
    for item in obsolete {
        match item {
            Obsolete::Run(run) => _ = runs.insert(run),
            Obsolete::File(path) => _ = files.insert(path.clone()),
            Obsolete::Rows(_) => {}
        }
    }
    if !runs.is_empty() {
        let of_runs = catalog
            .all()?
            .into_iter()
            .filter(|file| runs.contains(&file.scope.run));
        files.extend(of_runs.map(|file| file.path));
    }
    Ok(files)
}

fn copy_the_rest(file: &DataFile, obsolete: &ObsoleteRows, stage: &mut Stage) -> Result<()> {
    let day = day_of(&file.path).unwrap_or_default();
    let mut repacker = Repacker::new(stage);
    for_each_batch(file, |batch| {
        let stays = obsolete
            .overlaps_of_rows(file, batch)
            .map(|overlap| overlap != Overlap::Whole);
        let rest = filter_record_batch(batch, &BooleanArray::from(stays.collect::<Vec<_>>()));
        repacker.add_batch(&obsolete.table, day, &rest.map_err(ParquetError::from)?)
    })?;
    repacker.finish()
}

fn for_each_batch(file: &DataFile, mut each: impl FnMut(&RecordBatch) -> Result<()>) -> Result<()> {
    let reader = open_parquet(&file.path)?.with_batch_size(4096).build();
    for batch in reader.map_err(|cause| unreadable(&file.path, cause))? {
        each(&batch.map_err(|cause| unreadable(&file.path, cause))?)?;
    }
    Ok(())
}

impl ObsoleteRows {
    fn overlap_with(&self, file: &DataFile) -> Overlap {
        let (scope, selection) = (&file.scope, &self.selection);
        let by_sensor = match &selection.sensor {
            Some(sensor) if !scope.involves(sensor) => Overlap::None,
            Some(sensor) if !scope.is_only_of(sensor) => Overlap::Partial,
            _ => Overlap::Whole,
        };
        let by_name = if selection.shard.is_none() || selection.shard == scope.shard {
            Overlap::Whole
        } else {
            Overlap::Partial
        };
        let by_time = scope
            .span
            .map_or(Overlap::Whole, |span| self.overlap_in_time(span));
        by_sensor.min(by_name).min(by_time)
    }

    fn overlap_in_time(&self, span: Span) -> Overlap {
        match self.selection.span() {
            selected if selected.contains(span) => Overlap::Whole,
            selected if selected.overlaps(span) => Overlap::Partial,
            _ => Overlap::None,
        }
    }

    /// `Whole` for each obsolete row. A row's `sensor`, `name`, and `time` or window say what it describes.
    fn overlaps_of_rows<'a>(
        &'a self,
        file: &'a DataFile,
        batch: &'a RecordBatch,
    ) -> impl Iterator<Item = Overlap> {
        let texts = |name| batch.column_by_name(name)?.as_string_opt::<i32>();
        let times = |name| {
            batch
                .column_by_name(name)?
                .as_primitive_opt::<TimestampMicrosecondType>()
        };
        let (sensors, names) = (texts("sensor"), texts("name"));
        let starts = times("time")
            .or(times("window_start"))
            .or(times("first_time"));
        let ends = times("window_end").or(times("last_time")).or(starts);

        (0..batch.num_rows()).map(move |row| {
            let sensor = sensors
                .filter(|sensors| sensors.is_valid(row))
                .map(|sensors| sensors.value(row));
            let by_sensor = match (&self.selection.sensor, sensor) {
                (None, _) => Overlap::Whole,
                (Some(wanted), Some(sensor)) if wanted == sensor => Overlap::Whole,
                (Some(_), Some(_)) => Overlap::None,
                // The row pools the file's sensors.
                (Some(wanted), None)
                    if self.reach == Reach::Within && !file.scope.is_only_of(wanted) =>
                {
                    Overlap::Partial
                }
                (Some(_), None) => Overlap::Whole,
            };
            let span = starts
                .zip(ends)
                .map(|(starts, ends)| Span::from((starts.value(row), ends.value(row))));
            let by_time = match span.map_or(Overlap::Partial, |span| self.overlap_in_time(span)) {
                Overlap::Partial if self.reach == Reach::Touching => Overlap::Whole,
                overlap => overlap,
            };
            let has_name = names.is_none_or(|names| self.selection.has_name(names.value(row)));
            if has_name {
                by_sensor.min(by_time)
            } else {
                Overlap::None
            }
        })
    }
}
