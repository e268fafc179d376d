//! Parsers for the values of options. An error shows a value that would do.

use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;

use clap::builder::{PathBufValueParser, TypedValueParser};
use dnsvane_analysis::Micros;
use dnsvane_capture::dns::Type;
use dnsvane_capture::{Address, Nanos, SECOND};
use dnsvane_tables::Shard;
use jiff::civil::DateTime;
use jiff::tz::TimeZone;

type Parsed<T> = Result<T, String>;

/// A path in which a leading `~` is the home folder. Shells leave it as it is in `--output=~/x`.
pub(crate) fn path() -> impl TypedValueParser<Value = PathBuf> {
    PathBufValueParser::new().try_map(|path| match path.strip_prefix("~") {
        Ok(rest) => std::env::home_dir()
            .map(|home| home.join(rest))
            .ok_or("there is no home folder; give the whole path"),
        Err(_) => Ok(path),
    })
}

pub(crate) fn duration(text: &str) -> Parsed<Nanos> {
    let parsed = humantime::parse_duration(text.trim())
        .map_err(|_| "give a number and a unit, as in 500ms, 7s, 5m, 1h or 30d")?;
    Nanos::try_from(parsed.as_nanos())
        .ok()
        .filter(|&nanos| nanos <= 36_500 * 86_400 * SECOND)
        .ok_or("that is too long".into())
}

pub(crate) fn timeout(text: &str) -> Parsed<Nanos> {
    let nanos = duration(text)?;
    (1_000_000..=3600 * SECOND)
        .contains(&nanos)
        .then_some(nanos)
        .ok_or("give a time from 1ms to 1h".into())
}

pub(crate) fn whole_seconds(text: &str) -> Parsed<Nanos> {
    let nanos = duration(text)?;
    let is_valid = nanos % SECOND == 0 && (SECOND..=3650 * 86_400 * SECOND).contains(&nanos);
    is_valid
        .then_some(nanos)
        .ok_or("give a whole number of seconds, at least 1s".into())
}

/// In milliseconds.
pub(crate) fn rtt_range(text: &str) -> Parsed<(f64, f64)> {
    let (lower, upper) = text
        .split_once("..")
        .ok_or("give two times, as in 1ms..700ms")?;
    let (lower, upper) = (duration(lower)?, duration(upper)?);
    (lower < upper)
        .then(|| (lower as f64 / 1e6, upper as f64 / 1e6))
        .ok_or("the first time must be the smaller".into())
}

pub(crate) fn prefixes(text: &str) -> Parsed<(u8, u8)> {
    let length = |text: &str, most| {
        text.trim()
            .trim_start_matches('/')
            .parse()
            .ok()
            .filter(|length| *length <= most)
    };
    let both = text
        .split_once(',')
        .and_then(|(v4, v6)| length(v4, 32).zip(length(v6, 128)));
    both.ok_or("give prefix lengths for IPv4 (up to 32) and IPv6 (up to 128), as in 24,48".into())
}

/// Sensor names become part of file names.
pub(crate) fn sensor(text: &str) -> Parsed<String> {
    let is_valid = text.len() <= 64
        && text.starts_with(|first: char| first.is_ascii_alphanumeric())
        && text
            .chars()
            .all(|char| char.is_ascii_alphanumeric() || "._-".contains(char));
    is_valid
        .then(|| text.into())
        .ok_or("use up to 64 letters, digits, dots, hyphens and underscores, as in ams-1".into())
}

/// A share from 0 to 1, or a percentage.
pub(crate) fn share(text: &str) -> Parsed<f64> {
    let (number, whole) = text
        .trim()
        .strip_suffix('%')
        .map_or((text, 1.0), |number| (number, 100.0));
    let share = number.trim().parse().ok().map(|number: f64| number / whole);
    share
        .filter(|share| (0.0..=1.0).contains(share))
        .ok_or("give a share from 0 to 1, as in 0.9 or 90%".into())
}

/// A number of bytes. A bare `K`, `M` or `G` is binary, as for `sort` and `df`.
pub(crate) fn size(text: &str) -> Parsed<u64> {
    let text = if text.ends_with(['k', 'K', 'm', 'M', 'g', 'G', 't', 'T']) {
        &format!("{text}iB")
    } else {
        text
    };
    let bytes = text
        .parse::<bytesize::ByteSize>()
        .ok()
        .map(|size| size.as_u64());
    bytes
        .filter(|&bytes| bytes >= 1024)
        .ok_or("give a size of at least 1KiB with its unit, as in 512MiB or 20G".into())
}

