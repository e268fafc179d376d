//! The second pass over one resolver's replies: judges what the real cache did with each query.

use super::copies::{Copies, Origin, ROUNDING_SECONDS};
use super::habits::{Causes, Habits, Succession, Triggers};
use super::{Catalog, EXPIRED_TTL, Profile, Query, Seen};
use crate::cache::{CacheStats, MAX_STALE_SECONDS, Policy};
use crate::{Map, Micros};

/// What is known of a record's latest copy.
#[derive(Clone, Copy, Default)]
struct Held {
    copies: Copies,
    arrived: Micros,
    last_served: Micros,
    full_ttl: u32,
    /// A running mean of the TTLs of the copies before it.
    usual_ttl: Option<f32>,
    miss_us: Option<u32>,
    /// When an answer from upstream was last seen to arrive.
    download: Option<Micros>,
    triggers: Triggers,
    was_served_expired: bool,
}

impl Held {
    /// The running mean once the next copy has come. There is none while the TTL stays the same.
    fn usual_ttl_before(&self, next_ttl: u32) -> Option<f32> {
        let ttl = self
            .copies
            .expiry
            .filter(|_| next_ttl != self.full_ttl)
            .map(|_| self.full_ttl as f32)?;
        Some(
            self.usual_ttl
                .map_or(ttl, |usual| usual + (ttl - usual) / 4.0),
        )
    }

    /// How long before its first reply a copy arrived that nobody waited for.
    fn age_of_next(&self, seen: &Seen<'_>, largest_ttl: u32) -> u32 {
        let now = seen.replied();
        let since = |time| now.seconds_since(time).round() as u32;
        match self
            .download
            .filter(|&download| download > self.arrived && download <= now)
        {
            Some(download) => since(download),
            None => largest_ttl
                .saturating_sub(seen.ttl)
                .min(since(self.last_served)),
        }
    }

    fn succession(&self, now: Micros, was_replaced: bool) -> Succession {
        Succession {
            last_served: self.last_served,
            full_ttl: self.full_ttl,
            now,
            was_replaced,
        }
    }
}

/// A download that no query in the capture explains: it came before the capture, or for a client that the tap misses.
#[derive(Clone, Copy, Debug)]
pub struct Unseen {
    pub time: Micros,
    pub expiry: Micros,
    pub ttl: u32,
    pub record: u32,
    /// The [`Query::lot`] of the hit that showed it.
    pub lot: u32,
    causes: Causes,
}

/// How a real cache behaved.
#[derive(Clone, Debug, Default)]
pub struct Observed {
    pub profile: Profile,
    pub tally: CacheStats,
    /// The prefetching and serving of expired records that it was seen to do.
    pub policy: Policy,
    /// In order of time.
    pub unseen: Vec<Unseen>,
    /// Those for which there was no room.
    pub overflow: u64,
    /// Misses for a record whose copy had not expired.
    pub lost: u64,
    /// Replies that were as quick as hits, and count as misses only because their TTL was full.
    pub doubtful: u64,
}

pub struct Observer {
    held: Map<u32, Held>,
    habits: Habits,
    observed: Observed,
}

impl Observer {
    pub fn new(profile: Profile) -> Self {
        Self {
            held: Map::default(),
            habits: Habits::default(),
            observed: Observed {
                profile,
                ..Observed::default()
            },
        }
    }

