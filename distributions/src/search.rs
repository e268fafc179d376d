//! One-dimensional maximisation.

/// Golden-section search of a function with one peak. Returns the place and the value.
pub fn golden_maximum(
    (mut low, mut high): (f64, f64),
    steps: u32,
    value: impl Fn(f64) -> f64,
) -> (f64, f64) {
    const RATIO: f64 = 0.618_033_988_749_895;
    let point = |at: f64| (at, value(at));
    let mut left = point(high - RATIO * (high - low));
    let mut right = point(low + RATIO * (high - low));
    for _ in 0..steps {
        if left.1 > right.1 {
            high = right.0;
            right = left;
            left = point(high - RATIO * (high - low));
        } else {
            low = left.0;
            left = right;
            right = point(low + RATIO * (high - low));
        }
    }
    if left.1 > right.1 { left } else { right }
}
