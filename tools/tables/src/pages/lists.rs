//! A column of lists, whose items are never null.

use parquet::basic::Encoding;

use super::columns::prefixed;
use super::{Encoded, packing};

/// The definition levels of a null list, an empty list and an item.
const NULL: u8 = 0;
const EMPTY: u8 = 1;
const ITEM: u8 = 3;

#[derive(Default)]
pub(crate) struct Lists {
    /// 0 where a row starts, and 1 for its further items.
    repetitions: Vec<u8>,
    definitions: Vec<u8>,
    items: Vec<u8>,
}

impl Lists {
    /// `write` gives an item its plain encoding.
    #[inline]
    pub(crate) fn push<T>(&mut self, list: Option<&[T]>, write: impl Fn(&T, &mut Vec<u8>)) {
        let Some(items @ [_, ..]) = list else {
            self.repetitions.push(0);
            return self.definitions.push(list.map_or(NULL, |_| EMPTY));
        };
        for (at, item) in items.iter().enumerate() {
            self.repetitions.push(u8::from(at > 0));
            self.definitions.push(ITEM);
            write(item, &mut self.items);
        }
    }

    pub(crate) fn encode(&mut self) -> Encoded {
        let mut data = Vec::new();
        prefixed(&mut data, |out| packing::numbers(&self.repetitions, 2, out));
        prefixed(&mut data, |out| packing::numbers(&self.definitions, 4, out));
        data.append(&mut self.items);

        let values = self.definitions.len();
        self.repetitions.clear();
        self.definitions.clear();
        Encoded {
            encoding: Encoding::PLAIN,
            values,
            nulls: None,
            data,
            dictionary: None,
            range: None,
        }
    }
}
