//! What may be an incident, before its harm is known.

use super::SECOND;
use super::episode::Evidence;
use crate::Text;

const MAX_CANDIDATES: usize = 2000;
/// So many zones that fall silent together have one cause.
const MIN_ZONES_DOWN: usize = 5;

/// In the order in which they are tried as the cause of a lookup's harm.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Kind {
    ResolverStall,
    UpstreamDown,
    ZoneSilent,
    Lame,
    Dnssec,
    TcpBlocked,
    Slow,
    ServerSilent,
    RandomSubdomains,
    SearchList,
    QueryLoop,
    Failing,
    Lossy,
}

impl Kind {
    pub const ALL: [Self; 13] = [
        Self::ResolverStall,
        Self::UpstreamDown,
        Self::ZoneSilent,
        Self::Lame,
        Self::Dnssec,
        Self::TcpBlocked,
        Self::Slow,
        Self::ServerSilent,
        Self::RandomSubdomains,
        Self::SearchList,
        Self::QueryLoop,
        Self::Failing,
        Self::Lossy,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::ResolverStall => "resolver_stall",
            Self::UpstreamDown => "upstream_down",
            Self::ZoneSilent => "zone_silent",
            Self::Lame => "lame",
            Self::Dnssec => "dnssec",
            Self::TcpBlocked => "tcp_blocked",
            Self::Slow => "slow",
            Self::ServerSilent => "server_silent",
            Self::RandomSubdomains => "random_subdomains",
            Self::SearchList => "search_list",
            Self::QueryLoop => "query_loop",
            Self::Failing => "failing",
            Self::Lossy => "lossy",
        }
    }

    pub(super) fn is_caused_by_clients(self) -> bool {
        matches!(
            self,
            Self::RandomSubdomains | Self::SearchList | Self::QueryLoop
        )
    }
}

#[derive(Clone, Debug)]
pub struct Candidate {
    pub(super) kind: Kind,
    pub(super) zone: Option<Text>,
    pub(super) evidence: Evidence,
    /// The outcomes that were good meanwhile.
    pub(super) good: u64,
    pub(super) ongoing: bool,
    /// Whether its servers are resolvers that clients asked.
    pub(super) is_client_side: bool,
    /// It is an incident only if it hurt so many lookups.
    pub(super) min_hurt: u64,
    pub(super) resolver: Option<Text>,
}

impl Candidate {
    pub(super) fn new(kind: Kind, zone: Option<Text>, evidence: Evidence, ongoing: bool) -> Self {
        Self {
            kind,
            zone,
            evidence,
            good: 0,
            ongoing,
            is_client_side: false,
            min_hurt: 0,
            resolver: None,
        }
    }

    fn absorb(&mut self, other: &Self) {
        self.evidence.merge(&other.evidence);
        self.good += other.good;
        self.ongoing |= other.ongoing;
        if self.zone != other.zone {
            self.zone = None;
        }
    }

    /// Whether the two are one fault.
    fn is_same_as(&self, other: &Self) -> bool {
        let same_servers = || self.evidence.servers.top() == other.evidence.servers.top();
        self.kind == other.kind
            && self.is_client_side == other.is_client_side
            && match self.kind {
                // A server that has several zones, or that loses queries on and off.
                Kind::ServerSilent => {
                    same_servers() && self.evidence.overlaps(&other.evidence, 30 * SECOND)
                }
                Kind::Lossy => {
                    same_servers() && self.evidence.overlaps(&other.evidence, 600 * SECOND)
                }
                // A client that goes back to its habit.
                Kind::SearchList => self.zone == other.zone,
                Kind::QueryLoop => {
                    self.evidence.senders.top() == other.evidence.senders.top()
                        && self.evidence.overlaps(&other.evidence, 600 * SECOND)
                }
                Kind::ResolverStall => false,
                _ => {
                    self.zone == other.zone && self.evidence.overlaps(&other.evidence, 30 * SECOND)
                }
            }
    }

