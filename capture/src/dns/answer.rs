//! What a response answers: the last record set on its CNAME chain.

use smallvec::SmallVec;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::{Damage, HEADER, Message, Name, Question, Record, Records, Section, Type};
use crate::packet::be16;

const MAX_CHAIN: usize = 16;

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

impl<'a> Message<'a> {
    /// The last record set on the CNAME chain from `question`. There is none if the answer section is not whole.
    #[inline]
    pub fn answer(self, question: &Question) -> Option<Answer> {
        self.answer_with(question, |_| {})
    }

    /// The same, and gives each record of the set to `member`. For ANY, records of other types may come too.
    #[doc(hidden)]
    #[inline]
    pub fn answer_with(
        self,
        question: &Question,
        mut member: impl FnMut(&Record<'a>),
    ) -> Option<Answer> {
        let count = usize::from(self.count(Section::Answer));
        if count == 0 {
            return None;
        }
        let is_spelled = self.spells(question);
        let records = if is_spelled {
            Records::after_question(self, question.name.wire().len())
        } else {
            self.records()
        };
        // The owner that is sought, and where the message spells it: most owners are a pointer to that place.
        let mut owner = None::<Name>;
        let mut spelled_at = (self.question_count() > 0).then_some(HEADER);
        let mut last_alias = None;
        let mut hashes = SmallVec::<[u64; 16]>::new();
        for _ in 0..MAX_CHAIN {
            let name = owner.as_ref().unwrap_or(&question.name);
            let pointer = spelled_at
                .filter(|&at| at < 0x4000)
                .map(|at| 0xc000 | at as u16);
            let mut rtype = Type(u16::MAX);
            let mut ttl = u32::MAX;
            let mut alias = None;
            for record in records.clone().take(count) {
                let record = record.ok()?;
                // Of an answer to ANY the lowest type is taken, so that its order does not matter.
                let is_wanted = record.rtype == question.qtype
                    || (question.qtype == Type::ANY
                        && record.rtype != Type::RRSIG
                        && record.rtype <= rtype);
                let is_candidate = is_wanted || (record.rtype == Type::CNAME && alias.is_none());
                if !is_candidate || !is_owned(&record, name, pointer) {
                    continue;
                }
                if !is_wanted {
                    alias = Some(record);
                    continue;
                }
                if record.rtype < rtype {
                    rtype = record.rtype;
                    ttl = u32::MAX;
                    hashes.clear();
                }
                ttl = ttl.min(record.lifetime());
                hashes.push(hash(&record));
                member(&record);
            }
            if !hashes.is_empty() {
                return Some(Answer {
                    name: owner,
                    rtype,
                    ttl,
                    digest: sum_of_distinct(&mut hashes),
                });
            }
            let Some(alias) = alias else { break };
            spelled_at = Some(alias.data_at);
            last_alias = Some(alias);
            owner = Some(alias.name_in_data(0).ok()?.0);
        }
        let alias = last_alias?;
        let name = alias.owner().ok().filter(|owner| *owner != question.name);
        member(&alias);
        Some(Answer {
            name,
            rtype: Type::CNAME,
            ttl: alias.lifetime(),
            digest: hash(&alias),
        })
    }
}

impl Record<'_> {
    /// The digest of a set that holds only this record.
    #[doc(hidden)]
    pub fn digest(&self) -> u64 {
        hash(self)
    }

    /// The name at `offset` in the data, as in an MX or an SRV record.
    #[doc(hidden)]
    pub fn target_at(&self, offset: usize) -> Result<Name, Damage> {
        self.name_in_data(offset).map(|(name, _)| name)
    }
}

/// `pointer` leads to a place where `name` is spelled.
#[inline]
fn is_owned(record: &Record<'_>, name: &Name, pointer: Option<u16>) -> bool {
    (pointer.is_some() && be16(record.message, record.owner_at) == pointer)
        || name.is_at(record.message, record.owner_at)
}

#[inline]
fn sum_of_distinct(hashes: &mut [u64]) -> u64 {
    let add = |sum: u64, hash: u64| sum.wrapping_add(hash);
    if hashes.len() > 8 {
        hashes.sort_unstable();
        return hashes.chunk_by(u64::eq).map(|equal| equal[0]).fold(0, add);
    }
    (0..hashes.len())
        .filter(|&at| !hashes[..at].contains(&hashes[at]))
        .map(|at| hashes[at])
        .fold(0, add)
}

#[inline]
fn hash(record: &Record<'_>) -> u64 {
    let with_names = if matches!(record.rtype, Type::A | Type::AAAA) {
        None
    } else {
        hash_data(record)
    };
    with_names.unwrap_or_else(|| xxh3_64_with_seed(record.data, u64::from(record.rtype.0)))
}

/// The hash of data that holds names, with those expanded and folded. `None` for any other data.
fn hash_data(record: &Record<'_>) -> Option<u64> {
    let (first_name, names) = match record.rtype {
        Type::NS
        | Type::MD
        | Type::MF
        | Type::CNAME
        | Type::MB
        | Type::MG
        | Type::MR
        | Type::PTR => (0, 1),
        Type::DNAME | Type::NSEC | Type::NXT => (0, 1),
        Type::SOA | Type::MINFO | Type::RP => (0, 2),
        Type::MX | Type::AFSDB | Type::RT | Type::KX | Type::SVCB | Type::HTTPS => (2, 1),
        Type::PX => (2, 2),
        Type::SRV => (6, 1),
        Type::NAPTR => (
            (0..3).try_fold(4, |at, _| Some(at + 1 + usize::from(*record.data.get(at)?)))?,
            1,
        ),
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
