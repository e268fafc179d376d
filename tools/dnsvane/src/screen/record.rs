//! All that the screen keeps of a transaction: its outcome, the value of every key, and its line of `log`.

use dnsvane_analysis::{Micros, Row};

use crate::feed::Pack;
use crate::lines::{Cells, Line};
use crate::ranking::{Key, Outcome, write_group};

/// Writes records. After the outcome, their parts are lines of text.
pub(crate) struct Recorder {
    pub(crate) subnet: (u8, u8),
}

impl Pack for Recorder {
    fn columns(&self) -> Vec<&'static str> {
        let of_keys = Key::all().iter().flat_map(|key| key.columns()).copied();
        of_keys
            .chain(Outcome::COLUMNS)
            .chain(Cells.columns())
            .collect()
    }

    fn shows_names(&self) -> bool {
        true
    }

    fn pack(&self, row: &Row<'_>, out: &mut Vec<u8>) {
        Outcome::of(row).write(out);
        write_group(Key::all(), row, self.subnet, out);
        out.push(b'\n');
        Cells.pack(row, out);
    }
}

pub(crate) struct Record<'a> {
    pub(super) time: Micros,
    pub(crate) outcome: Outcome,
    text: &'a [u8],
    pub(super) client_name: Option<&'a str>,
}

impl<'a> Record<'a> {
    #[inline]
    pub(crate) fn of(time: Micros, bytes: &'a [u8]) -> Self {
        let (outcome, text) = Outcome::read(bytes);
        Self {
            time,
            outcome,
            text,
            client_name: None,
        }
    }

    #[inline]
    pub(crate) fn value(&self, key: Key) -> &'a [u8] {
        let mut values = self.text.split(|byte| matches!(byte, b'\t' | b'\n'));
        values.nth(key as usize).unwrap_or_default()
    }

    /// Replaces `group` with the values of these keys, with tabs between.
    #[inline]
    pub(crate) fn group(&self, keys: &[Key], group: &mut Vec<u8>) {
        group.clear();
        for &key in keys {
            group.extend_from_slice(self.value(key));
            group.push(b'\t');
        }
        group.pop();
    }

    pub(super) fn line(&self) -> Line<'a> {
        Line::of(
            self.text
                .splitn(2, |&byte| byte == b'\n')
                .nth(1)
                .unwrap_or_default(),
        )
    }
}
