//! Feeds a command the transactions of captures, a dataset or interfaces: filtered, in order, with names for clients.
//!
//! ```text
//! threads of the meter or the scan: rows ─► filter ─► Pack ─► parcels ─► one thread: order, names ─► Consumer
//! ```

mod dataset;
#[cfg(feature = "live")]
mod interfaces;
mod metered;
mod order;
mod parcel;

use std::sync::Arc;

use anyhow::Result;
use dnsvane_analysis::summary::Summary;
use dnsvane_analysis::{Micros, Optional, Row};
use dnsvane_capture::Nanos;
use dnsvane_tables::Chunk;
use order::Delivery;
use parcel::Picker;

use crate::clients::ClientNames;
use crate::options::{DatasetArgs, FeedArgs, MatchingArgs, MeterArgs, Usage};
use crate::source::{Source, is_dataset};
use crate::terminal::{self, Completion};

/// Turns a row into a record of bytes, on whichever thread has the row.
pub(crate) trait Pack: Send + Sync + 'static {
    /// The columns that `pack` reads.
    fn columns(&self) -> Vec<&'static str>;

    /// Whether the consumer has a use for the names of clients.
    fn shows_names(&self) -> bool;

    /// Appends the record. Those of equal time are ordered by their bytes.
    fn pack(&self, row: &Row<'_>, out: &mut Vec<u8>);
}

/// Takes the records on one thread. An error stops the feed, and [`Enough`] does so without failing.
pub(crate) trait Consumer: Send {
    /// Records come in order of time. From interfaces they come as their transactions close.
    fn handle_record(&mut self, time: Micros, record: &[u8], names: &ClientNames) -> Result<()>;

    /// No more records are ready. With interfaces this comes several times a second, even on an idle link.
    fn handle_pause(&mut self, names: &ClientNames) -> Result<()>;
}

/// Sees all the traffic of interfaces, whatever the filter. It must not wait.
pub(crate) trait Monitor: Send {
    fn handle_rows(&mut self, chunks: &[Chunk]);

    /// Every packet before `time` has been handled. The counts are since the start.
    fn handle_progress(&mut self, time: Nanos, packets: u64, dropped: u64);
}

/// The consumer wants no more.
#[derive(Debug)]
pub(crate) struct Enough;

impl std::fmt::Display for Enough {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("no more transactions are wanted")
    }
}

impl std::error::Error for Enough {}

enum Input {
    Dataset(Source),
    Captures(MeterArgs),
    Interfaces(MeterArgs),
}

pub(crate) struct Feed<'a> {
    args: &'a FeedArgs,
    input: Input,
}

/// How a feed ended.
pub(crate) struct Fed {
    pub(crate) completion: Completion,
    /// Of all the traffic that was metered, whatever the filter. From interfaces it has only the counters.
    pub(crate) summary: Option<Summary>,
    /// `None` if the consumer had enough.
    pub(crate) records: Option<u64>,
    /// Records that should have been in order of time, and came after a later one.
    pub(crate) steps_back: u64,
    /// As they were at the end.
    pub(crate) names: ClientNames,
}

impl<'a> Feed<'a> {
    pub(crate) fn open(args: &'a FeedArgs) -> Result<Self> {
        let input = match &args.inputs[..] {
            [] => Input::Interfaces(args.meter()?),
            [folder] if is_dataset(folder) => Input::Dataset(open_dataset(args)?),
            _ => Input::Captures(args.meter()?),
        };
        Ok(Self { args, input })
    }

    /// The optional columns that some rows have.
    pub(crate) fn optional_columns(&self) -> Optional {
        match &self.input {
            Input::Dataset(source) => Optional {
                places: source.any_run_has("geoip"),
                answers: source.any_run_has("answers"),
            },
            Input::Captures(meter) | Input::Interfaces(meter) => Optional {
                places: !meter.geoip.is_empty(),
                answers: false,
            },
        }
    }

    fn is_disguised(&self) -> bool {
        match &self.input {
            Input::Dataset(source) => source.is_disguised(),
            Input::Captures(meter) | Input::Interfaces(meter) => meter.is_disguised(),
        }
    }

    pub(crate) fn run(&self, packer: impl Pack, consumer: &mut impl Consumer) -> Result<Fed> {
        self.run_monitored(packer, consumer, None)
    }

    /// Only interfaces have a use for a monitor.
    #[cfg_attr(not(feature = "live"), allow(unused_variables))]
    pub(crate) fn run_monitored(
        &self,
        packer: impl Pack,
        consumer: &mut impl Consumer,
        monitor: Option<&mut dyn Monitor>,
    ) -> Result<Fed> {
        let (args, is_disguised) = (self.args, self.is_disguised());
        let has_names = packer.shows_names() && !is_disguised;
        let picker = Picker {
            filter: args.filter.filter(),
            learns_names: has_names && !args.names.no_ptr_names,
            packer: Arc::new(packer),
        };
        if is_disguised
            && matches!(self.input, Input::Dataset(_))
            && !picker.filter.clients.is_empty()
        {
            terminal::note(
                "--client is compared with the addresses as stored, which --anonymize or --mask has changed",
            );
        }

        let names = ClientNames::load(&args.names.files, is_disguised)?;
        let mut delivery = Delivery::new(consumer, names, args.work);
        let outcome = match &self.input {
            Input::Dataset(source) => dataset::run(source, args.work, picker, &mut delivery)
                .map(|()| (Completion::Done, None)),
            Input::Captures(meter) => metered::captures(args, meter, picker, &mut delivery),
            #[cfg(feature = "live")]
            Input::Interfaces(meter) => {
                interfaces::run(&args.tap, meter, picker, &mut delivery, monitor)
            }
            #[cfg(not(feature = "live"))]
            Input::Interfaces(_) => anyhow::bail!(
                "this build has no libpcap; give a capture or a dataset, or use a default build"
            ),
        };
        match outcome {
            Ok((completion, summary)) => Ok(delivery.into_fed(completion, summary)),
            Err(error) if error.is::<Enough>() => Ok(Fed {
                completion: Completion::Done,
                summary: None,
                records: None,
                steps_back: 0,
                names: ClientNames::default(),
            }),
            Err(error) => Err(error),
        }
    }
}

fn open_dataset(args: &FeedArgs) -> Result<Source> {
    let source = Source::open(&DatasetArgs {
        inputs: args.inputs.clone(),
        from: args.from,
        to: args.to,
        sensor: args.sensor.clone(),
    })?;
    if args.matching != MatchingArgs::default() {
        return Err(Usage(format!(
            "{} is a dataset, whose rows are already made; give --port, --find-dns, --vxlan-port, --timeout, --geoip, \
             --anonymize and --mask to `read` or `live`",
            source.name
        ))
        .into());
    }
    Ok(source)
}