    /// Whether this is only a symptom of `other`.
    fn follows_from(&self, other: &Self) -> bool {
        let (ours, theirs) = (&self.evidence, &other.evidence);
        let is_within =
            theirs.first - 30 * SECOND <= ours.first && ours.last <= theirs.last + 30 * SECOND;
        match (self.kind, other.kind) {
            (Kind::ServerSilent | Kind::Lossy, Kind::ZoneSilent) => {
                self.zone == other.zone && is_within
            }
            (Kind::ServerSilent | Kind::Lossy, Kind::UpstreamDown) => {
                !self.is_client_side && is_within
            }
            (Kind::ServerSilent | Kind::ZoneSilent, Kind::Lossy) => {
                !other.is_client_side
                    && is_within
                    && theirs.duration() > 4 * ours.duration()
                    && ours.servers.top() == theirs.servers.top()
            }
            // Where a fifth of the lookups need a resend, a few are lost in a row by chance.
            (Kind::ResolverStall, Kind::Lossy) => {
                other.is_client_side
                    && is_within
                    && 4 * theirs.count >= other.good
                    && theirs.duration() > 4 * ours.duration()
                    && ours.servers.top() == theirs.servers.top()
            }
            (Kind::RandomSubdomains, Kind::SearchList) => {
                let is_its_domain = self
                    .zone
                    .as_ref()
                    .zip(other.zone.as_ref())
                    .is_some_and(|(zone, suffix)| super::is_within(suffix, zone));
                is_its_domain && ours.overlaps(theirs, 0) && 4 * theirs.count >= ours.count
            }
            _ => false,
        }
    }
}

/// The candidates whose episodes have ended.
#[derive(Default)]
pub(super) struct Ended {
    pub(super) candidates: Vec<Candidate>,
    /// Those that were forgotten for lack of room.
    pub(super) overflow: u64,
}

impl Ended {
    pub(super) fn extend(&mut self, candidates: impl IntoIterator<Item = Candidate>) {
        self.candidates
            .extend(candidates.into_iter().map(|candidate| Candidate {
                ongoing: false,
                ..candidate
            }));
        if self.candidates.len() > MAX_CANDIDATES {
            self.candidates.sort_by_key(|candidate| {
                (
                    std::cmp::Reverse(candidate.evidence.count),
                    candidate.evidence.first,
                )
            });
            self.overflow += self.candidates.drain(MAX_CANDIDATES / 2..).count() as u64;
        }
    }
}

/// Makes one candidate of each fault, and drops those that are symptoms of another.
pub(super) fn consolidate(mut candidates: Vec<Candidate>) -> Vec<Candidate> {
    candidates.sort_by_cached_key(|candidate| {
        (
            candidate.kind,
            candidate.evidence.first,
            candidate.zone.clone(),
            candidate.evidence.servers.top(),
        )
    });
    let mut faults = Vec::<Candidate>::new();
    for candidate in candidates {
        let mut of_kind = faults
            .iter_mut()
            .rev()
            .take_while(|fault| fault.kind == candidate.kind);
        match of_kind.find(|fault| fault.is_same_as(&candidate)) {
            Some(fault) => fault.absorb(&candidate),
            None => faults.push(candidate),
        }
    }

    let silent: Vec<_> = faults
        .extract_if(.., |fault| fault.kind == Kind::ZoneSilent)
        .collect();
    for together in silent.chunk_by(|a, b| {
        b.evidence.first - a.evidence.first < 15 * SECOND && a.evidence.overlaps(&b.evidence, 0)
    }) {
        if together.len() < MIN_ZONES_DOWN {
            faults.extend_from_slice(together);
            continue;
        }
        let mut down = Candidate::new(Kind::UpstreamDown, None, Evidence::default(), false);
        together.iter().for_each(|zone| down.absorb(zone));
        down.evidence.sum = together.len() as f64;
        faults.push(down);
    }

    let is_symptom = |fault: &&Candidate| faults.iter().any(|other| fault.follows_from(other));
    faults
        .iter()
        .filter(|fault| !is_symptom(fault))
        .cloned()
        .collect()
}
