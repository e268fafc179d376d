//! One block of C-DNS: its tables, and its items in order of time. Entries are decoded when an item names them.

use std::ops::Range;

use minicbor::Decoder;
use minicbor::decode::Error;

use super::cbor::{Decoded, elements, entries, narrow, numbers};
use super::preamble::Parameters;
use crate::packet::{LATEST, Nanos, SECOND};

/// The longest entry of a table of numbers. Many items may name one, so this bounds the work for each.
const MAX_NUMBERS_BYTES: usize = 512;

/// The keys of a block's tables.
#[derive(Clone, Copy)]
pub(super) enum Table {
    Addresses = 0,
    ClassTypes = 1,
    NamesAndData = 2,
    Signatures = 3,
    RecordLists = 6,
    Records = 7,
}

#[derive(Default)]
pub(crate) struct Block {
    bytes: Vec<u8>,
    /// Its place among the file's parameters.
    pub(crate) parameters: usize,
    /// Seconds and ticks.
    earliest: Option<[u64; 2]>,
    /// Where each entry of each table lies.
    tables: [Vec<Range<u32>>; 8],
    /// Each item's ticks since `earliest`, and where it starts. The latest is first.
    pub(crate) items: Vec<(i64, u32)>,
    /// Messages that the writer saw and made no item of.
    pub(crate) unstored: u32,
}

impl Block {
    pub(crate) fn read(bytes: &[u8]) -> Decoded<Self> {
        const PREAMBLE: usize = 0;
        const STATISTICS: usize = 1;
        const TABLES: usize = 2;
        const ITEMS: usize = 3;

        let mut block = Self {
            bytes: bytes.into(),
            ..Self::default()
        };
        entries(&mut Decoder::new(bytes), |key, input| match key {
            PREAMBLE => block.read_preamble(input),
            STATISTICS => block.read_statistics(input),
            TABLES => block.read_tables(input),
            ITEMS => block.read_items(input),
            _ => input.skip(),
        })?;
        block
            .items
            .sort_unstable_by(|first, second| second.cmp(first));
        Ok(block)
    }

    fn read_preamble(&mut self, input: &mut Decoder<'_>) -> Decoded<()> {
        const EARLIEST_TIME: usize = 0;
        const PARAMETERS: usize = 1;

        entries(input, |key, input| match key {
            EARLIEST_TIME => input.decode().map(|time| self.earliest = Some(time)),
            PARAMETERS => input.u32().map(|place| self.parameters = place as usize),
            _ => input.skip(),
        })
    }

    fn read_statistics(&mut self, input: &mut Decoder<'_>) -> Decoded<()> {
        let [.., discarded, malformed] = numbers::<6>(input)?;
        let count = |number| narrow::<u32>(number).map(Option::unwrap_or_default);
        self.unstored = count(discarded)?.saturating_add(count(malformed)?);
        Ok(())
    }

    fn read_tables(&mut self, input: &mut Decoder<'_>) -> Decoded<()> {
        entries(input, |key, input| match self.tables.get_mut(key) {
            Some(table) => elements(input, |input| {
                let start = input.position() as u32;
                input
                    .skip()
                    .map(|()| table.push(start..input.position() as u32))
            }),
            None => input.skip(),
        })
    }

    fn read_items(&mut self, input: &mut Decoder<'_>) -> Decoded<()> {
        elements(input, |input| {
            // An item that is damaged is found so when its turn comes.
            let ticks = numbers(&mut input.probe()).map_or(0, |[ticks]| ticks.unwrap_or(0));
            self.items.push((ticks, input.position() as u32));
            input.skip()
        })
    }

    /// The time so many ticks after the block's earliest.
    pub(crate) fn time(&self, ticks: i128, parameters: &Parameters) -> Nanos {
        let [seconds, first_tick] = self.earliest.unwrap_or_default().map(i128::from);
        let since =
            (first_tick + ticks) * i128::from(SECOND) / i128::from(parameters.ticks_per_second);
        (seconds * i128::from(SECOND) + since).clamp(0, LATEST.into()) as Nanos
    }

    pub(super) fn item(&self, start: u32) -> Decoder<'_> {
        Decoder::new(&self.bytes[start as usize..])
    }

    pub(super) fn entry(&self, table: Table, index: i64) -> Decoded<Decoder<'_>> {
        let place = usize::try_from(index)
            .ok()
            .and_then(|index| self.tables[table as usize].get(index));
        let place = place.ok_or_else(|| Error::message("an index lies outside its table"))?;
        Ok(Decoder::new(
            &self.bytes[place.start as usize..place.end as usize],
        ))
    }

    pub(super) fn numbers<const N: usize>(
        &self,
        table: Table,
        index: Option<i64>,
    ) -> Decoded<[Option<i64>; N]> {
        let Some(index) = index else {
            return Ok([None; N]);
        };
        let bytes = self.entry(table, index)?.input();
        numbers(&mut Decoder::new(
            &bytes[..bytes.len().min(MAX_NUMBERS_BYTES)],
        ))
    }

    pub(super) fn bytes(&self, table: Table, index: Option<i64>) -> Decoded<Option<&[u8]>> {
        index
            .map(|index| self.entry(table, index)?.bytes())
            .transpose()
    }

    /// An uncompressed name.
    pub(super) fn name(&self, index: Option<i64>) -> Decoded<Option<&[u8]>> {
        match self.bytes(Table::NamesAndData, index)? {
            Some(name) if !is_name(name) => Err(Error::message("a name is malformed")),
            name => Ok(name),
        }
    }

    /// A type and a class.
    pub(super) fn class_type(&self, index: Option<i64>) -> Decoded<Option<(u16, u16)>> {
        let [rtype, class] = self.numbers(Table::ClassTypes, index)?;
        Ok(narrow(rtype)?.zip(narrow(class)?))
    }
}

fn is_name(wire: &[u8]) -> bool {
    let mut at = 0;
    while let Some(&length @ 1..=63) = wire.get(at).filter(|_| wire.len() <= 255) {
        at += 1 + usize::from(length);
    }
    wire.get(at..) == Some(&[0])
}
