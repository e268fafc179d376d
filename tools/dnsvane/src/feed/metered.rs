//! Feeds from the meter's workers, each of which sends a parcel for every round.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use crossbeam_channel::{Receiver, Sender, bounded};
use dnsvane_analysis::summary::Summary;
use dnsvane_analysis::{Micros, Row};
use dnsvane_capture::{Address, Nanos, SECOND};

use super::order::Delivery;
use super::parcel::{Parcel, Picker};
use crate::meter::{Observer, WorkerObserver};
use crate::options::{FeedArgs, MeterArgs};
use crate::recording::Captures;
use crate::system::joined;
use crate::terminal::Completion;

/// TCP holds a message back for up to three seconds, and stamps may be a second out of order.
const HELD_BACK: Nanos = 4 * SECOND;
/// As for `read`, this much traffic on each side of `--from` and `--to` is matched too.
const EDGE: Nanos = 120 * SECOND;
const ROUNDS_AHEAD: usize = 16;
/// How often the files of client names are checked for changes, while interfaces are watched.
const REFRESH: Duration = Duration::from_secs(2);

pub(super) type Metered = Result<(Completion, Option<Summary>)>;

struct Parcels {
    picker: Picker,
    /// One for each worker.
    senders: Vec<Sender<Parcel>>,
}

struct WorkerParcels<'a> {
    picker: &'a Picker,
    sender: &'a Sender<Parcel>,
    parcel: Parcel,
}

impl Observer for Parcels {
    fn columns(&self) -> Vec<&'static str> {
        self.picker.all_columns()
    }

    fn for_worker(&self, worker: usize) -> Box<dyn WorkerObserver + '_> {
        Box::new(WorkerParcels {
            picker: &self.picker,
            sender: &self.senders[worker],
            parcel: Parcel::default(),
        })
    }
}

impl WorkerObserver for WorkerParcels<'_> {
    fn handle_row(&mut self, client: Address, row: &Row<'_>) {
        self.picker.add(
            row,
            self.picker.filter.accepts_from(client, row),
            &mut self.parcel,
        );
    }

    fn end_round(&mut self, open_from: Nanos) -> bool {
        let complete_until = Micros::from_nanos(open_from.saturating_sub(HELD_BACK));
        self.sender.send(self.parcel.take(complete_until)).is_ok()
    }
}

/// Runs `meter` on this thread, and delivers what it observes on another.
pub(super) fn observe(
    args: &MeterArgs,
    picker: Picker,
    delivery: &mut Delivery<'_>,
    meter: impl FnOnce(Arc<dyn Observer>) -> Metered,
) -> Metered {
    let (senders, receivers): (_, Vec<_>) = (0..args.work.threads())
        .map(|_| bounded(ROUNDS_AHEAD))
        .unzip();
    std::thread::scope(|scope| {
        let deliverer = scope.spawn(move || deliver(&receivers, delivery));
        let metered = meter(Arc::new(Parcels { picker, senders }));
        // A failure to deliver makes the meter fail too, and is the one to report.
        joined(deliverer.join()).and(metered)
    })
}

fn deliver(workers: &[Receiver<Parcel>], delivery: &mut Delivery<'_>) -> Result<()> {
    let mut refreshed = Instant::now();
    loop {
        let mut complete_until = Micros::MAX;
        for worker in workers {
            let Ok(parcel) = worker.recv() else {
                return delivery.finish();
            };
            complete_until = complete_until.min(parcel.complete_until);
            delivery.add(parcel)?;
        }
        delivery.release(complete_until)?;

        if !delivery.keeps_order && refreshed.elapsed() >= REFRESH {
            delivery.names().refresh();
            refreshed = Instant::now();
        }
    }
}

pub(super) fn captures(
    args: &FeedArgs,
    meter: &MeterArgs,
    picker: Picker,
    delivery: &mut Delivery<'_>,
) -> Metered {
    let captures = Captures {
        paths: &args.inputs,
        args: meter,
        from: args.from,
        to: args.to,
        edge: EDGE,
    };
    observe(meter, picker, delivery, |observer| {
        let recorded = captures.record_for(Some(observer))?;
        Ok((recorded.completion, recorded.summary))
    })
}
