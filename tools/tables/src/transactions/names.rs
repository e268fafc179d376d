//! A column of names, and beside it one of their registrable domains. Each is looked up once for a name, not a row.

use std::ops::Range;

use arrow_schema::{DataType, Field};

use dnsvane_capture::dns::write_name;
use smallvec::SmallVec;

use super::columns::{Column, GetBytes};
use super::flat::{Block, Flat};
use crate::pages::columns::{Hashed, prefixed};
use crate::pages::{BLOCK_ROWS, Encoded};

pub(super) struct Names<G> {
    field: &'static str,
    get: G,
    names: Hashed,
    domains: Option<Domains>,
}

struct Domains {
    field: &'static str,
    texts: Hashed,
    /// For each distinct name, the number of its domain.
    of_name: Vec<Option<u32>>,
    /// The domains of the names that are new in this block, as places in `text`.
    new: Vec<Option<Range<usize>>>,
    text: Vec<u8>,
    numbers: Vec<u32>,
}

impl Domains {
    fn add_name(&mut self, name: &[u8]) {
        self.new.push(registrable(name).map(|domain| {
            self.text.extend_from_slice(domain);
            self.text.len() - domain.len()..self.text.len()
        }));
    }

    fn number_new_names(&mut self) {
        let places = self.new.iter().flatten();
        let domains: SmallVec<[_; BLOCK_ROWS]> =
            places.map(|place| &self.text[place.clone()]).collect();
        self.texts.intern(&domains, &mut self.numbers);
        drop(domains);

        let mut numbers = self.numbers.drain(..);
        self.of_name.extend(
            self.new
                .drain(..)
                .map(|place| place.and_then(|_| numbers.next())),
        );
        self.text.clear();
    }
}

impl<G: GetBytes> Names<G> {
    pub(super) fn new(field: &'static str, domains: Option<&'static str>, get: G) -> Self {
        let domains = domains.map(|field| Domains {
            field,
            texts: Hashed::default(),
            of_name: Vec::new(),
            numbers: Vec::new(),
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

impl<G: GetBytes> Column for Names<G> {
    fn fields(&self) -> Vec<Field> {
        let names = [self.field]
            .into_iter()
            .chain(self.domains.as_ref().map(|domains| domains.field));
        names
            .map(|name| Field::new(name, DataType::Utf8, true))
            .collect()
    }

    fn extend(&mut self, block: &Block) {
        let name = |row: &Flat| block.name(&(self.get)(row));
        let numbers = self.names.extend(
            &block.rows,
            |by, row| Some(by.hash_bytes(name(row)?)),
            |row, out| {
                let name = prefixed(out, |out| write_name(name(row).unwrap_or_default(), out));
                self.domains
                    .iter_mut()
                    .for_each(|domains| domains.add_name(name));
            },
        );

        if let Some(domains) = &mut self.domains {
            domains.number_new_names();
            let mut numbers = numbers.iter();
            let domain = |row| domains.of_name[*name(row).and_then(|_| numbers.next())? as usize];
            domains.texts.extend_interned(block.rows.iter().map(domain));
        }
    }

    fn encode(&mut self) -> Vec<Encoded> {
        let domains = self.domains.as_mut().map(|domains| {
            domains.of_name.clear();
            domains.texts.encode()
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
