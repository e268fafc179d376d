//! A transaction reduced to plain values, a few dozen of which wait in a block to be split into columns.

use std::fmt::Display;
use std::io::Write;
use std::ops::Range;

use dnsvane_capture::dns::{
    Answer, ClientSubnet, Damage, ExtendedError, Flags, Message, Name, Question, Rcode, Type,
};
use dnsvane_capture::{Address, IcmpError, Lacks, Nanos, Stream};
use dnsvane_matcher::{Status, Transaction, Try};

use smallvec::SmallVec;

use super::{delegation, members};

/// The parts of a transaction that can identify a person, as they are to be stored.
#[derive(Clone, Copy, Debug)]
pub struct Disguised {
    pub client: Address,
    pub client_subnet: Option<ClientSubnet>,
    pub cache_key: Option<i64>,
    /// Whether the members of an answer are stored as hashes. A host often looks up its own name or address.
    pub hides_answers: bool,
}

impl Disguised {
    /// Hides nothing. The subnet is the query's, and its scope the response's.
    #[inline]
    pub fn plain(transaction: &Transaction<'_>) -> Self {
        let asked = transaction
            .query
            .and_then(|query| query.edns?.client_subnet);
        let client_subnet = asked.or_else(|| transaction.response?.outline.edns?.client_subnet);
        Self {
            client: transaction.stream.client.address,
            client_subnet,
            cache_key: None,
            hides_answers: false,
        }
    }
}

pub(super) struct Asked {
    pub(super) size: u16,
    pub(super) attempt: Try,
}

pub(super) struct Answered {
    pub(super) flags: Flags,
    pub(super) rcode: Rcode,
    pub(super) size: u64,
    pub(super) answers: u16,
    pub(super) authorities: u16,
    pub(super) lacks: Lacks,
}

impl Answered {
    #[inline]
    pub(super) fn flags(&self) -> Option<Flags> {
        self.lacks.unless(Lacks::FLAGS, self.flags)
    }

    /// A section that a log left out is not empty.
    #[inline]
    pub(super) fn count(&self, section: Lacks, count: u16) -> Option<u16> {
        (count > 0 || !self.lacks.any(section)).then_some(count)
    }
}

pub(super) struct Flat {
    pub(super) time: Nanos,
    pub(super) status: Status,
    pub(super) stream: Stream,
    pub(super) disguised: Disguised,
    pub(super) id: u16,
    /// The query's, or else the response's. So are `lacks` and `edns`.
    pub(super) flags: Flags,
    pub(super) lacks: Lacks,
    pub(super) edns: Option<(u16, bool)>,
    pub(super) qname: Range<u32>,
    pub(super) question: Option<(u16, u16)>,
    pub(super) sends: u32,
    pub(super) responses: u32,
    pub(super) rtts: Option<(Nanos, Nanos)>,
    pub(super) query: Option<Asked>,
    pub(super) response: Option<Answered>,
    pub(super) scope: Option<u8>,
    pub(super) extended_error: Option<ExtendedError>,
    pub(super) extended_errors: Range<u32>,
    pub(super) zone: Range<u32>,
    pub(super) glue: Range<u32>,
    pub(super) cname_chain: Range<u32>,
    pub(super) cname_ttls: Range<u32>,
    pub(super) answer_data: Range<u32>,
    pub(super) signature_expiry: Option<Nanos>,
    pub(super) answer_name: Range<u32>,
    /// Type, TTL and digest.
    pub(super) answer: Option<(u16, u32, u64)>,
    pub(super) cache_ttl: Option<u32>,
    pub(super) damage: Option<Damage>,
    pub(super) icmp: Option<IcmpError>,
}

#[derive(Default)]
pub(super) struct Block {
    pub(super) rows: Vec<Flat>,
    names: Vec<u8>,
}

impl Block {
    /// A name in wire form, or some text. An empty range is null.
    #[inline]
    pub(super) fn name(&self, range: &Range<u32>) -> Option<&[u8]> {
        (!range.is_empty()).then(|| &self.names[range.start as usize..range.end as usize])
    }

    pub(super) fn clear(&mut self) {
        self.rows.clear();
        self.names.clear();
    }

    #[inline]
    fn add_name(&mut self, name: Option<&Name>) -> Range<u32> {
        let start = self.names.len() as u32;
        if let Some(name) = name {
            self.names.extend_from_slice(name.wire());
        }
        start..self.names.len() as u32
    }

    /// Adds some words, with spaces between them.
    fn add_words(&mut self, words: impl Iterator<Item = impl Display>) -> Range<u32> {
        let start = self.names.len();
        for word in words {
            let separator = if self.names.len() > start { " " } else { "" };
            // Writing to memory cannot fail.
            let _ = write!(self.names, "{separator}{word}");
        }
        start as u32..self.names.len() as u32
    }

