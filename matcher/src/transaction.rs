//! A query with its response, or either of them alone.

use dnsvane_capture::dns::{Damage, Edns, Flags, Message, Outline, Question, Rcode};
use dnsvane_capture::{IcmpError, Lacks, Nanos, Stream};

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
    /// The capture ended before the timeout, or the log holds no responses. Not a loss.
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
    /// The sends that did not come within 10 ms of the start of a try.
    pub tries: u32,
    pub(crate) last_try: Nanos,
    pub size: u32,
    pub flags: Flags,
    pub question: Option<Question>,
    pub edns: Option<Edns>,
    pub damage: Option<Damage>,
    pub attempt: Try,
    #[doc(hidden)]
    pub lacks: Lacks,
}

impl Query {
    pub(crate) fn add_send(&mut self, time: Nanos) {
        self.sends = self.sends.saturating_add(1);
        self.last_send = time;
        if time - self.last_try > TOGETHER {
            self.tries = self.tries.saturating_add(1);
            self.last_try = time;
        }
    }

    pub(crate) fn resend_wait(&self) -> Nanos {
        self.last_try - self.first_send
    }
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
    #[doc(hidden)]
    pub lacks: Lacks,
}

impl Response<'_> {
    /// The response code, unless a log left it out.
    #[doc(hidden)]
    #[inline]
    pub fn rcode(&self) -> Option<Rcode> {
        self.lacks.unless(Lacks::RCODE, self.outline.rcode)
    }
    /// Whether the client can stop asking.
    #[inline]
    pub fn is_usable(&self) -> bool {
        !self.message.flags().tc()
            && !matches!(
                self.outline.rcode,
                Rcode::SERVFAIL
                    | Rcode::REFUSED
                    | Rcode::FORMERR
                    | Rcode::BADVERS
                    | Rcode::BADCOOKIE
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
    #[doc(hidden)]
    pub reprieve: Option<Reprieve>,
}

/// A duplicate response shows that a try which was counted as lost was only slow.
#[derive(Clone, Copy, Debug)]
pub struct Reprieve {
    /// The time of the transaction that counted it.
    pub first_send: Nanos,
    /// That transaction's wait for its resends, if it now has no lost try left.
    pub wait: Option<Nanos>,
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
        let (query, response) = (self.query?, self.response?);
        (query.lacks | response.lacks).unless(Lacks::DELAY, response.time - query.first_send)
    }

    /// From the last send to the response.
    #[inline]
    pub fn rtt_last(&self) -> Option<Nanos> {
        let (query, response) = (self.query?, self.response?);
        (query.lacks | response.lacks).unless(Lacks::DELAY, response.time - query.last_send)
    }

    /// What a log left out of the query, or else of the response.
    #[doc(hidden)]
    #[inline]
    pub fn lacks(&self) -> Lacks {
        let asked = self.query.map(|query| query.lacks);
        asked
            .or(self.response.map(|response| response.lacks))
            .unwrap_or_default()
    }

    /// The tries that drew no response. A later duplicate response may still answer one.
    #[inline]
    pub fn sends_lost(&self) -> u32 {
        match (self.status, self.query) {
            (Status::Answered, Some(query)) => query.tries - 1,
            (Status::Unanswered, Some(query)) => query.tries,
            _ => 0,
        }
    }

    /// How long an answered query waited to be sent again.
    #[inline]
    pub fn resend_wait(&self) -> Option<Nanos> {
        let query = self
            .query
            .filter(|query| query.tries > 1 && self.status == Status::Answered)?;
        Some(query.resend_wait())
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