    /// `room` is the number of unseen downloads that may still be kept.
    pub fn handle(
        &mut self,
        seen: &Seen<'_>,
        catalog: &mut Catalog,
        room: &mut usize,
    ) -> Option<Query> {
        let record = catalog.find(seen)?;
        let now = seen.replied();
        if seen.is_download {
            self.held.entry(record).or_default().download = Some(now);
            return None;
        }
        let mut held = self.held.get(&record).copied().unwrap_or_default();
        let mut query = Query {
            time: seen.time,
            record,
            client: seen.client,
            reply_ttl: seen.ttl,
            wait_us: seen.rtt_us,
            ..Query::default()
        };
        let largest_ttl = &mut catalog.records[record as usize].largest_ttl;
        let origin = match held.copies.origin(seen) {
            Origin::Earlier(_) if self.observed.profile.caches <= 1 => Origin::New,
            origin => origin,
        };

        let is_hit = if origin != Origin::New {
            held.copies.note(seen, origin);
            // A query that came while the copy was still on its way had to wait for it.
            self.waited(seen).map_or(
                seen.time >= held.arrived || origin != Origin::Latest,
                |waited| !waited,
            )
        } else if self.is_expired(seen, &held, *largest_ttl) {
            self.add_expired(seen, &mut held)
        } else {
            let is_hit = self.is_new_copy_a_hit(seen, &held, *largest_ttl);
            self.observed.doubtful +=
                u64::from(!is_hit && seen.ttl > 0 && self.was_quick(seen) == Some(true));
            if !is_hit || *largest_ttl == 0 {
                *largest_ttl = seen.ttl.max(*largest_ttl);
            }
            let causes = self.add_copy(seen, &mut held, is_hit, *largest_ttl);
            if is_hit {
                self.add_unseen(&query, &held, causes, room);
            }
            is_hit
        };
        if is_hit && !held.was_served_expired && !seen.lacks_ttl {
            held.triggers.note_hit(now, seen.ttl, held.full_ttl);
        }
        held.last_served = now;
        self.held.insert(record, held);

        let age = if is_hit {
            now.seconds_since(held.arrived)
        } else {
            0.0
        };
        self.observed
            .tally
            .add(is_hit, seen.rtt_us, catalog.stale_chance(record, age));
        query.miss_us = held.miss_us.unwrap_or(self.observed.profile.usual_miss_us);
        // Where TTLs vary, a hit more often meets a long one than a download brings one.
        query.ttl = held
            .usual_ttl
            .filter(|_| is_hit)
            .map_or(held.full_ttl, |ttl| (ttl.round() as u32).max(1));
        Some(query)
    }

    fn waited(&self, seen: &Seen<'_>) -> Option<bool> {
        seen.waited.filter(|_| self.observed.profile.is_linked)
    }

    /// Whether the reply came without a trip upstream, if links or times can tell.
    fn was_quick(&self, seen: &Seen<'_>) -> Option<bool> {
        let by_time = self
            .observed
            .profile
            .slow_us
            .map(|slow| seen.rtt_us <= slow);
        self.waited(seen).map(|waited| !waited).or(by_time)
    }

    /// Whether the reply holds the latest copy, after its expiry.
    fn is_expired(&mut self, seen: &Seen<'_>, held: &Held, largest_ttl: u32) -> bool {
        let left = held.copies.left(seen.replied());
        if !left.is_some_and(|left| (-MAX_STALE_SECONDS..ROUNDING_SECONDS).contains(&left)) {
            return false;
        }
        let is_quick = self.was_quick(seen) == Some(true);
        let ttl = if seen.ends_in_expired_ttl {
            EXPIRED_TTL
        } else {
            seen.ttl
        };
        let may_be_its_own =
            ttl > 0 && (largest_ttl == 0 || (ttl * 2 / 3..=ttl).contains(&largest_ttl));
        let looks_expired = match ttl {
            _ if seen.has_failed || seen.lacks_ttl => false,
            _ if seen.ttl <= largest_ttl
                && self
                    .habits
                    .may_have_refreshed(held.triggers, seen.replied(), held.full_ttl) =>
            {
                false
            }
            // A resolver may also try upstream first, and give the expired record late.
            EXPIRED_TTL => is_quick || (!may_be_its_own && seen.ttl > largest_ttl),
            0 | 1 => is_quick,
            _ => false,
        };
        // Times alone cannot tell it from a quick download of a record that has this TTL.
        let is_ambiguous = may_be_its_own && self.waited(seen).is_none();
        if looks_expired && is_ambiguous && !seen.is_marked_stale {
            return self.habits.serves_stale();
        }

        let is_expired = looks_expired || seen.is_marked_stale;
        if is_expired || !is_quick {
            self.habits.add_query_after_expiry(is_expired && is_quick);
        }
        is_expired
    }

