//! Remembers the true client and server of a query that NAT or a proxy has given other addresses, so that its
//! response gets them too.

use crate::counters::{Counter, Counters};
use crate::packet::{Address, Endpoint, Nanos, SECOND, Stream};
use crate::timed::TimedMap;

const MAX_TRANSLATIONS: usize = 262_144;
/// How long an idle TCP connection keeps the client that its PROXY header named.
const CONNECTION_LIFETIME: Nanos = 300 * SECOND;
/// Stands for whatever server a response claims to come from.
const ANY_SERVER: Endpoint = Endpoint {
    address: Address::UNSPECIFIED,
    port: 0,
};

struct Translation {
    true_stream: Stream,
    /// Whether a response is still expected in this form. Only then is forgetting it a loss.
    is_awaited: bool,
}

pub(crate) struct Translations {
    /// By the stream and the ID that a response would be seen with.
    exchanges: TimedMap<(Stream, u16), Translation>,
    has_wildcards: bool,
    proxied_connections: TimedMap<Stream, Endpoint>,
    lifetime: Nanos,
}

impl Translations {
    pub(crate) fn new(timeout: Nanos) -> Self {
        Self {
            exchanges: TimedMap::default(),
            has_wildcards: false,
            proxied_connections: TimedMap::default(),
            // A late response should be known as that.
            lifetime: 2 * timeout,
        }
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.exchanges.is_empty() && self.proxied_connections.is_empty()
    }

    pub(crate) fn add(
        &mut self,
        clock: Nanos,
        seen: (Stream, u16),
        true_stream: Stream,
        is_awaited: bool,
        counters: &mut Counters,
    ) {
        self.forget(seen);
        if seen.0 == true_stream {
            return;
        }
        while let Some(slot) = self.exchanges.due(clock) {
            self.exchanges.discard(slot);
        }
        if let Some(oldest) = self
            .exchanges
            .oldest()
            .filter(|_| self.exchanges.len() >= MAX_TRANSLATIONS)
        {
            counters[Counter::TranslationOverflow] +=
                u64::from(self.exchanges.remove(oldest).1.is_awaited);
        }
        self.exchanges.insert(
            clock + self.lifetime,
            seen,
            Translation {
                true_stream,
                is_awaited,
            },
        );
    }

    /// For a query whose response will seem to come from some other server.
    pub(crate) fn add_redirect(
        &mut self,
        clock: Nanos,
        stream: Stream,
        id: u16,
        counters: &mut Counters,
    ) {
        self.has_wildcards = true;
        self.add(
            clock,
            (
                Stream {
                    server: ANY_SERVER,
                    ..stream
                },
                id,
            ),
            stream,
            true,
            counters,
        );
    }

    pub(crate) fn forget(&mut self, seen: (Stream, u16)) {
        if let Some(slot) = self.exchanges.find(&seen) {
            self.exchanges.discard(slot);
        }
    }

    /// The true stream of a message that belongs to an earlier query.
    pub(crate) fn resolve(&mut self, clock: Nanos, stream: Stream, id: u16) -> Stream {
        let wildcard = || {
            self.exchanges.find(&(
                Stream {
                    server: ANY_SERVER,
                    ..stream
                },
                id,
            ))
        };
        let Some(slot) = self
            .exchanges
            .find(&(stream, id))
            .or_else(|| self.has_wildcards.then(wildcard)?)
        else {
            return stream;
        };
        // A zone transfer has many responses.
        self.exchanges.renew(slot, clock + self.lifetime);
        self.exchanges[slot].is_awaited = false;
        self.exchanges[slot].true_stream
    }

    /// Notes whom a TCP connection carries queries for. `None` if that is the proxy itself.
    pub(crate) fn add_connection(
        &mut self,
        clock: Nanos,
        stream: Stream,
        client: Option<Endpoint>,
        counters: &mut Counters,
    ) {
        let connections = &mut self.proxied_connections;
        while let Some(slot) = connections.find(&stream).or(connections.due(clock)) {
            connections.discard(slot);
        }
        if let Some(oldest) = connections
            .oldest()
            .filter(|_| connections.len() >= MAX_TRANSLATIONS)
        {
            connections.discard(oldest);
            counters[Counter::TranslationOverflow] += 1;
        }
        if let Some(client) = client {
            connections.insert(clock + CONNECTION_LIFETIME, stream, client);
        }
    }

    pub(crate) fn client_of_connection(
        &mut self,
        clock: Nanos,
        stream: &Stream,
    ) -> Option<Endpoint> {
        let slot = self.proxied_connections.find(stream)?;
        self.proxied_connections
            .renew(slot, clock + CONNECTION_LIFETIME);
        Some(self.proxied_connections[slot])
    }
}
