//! All that was seen of one record at one cache.

use serde::{Deserialize, Serialize};

use super::Sighting;
use crate::{Map, Text};

/// Downloads from further servers are not told apart.
const MAX_SERVERS: usize = 32;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct RecordId {
    pub cache: Text,
    pub name: Text,
    pub rtype: Text,
    pub client_subnet: Option<Text>,
    /// Whether later sightings were left out for lack of memory.
    pub truncated: bool,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct History {
    pub id: RecordId,
    /// In order of time. They are either all probes, or hold none.
    pub sightings: Vec<Sighting>,
    pub(super) servers: Vec<Text>,
    /// The digest of a set, and where its members end in `members`. A set may be here more than once.
    sets: Vec<(i64, u32)>,
    members: Vec<u32>,
}

impl History {
    /// Keeps the id, whose texts the next record may share.
    pub fn clear(&mut self) {
        self.sightings.clear();
        self.servers.clear();
        self.sets.clear();
        self.members.clear();
    }

    /// Its size, counted in sightings.
    #[inline]
    pub fn size(&self) -> usize {
        self.sightings.len() + self.members.len() / 8
    }

    /// Notes the members of the set with this digest.
    #[inline]
    pub fn add_set(&mut self, digest: i64, members: impl Iterator<Item = u32>) {
        if self.sets.last().is_some_and(|last| last.0 == digest) {
            return;
        }
        let start = self.members.len();
        self.members.extend(members);
        if self.members.len() > start {
            self.sets.push((digest, self.members.len() as u32));
        }
    }

    /// The value for [`Sighting::server`].
    pub fn server_number(&mut self, address: &str) -> Option<u8> {
        let known = self.servers.iter().position(|server| **server == *address);
        if known.is_none() && self.servers.len() < MAX_SERVERS {
            self.servers.push(address.into());
            return Some(self.servers.len() as u8 - 1);
        }
        known.map(|place| place as u8)
    }

    pub(super) fn sets(&self) -> Sets<'_> {
        let mut start = 0;
        let set = |&(digest, end): &(i64, u32)| {
            let start = std::mem::replace(&mut start, end as usize);
            (digest, &self.members[start..end as usize])
        };
        Sets(self.sets.iter().map(set).collect())
    }
}

/// The members of each set, by its digest.
pub(super) struct Sets<'a>(Map<i64, &'a [u32]>);

impl Sets<'_> {
    /// A set whose members were not stored counts as one member.
    pub(super) fn members(&self, digest: i64) -> impl Iterator<Item = u32> + Clone {
        let known = self.0.get(&digest).copied().unwrap_or_default();
        let whole = known.is_empty().then_some(digest as u32);
        known.iter().copied().chain(whole)
    }

    /// Whether every member of the first set is in the second.
    pub(super) fn is_within(&self, set: i64, other: i64) -> bool {
        set == other || self.members(set).all(|member| self.holds(other, member))
    }

    pub(super) fn overlap(&self, set: i64, other: i64) -> bool {
        set == other || self.members(set).any(|member| self.holds(other, member))
    }

    fn holds(&self, set: i64, member: u32) -> bool {
        self.members(set).any(|other| other == member)
    }
}
