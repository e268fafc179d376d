//! Turns the columns of `transactions` into rows.

use arrow_array::cast::AsArray;
use arrow_array::types::{Int32Type, Int64Type, TimestampMicrosecondType};
use arrow_array::{Array, ArrayAccessor, ListArray, RecordBatch};
use dnsvane_analysis::{Micros, Row};
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use parquet::errors::ParquetError;

use crate::{Chunk, Result, Selection};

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

pub(super) fn scan_batch(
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
