//! A record's history at one cache, in the form that every vantage is reduced to.

use super::Caveat;
use super::coverage::Coverage;
use crate::Micros;

/// A copy's time in the cache is represented by this many evenly spread ages.
const AGES_PER_COPY: u32 = 8;

#[derive(Clone, Copy, Debug)]
pub(super) struct Download {
    pub(super) time: Micros,
    pub(super) ttl: u32,
    pub(super) digest: i64,
    /// Whether it differs from the download before. `None` at the start and after a gap in the capture.
    pub(super) changed: Option<bool>,
    /// Replies from this copy that were seen, not counting the one that caused the download.
    pub(super) hits: u64,
    /// All the replies that this copy stands for, seen or inferred, misses included.
    pub(super) weight: f64,
}

/// Replies from one copy at one age.
#[derive(Clone, Copy, Debug)]
pub(super) struct Serve {
    pub(super) download: u32,
    pub(super) weight: f32,
    pub(super) age: f64,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Series {
    pub(super) downloads: Vec<Download>,
    pub(super) serves: Vec<Serve>,
    pub(super) client_queries: Option<u64>,
    pub(super) hit_rate: Option<f64>,
    pub(super) query_rate: Option<f64>,
    /// The mean TTL, where the downloads do not show it.
    pub(super) ttl_mean: Option<f64>,
    /// How much longer than its TTL the cache keeps a copy, on average.
    pub(super) overhang: f64,
    pub(super) caveats: Vec<Caveat>,
}

impl Series {
    pub(super) fn push(&mut self, time: Micros, ttl: u32, digest: i64, coverage: &Coverage) {
        let previous = self
            .downloads
            .last()
            .filter(|previous| coverage.is_unbroken(previous.time, time));
        let changed = previous.map(|previous| previous.digest != digest);
        self.downloads.push(Download {
            time,
            ttl,
            digest,
            changed,
            hits: 0,
            weight: 0.0,
        });
    }

    /// Notes a reply that was seen. A miss has no age.
    pub(super) fn serve(&mut self, download: usize, hit_at: Option<Micros>) {
        let copy = &mut self.downloads[download];
        copy.weight += 1.0;
        *self.client_queries.get_or_insert(0) += 1;
        if let Some(time) = hit_at {
            copy.hits += 1;
            self.serves.push(Serve {
                download: download as u32,
                weight: 1.0,
                age: time.seconds_since(copy.time),
            });
        }
    }

    /// Spreads unseen hits evenly over the time that a copy was kept.
    pub(super) fn spread(&mut self, download: usize, kept: f64, hits: f64) {
        let parts = f64::from(AGES_PER_COPY);
        let download = download as u32;
        let weight = (hits / parts) as f32;
        let age = |part: u32| kept * (f64::from(part) + 0.5) / parts;
        self.serves.extend((0..AGES_PER_COPY).map(|part| Serve {
            download,
            weight,
            age: age(part),
        }));
    }

    /// The time from a download to the next, unless the capture ends or breaks first.
    pub(super) fn gap_after(&self, download: usize) -> Option<f64> {
        let next = self
            .downloads
            .get(download + 1)
            .filter(|next| next.changed.is_some())?;
        Some(next.time.seconds_since(self.downloads[download].time))
    }

    /// Each download that has a gap after it, with that gap.
    pub(super) fn gaps(&self) -> impl Iterator<Item = (&Download, f64)> {
        self.downloads
            .iter()
            .enumerate()
            .filter_map(|(index, download)| Some((download, self.gap_after(index)?)))
    }

    /// Sets the rates from the replies that were seen.
    pub(super) fn count_rates(&mut self) {
        let (replies, time) = self.gaps().fold((0.0, 0.0), |sums, (copy, gap)| {
            (sums.0 + copy.weight, sums.1 + gap)
        });
        self.query_rate = (time > 0.0).then(|| replies / time);
        self.hit_rate = self
            .client_queries
            .map(|queries| self.serves.len() as f64 / queries as f64);
    }

    pub(super) fn has(&self, caveat: Caveat) -> bool {
        self.caveats.contains(&caveat)
    }
}
