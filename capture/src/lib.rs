//! Bytes to timed DNS messages: capture files, link layers, tunnels, fragments, TCP and the DNS wire view.
//!
//! A [`source`] yields [`Packet`]s, a [`Decoder`] turns them into [`Event`]s, and [`dns::Message`] reads those.
//!
//! ```
//! use dnsvane_capture::{Decoder, DecoderConfig, Event, Packet, dns::Message};
//!
//! let mut datagram = vec![0x45, 0, 0, 45, 0, 0, 0, 0, 64, 17, 0, 0, 192, 0, 2, 1, 192, 0, 2, 53];
//! datagram.extend([0x9c, 0x40, 0, 53, 0, 25, 0, 0]);
//! datagram.extend([0, 7, 1, 0, 0, 1, 0, 0, 0, 0, 0, 0, 0, 0, 2, 0, 1]);
//!
//! let mut ids = Vec::new();
//! let mut sink = |event: Event<'_>| ids.extend(Message::new(event.bytes).map(|message| message.id()));
//! let mut decoder = Decoder::new(DecoderConfig::default());
//! decoder.handle_packet(&Packet { time: 0, link: 101, data: &datagram, missing: 0 }, &mut sink);
//! decoder.finish(&mut sink);
//! assert_eq!(ids, [7]);
//! ```
//!
//! Items hidden from this documentation serve dnsvane's own crates and may change in any release.

mod addresses;
mod clock;
mod config;
mod copies;
mod counters;
mod decoder;
mod discover;
pub mod dns;
mod fragments;
mod lacks;
mod layers;
#[doc(hidden)]
pub mod logs;
mod messages;
mod offload;
mod packet;
mod proxy;
#[doc(hidden)]
pub mod source;
mod stack;
mod steps;
mod tcp;
#[doc(hidden)]
pub mod timed;
mod translations;
mod unread;

#[doc(hidden)]
pub use addresses::write_address;
pub use clock::Moment;
pub use config::DecoderConfig;
#[doc(hidden)]
pub use counters::{Counter, Counters};
pub use decoder::Decoder;
#[doc(hidden)]
pub use discover::FoundServer;
#[doc(hidden)]
pub use layers::link::link_name;
pub use packet::{
    Address, Endpoint, Event, IcmpError, MILLISECOND, Nanos, Packet, SECOND, Stream, Transport,
};
#[doc(hidden)]
pub use {clock::Clock, lacks::Lacks, packet::OwnedPacket, unread::UnreadWrapper};
