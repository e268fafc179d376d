//! DNS messages to transactions and lookups.
//!
//! A [`Matcher`] takes the decoder's events and tells a [`Sink`] about each transaction and lookup as it closes.
//! Time comes with the events, so a replay and a live tap run the same code.
//!
//! ```
//! use dnsvane_capture::{Endpoint, Event, MILLISECOND, SECOND, Stream, Transport};
//! use dnsvane_matcher::{Lookup, Matcher, Sink, Transaction};
//!
//! struct Times(Vec<i64>);
//! impl Sink for Times {
//!     fn transaction(&mut self, transaction: &Transaction<'_>) {
//!         self.0.extend(transaction.rtt());
//!     }
//!     fn lookup(&mut self, _: &Lookup) {}
//! }
//!
//! let end = |last, port| Endpoint { address: std::net::IpAddr::from([192, 0, 2, last]).into(), port };
//! let stream = Stream { client: end(1, 40000), server: end(53, 53), transport: Transport::Udp };
//! let (mut matcher, mut times) = (Matcher::new(7 * SECOND, 1000), Times(Vec::new()));
//! for (time, flags) in [(0, 0x01), (6 * MILLISECOND, 0x81)] {
//!     let bytes = [0, 7, flags, 0, 0, 1, 0, 0, 0, 0, 0, 0, 0, 0, 2, 0, 1];
//!     matcher.handle_event(&Event { time, clock: time, stream, bytes: &bytes, size: 17, icmp: None }, &mut times);
//! }
//! assert_eq!(times.0, [6 * MILLISECOND]);
//! ```

mod doubtful;
mod exchanges;
mod icmp;
mod lookups;
mod matcher;
mod stored;
mod transaction;

#[doc(hidden)]
pub use dnsvane_capture::{
    Address, Nanos, SECOND, Transport, dns::Rcode, dns::Type, write_address,
};
pub use lookups::{Lookup, RetryKind, Try};
#[doc(hidden)]
pub use matcher::{LONE_WAIT, MEMORY, REORDERED};
pub use matcher::{Matcher, Overflow};
#[doc(hidden)]
pub use transaction::Reprieve;
pub use transaction::{Query, Response, Status, Transaction};

/// Sends of one question this close together are one try. They do not make an RTT ambiguous either.
const TOGETHER: dnsvane_capture::Nanos = 10 * dnsvane_capture::MILLISECOND;

/// Takes what the matcher has finished with.
pub trait Sink {
    fn transaction(&mut self, transaction: &Transaction<'_>);
    fn lookup(&mut self, lookup: &Lookup);
}
