//! Numbers and lists as people read them, for findings that are sentences and for tables.

use crate::Micros;

pub(crate) fn zone_name(zone: &str) -> &str {
    if zone == "." { "the root" } else { zone }
}

/// With commas between thousands.
pub fn count(number: u64) -> String {
    match number {
        ..1000 => number.to_string(),
        _ => format!("{},{:03}", count(number / 1000), number % 1000),
    }
}

pub fn plural(number: u64, noun: &str) -> String {
    match (
        number,
        noun.strip_suffix('y')
            .filter(|stem| !stem.ends_with(['a', 'e', 'o'])),
    ) {
        (1, _) => format!("1 {noun}"),
        (_, Some(stem)) => format!("{} {stem}ies", count(number)),
        _ => format!("{} {noun}s", count(number)),
    }
}

/// Only nothing is 0%, and only everything is 100%.
pub fn percent(share: f64) -> String {
    match share * 100.0 {
        0.0 => "0%".into(),
        100.0 => "100%".into(),
        0.0..0.005 => "<0.01%".into(),
        99.95..100.0 => ">99.9%".into(),
        percent @ 0.0..1.0 => format!("{percent:.2}%"),
        percent => format!("{percent:.1}%"),
    }
}

/// A difference of shares in signed percentage points, and never as -0.0.
pub fn points(difference: f64) -> String {
    format!("{:+.1}", (difference * 1000.0).round() / 10.0 + 0.0)
}

/// To three digits or so, without a unit.
pub fn milliseconds(value: f64) -> String {
    match value.abs() {
        ..0.9995 => format!("{value:.3}"),
        ..9.995 => format!("{value:.2}"),
        ..99.95 => format!("{value:.1}"),
        _ => format!("{value:.0}"),
    }
}

/// In the unit that suits it.
pub fn duration(seconds: f64) -> String {
    let (value, unit) = match seconds {
        ..0.9995 => (seconds * 1000.0, "ms"),
        ..120.0 => (seconds, "s"),
        ..7200.0 => (seconds / 60.0, "min"),
        ..172_800.0 => (seconds / 3600.0, "h"),
        _ => (seconds / 86_400.0, "days"),
    };
    let number = if value < 9.95 {
        format!("{value:.1}")
    } else {
        format!("{value:.0}")
    };
    format!("{} {unit}", number.trim_end_matches(".0"))
}

pub fn span(first: Micros, last: Micros) -> String {
    let end = last.format(if first.day() == last.day() {
        "%T"
    } else {
        "%F %T"
    });
    format!(
        "{} to {end} UTC ({})",
        first.format("%F %T"),
        duration(last.seconds_since(first))
    )
}

/// Names from the wire are escaped when they are stored, but file names and other people's datasets are not.
pub fn inert(text: &str) -> String {
    text.chars()
        .map(|char| {
            if char.is_control() {
                char.escape_default().to_string()
            } else {
                char.into()
            }
        })
        .collect()
}

/// The first `most` items, and how many more there are.
pub fn some_of<T: std::fmt::Display>(
    items: impl ExactSizeIterator<Item = T>,
    most: usize,
) -> String {
    let more = items.len().saturating_sub(most) as u64;
    let shown = items
        .take(most)
        .map(|item| item.to_string())
        .collect::<Vec<_>>()
        .join(", ");
    if more > 0 {
        format!("{shown} and {} more", count(more))
    } else {
        shown
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rounding_hides_neither_a_little_nor_a_lack() {
        assert_eq!(
            [0.0, 1e-6, 0.0068, 0.99999, 1.0].map(percent),
            ["0%", "<0.01%", "0.68%", ">99.9%", "100%"]
        );
        assert_eq!(
            [
                plural(1, "query"),
                plural(1_002_003, "query"),
                plural(2, "day")
            ],
            ["1 query", "1,002,003 queries", "2 days"]
        );
        assert_eq!(
            [-0.0001, -0.012, 0.07].map(points),
            ["+0.0", "-1.2", "+7.0"]
        );
        assert_eq!(
            [0.25, 20.0, 1800.0, 9000.0].map(duration),
            ["250 ms", "20 s", "30 min", "2.5 h"]
        );
    }
}
