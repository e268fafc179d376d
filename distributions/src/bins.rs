//! The distributions of RFC 2724, and Brownlee and Ziedins' dynamic ones.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scheme {
    /// Keeps the first values, then spreads linear bins over the range that they cover.
    Dynamic,
    /// The same, with the limits as the paper prints them, whose margins come from the configured range.
    Published,
    Linear,
    Log,
}

#[derive(Clone, Copy, Debug)]
pub struct Layout {
    pub scheme: Scheme,
    /// At least two. The overflow bin is extra.
    pub count: usize,
    /// Above zero for [`Scheme::Log`].
    pub lower: f64,
    pub upper: f64,
}

impl Layout {
    /// The limits for bins that replace values from `min` to `max`.
    fn limits(&self, min: f64, max: f64) -> (f64, f64) {
        if self.scheme == Scheme::Published {
            let range = self.upper - self.lower;
            return (
                (min - range / 8.0).min(self.lower).max(0.0),
                max + range / 4.0,
            );
        }
        let range = if max > min {
            max - min
        } else {
            (max / 10.0).max(0.001)
        };
        ((min - range / 8.0).max(0.0), max + range / 4.0)
    }
}

/// Counts by bin. Limits are upper edges: bin 0 takes all at or below `lower`, and the last all above `upper`.
#[derive(Clone, Debug, PartialEq)]
pub struct Counts {
    /// RFC 2724's number: 1 linear, 2 logarithmic, 6 linear with limits from the data.
    pub transform: i32,
    pub lower: f64,
    pub upper: f64,
    pub counts: Vec<u64>,
    /// Bins per unit of value, or of its logarithm.
    scale: f64,
}

impl Counts {
    fn new(transform: i32, (lower, upper): (f64, f64), count: usize) -> Self {
        let span = if transform == 2 {
            (upper / lower).ln()
        } else {
            upper - lower
        };
        Self {
            transform,
            lower,
            upper,
            counts: vec![0; count + 1],
            scale: (count - 1) as f64 / span,
        }
    }

    #[inline]
    fn record(&mut self, value: f64) {
        let last = self.counts.len() - 1;
        let bin = if value <= self.lower {
            0
        } else if value > self.upper {
            last
        } else {
            let distance = if self.transform == 2 {
                (value / self.lower).ln()
            } else {
                value - self.lower
            };
            // The margin keeps a value that lies on an edge in the bin below it, despite rounding.
            ((distance * self.scale - 1e-9) as usize + 1).min(last - 1)
        };
        self.counts[bin] += 1;
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Distribution {
    /// The values themselves, in order of arrival.
    Values(Vec<f64>),
    Bins(Counts),
}

impl Distribution {
    pub const VALUES_TRANSFORM: i32 = 5;

    pub fn new(layout: &Layout) -> Self {
        match layout.scheme {
            Scheme::Dynamic | Scheme::Published => Self::Values(Vec::new()),
            Scheme::Linear => {
                Self::Bins(Counts::new(1, (layout.lower, layout.upper), layout.count))
            }
            Scheme::Log => Self::Bins(Counts::new(2, (layout.lower, layout.upper), layout.count)),
        }
    }

    /// Whether the order in which values are recorded still matters.
    #[inline]
    pub fn keeps_values(&self) -> bool {
        matches!(self, Self::Values(_))
    }

    pub fn memory(&self) -> usize {
        8 * match self {
            Self::Values(values) => values.capacity(),
            Self::Bins(bins) => bins.counts.len(),
        }
    }

    #[inline]
    pub fn record(&mut self, layout: &Layout, value: f64) {
        match self {
            Self::Bins(bins) => bins.record(value),
            Self::Values(values) if values.len() < layout.count => values.push(value),
            Self::Values(values) => {
                let (min, max) = values.iter().fold((value, value), |(min, max), &kept| {
                    (min.min(kept), max.max(kept))
                });
                let mut bins = Counts::new(6, layout.limits(min, max), layout.count);
                for &kept in values.iter().chain([&value]) {
                    bins.record(kept);
                }
                *self = Self::Bins(bins);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn record(
        scheme: Scheme,
        count: usize,
        (lower, upper): (f64, f64),
        values: &[f64],
    ) -> Distribution {
        let layout = Layout {
            scheme,
            count,
            lower,
            upper,
        };
        let mut distribution = Distribution::new(&layout);
        for &value in values.iter() {
            distribution.record(&layout, value);
        }
        distribution
    }

    fn bins(distribution: Distribution) -> Counts {
        let Distribution::Bins(bins) = distribution else {
            panic!("still keeps values")
        };
        bins
    }

    #[test]
    fn values_are_kept_in_order_until_one_too_many() {
        let kept = record(Scheme::Dynamic, 3, (1.0, 700.0), &[18.0, 10.0, 12.0]);
        assert_eq!(kept, Distribution::Values(vec![18.0, 10.0, 12.0]));
        let binned = bins(record(
            Scheme::Dynamic,
            3,
            (1.0, 700.0),
            &[18.0, 10.0, 12.0, 14.5, 9.0, 20.1],
        ));
        assert_eq!(
            (binned.transform, binned.lower, binned.upper),
            (6, 9.0, 20.0)
        );
        assert_eq!(binned.counts, [1, 3, 1, 1]);
    }

    #[test]
    fn the_papers_narrow_example_is_resolved_only_by_dynamic_limits() {
        let values: Vec<f64> = (0..=100)
            .map(|step| 84.2 + 0.012 * f64::from(step))
            .collect();
        let used = |scheme| {
            bins(record(scheme, 100, (1.0, 700.0), &values))
                .counts
                .iter()
                .filter(|&&n| n > 0)
                .count()
        };
        assert!(used(Scheme::Dynamic) > 60);
        assert!(used(Scheme::Published) <= 2);
    }

    #[test]
    fn equal_values_still_get_a_range() {
        for value in [0.0, 5.0] {
            let binned = bins(record(Scheme::Dynamic, 2, (1.0, 700.0), &[value; 3]));
            assert!(binned.lower < binned.upper);
            assert_eq!(binned.counts[..2].iter().sum::<u64>(), 3);
        }
    }

    #[test]
    fn fixed_limits_are_upper_edges() {
        let values = [0.5, 1.0, 1.1, 10.0, 10.1, 100.0, 1000.0, 1000.1];
        assert_eq!(
            bins(record(Scheme::Log, 4, (1.0, 1000.0), &values)).counts,
            [2, 2, 2, 1, 1]
        );
        assert_eq!(
            bins(record(Scheme::Linear, 3, (10.0, 1000.0), &values)).counts,
            [4, 2, 1, 1]
        );
    }
}
