//! A query with its response, or either of them alone.

use dnsvane_capture::dns::{Damage, Edns, Flags, Message, Outline, Question, Rcode};
use dnsvane_capture::{IcmpError, Nanos, Stream};

use crate::{TOGETHER, Try};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Status {
    Answered,
    /// The timeout passed.
    Unanswered,
    /// A response with no query.
    Unrequested,
    /// A response to a query that timed out within the last minute.
    Late,
    /// A further response to a query that was sent more than once.
    Duplicate,
    /// The capture ended before the timeout. Not a loss.
    CutOff,
    /// Pushed out of a full table. Not a loss.
    Evicted,
}

impl Status {
    /// In the order of their discriminants.
    #[doc(hidden)]
    pub const ALL: [Self; 7] = [
        Self::Answered,
        Self::Unanswered,
        Self::Unrequested,
        Self::Late,
        Self::Duplicate,
        Self::CutOff,
        Self::Evicted,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Answered => "answered",
            Self::Unanswered => "unanswered",
            Self::Unrequested => "unrequested",
            Self::Late => "late",
            Self::Duplicate => "duplicate",
            Self::CutOff => "cut_off",
            Self::Evicted => "evicted",
        }
    }
}

/// A query and its copies. All but the times and the count describe the first.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Query {
    pub first_send: Nanos,
    pub last_send: Nanos,
    pub sends: u32,
    pub size: u32,
    pub flags: Flags,
    pub question: Option<Question>,
    pub edns: Option<Edns>,
    pub damage: Option<Damage>,
    pub attempt: Try,
}

/// A response. For a zone transfer, `count` and `size` cover every message and the rest describes the first.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Response<'a> {
    pub time: Nanos,
    pub count: u32,
    pub size: u64,
    pub message: Message<'a>,
    pub outline: Outline,
}

impl Response<'_> {
    /// Whether the client can stop asking.
    #[inline]
    pub fn is_usable(&self) -> bool {
        !self.message.flags().tc()
            && !matches!(
                self.outline.rcode,
                Rcode::SERVFAIL | Rcode::REFUSED | Rcode::FORMERR
            )
    }
}

#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Transaction<'a> {
    pub status: Status,
    pub stream: Stream,
    pub id: u16,
    /// The query's question, or else the response's.
    pub question: Option<&'a Question>,
    pub query: Option<&'a Query>,
    pub response: Option<&'a Response<'a>>,
    /// An ICMP error that quoted the query while it was pending.
    pub icmp: Option<IcmpError>,
}

impl Transaction<'_> {
    /// When the query was first sent, or when a lone response was seen.
    #[inline]
    pub fn time(&self) -> Nanos {
        self.query
            .map(|query| query.first_send)
            .or(self.response.map(|response| response.time))
            .unwrap_or_default()
    }

    /// From the first send to the response.
    #[inline]
    pub fn rtt(&self) -> Option<Nanos> {
        Some(self.response?.time - self.query?.first_send)
    }

    /// From the last send to the response.
    #[inline]
    pub fn rtt_last(&self) -> Option<Nanos> {
        Some(self.response?.time - self.query?.last_send)
    }

    /// The RTT, if it says something about the server.
    #[inline]
    pub fn sample(&self) -> Option<Nanos> {
        Self::unambiguous(self.rtt()?, self.rtt_last()?)
    }

    /// Karn's rule: an RTT is no sample if either of two sends, well apart, could have drawn the response.
    #[inline]
    pub fn unambiguous(rtt: Nanos, rtt_last: Nanos) -> Option<Nanos> {
        (rtt >= 0 && rtt.abs_diff(rtt_last) <= TOGETHER as u64).then_some(rtt)
    }
}
