//! Merges parcels into one order of time, in bounded memory, and hands the records to the consumer.

use std::cmp::Ordering;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;

use anyhow::Result;
use dnsvane_analysis::Micros;
use dnsvane_analysis::summary::Summary;
use dnsvane_tables::{Sorter, merge};

use super::parcel::{PACKED, Parcel};
use super::{Consumer, Fed};
use crate::clients::ClientNames;
use crate::options::WorkArgs;
use crate::terminal::Completion;

/// A parcel that still has records to give.
struct Cursor {
    /// That of the record at `next`.
    time: Micros,
    next: usize,
    parcel: Box<Parcel>,
}

impl Ord for Cursor {
    /// Reversed, so that the heap yields the earliest.
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        let by_bytes = || {
            other
                .parcel
                .get(other.next)
                .cmp(&self.parcel.get(self.next))
        };
        other.time.cmp(&self.time).then_with(by_bytes)
    }
}

impl PartialOrd for Cursor {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Cursor {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Cursor {}

#[derive(Default)]
struct Held {
    cursors: BinaryHeap<Cursor>,
    bytes: usize,
}

impl Held {
    fn add(&mut self, parcel: Parcel) {
        if let Some((time, _)) = parcel.get(0) {
            self.bytes += parcel.memory();
            self.cursors.push(Cursor {
                time,
                next: 0,
                parcel: Box::new(parcel),
            });
        }
    }

    /// Gives out the records before `time`, or all of them if that is the greatest.
    fn release(
        &mut self,
        time: Micros,
        mut each: impl FnMut(Micros, &[u8]) -> Result<()>,
    ) -> Result<()> {
        while let Some(mut first) = self
            .cursors
            .peek_mut()
            .filter(|first| first.time < time || time == Micros::MAX)
        {
            if let Some((time, record)) = first.parcel.get(first.next) {
                each(time, record)?;
            }
            first.next += 1;
            match first.parcel.get(first.next) {
                Some((time, _)) => first.time = time,
                None => self.bytes -= PeekMut::pop(first).parcel.memory(),
            }
        }
        Ok(())
    }
}

struct Outlet<'a> {
    consumer: &'a mut dyn Consumer,
    names: ClientNames,
    records: u64,
    previous: Micros,
    /// Records that came after a later one.
    steps_back: u64,
}

impl Outlet<'_> {
    #[inline]
    fn give(&mut self, time: Micros, record: &[u8]) -> Result<()> {
        match record {
            [PACKED, packed @ ..] => {
                self.records += 1;
                self.steps_back += u64::from(time < std::mem::replace(&mut self.previous, time));
                return self.consumer.handle_record(time, packed, &self.names);
            }
            [_, naming @ ..] => {
                let naming = str::from_utf8(naming).unwrap_or_default();
                if let Some((address, name)) = naming.split_once(' ') {
                    self.names.learn(address, name);
                }
            }
            [] => {}
        }
        Ok(())
    }
}

pub(super) struct Delivery<'a> {
    held: Held,
    memory: usize,
    /// Once too much has had to wait, all the rest is sorted on disk and comes out at the end.
    spill: Option<Sorter>,
    outlet: Outlet<'a>,
    /// Whether records wait for their turn at all.
    pub(super) keeps_order: bool,
}

impl<'a> Delivery<'a> {
    pub(super) fn new(consumer: &'a mut dyn Consumer, names: ClientNames, work: WorkArgs) -> Self {
        Self {
            held: Held::default(),
            memory: work.memory as usize / 2,
            spill: None,
            outlet: Outlet {
                consumer,
                names,
                records: 0,
                previous: Micros::MIN,
                steps_back: 0,
            },
            keeps_order: true,
        }
    }

    pub(super) fn names(&mut self) -> &mut ClientNames {
        &mut self.outlet.names
    }

    pub(super) fn add(&mut self, parcel: Parcel) -> Result<()> {
        self.held.add(parcel);
        if self.keeps_order && self.held.bytes > self.memory && self.spill.is_none() {
            self.spill = Some(Sorter::new(self.memory / 2, &std::env::temp_dir()));
        }
        match &mut self.spill {
            Some(sorter) => self.held.release(Micros::MAX, |time, record| {
                Ok(sorter.push((0, time.0), |out| out.extend_from_slice(record))?)
            }),
            None => Ok(()),
        }
    }

    /// No record before `time` is still to come.
    pub(super) fn release(&mut self, time: Micros) -> Result<()> {
        let time = if self.keeps_order { time } else { Micros::MAX };
        self.held
            .release(time, |time, record| self.outlet.give(time, record))?;
        self.outlet.consumer.handle_pause(&self.outlet.names)
    }

    pub(super) fn finish(&mut self) -> Result<()> {
        if let Some(sorter) = self.spill.take() {
            merge(&mut [sorter], |(_, time), record| {
                self.outlet.give(Micros(time), record)
            })?;
        }
        self.release(Micros::MAX)
    }

    pub(super) fn into_fed(self, completion: Completion, summary: Option<Summary>) -> Fed {
        let Outlet {
            names,
            steps_back,
            records,
            ..
        } = self.outlet;
        names.warn_if_full();
        Fed {
            completion,
            summary,
            records: Some(records),
            steps_back: if self.keeps_order { steps_back } else { 0 },
            names,
        }
    }
}
