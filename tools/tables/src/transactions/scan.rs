//! Reading `transactions`, a row group at a time so that threads can share the work.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Int32Type, Int64Type, TimestampMicrosecondType};
use arrow_array::{Array, ArrayAccessor, BooleanArray, ListArray, RecordBatch};
use dnsvane_analysis::{Micros, Row};
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{ParquetRecordBatchReaderBuilder, RowSelection};
use parquet::errors::ParquetError;
use parquet::file::statistics::Statistics;

use crate::dataset::open_parquet;
use crate::error::unreadable;
use crate::{Chunk, Result, Selection};

#[derive(Clone, Debug)]
pub struct RowGroup {
    path: Arc<Path>,
    index: usize,
    pub rows: u64,
    /// No row has an earlier time.
    pub first: Micros,
}

/// Chooses rows by a few of their columns.
pub trait RowTest {
    /// The columns that `accepts` reads. With none, every row is taken.
    fn columns(&self) -> Vec<&'static str>;

    fn accepts(&self, row: &Row<'_>) -> bool;
}

/// The row groups of `files` that may hold selected rows.
pub fn row_groups(files: &[PathBuf], selection: &Selection) -> Result<Vec<RowGroup>> {
    let mut groups = Vec::new();
    for file in files {
        let path = Arc::<Path>::from(&**file);
        for (index, group) in open_parquet(file)?
            .metadata()
            .row_groups()
            .iter()
            .enumerate()
        {
            let time = group
                .columns()
                .iter()
                .find(|column| column.column_descr().name() == "time");
            let (first, last) = match time.and_then(|time| time.statistics()) {
                Some(Statistics::Int64(times)) => (times.min_opt(), times.max_opt()),
                _ => (None, None),
            };
            let first = first.copied().map_or(Micros::MIN, Micros);
            let last = last.copied().map_or(Micros::MAX, Micros);
            if first < selection.to && last >= selection.from {
                groups.push(RowGroup {
                    path: path.clone(),
                    index,
                    rows: group.num_rows() as u64,
                    first,
                });
            }
        }
    }
    Ok(groups)
}

impl RowGroup {
    /// Gives each selected row to `each`, with only `columns` filled in.
    pub fn scan(
        &self,
        columns: &[&str],
        selection: &Selection,
        mut each: impl FnMut(&Row<'_>) -> Result<()>,
    ) -> Result<()> {
        self.scan_rows(columns, selection, None, &mut each)
    }

    /// The same for the rows that pass `test`. Its columns are read first, and the others only where it passes.
    pub fn scan_passing(
        &self,
        columns: &[&str],
        selection: &Selection,
        test: &impl RowTest,
        mut each: impl FnMut(&Row<'_>) -> Result<()>,
    ) -> Result<()> {
        let tested = test.columns();
        if tested.is_empty() {
            return self.scan_rows(columns, selection, None, &mut each);
        }

        let mut passes = Vec::new();
        self.read(
            |name| tested.contains(&name),
            None,
            |batch| {
                scan_batch(batch, &Selection::default(), &mut |row| {
                    passes.push(test.accepts(row));
                    Ok(())
                })
            },
        )?;
        if !passes.contains(&true) {
            return Ok(());
        }
        let rows = RowSelection::from_filters(&[BooleanArray::from(passes)]);
        self.scan_rows(columns, selection, Some(rows), &mut each)
    }

    fn scan_rows(
        &self,
        columns: &[&str],
        selection: &Selection,
        rows: Option<RowSelection>,
        each: &mut impl FnMut(&Row<'_>) -> Result<()>,
    ) -> Result<()> {
        let is_wanted = |name: &str| {
            columns.contains(&name)
                || name == "time"
                || (name == "sensor" && selection.sensor.is_some())
        };
        self.read(is_wanted, rows, |batch| scan_batch(batch, selection, each))
    }

    fn read(
        &self,
        is_wanted: impl Fn(&str) -> bool,
        rows: Option<RowSelection>,
        mut each: impl FnMut(&RecordBatch) -> Result<()>,
    ) -> Result<()> {
        let reader = open_parquet(&self.path)?;
        let fields = reader.schema().fields().iter().enumerate();
        let mask = ProjectionMask::roots(
            reader.parquet_schema(),
            fields
                .filter(|field| is_wanted(field.1.name()))
                .map(|field| field.0),
        );
        let mut reader = reader
            .with_projection(mask)
            .with_row_groups(vec![self.index])
            .with_batch_size(2048);
        if let Some(rows) = rows {
            reader = reader.with_row_selection(rows);
        }
        for batch in reader
            .build()
            .map_err(|cause| unreadable(&self.path, cause))?
        {
            each(&batch.map_err(|cause| unreadable(&self.path, cause))?)?;
        }
        Ok(())
    }
}

/// Gives each row of a chunk that is not yet in any file to `each`.
pub fn scan_chunk(chunk: &Chunk, columns: &[&str], mut each: impl FnMut(&Row<'_>)) -> Result<()> {
    let reader = ParquetRecordBatchReaderBuilder::try_new(chunk.bytes.clone())?;
    let mask = ProjectionMask::columns(
        reader.parquet_schema(),
        columns.iter().copied().chain(["time"]),
    );
    for batch in reader.with_projection(mask).build()? {
        scan_batch(
            &batch.map_err(ParquetError::from)?,
            &Selection::default(),
            &mut |row| {
                each(row);
                Ok(())
            },
        )?;
    }
    Ok(())
}

#[inline(always)]
fn get<A: ArrayAccessor>(column: Option<A>, row: usize) -> Option<A::Item> {
    column
        .filter(|column| column.is_valid(row))
        .map(|column| column.value(row))
}

/// Each row's list of answer records, as JSON. A null list is empty text.
fn answers_as_json(lists: &ListArray) -> Vec<String> {
    let as_json = |list: arrow_array::ArrayRef| {
        let records = list.as_struct_opt()?;
        let text = |name, at| get(records.column_by_name(name)?.as_string_opt::<i32>(), at);
        let ttls = records
            .column_by_name("ttl")?
            .as_primitive_opt::<Int32Type>();
        let record = |at| serde_json::json!({"name": text("name", at), "type": text("type", at), "ttl": get(ttls, at), "data": text("data", at)});
        Some(serde_json::Value::from_iter((0..records.len()).map(record)).to_string())
    };
    lists
        .iter()
        .map(|list| list.and_then(as_json).unwrap_or_default())
        .collect()
}

fn scan_batch(
    batch: &RecordBatch,
    selection: &Selection,
    each: &mut impl FnMut(&Row<'_>) -> Result<()>,
) -> Result<()> {
    let column = |name: &str| batch.column_by_name(name);
    let times = |name| column(name)?.as_primitive_opt::<TimestampMicrosecondType>();
    let time = times("time");
    let answers = column("answers").and_then(|column| column.as_list_opt());
    let answers = answers.map(answers_as_json).unwrap_or_default();

    // Only the fields of the columns that were read change from row to row.
    let mut row = Row::default();
    macro_rules! scan {
        (
            text: $($text:ident)*; flag: $($flag:ident)*; int32: $($int32:ident)*; int64: $($int64:ident)*;
            time: $($time:ident)*;
        ) => {
            $(let $text = column(stringify!($text)).and_then(|column| column.as_string_opt::<i32>());)*
            $(let $flag = column(stringify!($flag)).and_then(|column| column.as_boolean_opt());)*
            $(let $int32 = column(stringify!($int32)).and_then(|column| column.as_primitive_opt::<Int32Type>());)*
            $(let $int64 = column(stringify!($int64)).and_then(|column| column.as_primitive_opt::<Int64Type>());)*
            $(let $time = times(stringify!($time));)*
            for at in 0..batch.num_rows() {
                row.time = Micros(get(time, at).unwrap_or(0));
                $(if $text.is_some() { row.$text = get($text, at).unwrap_or_default(); })*
                $(if $flag.is_some() { row.$flag = get($flag, at).unwrap_or_default(); })*
                $(if $int32.is_some() { row.$int32 = get($int32, at); })*
                $(if $int64.is_some() { row.$int64 = get($int64, at); })*
                $(if $time.is_some() { row.$time = get($time, at).map(Micros); })*
                if let Some(answers) = answers.get(at) {
                    row.answers = answers;
                }
                if selection.touches(row.sensor, row.time, row.time) {
                    each(&row)?;
                }
            }
        };
    }
    scan! {
        text: sensor status client server opcode qname domain qtype rcode client_subnet extended_error answer_name answer_type
            transport zone glue cname_chain cname_ttls answer_data qclass retry_kind damage icmp_error extended_errors
            client_country server_country;
        flag: rd aa tc ra cd ad dnssec_ok;
        int32: retry client_subnet_scope answer_ttl cache_ttl client_port id answer_count authority_count server_port sends
            responses query_bytes edns_size;
        int64: rtt_ns rtt_last_ns answer_digest cache_key response_bytes client_asn server_asn;
        time: signature_expiry lookup_start;
    }
    Ok(())
}
