//! The sightings in a row that has just been stored. They are those that `Sighted::all_in` would find when the row
//! is read back, but with names and addresses as they were on the wire.

use dnsvane_analysis::Micros;
use dnsvane_analysis::freshness::{Kind, Sighting, alias_digest};
use dnsvane_capture::dns::{ClientSubnet, ExtendedError, Rcode, Type};
use dnsvane_capture::{Address, Lacks};
use dnsvane_matcher::Status;
use xxhash_rust::xxh3::xxh3_64;

use super::flat::{Block, Flat};
use super::members::{members, names};

#[derive(Clone, Copy)]
pub struct WireSighted<'a> {
    pub cache: Address,
    pub name: &'a [u8],
    /// A log may leave out the type of a probe.
    pub rtype: Option<Type>,
    /// If the answer is for one subnet. It has the response's scope.
    pub subnet: Option<ClientSubnet>,
    /// Who gave a download.
    pub server: Option<Address>,
    kept_members: &'a [u8],
    pub sighting: Sighting,
}

impl WireSighted<'_> {
    /// A number for each member of the set, in the order of the wire.
    #[inline]
    pub fn member_numbers(&self) -> impl Iterator<Item = u32> {
        members(self.kept_members).map(|(_, bytes)| xxh3_64(bytes) as u32)
    }
}

/// The row that a writer took last.
pub struct StoredRow<'a> {
    pub(super) block: &'a Block,
    pub(super) row: &'a Flat,
}

impl<'a> StoredRow<'a> {
    #[inline]
    pub fn time(&self) -> Micros {
        Micros::from_nanos(self.row.time)
    }

    /// Gives a sighting for each link of the row's CNAME chain, and one for the set at its end.
    #[inline]
    pub fn sightings<E>(
        &self,
        mut each: impl FnMut(&WireSighted<'a>) -> Result<(), E>,
    ) -> Result<(), E> {
        let Some(last) = self.at_end() else {
            return Ok(());
        };
        if self.row.cname_ttls.is_empty() || last.sighting.kind.is_probe() || !self.leads_to(&last)
        {
            return each(&last);
        }

        let mut kind = match last.sighting.kind {
            Kind::DownloadWithAlias => Kind::Download,
            kind => kind,
        };
        for (owner, target, ttl) in self.links() {
            each(&WireSighted {
                name: owner,
                rtype: Some(Type::CNAME),
                kept_members: &[],
                sighting: Sighting {
                    ttl,
                    digest: alias_digest(target),
                    kind,
                    ..last.sighting
                },
                ..last
            })?;
            kind = kind.behind_alias();
        }
        // A chain that ends in an alias has been covered already.
        if last.rtype == Some(Type::CNAME) {
            Ok(())
        } else {
            each(&last)
        }
    }

    #[inline]
    fn bytes(&self, range: &std::ops::Range<u32>) -> &'a [u8] {
        self.block.name(range).unwrap_or_default()
    }

    /// The owner, the target and the TTL of each alias.
    #[inline]
    fn links(&self) -> impl Iterator<Item = (&'a [u8], &'a [u8], u32)> {
        let mut owner = self.bytes(&self.row.qname);
        let ttls = self.bytes(&self.row.cname_ttls).as_chunks().0;
        names(self.bytes(&self.row.cname_chain))
            .zip(ttls)
            .map(move |(target, ttl)| {
                (
                    std::mem::replace(&mut owner, target),
                    target,
                    u32::from_le_bytes(*ttl),
                )
            })
    }

    /// The owners follow from the targets only if the server sent the chain in order.
    #[inline]
    fn leads_to(&self, last: &WireSighted<'_>) -> bool {
        self.links().last().is_some_and(|(owner, target, _)| {
            last.name
                == if last.rtype == Some(Type::CNAME) {
                    owner
                } else {
                    target
                }
        })
    }

    #[inline(always)]
    fn at_end(&self) -> Option<WireSighted<'a>> {
        let (row, qname) = (self.row, self.block.name(&self.row.qname)?);
        let response = row.response.as_ref()?;
        let flags = response.flags()?;
        if !matches!(row.status, Status::Answered | Status::Unrequested) || flags.tc() {
            return None;
        }
        let rd = row.flags.rd() && !row.lacks.any(Lacks::FLAGS);
        let is_marked_stale = row.extended_error == Some(ExtendedError::STALE_ANSWER);
        let kind = Kind::of_response(flags.aa(), rd, flags.ra(), is_marked_stale)?;
        let has_succeeded =
            response.lacks.unless(Lacks::RCODE, response.rcode) == Some(Rcode::NOERROR);
        let answer = row.answer.filter(|_| has_succeeded);

        // A miss names no record, so probes go by their question.
        let qtype = row.question.map(|question| question.0);
        let (kind, name, rtype) = match (kind, answer) {
            (Kind::ProbeHit, None) => (Kind::ProbeMiss, qname, qtype),
            (Kind::ProbeHit, _) => (kind, qname, qtype),
            (_, None) => return None,
            (_, Some((rtype, ..))) => match self.block.name(&row.answer_name) {
                None => (kind, qname, Some(rtype)),
                Some(name) => (kind.behind_alias(), name, Some(rtype)),
            },
        };
        let client = row.lacks.unless(Lacks::CLIENT, row.disguised.client);
        let server = row.lacks.unless(Lacks::SERVER, row.stream.server.address);
        let (cache, server) = if kind.is_download() {
            (client?, server)
        } else {
            (server?, None)
        };
        let subnet = row
            .disguised
            .client_subnet
            .zip(row.scope.filter(|&scope| scope > 0));

        let wait = (row.rtts.map_or(0, |rtts| rtts.0) / 1000).clamp(0, u32::MAX.into());
        let (_, ttl, digest) = answer.unwrap_or_default();
        Some(WireSighted {
            cache,
            name,
            rtype: rtype.map(Type),
            subnet: subnet.map(|(subnet, scope)| ClientSubnet { scope, ..subnet }),
            server,
            kept_members: if rtype == Some(Type::CNAME.0) {
                &[]
            } else {
                self.bytes(&row.answer_data)
            },
            sighting: Sighting {
                time: Micros(self.time().0.saturating_add(wait)),
                wait: wait as u32,
                ttl,
                digest: digest as i64,
                kind,
                sensor: 0,
                server: None,
            },
        })
    }
}
