//! A policy is an eviction rule and any of: an admission filter, a resolver's prefetch rule, serving expired records,
//! triage and prediction. `+` joins them.

use std::fmt;
use std::str::FromStr;

use super::Spacing;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Eviction {
    Fifo,
    #[default]
    Lru,
    PseudoLru,
    S3Fifo,
}

/// What decides that a name is one-time, and so not worth caching.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Admission {
    Thresholds,
    Tree,
    Forest,
}

/// A resolver's rule for the hits that refresh a record.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Prefetch {
    Unbound,
    Bind,
    Knot,
}

impl Prefetch {
    pub const ALL: [Self; 3] = [Self::Unbound, Self::Bind, Self::Knot];

    /// A hit refreshes a record of this TTL if no more than so many seconds are left.
    #[inline]
    pub fn window(self, ttl: u32) -> Option<f64> {
        match self {
            Self::Unbound => Some(f64::from(ttl) / 10.0),
            Self::Bind => (ttl >= 9).then_some(2.0),
            Self::Knot => Some(f64::from(5 + ttl / 100)),
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Policy {
    pub eviction: Eviction,
    pub admission: Option<Admission>,
    pub prefetch: Option<Prefetch>,
    /// It answers at once with an expired record, and then refreshes it.
    pub serves_stale: bool,
    pub triage: Option<Spacing>,
    pub predicts: bool,
}

const EVICTIONS: [(&str, Eviction); 4] = [
    ("fifo", Eviction::Fifo),
    ("lru", Eviction::Lru),
    ("plru", Eviction::PseudoLru),
    ("s3fifo", Eviction::S3Fifo),
];
const ADMISSIONS: [(&str, Admission); 3] = [
    ("thresholds", Admission::Thresholds),
    ("tree", Admission::Tree),
    ("forest", Admission::Forest),
];
const PREFETCHES: [(&str, Prefetch); 3] = [
    ("prefetch", Prefetch::Unbound),
    ("prefetch_bind", Prefetch::Bind),
    ("prefetch_knot", Prefetch::Knot),
];
const TRIAGES: [(&str, Spacing); 3] = [
    ("triage_mean", Spacing::Mean),
    ("triage_rms", Spacing::Rms),
    ("triage_burst", Spacing::Burst),
];

impl Policy {
    /// Each part alone with LRU, and then one of each together.
    pub fn usual() -> Vec<Self> {
        let lru = Self::default();
        let mut policies = Vec::from(EVICTIONS.map(|(_, eviction)| Self { eviction, ..lru }));
        policies.extend(ADMISSIONS.map(|(_, admission)| Self {
            admission: Some(admission),
            ..lru
        }));
        policies.push(Self {
            prefetch: Some(Prefetch::Unbound),
            ..lru
        });
        policies.push(Self {
            serves_stale: true,
            ..lru
        });
        policies.extend(TRIAGES.map(|(_, spacing)| Self {
            triage: Some(spacing),
            ..lru
        }));
        policies.push(Self {
            predicts: true,
            ..lru
        });
        policies.push(Self {
            eviction: Eviction::S3Fifo,
            admission: Some(Admission::Forest),
            triage: Some(Spacing::Burst),
            predicts: true,
            ..lru
        });
        policies
    }
}

impl fmt::Display for Policy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fn name<T: PartialEq + Copy>(
            names: &[(&'static str, T)],
            value: Option<T>,
        ) -> Option<&'static str> {
            names
                .iter()
                .find(|named| Some(named.1) == value)
                .map(|named| named.0)
        }
        let parts = [
            name(&EVICTIONS, Some(self.eviction)),
            name(&ADMISSIONS, self.admission),
            name(&PREFETCHES, self.prefetch),
            self.serves_stale.then_some("stale"),
            name(&TRIAGES, self.triage),
            self.predicts.then_some("predict"),
        ];
        f.write_str(&parts.into_iter().flatten().collect::<Vec<_>>().join("+"))
    }
}

impl FromStr for Policy {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        /// Fills an empty slot with the value of this name, if there is one.
        fn fill<T: Copy>(slot: &mut Option<T>, names: &[(&str, T)], part: &str) -> bool {
            names
                .iter()
                .find(|named| named.0.eq_ignore_ascii_case(part))
                .is_some_and(|named| slot.replace(named.1).is_none())
        }
        let mut eviction = None;
        let mut admission = None;
        let mut prefetch = None;
        let mut stale = None;
        let mut triage = None;
        let mut predicts = None;
        let is_valid = text.split('+').map(str::trim).all(|part| {
            fill(&mut eviction, &EVICTIONS, part)
                || fill(&mut admission, &ADMISSIONS, part)
                || fill(&mut prefetch, &PREFETCHES, part)
                || fill(&mut stale, &[("stale", ())], part)
                || fill(&mut triage, &TRIAGES, part)
                || fill(&mut predicts, &[("predict", ())], part)
        });
        let policy = Self {
            eviction: eviction.unwrap_or_default(),
            admission,
            prefetch,
            serves_stale: stale.is_some(),
            triage,
            predicts: predicts.is_some(),
        };
        let groups = [
            EVICTIONS.map(|named| named.0).join("|"),
            ADMISSIONS.map(|named| named.0).join("|"),
            PREFETCHES.map(|named| named.0).join("|"),
            "stale".into(),
            TRIAGES.map(|named| named.0).join("|"),
        ];
        is_valid.then_some(policy).ok_or_else(|| {
            format!(
                "join with + at most one of each: {}; predict",
                groups.join("; ")
            )
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_policy_reads_back_from_its_name() {
        assert!(
            Policy::usual()
                .into_iter()
                .all(|policy| policy.to_string().parse() == Ok(policy))
        );
        assert_eq!(
            "predict+Tree".parse::<Policy>().unwrap().to_string(),
            "lru+tree+predict"
        );
        assert!("lru+fifo".parse::<Policy>().is_err() && "arc".parse::<Policy>().is_err());
    }
}
