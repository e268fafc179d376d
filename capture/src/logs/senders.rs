//! What is known of each sender of dnstap: its own address, and what it logs.

use std::net::IpAddr;

use foldhash::fast::RandomState;
use hashbrown::HashMap;
use xxhash_rust::xxh3::xxh3_64;

use super::dnstap::{Entry, Role};
use crate::lacks::Lacks;
use crate::packet::Address;

const MAX_SENDERS: usize = 4096;

/// Which halves of some exchanges a log has shown.
#[derive(Clone, Copy, Default)]
pub(super) struct Halves {
    pub(super) has_queries: bool,
    pub(super) has_responses: bool,
}

impl Halves {
    pub(super) fn add(&mut self, is_response: bool) {
        self.has_queries |= !is_response;
        self.has_responses |= is_response;
    }
}

#[derive(Default)]
pub(super) struct Sender {
    pub(super) halves: [Halves; Role::ALL.len()],
    /// The best address that it has given for itself, after its rank.
    address: Option<(u8, Address)>,
    has_stand_in: bool,
}

impl Sender {
    /// Learns the sender's own address from an entry that has it, and gives it to one that has not. The two sides
    /// of a resolver are joined by that address.
    pub(super) fn settle_address(&mut self, entry: &mut Entry<'_>) {
        if matches!(entry.role, Role::Stub | Role::Tool) {
            return;
        }
        let (serves, logged) = (entry.role.serves(), &mut entry.logged);
        let (own, field) = if serves {
            (&mut logged.stream.server.address, Lacks::SERVER)
        } else {
            (&mut logged.stream.client.address, Lacks::CLIENT)
        };

        if own.ip().is_unspecified() {
            *own = self
                .address
                .map_or_else(|| stand_in(entry.identity), |(_, address)| address);
            self.has_stand_in |= self.address.is_none();
            logged.lacks.0 &= !field.0;
        } else {
            // The address at which other hosts ask it is the one by which it is known.
            let rank = 2 * u8::from(serves) + u8::from(!own.ip().is_loopback());
            if self.address.is_none_or(|(best, _)| rank > best) {
                self.address = Some((rank, *own));
            }
        }
    }
}

/// An address in 0.0.0.0/8, which no host has. It is the same in every run, and differs between senders.
fn stand_in(identity: &[u8]) -> Address {
    let hash = if identity.is_empty() {
        0
    } else {
        xxh3_64(identity)
    };
    let [.., a, b, c] = hash.to_be_bytes();
    IpAddr::from([0, a, b, c]).into()
}

/// By the hash of their identities.
#[derive(Default)]
pub(super) struct Senders(HashMap<u64, Sender, RandomState>);

impl Senders {
    /// `None` if it is new and there is no room.
    pub(super) fn get(&mut self, identity: u64) -> Option<&mut Sender> {
        let has_room = self.0.len() < MAX_SENDERS || self.0.contains_key(&identity);
        has_room.then(|| self.0.entry(identity).or_default())
    }

    pub(super) fn has_stand_ins(&self) -> bool {
        self.0.values().any(|sender| sender.has_stand_in)
    }

    /// What each sender has logged in a role.
    pub(super) fn halves(&self, role: Role) -> impl Iterator<Item = Halves> {
        self.0
            .values()
            .map(move |sender| sender.halves[role as usize])
    }
}
