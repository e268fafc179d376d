//! Tells the clients' side from upstream, by header flags and the addresses of resolvers.
//!
//! The explainer splits the sides in the same way. It also finds a forwarder's other addresses by their timing, which
//! costs too much here, so those must be given.

use dnsvane_matcher::Address;

use crate::Map;

/// Servers that are remembered. Only those that answer queries with RD set need a place.
const MAX_SERVERS: usize = 4096;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    Clients,
    Upstream,
}

impl Side {
    pub const ALL: [Self; 2] = [Self::Clients, Self::Upstream];

    pub fn name(self) -> &'static str {
        match self {
            Self::Clients => "clients",
            Self::Upstream => "upstream",
        }
    }
}

/// The flags that tell a transaction's side. Without a response, `aa` and `ra` are false.
#[derive(Clone, Copy, Debug, Default)]
pub struct Recursion {
    pub rd: bool,
    pub aa: bool,
    pub ra: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Role {
    /// It ignores RD.
    NameServer,
    /// With the address at which clients ask it.
    Resolver(Address),
}

#[derive(Clone, Debug, Default)]
pub struct SideRule {
    roles: Map<Address, Role>,
    /// Responses from servers that found no place.
    pub overflow: u64,
}

impl SideRule {
    /// Says that `address` belongs to the resolver that clients ask at `service`.
    pub fn add_resolver(&mut self, service: Address, address: Address) {
        for address in [service, address] {
            self.roles.insert(address, Role::Resolver(service));
        }
    }

    #[inline]
    pub fn learn(&mut self, server: Address, flags: Recursion) {
        if flags.rd && flags.ra {
            self.remember(server, Role::Resolver(server));
        } else if flags.rd && flags.aa {
            self.remember(server, Role::NameServer);
        }
    }

    pub fn merge(&mut self, other: &Self) {
        for (&server, &role) in &other.roles {
            self.remember(server, role);
        }
        self.overflow += other.overflow;
    }

    #[inline]
    pub fn side(&self, client: Address, server: Address, flags: Recursion) -> Side {
        let asked = self.role(server);
        let is_from_resolver = match self.role(client) {
            Some(asker @ Role::Resolver(_)) => asked != Some(asker),
            _ => false,
        };
        let is_to_resolver = if flags.rd {
            asked != Some(Role::NameServer)
        } else {
            // A probe of a cache.
            flags.ra && !flags.aa
        };

        if is_to_resolver && !is_from_resolver {
            Side::Clients
        } else {
            Side::Upstream
        }
    }

    /// A server that has ever offered recursion stays a resolver.
    #[inline]
    fn remember(&mut self, server: Address, role: Role) {
        let has_room = self.roles.len() < MAX_SERVERS;
        match self.roles.get_mut(&server) {
            Some(known @ Role::NameServer) => *known = role,
            Some(_) => {}
            None if has_room => drop(self.roles.insert(server, role)),
            None => self.overflow += 1,
        }
    }

    #[inline]
    fn role(&self, address: Address) -> Option<Role> {
        self.roles.get(&address).copied()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const RECURSIVE: Recursion = Recursion {
        rd: true,
        aa: false,
        ra: true,
    };
    const OWN_ZONE: Recursion = Recursion {
        rd: true,
        aa: true,
        ra: false,
    };
    const UNANSWERED: Recursion = Recursion {
        rd: true,
        aa: false,
        ra: false,
    };

    fn host(number: u32) -> Address {
        std::net::IpAddr::from(number.to_be_bytes()).into()
    }

    #[test]
    fn a_server_that_ever_offers_recursion_has_clients() {
        let mut rule = SideRule::default();
        rule.learn(host(53), OWN_ZONE);
        assert_eq!(rule.side(host(1), host(53), UNANSWERED), Side::Upstream);

        rule.learn(host(53), RECURSIVE);
        rule.learn(host(53), OWN_ZONE);
        assert_eq!(rule.side(host(1), host(53), OWN_ZONE), Side::Clients);
    }

    #[test]
    fn a_resolver_is_a_client_only_of_itself() {
        let mut rule = SideRule::default();
        rule.add_resolver(host(53), host(7));
        rule.learn(host(8), RECURSIVE);
        for own in [host(53), host(7)] {
            assert_eq!(rule.side(own, host(53), RECURSIVE), Side::Clients);
            assert_eq!(rule.side(own, host(8), RECURSIVE), Side::Upstream);
        }
    }

    #[test]
    fn servers_beyond_the_cap_are_counted() {
        let mut rule = SideRule::default();
        (0..5000).for_each(|number| rule.learn(host(number), RECURSIVE));
        assert_eq!((rule.roles.len(), rule.overflow), (4096, 904));
    }
}
