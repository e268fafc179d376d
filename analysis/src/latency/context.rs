//! What `explain` knows that response times alone do not show: zones, real hits and misses, and incidents.

use super::{BurstRow, ShiftRow};
use crate::incidents::{Explanation, IncidentRow, Kind, ResolverView};
use crate::words::zone_name;
use crate::{Micros, Text};

/// A change this many seconds from an incident still belongs to it.
const MARGIN_SECONDS: f64 = 10.0;
/// The kinds of incident that change how fast a zone's servers answer. Loss and silence do not.
const SLOWING: [Kind; 3] = [Kind::Slow, Kind::RandomSubdomains, Kind::TcpBlocked];

/// With a default [`Explanation`], it knows nothing.
#[derive(Clone, Copy, Debug)]
pub struct Context<'a>(pub &'a Explanation);

impl<'a> Context<'a> {
    /// Busiest first.
    pub(super) fn zones(self, server: &str) -> &'a [Text] {
        self.0
            .zones_of_server
            .get(server)
            .map_or(&[], |zones| zones)
    }

    /// A server's busiest zone, in words.
    pub fn zone(self, server: &str) -> Option<String> {
        match self.zones(server) {
            [] => None,
            [zone] => Some(zone_name(zone).into()),
            [zone, ..] => Some(format!("{} and others", zone_name(zone))),
        }
    }

    /// A server's address, with its zone if that is known.
    pub(super) fn label(self, server: &str) -> String {
        match self.zone(server) {
            Some(zone) => format!("{server} ({zone})"),
            None => server.into(),
        }
    }

    /// The zone of servers that all have the same one, and no other.
    pub(super) fn shared_zone(self, servers: &[Text]) -> Option<&'a Text> {
        let zones = self.zones(servers.first()?);
        let is_shared =
            zones.len() == 1 && servers.iter().all(|server| self.zones(server) == zones);
        zones.first().filter(|_| is_shared)
    }

    /// The real hits and misses of a resolver whose two sides are seen. A view does not name its sensor, so there is
    /// none for an address that several sensors saw so.
    pub(super) fn resolver(self, server: &str) -> Option<&'a ResolverView> {
        let resolvers = self.0.sides.resolvers.iter();
        let mut views = resolvers.filter(|view| &*view.address == server);
        views.next().filter(|_| views.next().is_none())
    }

    pub(super) fn explains_shift(self, shift: &ShiftRow) -> bool {
        let slow_values = if shift.after_ms > shift.before_ms {
            shift.samples_after
        } else {
            shift.samples_before
        };
        let from = shift.time.plus_seconds(-shift.uncertainty_s);
        self.incidents(&shift.sensor, from, shift.settled)
            .any(|incident| {
                self.slows(incident, &shift.server)
                    || hurts_most(incident, &shift.server, slow_values)
            })
    }

    pub(super) fn explains_burst(self, burst: &BurstRow) -> bool {
        let end = burst.time.plus_seconds(burst.duration_s);
        self.incidents(&burst.sensor, burst.time, end)
            .any(|incident| {
                // A resolver that wakes sends all that has piled up at once, which delays its upstream queries too.
                let ends_with_stall = &*incident.kind == Kind::ResolverStall.name()
                    && end.seconds_since(incident.last_time) <= MARGIN_SECONDS;
                ends_with_stall
                    || self.slows(incident, &burst.server)
                    || hurts_most(incident, &burst.server, burst.samples)
            })
    }

    /// Whether an incident slowed a server at some time between `from` and `to`.
    pub(super) fn was_slowed(self, sensor: &str, server: &str, from: Micros, to: Micros) -> bool {
        self.incidents(sensor, from, to)
            .any(|incident| self.slows(incident, server))
    }

    fn incidents(
        self,
        sensor: &str,
        from: Micros,
        to: Micros,
    ) -> impl Iterator<Item = &'a IncidentRow> {
        self.0.incidents.iter().filter(move |incident| {
            &*incident.sensor == sensor
                && incident.first_time.plus_seconds(-MARGIN_SECONDS) <= to
                && incident.last_time.plus_seconds(MARGIN_SECONDS) >= from
        })
    }

    fn slows(self, incident: &IncidentRow, server: &str) -> bool {
        let is_named = incident.servers.iter().any(|named| &**named == server);
        let has_zone = self
            .zones(server)
            .iter()
            .any(|zone| incident.zone.as_ref() == Some(zone));
        (is_named || has_zone) && SLOWING.iter().any(|kind| kind.name() == &*incident.kind)
    }
}

/// Whether an incident hurt enough of a resolver's lookups to move the median of so many values.
fn hurts_most(incident: &IncidentRow, resolver: &str, values: u64) -> bool {
    incident.resolver.as_deref() == Some(resolver) && incident.lookups_hurt >= values.div_ceil(2)
}
