//! The four families that response times are fitted to. Parameters are those of SciPy.

use std::f64::consts::{PI, SQRT_2};

use statrs::function::erf::erfc;
use statrs::function::gamma::{checked_gamma_lr, ln_gamma};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Family {
    Normal,
    Gamma,
    Weibull,
    Lognormal,
}

impl Family {
    pub const ALL: [Self; 4] = [Self::Normal, Self::Gamma, Self::Weibull, Self::Lognormal];

    pub fn name(self) -> &'static str {
        match self {
            Self::Normal => "normal",
            Self::Gamma => "gamma",
            Self::Weibull => "weibull",
            Self::Lognormal => "lognormal",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Law {
    pub family: Family,
    /// The normal family has none. For the lognormal it is the deviation of the logarithm.
    pub shape: f64,
    pub location: f64,
    pub scale: f64,
}

impl Law {
    pub fn log_density(&self, value: f64) -> f64 {
        let z = (value - self.location) / self.scale;
        let shape = self.shape;
        let normal = |z: f64| -(z * z + (2.0 * PI).ln()) / 2.0;
        -self.scale.ln()
            + match self.family {
                Family::Normal => normal(z),
                _ if z <= 0.0 => f64::NEG_INFINITY,
                Family::Gamma => (shape - 1.0) * z.ln() - z - ln_gamma(shape),
                Family::Weibull => shape.ln() + (shape - 1.0) * z.ln() - z.powf(shape),
                Family::Lognormal => normal(z.ln() / shape) - (z * shape).ln(),
            }
    }

    /// The share of values at or below `value`.
    pub fn share(&self, value: f64) -> f64 {
        let z = (value - self.location) / self.scale;
        let normal = |z: f64| erfc(-z / SQRT_2) / 2.0;
        match self.family {
            Family::Normal => normal(z),
            _ if z <= 0.0 => 0.0,
            Family::Gamma => checked_gamma_lr(self.shape, z).unwrap_or(1.0),
            Family::Weibull => -(-z.powf(self.shape)).exp_m1(),
            Family::Lognormal => normal(z.ln() / self.shape),
        }
    }

    pub fn quantile(&self, share: f64) -> f64 {
        let reach =
            std::iter::successors(Some(8.0 * self.scale), |reach| Some(reach * 2.0)).take(60);
        let reach = reach
            .take_while(|reach| self.share(self.location + reach / 2.0) < share)
            .last()
            .unwrap_or(8.0 * self.scale);
        let halve = |(low, high): (f64, f64), _| match low.midpoint(high) {
            middle if self.share(middle) < share => (middle, high),
            middle => (low, middle),
        };
        (0..50)
            .fold((self.location - reach, self.location + reach), halve)
            .1
    }
}
