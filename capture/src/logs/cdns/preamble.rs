//! The start of a C-DNS file, which says what its writer kept.

use minicbor::Decoder;
use minicbor::decode::Error;

use super::cbor::{Decoded, elements, entries, numbers};
use crate::dns::Type;

const FILE_TYPE: &[u8] = b"\x65C-DNS";
const MAJOR_VERSION: i64 = 1;
const MAX_PARAMETERS: usize = 1024;
/// Among the hints, the bit for a response's answer section. The other two sections follow it.
const ANSWER_HINT: usize = 15;

/// Whether a file starts as an array whose first element names the format.
pub(crate) fn is_cdns(start: &[u8]) -> bool {
    matches!(start, [0x83 | 0x9f, rest @ ..] if rest.starts_with(FILE_TYPE))
}

/// How some blocks were written.
#[derive(Default)]
pub(crate) struct Parameters {
    pub(super) ticks_per_second: u64,
    hints: i64,
    /// Sorted. Records of other types were left out.
    rr_types: Vec<u16>,
}

impl Parameters {
    fn read(input: &mut Decoder<'_>) -> Decoded<Self> {
        const STORAGE: usize = 0;
        const TICKS: usize = 0;
        const HINTS: usize = 2;
        const RR_TYPES: usize = 4;

        let mut parameters = Self::default();
        entries(input, |key, input| match key {
            STORAGE => entries(input, |key, input| match key {
                TICKS => input.u64().map(|ticks| parameters.ticks_per_second = ticks),
                HINTS => numbers(input).map(|[hints]| parameters.hints = hints.unwrap_or(0)),
                RR_TYPES => elements(input, |input| {
                    input.u16().map(|rtype| parameters.rr_types.push(rtype))
                }),
                _ => input.skip(),
            }),
            _ => input.skip(),
        })?;
        parameters.rr_types.sort_unstable();
        if parameters.ticks_per_second == 0 {
            return Err(Error::message("it does not say how long a tick is"));
        }
        Ok(parameters)
    }

    /// Whether a response with no list for this section, counted from the answers, had no records there.
    pub(super) fn keeps_section(&self, section: usize) -> bool {
        self.hints >> (ANSWER_HINT + section) & 1 == 1
    }

    pub(super) fn keeps_type(&self, rtype: u16) -> bool {
        self.rr_types.is_empty()
            || Type(rtype) == Type::ANY
            || self.rr_types.binary_search(&rtype).is_ok()
    }
}

pub(crate) struct Preamble {
    pub(crate) parameters: Vec<Parameters>,
    /// How many blocks follow, unless a mark ends them.
    pub(crate) blocks: Option<u64>,
}

impl Preamble {
    /// Reads up to the first block.
    pub(crate) fn read(input: &mut Decoder<'_>) -> Decoded<Self> {
        const MAJOR: usize = 0;
        const BLOCK_PARAMETERS: usize = 3;

        input.array()?;
        input.str()?;
        let mut parameters = Vec::new();
        entries(input, |key, input| match key {
            MAJOR => match input.i64()? {
                MAJOR_VERSION => Ok(()),
                other => Err(Error::message(format!(
                    "it is of format {other}, and only format 1 of RFC 8618 is read"
                ))),
            },
            BLOCK_PARAMETERS => elements(input, |input| {
                if parameters.len() == MAX_PARAMETERS {
                    return Err(Error::message("it has too many sets of parameters"));
                }
                Parameters::read(input).map(|set| parameters.push(set))
            }),
            _ => input.skip(),
        })?;
        Ok(Self {
            parameters,
            blocks: input.array()?,
        })
    }
}
