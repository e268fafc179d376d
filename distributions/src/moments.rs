//! Mean, deviation and skewness in one pass.

/// Sums are taken about the first value, which keeps them accurate when the spread is small beside the mean.
#[derive(Clone, Copy, Debug, Default)]
pub struct Moments {
    count: u64,
    origin: f64,
    sum: f64,
    sum_of_squares: f64,
    sum_of_cubes: f64,
}

impl Moments {
    #[inline]
    pub fn record(&mut self, value: f64) {
        if self.count == 0 {
            self.origin = value;
        }
        let offset = value - self.origin;
        self.count += 1;
        self.sum += offset;
        self.sum_of_squares += offset * offset;
        self.sum_of_cubes += offset * offset * offset;
    }

    pub fn mean(&self) -> Option<f64> {
        (self.count > 0).then(|| self.origin + self.sum / self.count as f64)
    }

    /// The sample standard deviation.
    pub fn deviation(&self) -> Option<f64> {
        let count = self.count as f64;
        (self.count > 1).then(|| (self.central().0 * count / (count - 1.0)).sqrt())
    }

    /// The moment coefficient, without a correction for bias.
    pub fn skewness(&self) -> Option<f64> {
        let (second, third) = self.central();
        (self.count > 2 && second > 0.0).then(|| third / second.powf(1.5))
    }

    fn central(&self) -> (f64, f64) {
        let count = self.count as f64;
        let first = self.sum / count;
        let second = self.sum_of_squares / count;
        let third = self.sum_of_cubes / count;
        (
            (second - first * first).max(0.0),
            third - 3.0 * first * second + 2.0 * first.powi(3),
        )
    }
}

impl FromIterator<f64> for Moments {
    fn from_iter<I: IntoIterator<Item = f64>>(values: I) -> Self {
        let mut moments = Self::default();
        for value in values {
            moments.record(value);
        }
        moments
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_large_offset_costs_no_accuracy() {
        let moments: Moments = [1.0, 2.0, 3.0, 10.0]
            .into_iter()
            .map(|value| value + 1e9)
            .collect();
        assert_eq!(moments.mean(), Some(1e9 + 4.0));
        assert!((moments.deviation().unwrap() - (50.0_f64 / 3.0).sqrt()).abs() < 1e-9);
        assert!((moments.skewness().unwrap() - 45.0 / 12.5_f64.powf(1.5)).abs() < 1e-9);
        assert_eq!(Moments::from_iter([7.0]).deviation(), None);
    }
}
