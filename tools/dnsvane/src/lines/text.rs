//! A transaction as a line for people.
//!
//! Its cells are written on the thread that has the row. They are padded, coloured and given the client's name only
//! once the lines are in order, so that all of that depends on the earlier lines alone.

use dnsvane_analysis::{Micros, Row};

use super::stamp::rfc3339;
use crate::clients::ClientNames;
use crate::feed::Pack;

/// An answer with more members shows so many, and counts the rest.
const MAX_MEMBERS: usize = 4;
const SLOW_NANOS: i64 = 150_000_000;

const PLAIN: &[u8] = b"";
const DIM: &[u8] = b"\x1b[2m";
const BOLD: &[u8] = b"\x1b[1m";
const RED: &[u8] = b"\x1b[31m";
const GREEN: &[u8] = b"\x1b[32m";
const YELLOW: &[u8] = b"\x1b[33m";
const CYAN: &[u8] = b"\x1b[36m";
const RESET: &[u8] = b"\x1b[0m";

/// The bits of a record's first byte.
const FAILED: u8 = 1;
const UNUSUAL: u8 = 2;
const SLOW: u8 = 4;

/// Makes a record: a byte of marks, and then client, server, name, type, result, time taken and answer between tabs.
pub(crate) struct Cells;

impl Pack for Cells {
    fn columns(&self) -> Vec<&'static str> {
        let columns = "status client server transport opcode qname qtype rcode rtt_ns sends tc aa ra answer_count \
                       answer_name answer_type answer_data zone extended_error icmp_error damage";
        columns.split_whitespace().collect()
    }

    fn shows_names(&self) -> bool {
        true
    }

    fn pack(&self, row: &Row<'_>, out: &mut Vec<u8>) {
        let mark = |bit: u8, holds: bool| if holds { bit } else { 0 };
        let is_usual = row.status == "answered" && row.rcode == "NOERROR";
        out.push(
            mark(FAILED, row.has_failed())
                | mark(UNUSUAL, !is_usual)
                | mark(SLOW, row.rtt_ns > Some(SLOW_NANOS)),
        );

        let result = if row.rcode.is_empty() {
            row.status
        } else {
            row.rcode
        };
        for cell in [row.client, row.server, row.qname, row.qtype, result] {
            write_inert(if cell.is_empty() { "-" } else { cell }, out);
            out.push(b'\t');
        }
        write_time_taken(row.rtt_ns, out);
        out.push(b'\t');

        let start = out.len();
        write_answer(row, out);
        write_remarks(row, out);
        if out.len() > start {
            out.pop();
        }
    }
}

/// A record of [`Cells`], taken apart.
pub(crate) struct Line<'a> {
    marks: u8,
    pub(crate) cells: [&'a [u8]; 7],
}

impl<'a> Line<'a> {
    #[inline]
    pub(crate) fn of(record: &'a [u8]) -> Self {
        let (&marks, cells) = record.split_first().unwrap_or((&0, &[]));
        let mut cells = cells.splitn(7, |&byte| byte == b'\t');
        Self {
            marks,
            cells: std::array::from_fn(|_| cells.next().unwrap_or_default()),
        }
    }

    pub(crate) fn has_failed(&self) -> bool {
        self.marks & FAILED != 0
    }
}

/// The tables hold only printable ASCII, unless another program has changed them.
#[inline]
pub(crate) fn write_inert(text: &str, out: &mut Vec<u8>) {
    out.extend(text.bytes().map(|byte| {
        if matches!(byte, b' '..=b'~') {
            byte
        } else {
            b'?'
        }
    }));
}

/// Each word ends in a space.
#[inline]
fn write_word(parts: &[&str], out: &mut Vec<u8>) {
    parts.iter().for_each(|part| write_inert(part, out));
    out.push(b' ');
}

/// Always in milliseconds, so that lines can be compared and sorted.
fn write_time_taken(nanos: Option<i64>, out: &mut Vec<u8>) {
    let Some(nanos) = nanos else {
        return out.push(b'-');
    };
    let hundredths = (nanos.unsigned_abs() + 5000) / 10_000;
    out.extend((nanos < 0).then_some(b'-'));
    out.extend_from_slice(itoa::Buffer::new().format(hundredths / 100).as_bytes());
    let digit = |number: u64| b'0' + (number % 10) as u8;
    out.extend([b'.', digit(hundredths / 10), digit(hundredths), b'm', b's']);
}

