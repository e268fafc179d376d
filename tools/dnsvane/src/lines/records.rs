//! A whole row of `transactions` as a line of JSON or of CSV.

use dnsvane_analysis::{Cell, Optional, Row};

use super::stamp::rfc3339;
use crate::feed::Pack;

/// Looks at every byte, which is quicker than stopping early.
#[inline]
fn is_plain(text: &str, is_special: impl Fn(u8) -> bool) -> bool {
    text.bytes().fold(true, |plain, byte| {
        plain & matches!(byte, b' '..=b'~') & !is_special(byte)
    })
}

#[inline]
fn write_integer(number: i64, out: &mut Vec<u8>) {
    out.extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
}

#[inline]
fn write_flag(flag: bool, out: &mut Vec<u8>) {
    out.extend_from_slice(if flag { b"true" } else { b"false" });
}

#[inline]
fn write_quoted(text: &[u8], out: &mut Vec<u8>) {
    out.push(b'"');
    out.extend_from_slice(text);
    out.push(b'"');
}

pub(crate) struct Json(pub(crate) Optional);

impl Pack for Json {
    fn columns(&self) -> Vec<&'static str> {
        Row::columns(self.0)
    }

    fn shows_names(&self) -> bool {
        false
    }

    fn pack(&self, row: &Row<'_>, out: &mut Vec<u8>) {
        out.push(b'{');
        row.cells(
            self.0,
            #[inline(always)]
            |key, cell| {
                write_quoted(key.as_bytes(), out);
                out.push(b':');
                write_json(cell, out);
                out.push(b',');
            },
        );
        out.pop();
        out.extend_from_slice(b"}\n");
    }
}

#[inline]
fn write_json(cell: Cell<'_>, out: &mut Vec<u8>) {
    match cell {
        Cell::Null => out.extend_from_slice(b"null"),
        Cell::Text(text) if is_plain(text, |byte| matches!(byte, b'"' | b'\\')) => {
            write_quoted(text.as_bytes(), out)
        }
        // Writing to memory cannot fail.
        Cell::Text(text) => _ = serde_json::to_writer(out, text),
        Cell::Integer(number) => write_integer(number, out),
        Cell::Flag(flag) => write_flag(flag, out),
        Cell::Time(time) => write_quoted(&rfc3339(time), out),
        Cell::Json(json) => out.extend_from_slice(json.as_bytes()),
    }
}

pub(crate) struct Csv(pub(crate) Optional);

impl Csv {
    pub(crate) fn header(&self) -> Vec<u8> {
        (self.columns().join(",") + "\n").into()
    }
}

impl Pack for Csv {
    fn columns(&self) -> Vec<&'static str> {
        Row::columns(self.0)
    }

    fn shows_names(&self) -> bool {
        false
    }

    fn pack(&self, row: &Row<'_>, out: &mut Vec<u8>) {
        row.cells(self.0, |_, cell| {
            match cell {
                Cell::Null => {}
                Cell::Text(text) => write_csv_text(text, out),
                Cell::Integer(number) => write_integer(number, out),
                Cell::Flag(flag) => write_flag(flag, out),
                Cell::Time(time) => out.extend_from_slice(&rfc3339(time)),
                Cell::Json(json) => write_quoted(
                    json.replace(';', r"\u003b").replace('"', "\"\"").as_bytes(),
                    out,
                ),
            }
            out.push(b',');
        });
        out.pop();
        out.push(b'\n');
    }
}

/// What a spreadsheet could take for the start of a formula is written as `\DDD`, which in a name is the same byte.
/// Many split lines at semicolons, and then pay no heed to our quotes, so those are written that way too.
pub(crate) fn write_csv_text(text: &str, out: &mut Vec<u8>) {
    let starts_formula = text.starts_with(['=', '+', '-', '@', '"', ' ']);
    if !starts_formula && is_plain(text, |byte| matches!(byte, b',' | b'"' | b';')) {
        return out.extend_from_slice(text.as_bytes());
    }

    out.push(b'"');
    for (at, char) in text.char_indices() {
        let bytes = &text.as_bytes()[at..at + char.len_utf8()];
        // A client's name may be in any script.
        let is_printable = matches!(char, ' '..='~') || char.is_alphanumeric();
        if (at == 0 && starts_formula) || char == ';' || !is_printable {
            for byte in bytes {
                out.extend([
                    b'\\',
                    b'0' + byte / 100,
                    b'0' + byte / 10 % 10,
                    b'0' + byte % 10,
                ]);
            }
        } else if char == '"' {
            out.extend_from_slice(b"\"\"");
        } else {
            out.extend_from_slice(bytes);
        }
    }
    out.push(b'"');
}
