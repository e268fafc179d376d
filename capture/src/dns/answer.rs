//! What a response answers: the last record set on its CNAME chain, and how long it may be cached.

use smallvec::SmallVec;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::{HEADER, Message, Name, Question, Rcode, Record, Section, Type};
use crate::packet::be32;

const LONGEST_CHAIN: usize = 16;

/// One record set.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Answer {
    /// The owner, unless it is the name that was asked for.
    pub name: Option<Name>,
    pub rtype: Type,
    /// The smallest TTL in the set.
    pub ttl: u32,
    /// A hash of the set's data. It ignores order, repeats, TTLs, signatures, name case and compression, and is the
    /// same in every release.
    pub digest: u64,
}

impl Message<'_> {
    /// The last record set on the CNAME chain from `question`. There is none if the answer section is not whole.
    pub fn answer(self, question: &Question) -> Option<Answer> {
        let mut records = SmallVec::<[Record<'_>; 8]>::new();
        for record in self.records().take(usize::from(self.count(Section::Answer))) {
            records.push(record.ok()?);
        }
        // The owner that is sought, and where the message spells it: most owners are a pointer to that place.
        let (mut owner, mut spelled_at) = (None::<Name>, (self.question_count() > 0).then_some(HEADER));
        let mut found = None;
        for _ in 0..LONGEST_CHAIN {
            let name = owner.as_ref().unwrap_or(&question.name);
            let pointer = spelled_at.filter(|&at| at < 0x4000).map(|at| (0xc000 | at as u16).to_be_bytes());
            let is_owned = |record: &&Record<'_>| {
                pointer.is_some_and(|pointer| record.message[record.owner_at..].starts_with(&pointer))
                    || record.owner().is_ok_and(|owner| owner == *name)
            };
            let owned: SmallVec<[&Record<'_>; 8]> = records.iter().filter(is_owned).collect();
            let is_wanted =
                |rtype: Type| rtype == question.qtype || (question.qtype == Type::ANY && rtype != Type::RRSIG);
            // The lowest type, so that the order of an answer to ANY does not matter.
            if let Some(rtype) = owned.iter().map(|record| record.rtype).filter(|&rtype| is_wanted(rtype)).min() {
                return Some(summarise(owner, rtype, &owned));
            }
            let Some(alias) = owned.iter().find(|record| record.rtype == Type::CNAME) else { break };
            let target = alias.name_in_data(0).ok()?.0;
            found = Some((owner.replace(target), *alias));
            spelled_at = Some(alias.data_at);
        }
        found.map(|(owner, alias)| summarise(owner, Type::CNAME, &[alias]))
    }

    /// How long the whole response may be cached: its smallest answer TTL, bounded by the SOA record if it is
    /// negative (RFC 2308). Referrals, errors and truncated responses are not cached as answers.
    pub fn cache_ttl(self, rcode: Rcode) -> Option<u32> {
        if self.flags().tc() || !matches!(rcode, Rcode::NOERROR | Rcode::NXDOMAIN) {
            return None;
        }
        let count = usize::from(self.count(Section::Answer)) + usize::from(self.count(Section::Authority));
        let mut shortest = None::<u32>;
        for record in self.records().take(count) {
            let ttl = match record {
                Ok(record) if record.section == Section::Answer => record.lifetime(),
                Ok(record) if record.rtype == Type::SOA => {
                    record.lifetime().min(be32(record.data, record.data.len().checked_sub(4)?)?)
                }
                Ok(_) => continue,
                Err(_) => return None,
            };
            shortest = Some(shortest.map_or(ttl, |shortest| shortest.min(ttl)));
        }
        shortest
    }
}

fn summarise(name: Option<Name>, rtype: Type, owned: &[&Record<'_>]) -> Answer {
    let mut hashes = SmallVec::<[u64; 16]>::new();
    let mut ttl = u32::MAX;
    for record in owned.iter().filter(|record| record.rtype == rtype) {
        hashes.push(hash_data(record).unwrap_or_else(|| xxh3_64_with_seed(record.data, u64::from(rtype.0))));
        ttl = ttl.min(record.lifetime());
    }
    hashes.sort_unstable();
    hashes.dedup();
    Answer { name, rtype, ttl, digest: hashes.iter().fold(0, |sum, &hash| sum.wrapping_add(hash)) }
}

/// The hash of data that holds names, with those expanded and folded. `None` for any other data.
fn hash_data(record: &Record<'_>) -> Option<u64> {
    let (first_name, names) = match record.rtype {
        Type::NS | Type::MD | Type::MF | Type::CNAME | Type::MB | Type::MG | Type::MR | Type::PTR => (0, 1),
        Type::DNAME | Type::NSEC | Type::NXT => (0, 1),
        Type::SOA | Type::MINFO | Type::RP => (0, 2),
        Type::MX | Type::AFSDB | Type::RT | Type::KX | Type::SVCB | Type::HTTPS => (2, 1),
        Type::PX => (2, 2),
        Type::SRV => (6, 1),
        Type::NAPTR => ((0..3).try_fold(4, |at, _| Some(at + 1 + usize::from(*record.data.get(at)?)))?, 1),
        _ => return None,
    };
    let mut hash = xxh3_64_with_seed(record.data.get(..first_name)?, u64::from(record.rtype.0));
    let mut at = first_name;
    for _ in 0..names {
        let name;
        (name, at) = record.name_in_data(at).ok()?;
        hash = xxh3_64_with_seed(name.wire(), hash);
    }
    Some(xxh3_64_with_seed(record.data.get(at..)?, hash))
}
