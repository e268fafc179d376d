//! Writes times without allocating, since every line has some.

use dnsvane_analysis::Micros;
use jiff::Timestamp;
use jiff::tz::Offset;

/// The time in UTC, as in `2026-01-31T12:00:00.000000Z`.
pub(crate) fn rfc3339(time: Micros) -> [u8; 27] {
    let civil = Offset::UTC.to_datetime(Timestamp::from_microsecond(time.0).unwrap_or_default());
    let mut text = *b"0000-00-00T00:00:00.000000Z";
    let fields = [
        (0..4, i32::from(civil.year())),
        (5..7, civil.month().into()),
        (8..10, civil.day().into()),
        (11..13, civil.hour().into()),
        (14..16, civil.minute().into()),
        (17..19, civil.second().into()),
        (20..26, civil.subsec_nanosecond() / 1000),
    ];
    for (place, number) in fields {
        let mut number = number.unsigned_abs();
        for digit in text[place].iter_mut().rev() {
            *digit = b'0' + (number % 10) as u8;
            number /= 10;
        }
    }
    text
}
