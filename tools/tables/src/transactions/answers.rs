//! The optional `answers` column: every record of the answer section, with its data as text.

use std::fmt::Write;
use std::sync::Arc;

use arrow_array::builder::{Int32Builder, StringBuilder};
use arrow_array::{Array, ArrayRef, ListArray, RecordBatch, StructArray};
use arrow_buffer::OffsetBuffer;
use arrow_schema::{ArrowError, Field};
use dnsvane_capture::dns::{Message, Name, Record, Section, Type};
use hickory_proto::rr::RData;
use hickory_proto::serialize::binary::{BinDecoder, Restrict};

use super::svcb;

#[derive(Default)]
pub(super) struct Answers {
    lengths: Vec<Option<usize>>,
    names: StringBuilder,
    types: StringBuilder,
    ttls: Int32Builder,
    data: StringBuilder,
}

impl Answers {
    pub(super) fn push(&mut self, response: Option<Message<'_>>) {
        let length = response.map(|message| {
            let records = message
                .records()
                .map_while(Result::ok)
                .take_while(|record| record.section == Section::Answer);
            records
                .map(|record| self.push_record(message, &record))
                .count()
        });
        self.lengths.push(length);
    }

    fn push_record(&mut self, message: Message<'_>, record: &Record<'_>) {
        self.names
            .append_option(record.owner().ok().map(|owner| owner.to_string()));
        self.types.append_value(record.rtype.to_string());
        self.ttls.append_value(record.lifetime() as i32);
        self.data
            .append_value(data_text(message, record).unwrap_or_else(|| generic(record.data)));
    }

    pub(super) fn memory(&self) -> usize {
        self.names.values_slice().len()
            + self.data.values_slice().len()
            + 20 * self.ttls.values_slice().len()
    }

    pub(super) fn finish(&mut self) -> Result<RecordBatch, ArrowError> {
        let fields: [(&str, ArrayRef); 4] = [
            ("name", Arc::new(self.names.finish())),
            ("type", Arc::new(self.types.finish())),
            ("ttl", Arc::new(self.ttls.finish())),
            ("data", Arc::new(self.data.finish())),
        ];
        let records = RecordBatch::try_from_iter_with_nullable(
            fields.map(|(name, column)| (name, column, true)),
        )?;
        let column = list_column(
            Arc::new(StructArray::from(records)),
            std::mem::take(&mut self.lengths),
        );
        RecordBatch::try_from_iter_with_nullable([("answers", column, true)])
    }
}

/// Cuts `items` into lists of these lengths. A list with no length is null.
fn list_column(items: ArrayRef, lengths: Vec<Option<usize>>) -> ArrayRef {
    Arc::new(ListArray::new(
        Arc::new(Field::new("element", items.data_type().clone(), true)),
        OffsetBuffer::from_lengths(lengths.iter().map(|length| length.unwrap_or(0))),
        items,
        Some(lengths.iter().map(Option::is_some).collect()),
    ))
}

/// Printable ASCII. Names are written as in every other column, which hickory would not do.
fn data_text(message: Message<'_>, record: &Record<'_>) -> Option<String> {
    let bytes = &message.bytes()[..record.data_at + record.data.len()];
    let name = |at: usize| Name::read(bytes, at).ok();
    let numbers_then_name = |count: usize| {
        let numbers = record
            .data
            .as_chunks::<2>()
            .0
            .get(..count)?
            .iter()
            .map(|word| format!("{} ", u16::from_be_bytes(*word)));
        Some(format!(
            "{}{}",
            numbers.collect::<String>(),
            name(record.data_at + 2 * count)?.0
        ))
    };
    match record.rtype {
        Type::NS | Type::CNAME | Type::PTR | Type::DNAME => numbers_then_name(0),
        Type::MX => numbers_then_name(1),
        Type::SRV => numbers_then_name(3),
        Type::SOA => {
            let (primary, next) = name(record.data_at)?;
            let (mailbox, next) = name(next)?;
            let timers = bytes[next..]
                .as_chunks::<4>()
                .0
                .iter()
                .map(|word| format!(" {}", u32::from_be_bytes(*word)));
            Some(format!("{primary} {mailbox}{}", timers.collect::<String>()))
        }
        Type::TXT | Type::SPF => strings(record.data),
        Type::HTTPS | Type::SVCB => svcb::text(record.data),
        Type::A | Type::AAAA | Type::CAA | Type::NAPTR | Type::SSHFP | Type::TLSA => {
            let mut decoder = BinDecoder::new(bytes).clone(u16::try_from(record.data_at).ok()?);
            let data = RData::read(
                &mut decoder,
                record.rtype.0.into(),
                Restrict::new(record.data.len() as u16),
            )
            .ok()?;
            let mut text = String::new();
            write!(text, "{data}").ok()?;
            text.bytes()
                .all(|byte| matches!(byte, b' '..=b'~'))
                .then_some(text)
        }
        _ => None,
    }
}

fn strings(mut data: &[u8]) -> Option<String> {
    let mut texts = Vec::new();
    while let Some((&length, rest)) = data.split_first() {
        let string;
        (string, data) = rest.split_at_checked(length.into())?;
        texts.push(quoted(string));
    }
    Some(texts.join(" "))
}

/// A string as a zone file has it, in printable ASCII.
pub(super) fn quoted(string: &[u8]) -> String {
    let escape = |&byte: &u8| match byte {
        b'"' | b'\\' => format!("\\{}", char::from(byte)),
        b' '..=b'~' => char::from(byte).into(),
        _ => format!("\\{byte:03}"),
    };
    format!("\"{}\"", string.iter().map(escape).collect::<String>())
}

/// The form of RFC 3597.
fn generic(data: &[u8]) -> String {
    let mut text = format!("\\# {} ", data.len());
    text.extend(
        data.iter()
            .flat_map(|byte| [byte >> 4, byte & 15])
            .filter_map(|digit| char::from_digit(digit.into(), 16)),
    );
    text.trim_end().into()
}
