//! Finds the addresses from which each resolver asks upstream, by what it asks just after its clients.

use super::exchange::{Exchange, Outcome};
use super::{MILLISECOND, Time, key};
use crate::{Map, Text};

/// How soon after a client's query a resolver sends its own.
const REACTION: Time = 20 * MILLISECOND;
const MIN_MATCHES: u32 = 3;
const MAX_SENDERS: usize = 4096;
const RECENT: usize = 4096;

/// The latest lookup of some domain that was not answered at once.
#[derive(Clone, Copy, Default)]
struct Awaited {
    domain: u64,
    name: u64,
    client: u64,
    resolver: u64,
    time: Time,
    end: Time,
}

#[derive(Default)]
struct Sender {
    address: Text,
    /// The resolver whose clients it follows, and by how many more matches than any other.
    resolver: u64,
    lead: u32,
    matches: u32,
    /// Its queries since the first match.
    queries: u32,
}

pub(super) struct Roles {
    awaited: Vec<Awaited>,
    resolvers: Map<u64, Text>,
    /// The resolvers that ask upstream from the address at which they are asked.
    asking_themselves: Map<u64, ()>,
    senders: Map<u64, Sender>,
    /// For each server that has answered a query with RD set, whether it has ever offered recursion.
    recursion: Map<u64, bool>,
    pub(super) overflow: u64,
}

impl Roles {
    pub(super) fn new() -> Self {
        Self {
            awaited: vec![Awaited::default(); RECENT],
            resolvers: Map::default(),
            asking_themselves: Map::default(),
            senders: Map::default(),
            recursion: Map::default(),
            overflow: 0,
        }
    }

    #[inline]
    pub(super) fn handle_lookup(
        &mut self,
        lookup: &Exchange<'_>,
        client: u64,
        resolver: u64,
        domain: u64,
    ) {
        if self.resolvers.len() < MAX_SENDERS {
            self.resolvers
                .entry(resolver)
                .or_insert_with(|| lookup.server.into());
        }
        let end = if lookup.outcome == Outcome::Unanswered {
            Time::MAX
        } else {
            lookup.time + lookup.wait
        };
        let awaited = &mut self.awaited[domain as usize % RECENT];
        if end >= awaited.end || lookup.time - awaited.time > REACTION {
            *awaited = Awaited {
                domain,
                name: key(lookup.qname),
                client,
                resolver,
                time: lookup.time,
                end,
            };
        }
    }

    /// Whether a query with RD set went to a name server, which ignores that flag.
    #[inline]
    pub(super) fn is_to_name_server(&mut self, query: &Exchange<'_>, server: u64) -> bool {
        match self.recursion.get_mut(&server) {
            Some(offers_recursion) => {
                *offers_recursion |= query.ra;
                !*offers_recursion
            }
            None => {
                let is_name_server = !query.ra && (query.aa || query.is_referral());
                if (is_name_server || query.ra) && self.recursion.len() < MAX_SENDERS {
                    self.recursion.insert(server, query.ra);
                }
                is_name_server
            }
        }
    }

    /// Whether a query comes from a resolver whose clients are seen.
    #[inline]
    pub(super) fn is_from_resolver(
        &mut self,
        query: &Exchange<'_>,
        client: u64,
        server: u64,
        domain: u64,
    ) -> bool {
        let awaited = self.awaited[domain as usize % RECENT];
        let is_nested = awaited.domain == domain
            && query.time - awaited.time <= REACTION
            && query.time + query.wait <= awaited.end
            && awaited.resolver != server;
        // A client that asks two resolvers at once is no forwarder.
        let is_forwarded = || {
            awaited.name == key(query.qname)
                && (awaited.client != client || awaited.resolver == client)
        };
        if is_nested && (!query.rd || is_forwarded()) {
            self.add_match(query.client, client, awaited.resolver);
        }
        let is_itself = client != server && self.resolvers.contains_key(&client);
        if is_itself {
            self.asking_themselves.insert(client, ());
        }
        let Some(sender) = self.senders.get_mut(&client) else {
            return is_itself;
        };
        sender.queries = sender.queries.saturating_add(1);
        is_itself
            || (sender.lead >= MIN_MATCHES && (!query.rd || sender.matches >= sender.queries / 2))
    }

    fn add_match(&mut self, address: &str, client: u64, resolver: u64) {
        if self.senders.len() >= MAX_SENDERS && !self.senders.contains_key(&client) {
            self.overflow += 1;
            return;
        }
        let sender = self.senders.entry(client).or_insert_with(|| Sender {
            address: address.into(),
            ..Sender::default()
        });
        sender.matches = sender.matches.saturating_add(1);
        if sender.lead == 0 {
            sender.resolver = resolver;
        }
        sender.lead = if sender.resolver == resolver {
            sender.lead.saturating_add(1)
        } else {
            sender.lead - 1
        };
    }

    fn outgoing(&self) -> impl Iterator<Item = &Sender> {
        self.senders
            .values()
            .filter(|sender| sender.lead >= MIN_MATCHES && sender.matches >= sender.queries / 20)
    }

    /// The address at which clients ask the resolver that sends from `address`.
    pub(super) fn resolver_of(&self, address: &str) -> Option<Text> {
        let sender = self.outgoing().find(|sender| *sender.address == *address);
        self.resolvers
            .get(&sender.map_or(key(address), |sender| sender.resolver))
            .cloned()
    }

    pub(super) fn outgoing_addresses(&self, resolver: &str) -> Vec<Text> {
        let mut addresses: Vec<_> = self
            .outgoing()
            .filter(|sender| sender.resolver == key(resolver))
            .map(|sender| sender.address.clone())
            .collect();
        if self.asking_themselves.contains_key(&key(resolver)) {
            addresses.push(resolver.into());
        }
        addresses.sort();
        addresses.dedup();
        addresses
    }
}
