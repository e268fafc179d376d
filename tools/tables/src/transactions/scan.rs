//! Reading `transactions`, a row group at a time so that threads can share the work.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Int32Type, Int64Type, TimestampMicrosecondType};
use arrow_array::{ArrayAccessor, RecordBatch};
use dnsvane_analysis::{Micros, Row};
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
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
            let is_outside = matches!(time.and_then(|time| time.statistics()), Some(Statistics::Int64(times))
                if times.min_opt().is_some_and(|&min| min >= selection.to.0)
                    || times.max_opt().is_some_and(|&max| max < selection.from.0));
            groups.extend((!is_outside).then(|| RowGroup {
                path: path.clone(),
                index,
                rows: group.num_rows() as u64,
            }));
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
        let reader = open_parquet(&self.path)?;
        let is_wanted = |name: &str| {
            columns.contains(&name)
                || name == "time"
                || (name == "sensor" && selection.sensor.is_some())
        };
        let fields = reader.schema().fields().iter().enumerate();
        let mask = ProjectionMask::roots(
            reader.parquet_schema(),
            fields
                .filter(|field| is_wanted(field.1.name()))
                .map(|field| field.0),
        );
        let reader = reader
            .with_projection(mask)
            .with_row_groups(vec![self.index])
            .with_batch_size(2048);
        for batch in reader
            .build()
            .map_err(|cause| unreadable(&self.path, cause))?
        {
            scan_batch(
                &batch.map_err(|cause| unreadable(&self.path, cause))?,
                selection,
                &mut each,
            )?;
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

fn scan_batch(
    batch: &RecordBatch,
    selection: &Selection,
    each: &mut impl FnMut(&Row<'_>) -> Result<()>,
) -> Result<()> {
    let column = |name: &str| batch.column_by_name(name);
    let time =
        column("time").and_then(|column| column.as_primitive_opt::<TimestampMicrosecondType>());
    let signature_expiry = column("signature_expiry")
        .and_then(|column| column.as_primitive_opt::<TimestampMicrosecondType>());
    macro_rules! scan {
        (text: $($text:ident)*; flag: $($flag:ident)*; int32: $($int32:ident)*; int64: $($int64:ident)*;) => {
            $(let $text = column(stringify!($text)).and_then(|column| column.as_string_opt::<i32>());)*
            $(let $flag = column(stringify!($flag)).and_then(|column| column.as_boolean_opt());)*
            $(let $int32 = column(stringify!($int32)).and_then(|column| column.as_primitive_opt::<Int32Type>());)*
            $(let $int64 = column(stringify!($int64)).and_then(|column| column.as_primitive_opt::<Int64Type>());)*
            for row in 0..batch.num_rows() {
                let time = Micros(get(time, row).unwrap_or(0));
                let row = Row {
                    time,
                    signature_expiry: get(signature_expiry, row).map(Micros),
                    $($text: get($text, row).unwrap_or_default(),)*
                    $($flag: get($flag, row).unwrap_or_default(),)*
                    $($int32: get($int32, row),)*
                    $($int64: get($int64, row),)*
                };
                if selection.touches(row.sensor, time, time) {
                    each(&row)?;
                }
            }
        };
    }
    scan! {
        text: sensor status client server opcode qname domain qtype rcode client_subnet extended_error answer_name answer_type
            transport zone glue cname_chain cname_ttls answer_data;
        flag: rd aa tc ra;
        int32: retry client_subnet_scope answer_ttl cache_ttl client_port id answer_count authority_count;
        int64: rtt_ns rtt_last_ns answer_digest cache_key;
    }
    Ok(())
}
