//! The distribution of a record's age, as straight lines between knots.

/// G: the chance that the last update lies within a given number of seconds.
#[derive(Clone, Debug, PartialEq)]
pub struct AgeCurve {
    /// Rising, from zero.
    pub(super) ages: Vec<f64>,
    pub(super) shares: Vec<f64>,
}

impl AgeCurve {
    /// The curve through `share` at each of `ages`, which rise from zero.
    pub(super) fn sampled(ages: impl IntoIterator<Item = f64>, share: impl Fn(f64) -> f64) -> Self {
        let ages: Vec<f64> = ages.into_iter().collect();
        Self {
            shares: ages.iter().map(|&age| share(age)).collect(),
            ages,
        }
    }

    /// The curve through stored knots.
    #[doc(hidden)]
    pub fn from_knots(ages: &[f64], shares: &[f64]) -> Self {
        let (ages, shares) = ages.iter().copied().zip(shares.iter().copied()).unzip();
        Self { ages, shares }
    }

    pub fn at(&self, age: f64) -> f64 {
        let after = self.ages.partition_point(|&knot| knot <= age);
        match (after.checked_sub(1), self.ages.get(after)) {
            (Some(before), Some(right)) => {
                let along = (age - self.ages[before]) / (right - self.ages[before]);
                self.shares[before] + along * (self.shares[after] - self.shares[before])
            }
            (Some(before), None) => self.shares[before],
            (None, _) => 0.0,
        }
    }

    /// The mean of G over ages from zero to `limit`.
    #[doc(hidden)]
    pub fn mean_until(&self, limit: f64) -> f64 {
        let mut area = 0.0;
        let mut last = (0.0, self.at(0.0));
        for age in self
            .ages
            .iter()
            .copied()
            .take_while(|&age| age < limit)
            .chain([limit])
        {
            let share = self.at(age);
            area += (age - last.0) * (share + last.1) / 2.0;
            last = (age, share);
        }
        if limit > 0.0 { area / limit } else { 0.0 }
    }

    /// The distribution of the time between updates, 1 − G′(x) / G′(0), at the middle of each line.
    #[doc(hidden)]
    pub fn update_times(&self) -> Vec<(f64, f64)> {
        let lines = self.ages.windows(2).zip(self.shares.windows(2));
        let slopes: Vec<_> = lines
            .map(|(x, g)| ((x[0] + x[1]) / 2.0, (g[1] - g[0]) / (x[1] - x[0])))
            .collect();
        let Some(&(_, first)) = slopes.first().filter(|first| first.1 > 0.0) else {
            return Vec::new();
        };
        let rising = |highest: &mut f64, (age, slope): (f64, f64)| {
            *highest = highest.max(1.0 - slope / first).min(1.0);
            Some((age, *highest))
        };
        slopes.into_iter().scan(0.0, rising).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn exponential_ages_give_exponential_update_times() {
        let curve = AgeCurve::sampled((0..1000).map(|step| f64::from(step) / 100.0), |age| {
            1.0 - (-age).exp()
        });
        assert!((curve.at(1.005) - (1.0 - (-1.005_f64).exp())).abs() < 1e-4);
        assert!((curve.mean_until(1.0) - (-1.0_f64).exp()).abs() < 1e-4);
        assert!(
            curve
                .update_times()
                .iter()
                .all(|&(time, share)| (share - curve.at(time)).abs() < 0.01)
        );
    }
}
