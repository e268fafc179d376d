//! The ways in which a record's history departs from the model.

macro_rules! caveats {
    ($($variant:ident $name:literal $text:literal,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        pub enum Caveat {
            $(#[doc = $text] $variant,)*
        }

        impl Caveat {
            pub const ALL: &[Self] = &[$(Self::$variant,)*];

            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $name,)* }
            }

            pub fn text(self) -> &'static str {
                match self { $(Self::$variant => $text,)* }
            }
        }
    };
}

caveats! {
    FasterThanTtl "faster_than_ttl" "it changes faster than its TTL can reveal; lower the TTL and measure again",
    PoolOrChanging "pool_or_changing" "the data cannot tell a pool from a value that changes, so the interval covers both",
    LaggingSecondary "lagging_secondary" "one of the zone's servers gives it later than another",
    Flapping "flapping" "an old value comes back briefly after a change, as if a secondary lags; the upstream side would name it",
    Pool "pool" "answers are drawn from a pool, so a reply is stale only once a member has been withdrawn",
    ProbesFetch "probes_fetch" "the probes themselves make the cache download, so they do not measure its clients",
    SeveralCaches "several_caches" "one address hides several caches",
    SharedCache "shared_cache" "clients that the capture does not show keep the cache filled",
    EarlyDownloads "early_downloads" "copies are replaced early: eviction, a capped TTL or several caches",
    CappedTtl "capped_ttl" "the cache keeps it for less than its TTL",
    Prefetch "prefetch" "the cache downloads it again before it expires",
    ServeStale "serve_stale" "the cache serves it after it has expired",
    BurstyClients "bursty_clients" "unseen clients come in bursts, so the hit rate is unknown",
    RegularClients "regular_clients" "unseen clients poll regularly, or the cache lengthens the TTL",
    ClientSubnet "client_subnet" "the answer depends on the client subnet, and this row is for one subnet",
    CaptureGaps "capture_gaps" "the capture has gaps, and the series is split at them",
    FixedTtl "fixed_ttl" "a fixed TTL hides what happens within it, which widens the interval",
    SparseDownloads "sparse_downloads" "downloads are far apart beside the TTL, which widens the interval",
    Truncated "truncated" "it had too many transactions for the memory allowed, so only the earliest were used",
}
