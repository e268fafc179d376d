//! Deals each message to a lane, by its client and the start of its name.
//!
//! A query, its retries and their responses all share those two, so no lane needs another's tables, and one busy
//! resolver's queries spread over all lanes. A response may lack the question, so the lanes of recent messages are kept.

mod recent;

use dnsvane_capture::dns::Message;
use dnsvane_capture::timed::TimedMap;
use dnsvane_capture::{Event, Nanos};
use dnsvane_matcher::{LONE_WAIT, MEMORY, REORDERED};
use recent::{Exchange, Kind, Recent};

pub(super) const LANES: usize = crate::options::MAX_THREADS;
const MAX_STRAYS: usize = 32_768;

#[derive(Debug, PartialEq)]
pub(super) enum Route {
    Lane(usize),
    /// An ICMP error quotes too little to tell. It makes no row of its own, so every lane can have it.
    Everywhere,
}

pub(super) struct Dealer {
    recent: Recent,
    /// The stamps of responses that had no question and found no query. The capture may hold that after them.
    strays: TimedMap<Exchange, Nanos>,
    last_stray: Nanos,
    /// How long after a query its response may come.
    patience: Nanos,
    /// Until this time a response with a question may answer a query that had none.
    searches_until: Nanos,
    /// The queries and the responses since these were last reset.
    pub(super) dealt: [usize; 2],
    /// Responses without a question whose query may have been forgotten, or that were forgotten themselves.
    pub(super) overflow: u64,
}

impl Dealer {
    pub(super) fn new(timeout: Nanos) -> Self {
        Self {
            recent: Recent::default(),
            strays: TimedMap::default(),
            last_stray: Nanos::MIN,
            patience: timeout + MEMORY,
            searches_until: Nanos::MIN,
            dealt: [0; 2],
            overflow: 0,
        }
    }

    #[inline(always)]
    pub(super) fn route(&mut self, event: &Event<'_>) -> Route {
        let Some(message) = Message::new(event.bytes).filter(|_| event.icmp.is_none()) else {
            return Route::Everywhere;
        };
        let is_response = message.flags().qr();
        self.dealt[usize::from(is_response)] += 1;

        let exchange = exchange_of(event, message.id());
        let by_name = message
            .question_bytes()
            .map(|question| lane_of_name(event, question));
        let is_usual = event.clock > self.searches_until && event.time > self.last_stray;
        Route::Lane(match by_name {
            Some(lane) if is_usual => {
                let kind = if is_response {
                    Kind::Response
                } else {
                    Kind::Query
                };
                self.recent.note(exchange, kind, lane, event.clock)
            }
            _ if is_response => self.route_response(event, exchange, by_name),
            _ => self.route_query(event, exchange, by_name),
        })
    }

    #[inline(never)]
    fn route_query(
        &mut self,
        event: &Event<'_>,
        exchange: Exchange,
        by_name: Option<usize>,
    ) -> usize {
        let stray = self.strays.find(&exchange);
        let is_answered =
            stray.is_some_and(|slot| (0..=REORDERED).contains(&(self.strays[slot] - event.time)));
        let (kind, lane) = match by_name {
            _ if is_answered => (Kind::Response, exchange.own_lane()),
            Some(lane) => (Kind::Query, lane),
            None => {
                self.searches_until = event.clock + self.patience;
                (Kind::QueryWithoutQuestion, exchange.own_lane())
            }
        };
        self.recent.note(exchange, kind, lane, event.clock)
    }

    #[inline(never)]
    fn route_response(
        &mut self,
        event: &Event<'_>,
        exchange: Exchange,
        by_name: Option<usize>,
    ) -> usize {
        let ring = self.recent.ring(exchange, event.clock);
        let lane = match by_name {
            Some(_)
                if ring
                    .newest(exchange)
                    .is_some_and(|newest| newest.0 == Kind::QueryWithoutQuestion) =>
            {
                exchange.own_lane()
            }
            Some(lane) => lane,
            None => match (ring.unanswered(exchange), ring.newest(exchange)) {
                (Some(lane), _) => lane,
                // A zone transfer has many responses, which keep its lane known but must not fill the ring.
                (None, Some((_, lane))) if ring.ends_with(exchange) => return lane,
                (None, Some((_, lane))) => lane,
                (None, None) => {
                    self.overflow += u64::from(ring.forgets_within(self.patience, event.clock));
                    self.note_stray(event, exchange);
                    exchange.own_lane()
                }
            },
        };
        self.recent
            .note(exchange, Kind::Response, lane, event.clock)
    }

    fn note_stray(&mut self, event: &Event<'_>, exchange: Exchange) {
        while let Some(slot) = self.strays.find(&exchange).or(self.strays.due(event.clock)) {
            self.strays.discard(slot);
        }
        if self.strays.len() == MAX_STRAYS {
            self.overflow += 1;
            return;
        }
        self.strays
            .insert(event.clock + LONE_WAIT, exchange, event.time);
        self.last_stray = event.time;
    }
}

/// Not seeded: a message's lane must be the same on every run.
#[inline(always)]
fn mix(value: u64) -> u64 {
    let product = u128::from(value) * 0x9e37_79b9_7f4a_7c15;
    product as u64 ^ (product >> 64) as u64
}

#[inline(always)]
fn fold(bits: u128) -> u64 {
    (bits >> 64) as u64 ^ bits as u64
}

#[inline(always)]
fn lane_of_name(event: &Event<'_>, question: &[u8]) -> usize {
    const ANY_CASE: u64 = u64::from_le_bytes([0x20; 8]);
    let start = question
        .first_chunk()
        .map_or(0, |bytes| u64::from_le_bytes(*bytes));
    let name = (start | ANY_CASE).wrapping_add(question.len() as u64);
    mix(mix(fold(event.stream.client.address.bits())) ^ name) as usize % LANES
}

