//! One flow in one interval.

use dnsvane_distributions::bins::{Distribution, Layout};
use dnsvane_distributions::moments::Moments;
use dnsvane_distributions::{Sketch, milliseconds};
use dnsvane_matcher::{Address, Nanos, Rcode, Status, Transaction, Transport, Type};

use super::server_names::server_name;
use super::{FlowKey, FlowSettings, Recursion};
use crate::{Micros, Text};

/// What a flow needs to know of a transaction.
#[derive(Clone, Copy, Debug)]
pub struct Sample {
    /// The place in its batch of the message that closed the transaction.
    pub arrival: u32,
    pub time: Nanos,
    pub server: Address,
    pub client: Address,
    pub status: Status,
    pub rtt: Option<Nanos>,
    pub rcode: Option<Rcode>,
    pub sends_lost: u32,
    /// How long the query waited to be sent again, if it was answered after that.
    pub resend_wait: Option<Nanos>,
    /// The client's address before any disguise. It only tells the side.
    pub(super) sender: Address,
    pub(super) recursion: Recursion,
    /// Type 0 if there is no question.
    pub(super) qtype: Type,
    pub(super) transport: Transport,
    truncated: bool,
    icmp: bool,
    sends: u32,
    responses: u32,
    query_bytes: u16,
    response_bytes: u64,
}

impl Sample {
    #[inline]
    pub fn new(transaction: &Transaction<'_>, client: Address, arrival: u32) -> Self {
        let query = transaction.query;
        let response = transaction.response;
        let reply = response.map(|response| response.message.flags());
        let asked = query.map(|query| query.flags).or(reply);
        Self {
            arrival,
            time: transaction.time(),
            server: transaction.stream.server.address,
            client,
            status: transaction.status,
            rtt: transaction.sample(),
            sends_lost: transaction.sends_lost(),
            resend_wait: transaction.resend_wait(),
            rcode: response.and_then(|response| response.rcode()),
            sender: transaction.stream.client.address,
            recursion: Recursion {
                rd: asked.is_some_and(|flags| flags.rd()),
                aa: reply.is_some_and(|flags| flags.aa()),
                ra: reply.is_some_and(|flags| flags.ra()),
            },
            qtype: transaction
                .question
                .map_or(Type(0), |question| question.qtype),
            transport: transaction.stream.transport,
            truncated: reply.is_some_and(|flags| flags.tc()),
            icmp: transaction.icmp.is_some(),
            sends: query.map_or(0, |query| query.sends),
            responses: response.map_or(0, |response| response.count),
            query_bytes: query.map_or(0, |query| query.size as u16),
            response_bytes: response.map_or(0, |response| response.size),
        }
    }

    #[inline]
    pub(super) fn has_query(&self) -> bool {
        self.sends > 0
    }
}

/// Takes back a lost send, because a second response has shown that it was only slow.
#[derive(Clone, Copy, Debug)]
pub struct Correction {
    /// Those of the sample that counted it.
    pub time: Nanos,
    pub server: Address,
    pub client: Address,
    /// That sample's wait, if it has no lost send left.
    pub resend_wait: Option<Nanos>,
}

