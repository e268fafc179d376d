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
    /// Whether a client is known to have waited for it.
    pub(super) was_awaited: bool,
    /// The server that gave it, as in a sighting.
    pub(super) server: Option<u8>,
    /// The number of gaps in the capture before it.
    stretch: usize,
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
    /// The mean variance of the downloads' times, where those are only estimated.
    pub(super) time_variance: f64,
    /// Whether the cache could be serving expired copies without that showing.
    pub(super) may_serve_expired: bool,
    /// Replies from a copy whose TTL had run out.
    pub(super) expired_replies: u64,
    pub(super) caveats: Vec<Caveat>,
}

impl Series {
    pub(super) fn push(&mut self, time: Micros, ttl: u32, digest: i64, coverage: &Coverage) {
        let stretch = coverage.stretch(time);
        let previous = self
            .downloads
            .last()
            .filter(|previous| previous.stretch == stretch);
        let changed = previous.map(|previous| previous.digest != digest);
        self.downloads.push(Download {
            time,
            ttl,
            digest,
            changed,
            hits: 0,
            weight: 0.0,
            was_awaited: false,
            server: None,
            stretch,
        });
    }

    /// Moves each download back by so many seconds, and puts them in order again. Its replies grow older by as much,
    /// including those that were misses.
    pub(super) fn backdate(&mut self, seconds: &[f64]) {
        let mut misses: Vec<f64> = self.downloads.iter().map(|copy| copy.weight).collect();
        for serve in &mut self.serves {
            misses[serve.download as usize] -= f64::from(serve.weight);
            serve.age += seconds[serve.download as usize];
        }
        for (download, (&age, misses)) in (0..).zip(seconds.iter().zip(misses)) {
            if age > 0.0 && misses > 1e-3 {
                self.serves.push(Serve {
                    download,
                    weight: misses as f32,
                    age,
                });
            }
        }
        for (copy, seconds) in self.downloads.iter_mut().zip(seconds) {
            copy.time = copy.time.plus_seconds(-seconds);
        }

        if !self.downloads.is_sorted_by_key(|copy| copy.time) {
            self.sort();
        }
    }

    fn sort(&mut self) {
        let mut order: Vec<usize> = (0..self.downloads.len()).collect();
        order.sort_by_key(|&index| self.downloads[index].time);
        let mut places = vec![0; order.len()];
        for (place, &index) in (0..).zip(&order) {
            places[index] = place;
        }

        self.downloads = order.iter().map(|&index| self.downloads[index]).collect();
        for serve in &mut self.serves {
            serve.download = places[serve.download as usize];
        }
        self.mark_changes(|before, after| before != after);
    }

    /// Sets `changed` from the digests of each two downloads in a row.
    pub(super) fn mark_changes(&mut self, is_change: impl Fn(i64, i64) -> bool) {
        let mut previous = None::<Download>;
        for copy in &mut self.downloads {
            copy.changed = previous
                .replace(*copy)
                .filter(|previous| previous.stretch == copy.stretch)
                .map(|previous| is_change(previous.digest, copy.digest));
        }
    }

    pub(super) fn changes(&self) -> usize {
        let changed = |copy: &&Download| copy.changed == Some(true);
        self.downloads.iter().filter(changed).count()
    }

    /// All the replies, seen or inferred.
    pub(super) fn replies(&self) -> f64 {
        self.downloads.iter().map(|copy| copy.weight).sum()
    }

    /// Whether something that happened so often is a habit of this cache.
    pub(super) fn is_common(&self, count: usize) -> bool {
        count >= 3.max(self.downloads.len() / 20)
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
