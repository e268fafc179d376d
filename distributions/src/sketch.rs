//! Quantiles that merge: exact while there are few values, then an HDR histogram.

use hdrhistogram::Histogram;
use hdrhistogram::serialization::{Deserializer, Serializer, V2Serializer};

use smallvec::SmallVec;

use crate::{hdr, milliseconds};

/// Two digits put the middle of a bucket within 0.4% of every value in it.
const DIGITS: u8 = 2;
const MAX_EXACT: usize = 512;

#[derive(Clone, Debug)]
enum Store {
    Exact(SmallVec<[u64; 2]>),
    /// In microseconds.
    Dense(Box<Histogram<u64>>),
}

#[derive(Clone, Debug)]
pub struct Sketch {
    store: Store,
    min: u64,
    max: u64,
}

impl Default for Sketch {
    fn default() -> Self {
        Self {
            store: Store::Exact(SmallVec::new()),
            min: u64::MAX,
            max: 0,
        }
    }
}

impl Sketch {
    #[inline]
    pub fn record(&mut self, nanos: u64) {
        self.min = self.min.min(nanos);
        self.max = self.max.max(nanos);
        match &mut self.store {
            Store::Exact(values) if values.len() < MAX_EXACT => values.push(nanos),
            Store::Exact(_) => record(self.densify(), nanos),
            Store::Dense(histogram) => record(histogram, nanos),
        }
    }

    pub fn merge(&mut self, other: &Self) {
        match &other.store {
            Store::Exact(values) => {
                for &nanos in values {
                    self.record(nanos);
                }
            }
            Store::Dense(histogram) => {
                self.min = self.min.min(other.min);
                self.max = self.max.max(other.max);
                // A histogram that resizes itself takes any value.
                let _ = self.densify().add(&**histogram);
            }
        }
    }

    pub fn count(&self) -> u64 {
        match &self.store {
            Store::Exact(values) => values.len() as u64,
            Store::Dense(histogram) => histogram.len(),
        }
    }

    /// The values of nearest rank, in milliseconds. Quantiles 0 and 1 are exact.
    pub fn quantiles<const N: usize>(&self, quantiles: [f64; N]) -> Option<[f64; N]> {
        match &self.store {
            _ if self.count() == 0 => None,
            Store::Exact(values) if values.len() == 1 => Some([milliseconds(values[0]); N]),
            Store::Exact(values) => {
                let mut sorted = SmallVec::<[u64; 2]>::from_slice(values);
                sorted.sort_unstable();
                let rank = |quantile: f64| {
                    ((quantile * sorted.len() as f64).ceil() as usize).clamp(1, sorted.len())
                };
                Some(quantiles.map(|quantile| milliseconds(sorted[rank(quantile) - 1])))
            }
            Store::Dense(histogram) => Some(quantiles.map(|quantile| {
                milliseconds(match quantile {
                    ..=0.0 => self.min,
                    1.0.. => self.max,
                    _ => self.middle(histogram, histogram.value_at_quantile(quantile)),
                })
            })),
        }
    }

    /// Each value, or each bucket's middle, in milliseconds, with its count.
    #[doc(hidden)]
    pub fn weighted_values(&self) -> Vec<(f64, u64)> {
        match &self.store {
            Store::Exact(values) => values
                .iter()
                .map(|&nanos| (milliseconds(nanos), 1))
                .collect(),
            Store::Dense(histogram) => (histogram.iter_recorded())
                .map(|step| {
                    (
                        milliseconds(self.middle(histogram, step.value_iterated_to())),
                        step.count_at_value(),
                    )
                })
                .collect(),
        }
    }

    /// Values that stand for these, in milliseconds: all in order of arrival, or up to `most` spread through the buckets.
    #[doc(hidden)]
    pub fn spread_values(&self, most: u64) -> Vec<f64> {
        let histogram = match &self.store {
            Store::Exact(values) => return values.iter().copied().map(milliseconds).collect(),
            Store::Dense(histogram) => histogram,
        };
        let step = (histogram.len() as f64 / most as f64).max(1.0);
        let mut below = 0.0;
        let mut values = Vec::new();
        for bucket in histogram.iter_recorded() {
            let micros = bucket.value_iterated_to();
            let count = bucket.count_at_value() as f64;
            let low = histogram.lowest_equivalent(micros) as f64;
            let width = histogram.equivalent_range(micros) as f64;
            while let share @ ..1.0 = ((values.len() as f64 + 0.5) * step - below) / count {
                values.push((low + share * width) / 1000.0);
            }
            below += count;
        }
        values
    }

    fn middle(&self, histogram: &Histogram<u64>, micros: u64) -> u64 {
        histogram
            .median_equivalent(micros)
            .saturating_mul(1000)
            .min(self.max)
            .max(self.min)
    }

