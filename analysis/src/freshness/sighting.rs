//! Which transactions say something about a cached record, and what.

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use crate::{Micros, Row};

/// The number of the type CNAME.
const CNAME: u64 = 5;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Kind {
    /// An authoritative answer to the cache.
    Download,
    /// The same, where the cache had asked for an alias of the record. Many caches discard this and ask again.
    DownloadWithAlias,
    /// The cache's answer to a client.
    Reply,
    /// The same, marked as stale by an extended error.
    StaleReply,
    /// The cache's answer to a query with RD clear.
    ProbeHit,
    ProbeMiss,
}

impl Kind {
    /// In the order of their discriminants.
    pub const ALL: [Self; 6] = [
        Self::Download,
        Self::DownloadWithAlias,
        Self::Reply,
        Self::StaleReply,
        Self::ProbeHit,
        Self::ProbeMiss,
    ];
    pub fn is_download(self) -> bool {
        matches!(self, Self::Download | Self::DownloadWithAlias)
    }

    pub fn is_reply(self) -> bool {
        matches!(self, Self::Reply | Self::StaleReply)
    }

    pub fn is_probe(self) -> bool {
        matches!(self, Self::ProbeHit | Self::ProbeMiss)
    }

    /// What a response with these flags is. `None` if it neither comes from a cache nor goes to one.
    #[inline]
    pub fn of_response(aa: bool, rd: bool, ra: bool, is_marked_stale: bool) -> Option<Self> {
        match (aa, rd, ra) {
            // A resolver that answers from a zone of its own is neither caching nor being downloaded from.
            (true, true, true) | (false, _, false) => None,
            (true, ..) => Some(Self::Download),
            (false, true, true) if is_marked_stale => Some(Self::StaleReply),
            (false, true, true) => Some(Self::Reply),
            (false, false, true) => Some(Self::ProbeHit),
        }
    }

