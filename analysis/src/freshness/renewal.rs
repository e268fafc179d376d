//! How the downloads of a record are spread in time after a moment at which the cache was empty.
//!
//! The first comes with the next client query. Each later one waits for a TTL to run out, and then for a query.

/// Steps in one bin of TTLs.
const STEPS_PER_BIN: usize = 4;
/// After so many of the longest TTLs, downloads come at their mean rate.
const HORIZON: usize = 2;

pub(super) struct Renewal {
    step: f64,
    /// The downloads expected by the end of each step, not counting the very first.
    later_downloads: Vec<f64>,
    query_rate: f64,
    mean_rate: f64,
}

impl Renewal {
    /// `density` has even bins of TTLs from zero to `longest_ttl`. Clients ask at random times.
    pub(super) fn new(density: &[f64], longest_ttl: f64, ttl_mean: f64, query_rate: f64) -> Self {
        let steps = density.len() * STEPS_PER_BIN;
        let step = longest_ttl / steps as f64;
        let total = density.iter().sum::<f64>() * STEPS_PER_BIN as f64;
        let asked = -(-query_rate * step).exp_m1();

        let mut expiries = vec![0.0; (HORIZON + 1) * steps + 1];
        let mut later_downloads = vec![0.0];
        // The chances that the cache is still empty, and that it is empty again.
        let (mut still_empty, mut empty_again) = (1.0, 0.0);
        for now in 0..HORIZON * steps {
            empty_again += expiries[now];
            let (first, later) = (still_empty * asked, empty_again * asked);
            still_empty -= first;
            empty_again -= later;
            later_downloads.push(later_downloads[now] + later);

            for (ttl, expiry) in expiries[now + 1..][..steps].iter_mut().enumerate() {
                *expiry += (first + later) * density[ttl / STEPS_PER_BIN] / total;
            }
        }
        Self {
            step,
            later_downloads,
            query_rate,
            mean_rate: 1.0 / (ttl_mean + 1.0 / query_rate),
        }
    }

    /// The expected number of downloads within so many seconds.
    pub(super) fn downloads_by(&self, seconds: f64) -> f64 {
        let seconds = seconds.max(0.0);
        let position = seconds / self.step;
        let later = match self.later_downloads.get(position as usize..) {
            Some([before, after, ..]) => before + position.fract() * (after - before),
            _ => {
                let last = self.later_downloads.len() - 1;
                self.later_downloads[last] + (seconds - last as f64 * self.step) * self.mean_rate
            }
        };
        later - (-self.query_rate * seconds).exp_m1()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_second_download_waits_for_the_ttl() {
        // Every TTL is between 9 and 10 s, and a client asks ten times a second.
        let mut density = [0.0; 10];
        density[9] = 1.0;
        let renewal = Renewal::new(&density, 10.0, 9.5, 10.0);
        for (seconds, downloads) in [(2.0, 1.0), (8.9, 1.0), (12.0, 2.0)] {
            assert!(
                (renewal.downloads_by(seconds) - downloads).abs() < 0.01,
                "{seconds}"
            );
        }
    }
}
