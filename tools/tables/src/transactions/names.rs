//! A column of names, and beside it one of their registrable domains. Each is looked up once for a name, not a row.

use std::ops::Range;

use arrow_schema::{DataType, Field};

use dnsvane_capture::dns::write_name;

use super::columns::Column;
use super::flat::{Block, Flat};
use crate::pages::Encoded;
use crate::pages::columns::{Hashed, prefixed};

pub(super) struct Names {
    field: &'static str,
    get: fn(&Flat) -> &Range<u32>,
    names: Hashed,
    domains: Option<Domains>,
}

struct Domains {
    field: &'static str,
    /// Until it is encoded, this has a row for each distinct name.
    texts: Hashed,
    /// The domains of the names that are new in this block, as places in `text`.
    new: Vec<Option<Range<usize>>>,
    text: Vec<u8>,
}

impl Names {
    pub(super) fn new(
        field: &'static str,
        domains: Option<&'static str>,
        get: fn(&Flat) -> &Range<u32>,
    ) -> Self {
        let domains = domains.map(|field| Domains {
            field,
            texts: Hashed::default(),
            new: Vec::new(),
            text: Vec::new(),
        });
        Self {
            field,
            get,
            names: Hashed::default(),
            domains,
        }
    }
}

impl Column for Names {
    fn fields(&self) -> Vec<Field> {
        let names = [self.field]
            .into_iter()
            .chain(self.domains.as_ref().map(|domains| domains.field));
        names
            .map(|name| Field::new(name, DataType::Utf8, true))
            .collect()
    }

    fn extend(&mut self, block: &Block) {
        let name = |row: &Flat| block.name((self.get)(row));
        self.names.extend(
            &block.rows,
            |by, row| Some(by.hash_bytes(name(row)?)),
            |row, out| {
                let name = prefixed(out, |out| write_name(name(row).unwrap_or_default(), out));
                if let Some(Domains { new, text, .. }) = &mut self.domains {
                    new.push(registrable(name).map(|domain| {
                        text.extend_from_slice(domain);
                        text.len() - domain.len()..text.len()
                    }));
                }
            },
        );
        if let Some(Domains {
            texts, new, text, ..
        }) = &mut self.domains
        {
            let domain = |place: &Option<Range<usize>>| text.get(place.clone()?);
            texts.extend(
                new,
                |by, place| Some(by.hash_bytes(domain(place)?)),
                |place, out| {
                    prefixed(out, |out| {
                        out.extend_from_slice(domain(place).unwrap_or_default())
                    });
                },
            );
            new.clear();
            text.clear();
        }
    }

    fn encode(&mut self) -> Vec<Encoded> {
        let domains = self.domains.as_mut().map(|Domains { texts, .. }| {
            let of_name = [&[0], &texts.dictionary.numbers[..]].concat();
            texts.dictionary.numbers = self
                .names
                .dictionary
                .numbers
                .iter()
                .map(|&name| of_name[name as usize])
                .collect();
            texts.encode()
        });
        [self.names.encode()].into_iter().chain(domains).collect()
    }

    fn memory(&self) -> usize {
        self.names.memory()
    }
}

/// The public suffix and one more label, of a name in text.
pub(super) fn registrable(name: &[u8]) -> Option<&[u8]> {
    let length = if name.contains(&b'\\') {
        // An escaped dot does not end a label.
        let (mut plain, mut escaped) = (name.to_vec(), false);
        for byte in &mut plain {
            let starts_escape = !escaped && *byte == b'\\';
            if std::mem::replace(&mut escaped, starts_escape) {
                *byte = b'_';
            }
        }
        psl::domain(&plain)?.as_bytes().len()
    } else {
        psl::domain(name)?.as_bytes().len()
    };
    name.get(name.len().checked_sub(length)?..)
}

#[cfg(test)]
mod tests {
    fn registrable(name: &str) -> Option<&str> {
        super::registrable(name.as_bytes()).map(|domain| str::from_utf8(domain).unwrap())
    }

    #[test]
    fn the_domain_is_one_label_below_a_public_suffix() {
        assert_eq!(registrable("www.example.co.uk"), Some("example.co.uk"));
        assert_eq!(registrable("a.b.unlisted"), Some("b.unlisted"));
        assert_eq!(registrable(r"www.a\.b.com"), Some(r"a\.b.com"));
        assert_eq!(registrable(r"www.a\\.b.com"), Some("b.com"));
        assert_eq!(
            [registrable("co.uk"), registrable("local"), registrable(".")],
            [None; 3]
        );
    }
}