/// A date or time, in UTC unless it names an offset, or how long ago.
pub(crate) fn time(text: &str) -> Parsed<Micros> {
    let in_utc = || {
        TimeZone::UTC
            .to_timestamp(text.parse::<DateTime>().ok()?)
            .ok()
    };
    let stamp = text
        .parse::<jiff::Timestamp>()
        .ok()
        .or_else(in_utc)
        .map(|stamp| Micros(stamp.as_microsecond()));
    let ago = || {
        duration(text.trim_end_matches(" ago"))
            .ok()
            .map(|ago| Micros::from_nanos(crate::system::now() - ago))
    };
    stamp.or_else(ago).ok_or(
        "give a time in UTC, as in 2026-01-31 or 2026-01-31T12:00, or an age, as in 2h".into(),
    )
}

/// An address, with port 53 unless it has another. A name is refused: looking it up would ask some other resolver.
pub(crate) fn server(text: &str) -> Parsed<SocketAddr> {
    let address = text
        .parse()
        .ok()
        .or_else(|| Some(SocketAddr::new(text.parse().ok()?, 53)));
    let is_one_host =
        |address: &SocketAddr| !address.ip().is_unspecified() && !address.ip().is_multicast();
    address.filter(is_one_host).ok_or(
        "give one host's IP address, as in 192.0.2.53, 192.0.2.53:5353 or [2001:db8::53]:53".into(),
    )
}

pub(crate) fn record_type(text: &str) -> Parsed<Type> {
    Type::parse(text).ok_or("give a record type, as in A, AAAA or TYPE65".into())
}

pub(crate) fn positive(text: &str) -> Parsed<f64> {
    text.parse()
        .ok()
        .filter(|number: &f64| number.is_finite() && *number > 0.0)
        .ok_or("give a number above zero".into())
}

pub(crate) fn shard(text: &str) -> Parsed<Shard> {
    let numbers = text
        .split_once('/')
        .and_then(|(part, parts)| part.parse().ok().zip(parts.parse().ok()));
    numbers
        .filter(|(part, parts)| (1..=*parts).contains(part))
        .map(|(part, parts)| Shard { part, parts })
        .ok_or("give a part and the number of parts, as in 1/4".into())
}

/// Queries a second.
pub(crate) fn rate(text: &str) -> Parsed<f64> {
    text.parse()
        .ok()
        .filter(|rate| (0.001..=10_000.0).contains(rate))
        .ok_or("give a number of queries a second, up to 10000".into())
}

/// The addresses of one resolver.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Resolver {
    pub(crate) service: Address,
    pub(crate) others: Vec<Address>,
}

impl std::fmt::Display for Resolver {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            f,
            "{}={}",
            self.service,
            self.others
                .iter()
                .map(Address::to_string)
                .collect::<Vec<_>>()
                .join(",")
        )
    }
}

pub(crate) fn resolver(text: &str) -> Parsed<Resolver> {
    let address = |text: &str| text.trim().parse::<IpAddr>().ok().map(Address::from);
    let parse = |(service, others): (&str, &str)| {
        Some(Resolver {
            service: address(service)?,
            others: others.split(',').map(address).collect::<Option<_>>()?,
        })
    };
    let advice = "give the address that clients ask, then the resolver's others, as in 10.0.0.53=192.0.2.7,2001:db8::7";
    text.split_once('=').and_then(parse).ok_or(advice.into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_are_utc_unless_they_say_otherwise() {
        let noon = Ok(Micros(1_767_268_800_000_000));
        assert_eq!(
            [time("2026-01-01T12:00"), time("2026-01-01 12:00:00")],
            [noon.clone(), noon.clone()]
        );
        assert_eq!(time("2026-01-01T13:00:00+01:00"), noon);
        assert_eq!(time("2026-01-01"), Ok(Micros(1_767_225_600_000_000)));
        assert!(time("2h").unwrap() < time("1h ago").unwrap() && time("01/02/2026").is_err());
    }

    #[test]
    fn values_need_their_units() {
        assert_eq!(rtt_range("0.5ms..2s"), Ok((0.5, 2000.0)));
        assert_eq!(
            (size("1G"), size("2 MB"), share("20%")),
            (Ok(1 << 30), Ok(2_000_000), Ok(0.2))
        );
        assert!(
            timeout("7").is_err()
                && size("512").is_err()
                && share("90").is_err()
                && share("NaN").is_err()
        );
        assert!(
            whole_seconds("1500ms").is_err()
                && prefixes("33,48").is_err()
                && sensor("../x").is_err()
        );
    }
}