fn write_answer(row: &Row<'_>, out: &mut Vec<u8>) {
    let mut number = itoa::Buffer::new();
    // The chain of aliases ends without records of the type that was asked for.
    if row.answer_type == "CNAME" && !matches!(row.qtype, "CNAME" | "ANY") {
        let is_known = !row.answer_data.is_empty() && !row.answer_data.starts_with('#');
        let target = if is_known {
            row.answer_data
        } else {
            "another name"
        };
        return write_word(&["(alias of ", target, ")"], out);
    }
    if !row.answer_name.is_empty() {
        write_word(&[row.answer_name, " ->"], out);
    }

    // Hashes say nothing to a reader, and older datasets have no members at all.
    let members = row.answer_data.split(' ');
    if !row.answer_data.is_empty() && !row.answer_data.starts_with('#') {
        if row.answer_type != row.qtype {
            write_word(&[row.answer_type], out);
        }
        let mut members = members;
        members
            .by_ref()
            .take(MAX_MEMBERS)
            .for_each(|member| write_word(&[member], out));
        if let more @ 1.. = members.count() {
            write_word(&["+", number.format(more), " more"], out);
        }
    } else if !row.answer_data.is_empty() {
        let count = members.count();
        let noun = if count == 1 { " record)" } else { " records)" };
        write_word(
            &["(", number.format(count), " ", row.answer_type, noun],
            out,
        );
    } else if !row.answer_type.is_empty() {
        write_word(&["(", row.answer_type, " data)"], out);
    } else if (row.rcode, row.opcode, row.answer_count) == ("NOERROR", "QUERY", Some(0)) && !row.tc
    {
        let is_referral = !row.aa && !row.ra && !row.zone.is_empty();
        write_word(
            &if is_referral {
                ["(referral to ", row.zone, ")"]
            } else {
                ["(no data)", "", ""]
            },
            out,
        );
    }
}

/// What is out of the ordinary, each in brackets.
fn write_remarks(row: &Row<'_>, out: &mut Vec<u8>) {
    let unless = |usual: &str, text| if text == usual { "" } else { text };
    let remarks = [
        if row.rcode.is_empty() {
            ""
        } else {
            unless("answered", row.status)
        },
        unless("QUERY", row.opcode),
        unless("udp", row.transport),
        if row.tc { "truncated" } else { "" },
        row.extended_error,
        row.icmp_error,
        row.damage,
    ];
    for remark in remarks.into_iter().filter(|remark| !remark.is_empty()) {
        write_word(&["[", remark, "]"], out);
    }
    if let Some(sends @ 2..) = row.sends {
        write_word(
            &["[sent ", itoa::Buffer::new().format(sends), " times]"],
            out,
        );
    }
}

/// A column grows with its cells, up to a limit, so that most lines align though none waits for a later one.
struct Column {
    width: usize,
    limit: usize,
}

impl Column {
    #[inline]
    fn pad(&mut self, used: usize, out: &mut Vec<u8>) {
        if used <= self.limit {
            self.width = self.width.max(used);
        }
        out.resize(out.len() + self.width.saturating_sub(used) + 1, b' ');
    }
}

pub(crate) struct Layout {
    is_coloured: bool,
    /// Those of a record, but for the answer.
    columns: [Column; 6],
}

impl Layout {
    pub(crate) fn new(is_coloured: bool) -> Self {
        let widths = [(15, 40), (15, 26), (24, 36), (5, 6), (8, 10), (8, 9)];
        Self {
            is_coloured,
            columns: widths.map(|(width, limit)| Column { width, limit }),
        }
    }

    pub(crate) fn write_line(
        &mut self,
        time: Micros,
        record: &[u8],
        names: &ClientNames,
        out: &mut Vec<u8>,
    ) {
        let Line { marks, cells } = Line::of(record);
        let [client, server, name, qtype, result, taken, answer] = cells;
        let is_coloured = self.is_coloured;
        let paint = |colour: &[u8], text: &[u8], out: &mut Vec<u8>| {
            if is_coloured && !colour.is_empty() {
                [colour, text, RESET]
                    .iter()
                    .for_each(|part| out.extend_from_slice(part));
            } else {
                out.extend_from_slice(text);
            }
        };

        let mut stamp = rfc3339(time);
        stamp[10] = b' ';
        paint(DIM, &stamp[..23], out);
        out.push(b' ');

        let mut used = client.len();
        paint(CYAN, client, out);
        if let Some(name) = str::from_utf8(client)
            .ok()
            .and_then(|client| names.get(client))
        {
            out.push(b'(');
            paint(CYAN, name.as_bytes(), out);
            out.push(b')');
            used += 2 + if name.is_ascii() {
                name.len()
            } else {
                console::measure_text_width(name)
            };
        }
        self.columns[0].pad(used, out);

        let outcome = match (marks & FAILED, marks & UNUSUAL) {
            (0, 0) => GREEN,
            (0, _) => YELLOW,
            _ => RED,
        };
        let cells = [
            (DIM, server),
            (BOLD, name),
            (PLAIN, qtype),
            (outcome, result),
        ];
        for (column, (colour, cell)) in self.columns[1..].iter_mut().zip(cells) {
            paint(colour, cell, out);
            column.pad(cell.len(), out);
        }

        self.columns[5].pad(taken.len(), out);
        paint(if marks & SLOW == 0 { PLAIN } else { YELLOW }, taken, out);
        if !answer.is_empty() {
            out.extend_from_slice(b"  ");
            out.extend_from_slice(answer);
        }
        out.push(b'\n');
    }
}
