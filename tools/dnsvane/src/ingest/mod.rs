//! From inputs to timed DNS messages: files, pipes and taps, windows of time, and inputs that were read before.

pub(crate) mod ahead;
mod bytes;
mod extent;
mod files;
pub(crate) mod logs;
pub(crate) mod order;
mod packets;
mod pipe;
pub(crate) mod repeats;
pub(crate) mod senders;
pub(crate) mod skew;
#[cfg(feature = "live")]
pub(crate) mod tap;
pub(crate) mod window;

use dnsvane_capture::{Event, Moment};
pub(crate) use extent::Extent;
pub(crate) use files::{Input, gather};
pub(crate) use packets::{InputTotals, PacketDecoder};

/// Takes timed DNS messages, whatever they came from.
pub(crate) trait MessageSink {
    fn handle_message(&mut self, message: &Event<'_>);

    /// Says how far the input has got. It may wait for the sink to catch up, and returns whether more is wanted.
    fn handle_progress(&mut self, now: Moment) -> bool;
}
