//! A column of names, and beside it one of their registrable domains. Each is looked up once for a name, not a row.

use std::ops::Range;

use arrow_schema::{DataType, Field};

use super::columns::Column;
use super::flat::{Block, Flat};
use crate::pages::Encoded;
use crate::pages::columns::Texts;

pub(super) struct Names {
    field: &'static str,
    get: fn(&Flat) -> &Range<u32>,
    names: Texts,
    domains: Option<Domains>,
}

struct Domains {
    field: &'static str,
    texts: Texts,
    /// The domain's number for each name's number.
    of_name: Vec<u32>,
}

impl Names {
    pub(super) fn new(field: &'static str, domains: Option<&'static str>, get: fn(&Flat) -> &Range<u32>) -> Self {
        let domains = domains.map(|field| Domains { field, texts: Texts::default(), of_name: vec![0] });
        Self { field, get, names: Texts::default(), domains }
    }
}

impl Column for Names {
    fn fields(&self) -> Vec<Field> {
        let names = [self.field].into_iter().chain(self.domains.as_ref().map(|domains| domains.field));
        names.map(|name| Field::new(name, DataType::Utf8, true)).collect()
    }

    fn extend(&mut self, block: &Block) {
        for row in &block.rows {
            let name = block.name((self.get)(row));
            let number = name.map_or(0, |name| self.names.number(name));
            self.names.dictionary.numbers.push(number);
            if let Some(domains) = self.domains.as_mut().filter(|domains| domains.of_name.len() == number as usize) {
                domains.of_name.push(name.and_then(registrable).map_or(0, |domain| domains.texts.number(domain)));
            }
        }
    }

    fn encode(&mut self) -> Vec<Encoded> {
        let domains = self.domains.as_mut().map(|Domains { texts, of_name, .. }| {
            texts.dictionary.numbers.extend(self.names.dictionary.numbers.iter().map(|&name| of_name[name as usize]));
            of_name.truncate(1);
            texts.encode()
        });
        [self.names.encode()].into_iter().chain(domains).collect()
    }

    fn memory(&self) -> usize {
        self.names.memory()
    }
}

/// The public suffix and one more label, of a name in text.
fn registrable(name: &[u8]) -> Option<&[u8]> {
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
        assert_eq!([registrable("co.uk"), registrable("local"), registrable(".")], [None; 3]);
    }
}
