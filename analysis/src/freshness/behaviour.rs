//! Tells static records, changing ones and pools apart, by whether members that left come back.

use super::history::Sets;
use super::series::Series;
use crate::{Map, Micros, mean};

/// A member that is back within so many TTLs of being replaced may only have come from a server that lags.
const FLAP_TTLS: f64 = 5.0;
/// Downloads this close together may be out of order, since their times come from whole-second TTLs.
const NOISE_SECONDS: f64 = 2.1;
/// So many returns make a pool, if it is also true of this share of the members that left.
const POOL_RETURNS: usize = 3;
const POOL_SHARE: f64 = 0.2;
/// A few changes with no return are what a pool that rotates slowly would show too.
const MIN_CHANGES: usize = 5;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Behaviour {
    Static,
    /// It has one value at a time.
    Changing,
    /// Each answer is drawn from a larger set.
    Pool,
}

impl Behaviour {
    pub fn name(self) -> &'static str {
        match self {
            Self::Static => "static",
            Self::Changing => "changing",
            Self::Pool => "pool",
        }
    }
}

pub(super) struct Pattern {
    pub(super) behaviour: Behaviour,
    /// Whether it could be either a pool or changing. `behaviour` is then the likelier.
    pub(super) is_unclear: bool,
    /// The longest that an old value was still given after it had been replaced, if that was brief.
    pub(super) flap_seconds: Option<f64>,
}

/// The downloads that held one member.
struct Member {
    last: usize,
    /// When a download first lacked it.
    first_absence: Option<Micros>,
    has_returned: bool,
}

#[derive(Default)]
struct Returns {
    /// Members that some download lacked, after one that held them.
    members_left: usize,
    members_back: usize,
    /// Returns that came too late for a lagging server to explain.
    late: usize,
    longest_flap: f64,
}

impl Pattern {
    pub(super) fn of(series: &Series, sets: &Sets<'_>) -> Self {
        let copies = &series.downloads;
        let pattern = |behaviour, is_unclear| Self {
            behaviour,
            is_unclear,
            flap_seconds: None,
        };
        if copies.iter().all(|copy| copy.digest == copies[0].digest) {
            return pattern(Behaviour::Static, false);
        }

        // Draws from a pool seldom agree twice in a row, whereas a value lasts.
        let repeats = copies.windows(2).filter(|pair| {
            pair[1].time.seconds_since(pair[0].time)
                > NOISE_SECONDS.min(f64::from(pair[0].ttl) / 2.0)
                && sets.overlap(pair[0].digest, pair[1].digest)
        });
        let repeats = repeats.count();
        let returns = Returns::of(series, sets);
        let is_pool = returns.members_back as f64 >= POOL_SHARE * returns.members_left as f64
            || 4 * repeats < copies.len();
        if returns.late > 0 && is_pool {
            return pattern(Behaviour::Pool, returns.late < POOL_RETURNS);
        }

        let changes = copies
            .windows(2)
            .filter(|pair| pair[0].digest != pair[1].digest)
            .count();
        Self {
            behaviour: Behaviour::Changing,
            is_unclear: returns.late > 0 || repeats < 2 || changes < MIN_CHANGES,
            flap_seconds: (returns.longest_flap > NOISE_SECONDS).then_some(returns.longest_flap),
        }
    }
}

impl Returns {
    fn of(series: &Series, sets: &Sets<'_>) -> Self {
        let copies = &series.downloads;
        let ttl = mean(copies.iter().map(|copy| copy.ttl.into())).unwrap_or(0.0);
        let span = copies[copies.len() - 1].time.seconds_since(copies[0].time);
        let horizon = (FLAP_TTLS * ttl)
            .max(30.0)
            .min(span / 10.0)
            .max(NOISE_SECONDS);

        let mut returns = Self::default();
        let mut members = Map::<u32, Member>::default();
        for (index, copy) in copies.iter().enumerate() {
            for number in sets.members(copy.digest) {
                let new = Member {
                    last: index,
                    first_absence: None,
                    has_returned: false,
                };
                let member = members.entry(number).or_insert(new);
                let last = std::mem::replace(&mut member.last, index);
                if last + 1 >= index {
                    continue;
                }
                let left_at = *member.first_absence.get_or_insert(copies[last + 1].time);
                let overlap = copy.time.seconds_since(left_at);
                if overlap > horizon {
                    returns.late += 1;
                    member.has_returned = true;
                } else {
                    returns.longest_flap = returns.longest_flap.max(overlap);
                }
            }
        }

        for member in members.values() {
            returns.members_left +=
                usize::from(member.first_absence.is_some() || member.last + 1 < copies.len());
            returns.members_back += usize::from(member.has_returned);
        }
        returns
    }
}
