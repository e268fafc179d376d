//! Intervals for a share.

/// The normal quantile of a two-sided 95% interval.
pub const Z95: f64 = 1.96;

/// Wilson's 95% interval for a share seen in `trials` independent trials.
pub fn wilson(share: f64, trials: f64) -> (f64, f64) {
    if trials <= 0.0 {
        return (0.0, 1.0);
    }
    let pull = Z95 * Z95 / trials;
    let centre = (share + pull / 2.0) / (1.0 + pull);
    let half = (pull * (share * (1.0 - share) + pull / 4.0)).sqrt() / (1.0 + pull);
    (
        (centre - half).clamp(0.0, share),
        (centre + half).clamp(share, 1.0),
    )
}

#[cfg(test)]
mod tests {
    #[test]
    fn matches_the_textbook_values() {
        let (low, high) = super::wilson(0.5, 100.0);
        assert!((low - 0.4038).abs() < 1e-4 && (high - 0.5962).abs() < 1e-4);
        assert!((super::wilson(0.0, 10.0).1 - 0.2775).abs() < 1e-4);
    }
}
