//! The files of a dataset, each with its scope. Files of format 1 store no scope, so theirs comes from their names.

use std::fs::File;
use std::path::{Path, PathBuf};

use dnsvane_analysis::Micros;
use dnsvane_analysis::summary::RunRow;
use parquet::basic::LogicalType;
use parquet::file::metadata::RowGroupMetaData;
use parquet::file::statistics::Statistics;

use crate::dataset::{metadata_value, name, open_parquet};
use crate::error::unreadable;
use crate::{Dataset, Origin, Result, Scope, Span, Table, read_rows};

pub(crate) const SCOPE_KEY: &str = "dnsvane.scope";

#[derive(Clone, Debug)]
pub struct DataFile {
    pub path: PathBuf,
    pub scope: Scope,
    pub(crate) bytes: u64,
    has_sensor_column: bool,
}

impl DataFile {
    /// Whether it pools several sensors and does not say which row is whose, as `downloads` of format 1 does.
    pub fn hides_sensors(&self) -> bool {
        self.scope.sensors.len() > 1 && !self.has_sensor_column
    }
}

/// The day, counted from the epoch, of the folder that holds a file.
pub(crate) fn day_of(file: &Path) -> Option<i32> {
    let date: jiff::civil::Date = name(file.parent()?).strip_prefix("date=")?.parse().ok()?;
    Some((date - jiff::civil::date(1970, 1, 1)).get_days())
}

/// A dataset that no other dnsvane can change while this lives.
pub struct Catalog<'a> {
    dataset: &'a Dataset,
    _lock: File,
}

impl Dataset {
    /// Waits for other writers. A second call waits for ever while the first catalog lives.
    #[doc(hidden)]
    pub fn catalog(&self) -> Result<Catalog<'_>> {
        Ok(Catalog {
            dataset: self,
            _lock: self.lock()?,
        })
    }
}

impl Catalog<'_> {
    pub fn table(&self, table: &str) -> Result<Vec<DataFile>> {
        self.table_since(table, Micros::MIN)
    }

    /// The files of a table from the date of `time` on.
    pub fn table_since(&self, table: &str, time: Micros) -> Result<Vec<DataFile>> {
        let mut paths = self.dataset.files(table)?;
        paths.retain(|path| day_of(path).is_none_or(|day| day >= time.day()));
        paths.iter().map(|path| self.describe(path)).collect()
    }

    pub fn all(&self) -> Result<Vec<DataFile>> {
        self.dataset
            .all_files()?
            .iter()
            .map(|path| self.describe(path))
            .collect()
    }

    pub fn read<T: Table>(&self, mut each: impl FnMut(T)) -> Result<()> {
        self.dataset
            .files(T::NAME)?
            .iter()
            .try_for_each(|file| read_rows(file, &mut each))
    }

    pub(crate) fn describe(&self, path: &Path) -> Result<DataFile> {
        let reader = open_parquet(path)?;
        let scope = match metadata_value(reader.metadata(), SCOPE_KEY) {
            Some(text) => serde_json::from_str(text).map_err(|cause| unreadable(path, cause))?,
            None => {
                let mut scope = scope_in_name(path, span_of(reader.metadata().row_groups()));
                if scope.sensors.is_empty() {
                    scope.sensors = self.sensors()?;
                }
                scope
            }
        };
        Ok(DataFile {
            path: path.into(),
            scope,
            bytes: path.metadata().map_or(0, |file| file.len()),
            has_sensor_column: reader.schema().field_with_name("sensor").is_ok(),
        })
    }

    /// What the name and the age of a file say of it, for one that cannot be read.
    pub(crate) fn guess(&self, path: &Path) -> DataFile {
        let metadata = path.metadata().ok();
        let modified = metadata
            .as_ref()
            .and_then(|file| jiff::Timestamp::try_from(file.modified().ok()?).ok());
        let span = modified.map(|time| Span::from((time.as_microsecond(), time.as_microsecond())));
        DataFile {
            path: path.into(),
            scope: scope_in_name(path, span),
            bytes: metadata.map_or(0, |file| file.len()),
            has_sensor_column: false,
        }
    }

    /// Every sensor that has a run. A file of `runs` is named after its sensor in every format.
    fn sensors(&self) -> Result<Vec<String>> {
        let files = self.dataset.files(RunRow::NAME)?;
        let sensors = files
            .iter()
            .flat_map(|path| scope_in_name(path, None).sensors);
        Ok(Scope::new("", Origin::Meter, sensors).sensors)
    }
}

/// A name of format 1 is `SENSOR@STAMP-RANDOM[-dayN][-untilN][-partial]-NUMBER.parquet`. An analysis has no sensor,
/// a compaction has a day, and `until` is the end of the time for which freshness was estimated.
fn scope_in_name(path: &Path, rows: Option<Span>) -> Scope {
    let (run, _number) = name(path).rsplit_once('-').unwrap_or_default();
    let (sensor, tags) = run.split_once('@').unwrap_or_default();
    let tag = |prefix: &str| {
        tags.split('-')
            .find_map(|tag| tag.strip_prefix(prefix)?.parse::<i64>().ok())
    };
    let origin = match (tag("day"), sensor) {
        (Some(_), _) => Origin::Compaction,
        (None, "") => Origin::Analysis,
        (None, _) => Origin::Meter,
    };

    let mut scope = Scope::new(
        run,
        origin,
        Some(sensor).filter(|sensor| !sensor.is_empty()),
    );
    scope.table = path.ancestors().nth(2).map(name).unwrap_or_default().into();
    let until = tag("until").map(|until| Span::from((until, until)));
    scope.span = Span::around(rows.into_iter().chain(until));
    scope
}

/// From the earliest to the latest time of traffic in these row groups.
pub(crate) fn span_of(groups: &[RowGroupMetaData]) -> Option<Span> {
    let columns = groups.iter().flat_map(|group| group.columns());
    Span::around(columns.filter_map(|column| {
        let described = column.column_descr();
        let is_time = matches!(
            described.logical_type_ref(),
            Some(LogicalType::Timestamp { .. })
        );
        // These are not times at which packets passed.
        match column.statistics()? {
            Statistics::Int64(times)
                if is_time && !matches!(described.name(), "started" | "signature_expiry") =>
            {
                Some(Span::from((*times.min_opt()?, *times.max_opt()?)))
            }
            _ => None,
        }
    }))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_of_format_1_gives_the_scope() {
        let scope = |name: &str| {
            let path = Path::new("out/freshness/date=2026-01-01").join(name);
            let scope = scope_in_name(&path, Some((5, 6).into()));
            assert_eq!(scope.table, "freshness");
            (
                scope.sensors.join(","),
                scope.origin,
                scope.span.unwrap().last.0,
            )
        };
        assert_eq!(
            scope("day-1@20261220T074247-791dc7ca-4.parquet"),
            ("day-1".into(), Origin::Meter, 6)
        );
        assert_eq!(
            scope("@20261220T074247-791dc7ca-until9-partial-0.parquet"),
            ("".into(), Origin::Analysis, 9)
        );
        assert_eq!(
            scope("a@20261220T074247-791dc7ca-day20454-0.parquet"),
            ("a".into(), Origin::Compaction, 6)
        );
    }
}