#[inline(always)]
fn exchange_of(event: &Event<'_>, id: u16) -> Exchange {
    let (client, server) = (event.stream.client, event.stream.server);
    let numbers = u64::from(client.port) << 48 | u64::from(id) << 32 | u64::from(server.port);
    let hash = mix(
        mix(fold(client.address.bits()) ^ fold(server.address.bits()).rotate_left(32)) ^ numbers,
    );
    Exchange::new(hash)
}

#[cfg(test)]
mod tests {
    use std::net::IpAddr;

    use dnsvane_capture::{Endpoint, SECOND, Stream, Transport};

    use super::*;

    const QUERY: u8 = 0;
    const RESPONSE: u8 = 0x80;

    /// One resolver's message to or from one server. An empty label leaves the question out.
    fn lane(dealer: &mut Dealer, flags: u8, (port, id): (u16, u16), label: &str) -> usize {
        let [high, low] = id.to_be_bytes();
        let mut bytes = vec![high, low, flags, 0, 0, u8::from(!label.is_empty())];
        bytes.extend([0; 6]);
        if !label.is_empty() {
            bytes.push(label.len() as u8);
            bytes.extend(label.bytes().chain(*b"\x07example\0\0\x01\0\x01"));
        }
        let end = |last, port| Endpoint {
            address: IpAddr::from([192, 0, 2, last]).into(),
            port,
        };
        let event = Event {
            time: 0,
            clock: 0,
            stream: Stream {
                client: end(53, port),
                server: end(1, 53),
                transport: Transport::Udp,
            },
            bytes: &bytes,
            size: bytes.len() as u32,
            icmp: None,
        };
        match dealer.route(&event) {
            Route::Lane(lane) => lane,
            Route::Everywhere => panic!("only ICMP goes everywhere"),
        }
    }

    #[test]
    fn one_resolver_fills_every_lane_and_each_response_finds_its_query() {
        let mut dealer = Dealer::new(7 * SECOND);
        let lanes: Vec<_> = (0..8000)
            .map(|id| lane(&mut dealer, QUERY, (id, id), &format!("host{id}")))
            .collect();
        for wanted in 0..LANES {
            let share = lanes.iter().filter(|&&lane| lane == wanted).count();
            assert!((800..1200).contains(&share), "{wanted}: {share}");
        }
        for (id, &wanted) in (0..).zip(&lanes) {
            assert_eq!(
                lane(&mut dealer, RESPONSE, (id, id), &format!("HoSt{id}")),
                wanted
            );
            assert_eq!(lane(&mut dealer, RESPONSE, (id, id), ""), wanted);
            assert_eq!(
                lane(&mut dealer, QUERY, (60_000, 1), &format!("host{id}")),
                wanted
            );
        }
        assert_eq!(dealer.overflow, 0);
    }

    #[test]
    fn queries_with_one_id_each_get_a_response_without_a_question() {
        let mut dealer = Dealer::new(7 * SECOND);
        let mut asked =
            ["a", "b", "c", "d", ""].map(|label| lane(&mut dealer, QUERY, (1, 0), label));
        let mut answered = asked.map(|_| lane(&mut dealer, RESPONSE, (1, 0), ""));
        asked.sort_unstable();
        answered.sort_unstable();
        assert_eq!(asked, answered);
    }

    #[test]
    fn a_response_without_a_question_passes_over_a_query_that_is_answered() {
        let mut dealer = Dealer::new(7 * SECOND);
        for id in 0..100 {
            let [first, _] = ["first", "later"]
                .map(|name| lane(&mut dealer, QUERY, (1, id), &format!("{id}{name}")));
            lane(&mut dealer, RESPONSE, (1, id), &format!("{id}later"));
            assert_eq!(lane(&mut dealer, RESPONSE, (1, id), ""), first);
        }
    }

    #[test]
    fn a_query_follows_a_response_without_a_question_that_was_stored_before_it() {
        let mut dealer = Dealer::new(7 * SECOND);
        for id in 0..100 {
            let answered = lane(&mut dealer, RESPONSE, (1, id), "");
            assert_eq!(lane(&mut dealer, QUERY, (1, id), "www"), answered);
        }
    }

    #[test]
    fn a_zone_transfer_keeps_its_lane_beside_any_number_of_queries() {
        let mut dealer = Dealer::new(7 * SECOND);
        let asked = lane(&mut dealer, QUERY, (0, 0), "zone");
        for number in 0..2 * recent::CAPACITY as u32 {
            lane(
                &mut dealer,
                QUERY,
                (1 + (number >> 16) as u16, number as u16),
                "next",
            );
            if number % 100_000 == 0 {
                assert_eq!(lane(&mut dealer, RESPONSE, (0, 0), ""), asked);
            }
        }
        assert_eq!(dealer.overflow, 0);
    }

    #[test]
    fn a_query_without_a_question_gets_a_response_with_one() {
        let mut dealer = Dealer::new(7 * SECOND);
        for id in 0..100 {
            let asked = lane(&mut dealer, QUERY, (1, id), "");
            assert_eq!(lane(&mut dealer, RESPONSE, (1, id), "www"), asked);
        }
    }

    #[test]
    fn a_query_that_is_forgotten_too_soon_is_counted() {
        let mut dealer = Dealer::new(7 * SECOND);
        lane(&mut dealer, QUERY, (0, 0), "first");
        for number in 0..2 * recent::CAPACITY as u32 {
            lane(
                &mut dealer,
                QUERY,
                (1 + (number >> 16) as u16, number as u16),
                "next",
            );
        }
        lane(&mut dealer, RESPONSE, (0, 0), "");
        assert_eq!(dealer.overflow, 1);
    }
}
