//! Feeds from a dataset. Row groups are read by their earliest time, so output starts long before the last is read.

use anyhow::{Result, bail};
use crossbeam_channel::{Receiver, Sender, bounded};
use dnsvane_analysis::Micros;
use dnsvane_tables::{RowGroup, RowTest, Selection, TRANSACTIONS, row_groups};

use super::order::Delivery;
use super::parcel::{Parcel, Picker};
use crate::options::WorkArgs;
use crate::source::Source;

const PARCEL_BYTES: usize = 2 << 20;
/// How many parcels a thread may be ahead.
const PARCELS_AHEAD: usize = 8;
/// Among more rows than this, a search with a filter does not look for PTR answers too, which would slow it.
const MAX_ROWS_FOR_NAMES: u64 = 5_000_000;

enum Scanned {
    Part(Parcel),
    /// The last parcel of a row group.
    End(Parcel),
    Failed(dnsvane_tables::Error),
}

pub(super) fn run(
    source: &Source,
    work: WorkArgs,
    mut picker: Picker,
    delivery: &mut Delivery<'_>,
) -> Result<()> {
    let files = source.dataset.settled_files(TRANSACTIONS)?;
    if files.is_empty() {
        bail!(
            "{} has no `transactions` table; `dnsvane summary` shows what is left",
            source.name
        );
    }
    let mut groups = row_groups(&files, &source.selection)?;
    groups.sort_by_key(|group| group.first);
    let rows: u64 = groups.iter().map(|group| group.rows).sum();
    picker.learns_names &= picker.filter.is_empty() || rows <= MAX_ROWS_FOR_NAMES;

    let (threads, groups, picker, selection) =
        (work.threads(), &groups, &picker, &source.selection);
    std::thread::scope(|scope| {
        let start = |thread| {
            let (sender, receiver) = bounded(PARCELS_AHEAD);
            let own = groups.iter().skip(thread).step_by(threads);
            scope.spawn(move || scan(own, selection, picker, &sender));
            receiver
        };
        let receivers: Vec<_> = (0..threads).map(start).collect();
        for (index, receiver) in (0..groups.len()).zip(receivers.iter().cycle()) {
            receive_group(receiver, delivery)?;
            delivery.release(groups.get(index + 1).map_or(Micros::MAX, |next| next.first))?;
        }
        delivery.finish()
    })
}

fn receive_group(receiver: &Receiver<Scanned>, delivery: &mut Delivery<'_>) -> Result<()> {
    loop {
        match receiver.recv()? {
            Scanned::Part(parcel) => delivery.add(parcel)?,
            Scanned::End(parcel) => return delivery.add(parcel),
            Scanned::Failed(error) => return Err(error.into()),
        }
    }
}

fn scan<'a>(
    groups: impl Iterator<Item = &'a RowGroup>,
    selection: &Selection,
    picker: &Picker,
    sender: &Sender<Scanned>,
) {
    let (columns, mut parcel) = (picker.all_columns(), Parcel::default());
    for group in groups {
        let mut is_wanted = true;
        let scanned = group.scan_passing(&columns, selection, picker, |row| {
            if is_wanted {
                picker.add(row, picker.filter.accepts(row), &mut parcel);
            }
            if parcel.filled() >= PARCEL_BYTES {
                is_wanted = sender.send(Scanned::Part(parcel.take(group.first))).is_ok();
            }
            Ok(())
        });
        let last =
            scanned.map_or_else(Scanned::Failed, |()| Scanned::End(parcel.take(group.first)));
        if sender.send(last).is_err() {
            return;
        }
    }
}
