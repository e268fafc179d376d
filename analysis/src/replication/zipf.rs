//! The Zipf exponent of some counts, by maximum likelihood.

use dnsvane_distributions::proportion::Z95;
use dnsvane_distributions::search::golden_maximum;
use serde::Serialize;

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Zipf {
    pub alpha: f64,
    /// For sampling error alone, with the ranks taken as known.
    pub alpha_low: f64,
    pub alpha_high: f64,
    /// The largest gap between the fitted and the measured share of the queries up to any rank.
    pub ks: f64,
}

/// `counts` are in falling order. There is no fit to fewer than three.
pub fn fit_zipf(counts: &[f64]) -> Option<Zipf> {
    let logs: Vec<f64> = (1..=counts.len()).map(|rank| (rank as f64).ln()).collect();
    let total = Some(counts.iter().sum::<f64>()).filter(|_| counts.len() >= 3)?;
    let mean_log = counts
        .iter()
        .zip(&logs)
        .map(|(count, log)| count * log)
        .sum::<f64>()
        / total;
    let moment = |alpha: f64, power: i32| {
        logs.iter()
            .map(|log| (-alpha * log).exp() * log.powi(power))
            .sum::<f64>()
    };
    let alpha = golden_maximum((0.0, 5.0), 26, |alpha| {
        -alpha * mean_log - moment(alpha, 0).ln()
    })
    .0;
    let [norm, first, second] = [0, 1, 2].map(|power| moment(alpha, power));
    let error = Z95 / (total * (second / norm - (first / norm).powi(2))).sqrt();
    let gaps = counts.iter().zip(&logs).scan(0.0, |gap, (count, log)| {
        *gap += count / total - (-alpha * log).exp() / norm;
        Some(f64::abs(*gap))
    });
    Some(Zipf {
        alpha,
        alpha_low: (alpha - error).max(0.0),
        alpha_high: alpha + error,
        ks: gaps.fold(0.0, f64::max),
    })
}