    /// Returns whether it was a hit.
    fn add_expired(&mut self, seen: &Seen<'_>, held: &mut Held) -> bool {
        if !std::mem::replace(&mut held.was_served_expired, true) {
            self.habits
                .add_succession(held.triggers, &held.succession(seen.replied(), false));
            self.observed.tally.upstream += 1;
        }
        self.observed.tally.expired += 1;
        self.was_quick(seen) == Some(true)
    }

    fn is_new_copy_a_hit(&self, seen: &Seen<'_>, held: &Held, largest_ttl: u32) -> bool {
        if let Some(waited) = self.waited(seen) {
            return !waited;
        }
        let profile = &self.observed.profile;
        // From far away, a miss to a server near the resolver is as quick as a hit. Only its TTL gives it away.
        let is_brand_new = profile.is_far()
            && seen.ttl.saturating_add(1) >= largest_ttl
            && profile.full_ttls.binary_search(&seen.ttl).is_ok();
        let was_live = held.copies.left(seen.replied()) > Some(0.0);
        seen.ttl > 0 && !is_brand_new && self.was_quick(seen).unwrap_or(was_live)
    }

    /// Makes the reply's copy the latest, and returns what may have fetched it.
    fn add_copy(
        &mut self,
        seen: &Seen<'_>,
        held: &mut Held,
        is_hit: bool,
        largest_ttl: u32,
    ) -> Causes {
        let (now, before) = (seen.replied(), *held);
        let age = if is_hit {
            before.age_of_next(seen, largest_ttl)
        } else {
            0
        };
        held.copies.note(seen, Origin::New);
        held.arrived = now.plus_seconds(-f64::from(age));
        held.full_ttl = seen.ttl.saturating_add(age).min(largest_ttl.max(seen.ttl));
        held.usual_ttl = before.usual_ttl_before(held.full_ttl);
        held.triggers = Triggers::default();
        held.was_served_expired = false;

        let mut causes = Causes::default();
        if before.was_served_expired {
            causes.stale = true;
        } else if before.copies.left(now).is_some() {
            causes = self
                .habits
                .add_succession(before.triggers, &before.succession(now, is_hit));
        }

        let was_refreshed = before.copies.left(held.arrived) > Some(-ROUNDING_SECONDS)
            && !before.was_served_expired;
        self.observed.tally.upstream += u64::from(!is_hit || was_refreshed);
        if !is_hit {
            held.miss_us = Some(seen.rtt_us);
            let was_held =
                seen.time >= before.arrived && before.copies.left(now) > Some(ROUNDING_SECONDS);
            self.observed.lost += u64::from(was_held && !seen.has_failed);
        }
        causes
    }

    /// Which of these the resolver's own policy explains is known only at the end.
    fn add_unseen(&mut self, query: &Query, held: &Held, causes: Causes, room: &mut usize) {
        let Some(rest) = room.checked_sub(1) else {
            self.observed.overflow += u64::from(!causes.include(self.habits.policy()));
            return;
        };
        *room = rest;
        self.observed.unseen.push(Unseen {
            time: held.arrived.min(query.time),
            expiry: held
                .copies
                .expiry
                .unwrap_or_default()
                .max(Micros(query.time.0 + 1)),
            ttl: held.full_ttl,
            record: query.record,
            lot: query.lot(),
            causes,
        });
    }

    pub fn finish(mut self) -> Observed {
        let policy = self.habits.policy();
        self.observed.policy = policy;
        self.observed
            .unseen
            .retain(|unseen| !unseen.causes.include(policy));
        self.observed.unseen.sort_by_key(|unseen| unseen.time);
        self.observed.unseen.shrink_to_fit();
        self.observed
    }
}

impl Observed {
    /// Hits on copies that other clients must have asked for, since they came after the capture began.
    pub fn foreign_hits(&self) -> u64 {
        let inherited = self
            .unseen
            .partition_point(|unseen| unseen.time < self.profile.start);
        (self.unseen.len() - inherited) as u64
    }
}
