//! Each side's transactions by type, transport, response code and status: the `counts` table.

use dnsvane_matcher::{Rcode, Status, Transport, Type};

use super::{Sample, Side};
use crate::{Micros, Text};

/// The value of all that has no name of its own.
pub const OTHER: &str = "other";

/// Types below this have a place each. `TA` and `DLV` follow, and all others share the place of type 0.
const LOW_TYPES: u16 = 270;
const TYPES: usize = LOW_TYPES as usize + 2;
/// The last place is for all higher codes.
const RCODES: usize = 25;
const TRANSPORTS: usize = 8;

/// What transactions are counted by.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dimension {
    /// These two count the transactions that have a query.
    Type,
    Transport,
    /// This counts those that have a response.
    Rcode,
    Status,
}

impl Dimension {
    pub const ALL: [Self; 4] = [Self::Type, Self::Transport, Self::Rcode, Self::Status];

    pub fn name(self) -> &'static str {
        match self {
            Self::Type => "type",
            Self::Transport => "transport",
            Self::Rcode => "rcode",
            Self::Status => "status",
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct CountRow {
    pub interval_start: Micros,
    pub interval_s: i32,
    pub sensor: Text,
    pub side: Text,
    pub dimension: Text,
    pub value: Text,
    pub transactions: u64,
}

/// Whether a type or a response code, as text, has a name and not only a number.
pub fn is_named(code: &str) -> bool {
    !(code.is_empty() || code.starts_with("TYPE") || code.starts_with("RCODE"))
}

#[derive(Clone)]
struct SideTally {
    types: [u64; TYPES],
    transports: [u64; TRANSPORTS],
    rcodes: [u64; RCODES],
    statuses: [u64; Status::ALL.len()],
}

#[derive(Clone)]
pub(super) struct Tally {
    sides: [SideTally; 2],
    /// Which transport each place stands for, once it has been seen.
    transports: [Option<Transport>; TRANSPORTS],
}

impl Default for Tally {
    fn default() -> Self {
        let side = SideTally {
            types: [0; TYPES],
            transports: Default::default(),
            rcodes: Default::default(),
            statuses: Default::default(),
        };
        Self {
            sides: [side.clone(), side],
            transports: Default::default(),
        }
    }
}

impl Tally {
    #[inline]
    pub(super) fn add(&mut self, side: Side, sample: &Sample) {
        let tally = &mut self.sides[side as usize];
        tally.statuses[sample.status as usize] += 1;
        if let Some(rcode) = sample.rcode {
            tally.rcodes[usize::from(rcode.0).min(RCODES - 1)] += 1;
        }

        if sample.has_query() {
            let transport = (sample.transport as usize).min(TRANSPORTS - 1);
            self.transports[transport] = Some(sample.transport);
            tally.transports[transport] += 1;
            tally.types[place_of(sample.qtype)] += 1;
        }
    }

    /// Gives each count that is not zero to `each`. All codes without a name come as one.
    pub(super) fn for_each(&self, mut each: impl FnMut(Side, Dimension, &str, u64)) {
        for (side, tally) in Side::ALL.into_iter().zip(&self.sides) {
            let mut list = |dimension, counts: &[u64], name: &dyn Fn(usize) -> String| {
                let mut others = 0;
                for (place, &count) in counts.iter().enumerate().filter(|(_, count)| **count > 0) {
                    match name(place) {
                        name if is_named(&name) => each(side, dimension, &name, count),
                        _ => others += count,
                    }
                }
                if others > 0 {
                    each(side, dimension, OTHER, others);
                }
            };

            list(Dimension::Type, &tally.types, &|place| {
                type_at(place).to_string()
            });
            list(Dimension::Transport, &tally.transports, &|place| {
                self.transports[place].map_or("", Transport::name).into()
            });
            list(Dimension::Rcode, &tally.rcodes, &|place| {
                Rcode(place as u16).to_string()
            });
            list(Dimension::Status, &tally.statuses, &|place| {
                Status::ALL[place].name().into()
            });
        }
    }
}

#[inline]
fn place_of(qtype: Type) -> usize {
    usize::from(match qtype {
        Type(code @ ..LOW_TYPES) => code,
        Type::TA | Type::DLV => qtype.0 - Type::TA.0 + LOW_TYPES,
        _ => 0,
    })
}

fn type_at(place: usize) -> Type {
    match place as u16 {
        code @ ..LOW_TYPES => Type(code),
        place => Type(place - LOW_TYPES + Type::TA.0),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_code_that_has_a_name_has_a_place_of_its_own() {
        for code in 0..=u16::MAX {
            let (qtype, kept) = (Type(code), type_at(place_of(Type(code))));
            if is_named(&qtype.to_string()) {
                assert_eq!(kept, qtype);
            } else {
                assert!(!is_named(&kept.to_string()), "{qtype}");
            }
            assert!(usize::from(code) < RCODES - 1 || !is_named(&Rcode(code).to_string()));
        }
    }
}