impl Correction {
    #[inline]
    pub fn new(transaction: &Transaction<'_>, client: Address) -> Option<Self> {
        let reprieve = transaction.reprieve?;
        Some(Self {
            time: reprieve.first_send,
            server: transaction.stream.server.address,
            client,
            resend_wait: reprieve.wait,
        })
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct FlowRow {
    pub interval_start: Micros,
    pub interval_s: i32,
    pub sensor: Text,
    pub server: Text,
    pub server_name: Option<Text>,
    pub client_net: Option<Text>,
    pub queries: u64,
    pub answered: u64,
    pub unanswered: u64,
    pub unrequested: u64,
    pub late: u64,
    pub duplicate: u64,
    pub cut_off: u64,
    pub evicted: u64,
    pub ambiguous: u64,
    pub sends: u64,
    pub responses: u64,
    pub icmp_errors: u64,
    pub noerror: u64,
    pub formerr: u64,
    pub servfail: u64,
    pub nxdomain: u64,
    pub refused: u64,
    pub other_rcode: u64,
    pub truncated: u64,
    pub query_bytes: u64,
    pub response_bytes: u64,
    pub transform: i32,
    pub values_ms: Option<Vec<f64>>,
    pub lower_ms: Option<f64>,
    pub upper_ms: Option<f64>,
    pub counts: Option<Vec<u64>>,
    pub min_ms: Option<f64>,
    pub p25_ms: Option<f64>,
    pub p50_ms: Option<f64>,
    pub p75_ms: Option<f64>,
    pub p95_ms: Option<f64>,
    pub p99_ms: Option<f64>,
    pub max_ms: Option<f64>,
    pub mean_ms: Option<f64>,
    pub stddev_ms: Option<f64>,
    pub skewness: Option<f64>,
    pub hdr: Option<Box<[u8]>>,
    pub sends_lost: u64,
    pub answered_after_loss: u64,
    pub resend_wait_s: f64,
    pub unrequested_at_start: u64,
}

impl FlowRow {
    /// The row's RTTs, ready to merge: exact where it kept its values.
    pub fn sketch(&self) -> Sketch {
        let nanos = |ms: f64| (ms * 1e6).round() as u64;
        if let Some(values) = &self.values_ms {
            let mut sketch = Sketch::default();
            for &ms in values.iter() {
                sketch.record(nanos(ms));
            }
            return sketch;
        }
        let dense =
            || Sketch::from_hdr(self.hdr.as_ref()?, nanos(self.min_ms?), nanos(self.max_ms?));
        dense().unwrap_or_default()
    }
}

pub(super) struct Flow {
    statuses: [u64; Status::ALL.len()],
    /// By code up to REFUSED. All others share the place of NOTIMP.
    rcodes: [u64; 6],
    ambiguous: u64,
    truncated: u64,
    icmp_errors: u64,
    sends: u64,
    responses: u64,
    query_bytes: u64,
    response_bytes: u64,
    sends_lost: u64,
    answered_after_loss: u64,
    resend_wait: Nanos,
    pub(super) unrequested_at_start: u64,
    distribution: Distribution,
    sketch: Sketch,
    moments: Moments,
}

impl Flow {
    pub(super) fn new(layout: &Layout) -> Self {
        Self {
            statuses: Default::default(),
            rcodes: Default::default(),
            ambiguous: 0,
            truncated: 0,
            icmp_errors: 0,
            sends: 0,
            responses: 0,
            query_bytes: 0,
            response_bytes: 0,
            sends_lost: 0,
            answered_after_loss: 0,
            resend_wait: 0,
            unrequested_at_start: 0,
            distribution: Distribution::new(layout),
            sketch: Sketch::default(),
            moments: Moments::default(),
        }
    }

    #[inline]
    pub(super) fn keeps_values(&self) -> bool {
        self.distribution.keeps_values()
    }

    #[inline]
    pub(super) fn memory(&self) -> usize {
        self.distribution.memory() + self.sketch.memory()
    }

    /// Counts a transaction, and returns its RTT if that is to be recorded.
    #[inline]
    pub(super) fn count(&mut self, sample: &Sample) -> Option<u64> {
        self.statuses[sample.status as usize] += 1;
        if let Some(rcode) = sample.rcode {
            self.rcodes[usize::from(if rcode > Rcode::REFUSED {
                Rcode::NOTIMP.0
            } else {
                rcode.0
            })] += 1;
        }
        self.ambiguous += u64::from(sample.status == Status::Answered && sample.rtt.is_none());
        self.truncated += u64::from(sample.truncated);
        self.icmp_errors += u64::from(sample.icmp);
        self.sends += u64::from(sample.sends);
        self.responses += u64::from(sample.responses);
        self.query_bytes += u64::from(sample.query_bytes) * u64::from(sample.sends);
        self.response_bytes += sample.response_bytes;
        self.sends_lost += u64::from(sample.sends_lost);
        if let Some(wait) = sample.resend_wait {
            self.answered_after_loss += 1;
            self.resend_wait = self.resend_wait.saturating_add(wait);
        }
        sample.rtt.map(|rtt| rtt as u64)
    }

    pub(super) fn correct(&mut self, correction: &Correction) {
        // The flow may have been written early, and begun again, since it counted that send.
        if self.answered_after_loss == 0 {
            return;
        }
        self.sends_lost = self.sends_lost.saturating_sub(1);
        if let Some(wait) = correction.resend_wait {
            self.answered_after_loss -= 1;
            self.resend_wait = (self.resend_wait - wait).max(0);
        }
    }

    /// Returns how many bytes the flow grew by.
    #[inline]
    pub(super) fn record(&mut self, layout: &Layout, rtt: u64) -> usize {
        let before = self.memory();
        self.distribution.record(layout, milliseconds(rtt));
        self.moments.record(milliseconds(rtt));
        self.sketch.record(rtt);
        self.memory().saturating_sub(before)
    }

    pub(super) fn row(
        &self,
        &(start, server, client_net): &FlowKey,
        settings: &FlowSettings,
    ) -> FlowRow {
        let (interval_start, interval_s) = settings.interval_of(start);
        let [
            answered,
            unanswered,
            unrequested,
            late,
            duplicate,
            cut_off,
            evicted,
        ] = self.statuses;
        let [noerror, formerr, servfail, nxdomain, other_rcode, refused] = self.rcodes;
        let quantiles = self
            .sketch
            .quantiles([0.0, 0.25, 0.5, 0.75, 0.95, 0.99, 1.0]);
        let [min_ms, p25_ms, p50_ms, p75_ms, p95_ms, p99_ms, max_ms] =
            quantiles.map_or([None; 7], |all| all.map(Some));
        let (values_ms, bins) = match &self.distribution {
            Distribution::Values(values) => (Some(values.clone()), None),
            Distribution::Bins(bins) => (None, Some(bins)),
        };
        FlowRow {
            interval_start,
            interval_s,
            sensor: settings.sensor.clone(),
            server: super::address_text(server),
            server_name: server_name(server),
            client_net: client_net.zip(settings.by_subnet).map(|(net, (v4, v6))| {
                format!("{net}/{}", if net.ip().is_ipv4() { v4 } else { v6 }).into()
            }),
            queries: answered + unanswered + cut_off + evicted,
            answered,
            unanswered,
            unrequested,
            late,
            duplicate,
            cut_off,
            evicted,
            ambiguous: self.ambiguous,
            sends_lost: self.sends_lost,
            answered_after_loss: self.answered_after_loss,
            resend_wait_s: self.resend_wait as f64 / 1e9,
            unrequested_at_start: self.unrequested_at_start,
            sends: self.sends,
            responses: self.responses,
            icmp_errors: self.icmp_errors,
            noerror,
            formerr,
            servfail,
            nxdomain,
            refused,
            other_rcode,
            truncated: self.truncated,
            query_bytes: self.query_bytes,
            response_bytes: self.response_bytes,
            transform: bins.map_or(Distribution::VALUES_TRANSFORM, |bins| bins.transform),
            values_ms,
            lower_ms: bins.map(|bins| bins.lower),
            upper_ms: bins.map(|bins| bins.upper),
            counts: bins.map(|bins| bins.counts.clone()),
            min_ms,
            p25_ms,
            p50_ms,
            p75_ms,
            p95_ms,
            p99_ms,
            max_ms,
            mean_ms: self.moments.mean(),
            stddev_ms: self.moments.deviation(),
            skewness: self.moments.skewness(),
            hdr: quantiles.map(|_| self.sketch.to_hdr().into()),
        }
    }
}