    /// What the same response is to a record that was not asked for, but that an alias led to.
    #[inline]
    pub fn behind_alias(self) -> Self {
        match self {
            Self::Download => Self::DownloadWithAlias,
            other => other,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Sighting {
    /// When the answer passed.
    #[serde(with = "microseconds")]
    pub time: Micros,
    /// How many microseconds before that it was asked for.
    pub wait: u32,
    pub ttl: u32,
    pub digest: i64,
    pub kind: Kind,
    /// Who saw it: a place in the list of sensors.
    pub sensor: u16,
    /// Who gave a download: a place in the record's list of servers.
    pub server: Option<u8>,
}

/// `Micros` itself serializes as text.
mod microseconds {
    use serde::{Deserialize, Deserializer, Serializer};

    use crate::Micros;

    pub(super) fn serialize<S: Serializer>(
        time: &Micros,
        serializer: S,
    ) -> Result<S::Ok, S::Error> {
        serializer.serialize_i64(time.0)
    }

    pub(super) fn deserialize<'a, D: Deserializer<'a>>(
        deserializer: D,
    ) -> Result<Micros, D::Error> {
        i64::deserialize(deserializer).map(Micros)
    }
}

/// A sighting, and the record that it is of.
#[derive(Clone, Copy, Debug)]
pub struct Sighted<'a> {
    pub cache: &'a str,
    pub name: &'a str,
    pub rtype: &'a str,
    /// The client subnet and its scope, if the answer is for one subnet.
    pub subnet: Option<(&'a str, u8)>,
    /// Who gave a download. Empty for a reply.
    pub server: &'a str,
    /// As in `answer_data`. Empty if the digest is all that is known, or needed.
    pub members: &'a str,
    pub sighting: Sighting,
}

impl<'a> Sighted<'a> {
    /// The columns that [`all_in`](Self::all_in) reads.
    pub const COLUMNS: &'static [&'static str] = &[
        "time",
        "status",
        "client",
        "server",
        "qname",
        "qtype",
        "rtt_ns",
        "rcode",
        "rd",
        "aa",
        "tc",
        "ra",
        "client_subnet",
        "client_subnet_scope",
        "extended_error",
        "answer_name",
        "answer_type",
        "answer_ttl",
        "answer_digest",
        "answer_data",
        "cname_chain",
        "cname_ttls",
        "cache_key",
    ];

    /// A sighting for each link of a row's CNAME chain, and one for the set at its end.
    ///
    /// Referrals, errors, negative answers and truncated replies are not sightings, except as a probe's miss.
    #[inline]
    pub fn all_in(row: &Row<'a>) -> SmallVec<[Self; 3]> {
        let mut all = SmallVec::new();
        let Some(last) = Self::at_end_of(row) else {
            return all;
        };
        if !row.cname_ttls.is_empty() && !last.sighting.kind.is_probe() {
            last.add_links(row, &mut all);
        }

        // A chain that ends in an alias has been covered already.
        if all.is_empty() || last.rtype != "CNAME" {
            all.push(last);
        }
        all
    }

    #[inline]
    fn at_end_of(row: &Row<'a>) -> Option<Self> {
        if !matches!(row.status, "answered" | "unrequested") || row.tc || row.qname.is_empty() {
            return None;
        }
        let kind = Kind::of_response(row.aa, row.rd, row.ra, row.extended_error == "STALE_ANSWER")?;
        let answer = row
            .answer_ttl
            .zip(row.answer_digest)
            .filter(|_| row.rcode == "NOERROR");

        // A miss names no record, so probes go by their question.
        let (kind, name, rtype) = match (kind, answer) {
            (Kind::ProbeHit, None) => (Kind::ProbeMiss, row.qname, row.qtype),
            (Kind::ProbeHit, _) => (kind, row.qname, row.qtype),
            (_, None) => return None,
            _ if row.answer_name.is_empty() => (kind, row.qname, row.answer_type),
            _ => (kind.behind_alias(), row.answer_name, row.answer_type),
        };
        let (cache, server) = match kind.is_download() {
            true => (row.client, row.server),
            false => (row.server, ""),
        };
        // A log may leave out addresses, and its caches then cannot be told apart.
        if cache.is_empty() {
            return None;
        }
        let scope = row
            .client_subnet_scope
            .filter(|&scope| scope > 0 && !row.client_subnet.is_empty());

        let wait = (row.rtt_ns.unwrap_or(0) / 1000).clamp(0, u32::MAX.into());
        let (ttl, digest) = answer.unwrap_or_default();
        Some(Self {
            cache,
            name,
            rtype,
            subnet: scope.map(|scope| (row.client_subnet, scope as u8)),
            server,
            members: if rtype == "CNAME" {
                ""
            } else {
                row.answer_data
            },
            sighting: Sighting {
                time: Micros(row.time.0.saturating_add(wait)),
                wait: wait as u32,
                ttl: ttl.max(0) as u32,
                digest,
                kind,
                sensor: 0,
                server: None,
            },
        })
    }

    fn add_links(&self, row: &Row<'a>, links: &mut SmallVec<[Self; 3]>) {
        let mut owner = row.qname;
        let mut kind = match self.sighting.kind {
            Kind::DownloadWithAlias => Kind::Download,
            kind => kind,
        };
        for (target, ttl) in row.cname_chain.split(' ').zip(row.cname_ttls.split(' ')) {
            links.push(Self {
                name: owner,
                rtype: "CNAME",
                members: "",
                sighting: Sighting {
                    ttl: ttl.parse().unwrap_or(0),
                    digest: alias_digest(&to_wire(target)),
                    kind,
                    ..self.sighting
                },
                ..*self
            });
            (owner, kind) = (target, kind.behind_alias());
        }

        // The owners follow from the targets only if the server sent the chain in order.
        let end = match self.rtype {
            "CNAME" => links.last().map_or("", |link| link.name),
            _ => owner,
        };
        if end != self.name {
            links.clear();
        }
    }
}

/// A name as the tables spell it, in wire form.
fn to_wire(name: &str) -> SmallVec<[u8; 128]> {
    let (mut wire, mut length_at) = (SmallVec::<[u8; 128]>::from_slice(&[0]), 0);
    let mut rest = name.as_bytes();
    loop {
        let byte;
        (byte, rest) = match rest {
            [] | [b'.'] => break,
            [b'.', rest_of_name @ ..] => {
                (length_at, rest) = (wire.len(), rest_of_name);
                wire.push(0);
                continue;
            }
            [b'\\', a @ b'0'..=b'9', b, c, rest @ ..] => {
                let add = |sum: u8, digit: &u8| sum.wrapping_mul(10).wrapping_add(digit & 15);
                ([a, b, c].into_iter().fold(0, add), rest)
            }
            [b'\\', byte, rest @ ..] | [byte, rest @ ..] => (*byte, rest),
        };
        wire.push(byte);
        wire[length_at] = wire[length_at].wrapping_add(1);
    }
    wire.extend((wire.len() > 1).then_some(0));
    wire
}

/// The `answer_digest` of an alias for a name in wire form.
#[inline]
pub fn alias_digest(target: &[u8]) -> i64 {
    let of_name = xxh3_64_with_seed(target, xxh3_64_with_seed(&[], CNAME));
    xxh3_64_with_seed(&[], of_name) as i64
}

/// A number for each member in `answer_data`.
pub fn member_numbers(members: &str) -> impl Iterator<Item = u32> {
    let members = members.split(' ').filter(|member| !member.is_empty());
    members.map(|member| xxh3_64(member.as_bytes()) as u32)
}

#[cfg(test)]
mod tests {
    use super::to_wire;

    #[test]
    fn escapes_and_the_root_go_back_to_their_wire_form() {
        assert_eq!(
            &to_wire(r"a\032b.c\.\\.example")[..],
            b"\x03a b\x03c.\\\x07example\0"
        );
        assert_eq!(&to_wire(r"a\.")[..], b"\x02a.\0");
        assert_eq!(&to_wire(".")[..], [0]);
    }
}