    /// Finds the answer, and adds its members.
    #[inline]
    fn add_answer(
        &mut self,
        response: Message<'_>,
        question: &Question,
        hides: bool,
    ) -> (Option<Answer>, Range<u32>) {
        let start = self.names.len();
        let mut rtype = question.qtype;
        let answer = response.answer_with(question, |record| {
            // Of an answer to ANY, only the lowest type counts.
            if std::mem::replace(&mut rtype, record.rtype) != record.rtype {
                self.names.truncate(start);
            }
            members::keep(record, hides, &mut self.names);
        });
        if answer.is_none() {
            self.names.truncate(start);
        }
        (answer, start as u32..self.names.len() as u32)
    }

    /// Adds the targets of a chain, and then the TTLs of its links.
    fn add_aliases(&mut self, response: Message<'_>) -> (Range<u32>, Range<u32>) {
        let start = self.names.len() as u32;
        let mut ttls = SmallVec::<[u8; 32]>::new();
        for (target, ttl) in delegation::aliases(response) {
            self.names.extend_from_slice(target.wire());
            ttls.extend_from_slice(&ttl.to_le_bytes());
        }
        let middle = self.names.len() as u32;
        self.names.extend_from_slice(&ttls);
        (start..middle, middle..self.names.len() as u32)
    }

    #[inline]
    pub(super) fn push(&mut self, transaction: &Transaction<'_>, disguised: &Disguised) {
        use dnsvane_capture::dns::Section;

        let Transaction {
            status,
            stream,
            id,
            question,
            query,
            response,
            icmp,
            ..
        } = *transaction;
        let (answer, answer_data) = match response.zip(question) {
            Some((response, question)) => {
                self.add_answer(response.message, question, disguised.hides_answers)
            }
            None => (None, 0..0),
        };
        let response_edns = response.and_then(|response| response.outline.edns);
        let qname = self.add_name(question.map(|question| &question.name));
        let answer_name = self.add_name(answer.as_ref().and_then(|answer| answer.name.as_ref()));
        let extended_error = response_edns.and_then(|edns| edns.extended_error);
        let extended_errors = match response.zip(extended_error) {
            Some((response, _)) => self.add_words(response.message.extended_errors()),
            None => 0..0,
        };
        let message = response.map(|response| response.message);
        let is_alias = answer
            .as_ref()
            .is_some_and(|answer| answer.name.is_some() || answer.rtype == Type::CNAME);
        let (cname_chain, cname_ttls) = message
            .filter(|_| is_alias)
            .map_or((0..0, 0..0), |message| self.add_aliases(message));
        // A resolver's replies would only repeat what name servers have said.
        let (mut zone, mut glue, mut signature_expiry) = (0..0, 0..0, None);
        if let Some(message) = message.filter(|message| !message.flags().ra()) {
            zone = self.add_name(delegation::zone(message).as_ref());
            if !zone.is_empty() && !message.flags().aa() {
                glue = self.add_words(delegation::glue(message));
            }
            if response_edns.is_some_and(|edns| edns.dnssec_ok) {
                signature_expiry = delegation::signature_expiry(message, transaction.time());
            }
        }
        let lacks = transaction.lacks();
        let response_lacks = response.map_or(Lacks::NOTHING, |response| response.lacks);
        // Made once there is room for it, so that it need not be copied.
        let row = || Flat {
            time: transaction.time(),
            status,
            stream,
            disguised: *disguised,
            id,
            flags: query
                .map(|query| query.flags)
                .or(response.map(|response| response.message.flags()))
                .unwrap_or_default(),
            lacks,
            edns: query
                .map_or(response_edns, |query| query.edns)
                .filter(|_| !lacks.any(Lacks::EDNS))
                .map(|edns| (edns.size, edns.dnssec_ok)),
            qname,
            question: question
                .filter(|_| !lacks.any(Lacks::TYPE))
                .map(|question| (question.qtype.0, question.qclass.0)),
            sends: query.map_or(0, |query| query.sends),
            responses: response.map_or(0, |response| response.count),
            rtts: transaction.rtt().zip(transaction.rtt_last()),
            query: query.map(|query| Asked {
                size: query.size as u16,
                attempt: query.attempt,
            }),
            response: response.map(|response| Answered {
                flags: response.message.flags(),
                rcode: response.outline.rcode,
                size: response.size,
                lacks: response.lacks,
                answers: response.message.count(Section::Answer),
                authorities: response.message.count(Section::Authority),
            }),
            scope: response_edns.and_then(|edns| Some(edns.client_subnet?.scope)),
            extended_error,
            extended_errors,
            zone,
            glue,
            cname_chain,
            cname_ttls,
            answer_data,
            signature_expiry,
            answer_name,
            answer: answer
                .as_ref()
                .map(|answer| (answer.rtype.0, answer.ttl, answer.digest)),
            cache_ttl: response
                .and_then(|response| response.outline.cache_ttl)
                .filter(|_| !response_lacks.any(Lacks::ANSWERS | Lacks::RCODE)),
            damage: response
                .and_then(|response| response.outline.damage)
                .filter(|_| !response_lacks.any(Lacks::ANSWERS | Lacks::AUTHORITIES))
                .or(query.and_then(|query| query.damage)),
            icmp,
        };
        self.rows.extend(std::iter::once_with(row));
    }
}