    /// Bytes on the heap.
    #[doc(hidden)]
    #[inline]
    pub fn memory(&self) -> usize {
        8 * match &self.store {
            Store::Exact(values) if values.spilled() => values.capacity(),
            Store::Exact(_) => 0,
            Store::Dense(histogram) => histogram.distinct_values(),
        }
    }

    /// The HDR histogram in its V2 encoding, in microseconds.
    pub fn to_hdr(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        // Writing to a vector cannot fail.
        let _ = match &self.store {
            Store::Exact(values) if !values.is_empty() => {
                let mut sorted: SmallVec<[u64; 2]> =
                    values.iter().copied().map(microseconds).collect();
                sorted.sort_unstable();
                return hdr::encode(&sorted, DIGITS);
            }
            Store::Exact(_) => V2Serializer::new().serialize(&histogram_of(&[]), &mut bytes),
            Store::Dense(histogram) => V2Serializer::new().serialize(histogram, &mut bytes),
        };
        bytes
    }

    /// Reads what [`to_hdr`](Self::to_hdr) wrote. The extremes, in nanoseconds, are not part of that encoding.
    pub fn from_hdr(mut bytes: &[u8], min: u64, max: u64) -> Option<Self> {
        let mut histogram: Histogram<u64> = Deserializer::new().deserialize(&mut bytes).ok()?;
        histogram.auto(true);
        Some(Self {
            store: Store::Dense(Box::new(histogram)),
            min,
            max,
        })
    }

    #[cold]
    fn densify(&mut self) -> &mut Histogram<u64> {
        if let Store::Exact(values) = &self.store {
            self.store = Store::Dense(Box::new(histogram_of(values)));
        }
        match &mut self.store {
            Store::Dense(histogram) => histogram,
            Store::Exact(_) => unreachable!("it was made dense above"),
        }
    }
}

#[inline]
fn record(histogram: &mut Histogram<u64>, nanos: u64) {
    // A histogram that resizes itself takes any value of this size.
    let _ = histogram.record(microseconds(nanos));
}

#[inline]
fn microseconds(nanos: u64) -> u64 {
    nanos.saturating_add(500) / 1000
}

fn histogram_of(values: &[u64]) -> Histogram<u64> {
    let mut histogram = Histogram::new(DIGITS).expect("two digits are a valid precision");
    for &nanos in values {
        record(&mut histogram, nanos);
    }
    histogram
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { cases: 64, rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn few_values_are_encoded_as_the_library_would(logs in prop::collection::vec(0.0..44.0_f64, 1..40), spread in 0.0..1.0_f64) {
            let values: Vec<u64> = logs.iter().map(|log| (logs[0] + (log - logs[0]) * spread.powi(4)).exp() as u64).collect();
            let (mut sketch, mut wanted) = (Sketch::default(), Vec::new());
            values.iter().for_each(|&value| sketch.record(value));
            V2Serializer::new().serialize(&histogram_of(&values), &mut wanted).unwrap();
            prop_assert_eq!(sketch.to_hdr(), wanted);
        }

        #[test]
        fn quantiles_stay_within_one_percent_through_storage_and_merging(
            parts in prop::collection::vec(prop::collection::vec(11.6..23.0_f64, 1..900), 1..4),
        ) {
            let (mut merged, mut all) = (Sketch::default(), Vec::new());
            for part in parts {
                let values: Vec<u64> = part.iter().map(|log| log.exp() as u64).collect();
                let mut sketch = Sketch::default();
                values.iter().for_each(|&value| sketch.record(value));
                merged.merge(&Sketch::from_hdr(&sketch.to_hdr(), sketch.min, sketch.max).unwrap());
                all.extend(values);
            }
            all.sort_unstable();
            prop_assert_eq!(merged.count(), all.len() as u64);
            for quantile in [0.0, 0.25, 0.5, 0.75, 1.0] {
                let exact = milliseconds(all[((quantile * all.len() as f64).ceil() as usize).max(1) - 1]);
                let [got] = merged.quantiles([quantile]).unwrap();
                prop_assert!((got / exact - 1.0).abs() < 0.01, "{quantile}: {got} against {exact}");
            }
        }
    }

    #[test]
    fn few_values_are_exact_and_none_give_nothing() {
        let mut sketch = Sketch::default();
        assert_eq!(sketch.quantiles([0.5]), None);
        for nanos in [3_000_001, 1_000_001, 2_000_001] {
            sketch.record(nanos);
        }
        assert_eq!(
            sketch.quantiles([0.0, 0.5, 1.0]),
            Some([1.000001, 2.000001, 3.000001])
        );
    }
}
