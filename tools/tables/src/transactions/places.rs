//! The country and the autonomous system of one end of each transaction.

use std::collections::HashMap;
use std::sync::Arc;

use arrow_schema::{DataType, Field};
use dnsvane_capture::Address;

use super::columns::Column;
use super::flat::{Block, Flat};
use crate::pages::Encoded;
use crate::pages::columns::{Codes, Deltas, text};

/// Forgetting a place only costs time.
const MAX_REMEMBERED: usize = 16_384;

#[derive(Clone, Copy, Debug, Default)]
pub struct Place {
    pub country: Option<[u8; 2]>,
    pub asn: Option<u32>,
}

pub type Locate = Arc<dyn Fn(Address) -> Place + Send + Sync>;

pub(super) struct GeoColumns {
    end: &'static str,
    get: fn(&Flat) -> Address,
    locate: Locate,
    known: HashMap<Address, Place>,
    countries: Codes,
    systems: Deltas,
}

impl GeoColumns {
    /// The client's place is that of its real address, even where a disguise is stored.
    pub(super) fn both_ends(locate: &Locate) -> [Box<dyn Column>; 2] {
        let column = |end, get| -> Box<dyn Column> {
            let (countries, systems) = Default::default();
            Box::new(Self {
                end,
                get,
                locate: locate.clone(),
                known: HashMap::new(),
                countries,
                systems,
            })
        };
        [
            column("client", |row| row.stream.client.address),
            column("server", |row| row.stream.server.address),
        ]
    }
}

impl Column for GeoColumns {
    fn fields(&self) -> Vec<Field> {
        let field = |(name, kind)| Field::new(format!("{}_{name}", self.end), kind, true);
        [("country", DataType::Utf8), ("asn", DataType::Int64)]
            .map(field)
            .into()
    }

    fn extend(&mut self, block: &Block) {
        if self.known.len() >= MAX_REMEMBERED {
            self.known.clear();
        }
        let place = |address| {
            *self
                .known
                .entry(address)
                .or_insert_with(|| (self.locate)(address))
        };
        let places: Vec<_> = block.rows.iter().map(self.get).map(place).collect();
        let countries = places
            .iter()
            .map(|place| place.country.map(u16::from_be_bytes));
        self.countries.extend(countries, |code, out| {
            text(code.to_be_bytes().escape_ascii(), out)
        });
        self.systems
            .extend(places.iter().map(|place| place.asn.map(i64::from)));
    }

    fn encode(&mut self) -> Vec<Encoded> {
        vec![self.countries.encode(), self.systems.encode()]
    }
}
