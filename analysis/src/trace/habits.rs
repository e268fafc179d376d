//! Recognises a resolver's own policy: did a refresh follow the hits that each rule names, and no others?

use crate::Micros;
use crate::cache::{Policy, Prefetch};

/// Fewer refreshes or expired replies than this may be chance.
const MIN_CASES: u64 = 5;
/// A refresh is over within this many seconds, so a copy that is served for longer was not refreshed.
const REFRESH_SECONDS: f64 = 1.0;

/// The policies under which a client's query would have fetched a copy.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Causes {
    prefetch: [bool; Prefetch::ALL.len()],
    pub(super) stale: bool,
}

impl Causes {
    pub(super) fn include(self, policy: Policy) -> bool {
        (self.stale && policy.serves_stale)
            || policy
                .prefetch
                .is_some_and(|rule| self.prefetch[rule as usize])
    }
}

/// For each rule, the first hit on a copy that would have set off a refresh.
#[derive(Clone, Copy, Default)]
pub(super) struct Triggers([Option<Micros>; Prefetch::ALL.len()]);

impl Triggers {
    pub(super) fn note_hit(&mut self, now: Micros, ttl_left: u32, full_ttl: u32) {
        for (rule, trigger) in Prefetch::ALL.into_iter().zip(&mut self.0) {
            if rule
                .window(full_ttl)
                .is_some_and(|window| f64::from(ttl_left) <= window)
            {
                trigger.get_or_insert(now);
            }
        }
    }
}

/// How a copy ended.
pub(super) struct Succession {
    pub(super) last_served: Micros,
    pub(super) full_ttl: u32,
    /// When the next query came, and whether it found a newer copy waiting.
    pub(super) now: Micros,
    pub(super) was_replaced: bool,
}

#[derive(Clone, Copy, Default)]
struct Cases {
    all: u64,
    agreeing: u64,
}

impl Cases {
    fn add(&mut self, agrees: bool) {
        self.all += 1;
        self.agreeing += u64::from(agrees);
    }

    /// Few cases count for less.
    fn share(self) -> f64 {
        self.agreeing as f64 / (self.all + 1) as f64
    }
}

#[derive(Default)]
pub(super) struct Habits {
    /// For each rule, whether the copies that it names were replaced in time, and whether the others were.
    named: [Cases; Prefetch::ALL.len()],
    others: [Cases; Prefetch::ALL.len()],
    /// Whether a query for an expired record got it at once.
    expired: Cases,
}

impl Habits {
    pub(super) fn add_succession(&mut self, triggers: Triggers, end: &Succession) -> Causes {
        let mut causes = Causes::default();
        for (rule, trigger) in triggers.0.into_iter().enumerate() {
            // After a TTL more, the refreshed copy would be gone too.
            let is_telling =
                end.now.seconds_since(trigger.unwrap_or(end.last_served)) < f64::from(end.full_ttl);
            causes.prefetch[rule] = trigger.is_some() && is_telling;
            match trigger {
                _ if !is_telling => {}
                Some(trigger) => self.named[rule].add(
                    end.was_replaced && end.last_served.seconds_since(trigger) <= REFRESH_SECONDS,
                ),
                None => self.others[rule].add(end.was_replaced),
            }
        }
        causes
    }

    pub(super) fn add_query_after_expiry(&mut self, got_expired: bool) {
        self.expired.add(got_expired);
    }

    /// Whether the copy that a prefetch would have brought could still be there.
    pub(super) fn may_have_refreshed(
        &self,
        triggers: Triggers,
        now: Micros,
        full_ttl: u32,
    ) -> bool {
        let trigger = self
            .policy()
            .prefetch
            .and_then(|rule| triggers.0[rule as usize]);
        trigger.is_some_and(|trigger| {
            now.seconds_since(trigger) < f64::from(full_ttl) + 2.0 * REFRESH_SECONDS
        })
    }

    pub(super) fn serves_stale(&self) -> bool {
        self.expired.agreeing >= MIN_CASES && self.expired.share() > 0.5
    }

    pub(super) fn policy(&self) -> Policy {
        // Unseen clients replace copies too, but whether or not a rule names them.
        let lead = |rule: &Prefetch| {
            self.named[*rule as usize].share() - self.others[*rule as usize].share()
        };
        let errors = |rule: &Prefetch| {
            let named = self.named[*rule as usize];
            named.all - named.agreeing + self.others[*rule as usize].agreeing
        };
        let prefetch = Prefetch::ALL
            .into_iter()
            .filter(|rule| self.named[*rule as usize].agreeing >= MIN_CASES && lead(rule) > 0.5)
            .min_by_key(errors);
        Policy {
            prefetch,
            serves_stale: self.serves_stale(),
            ..Policy::default()
        }
    }
}
