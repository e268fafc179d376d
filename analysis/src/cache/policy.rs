//! A policy is an eviction rule and any of: an admission filter, a refresh rule, and prediction. `+` joins them.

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

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refresh {
    /// On a hit in the last tenth of the TTL.
    Unbound,
    Triage(Spacing),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Policy {
    pub eviction: Eviction,
    pub admission: Option<Admission>,
    pub refresh: Option<Refresh>,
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
const REFRESHES: [(&str, Refresh); 4] = [
    ("prefetch", Refresh::Unbound),
    ("triage_mean", Refresh::Triage(Spacing::Mean)),
    ("triage_rms", Refresh::Triage(Spacing::Rms)),
    ("triage_burst", Refresh::Triage(Spacing::Burst)),
];

impl Policy {
    /// Each part alone with LRU, and then one of each together.
    pub fn usual() -> Vec<Self> {
        let lru = Self::default();
        let admission = Some(Admission::Forest);
        let refresh = Some(Refresh::Triage(Spacing::Burst));
        (EVICTIONS
            .into_iter()
            .map(|(_, eviction)| Self { eviction, ..lru }))
        .chain(ADMISSIONS.map(|(_, admission)| Self {
            admission: Some(admission),
            ..lru
        }))
        .chain(REFRESHES.map(|(_, refresh)| Self {
            refresh: Some(refresh),
            ..lru
        }))
        .chain([
            Self {
                predicts: true,
                ..lru
            },
            Self {
                eviction: Eviction::S3Fifo,
                admission,
                refresh,
                predicts: true,
            },
        ])
        .collect()
    }

    /// How to get this policy from a real resolver, where that can be done.
    pub fn setting(self) -> Option<&'static str> {
        match self {
            Self {
                eviction: Eviction::Lru,
                admission: None,
                refresh,
                predicts,
            } => Some(match (refresh, predicts) {
                (None, false) => {
                    "the cache's size: msg-cache-size and rrset-cache-size in Unbound, max-cache-size in BIND, cache.size in Knot Resolver 5"
                }
                (Some(Refresh::Unbound), false) => {
                    "`prefetch: yes` in Unbound; `prefetch` in BIND and the predict module of Knot Resolver 5 mostly act later in the TTL, and so gain less"
                }
                _ => "`dnsvane warm` beside any resolver",
            }),
            _ => None,
        }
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
            name(&REFRESHES, self.refresh),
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
        let mut refresh = None;
        let mut predicts = None;
        let is_valid = text.split('+').map(str::trim).all(|part| {
            fill(&mut eviction, &EVICTIONS, part)
                || fill(&mut admission, &ADMISSIONS, part)
                || fill(&mut refresh, &REFRESHES, part)
                || fill(&mut predicts, &[("predict", ())], part)
        });
        let policy = Self {
            eviction: eviction.unwrap_or_default(),
            admission,
            refresh,
            predicts: predicts.is_some(),
        };
        let groups = [
            EVICTIONS.map(|named| named.0).join("|"),
            ADMISSIONS.map(|named| named.0).join("|"),
            REFRESHES.map(|named| named.0).join("|"),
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
