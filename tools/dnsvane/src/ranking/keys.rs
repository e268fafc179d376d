//! What transactions can be grouped by.

use std::io::Write;
use std::net::IpAddr;

use clap::ValueEnum;
use dnsvane_analysis::Row;
use dnsvane_capture::Address;

use crate::lines::write_inert;

/// The prefix lengths of `subnet`, for IPv4 and IPv6.
pub(crate) const USUAL_SUBNET: (u8, u8) = (24, 48);

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub(crate) enum Key {
    Client,
    Subnet,
    Server,
    Name,
    Domain,
    Tld,
    Type,
    Rcode,
    Transport,
    Country,
    Asn,
    ServerCountry,
    ServerAsn,
}

impl Key {
    /// In the order of their declaration.
    pub(crate) fn all() -> &'static [Self] {
        Self::value_variants()
    }

    /// As it is typed.
    pub(crate) fn name(self) -> String {
        self.to_possible_value()
            .map(|value| value.get_name().into())
            .unwrap_or_default()
    }

    /// Whether it needs `--geoip`.
    pub(crate) fn is_place(self) -> bool {
        matches!(
            self,
            Self::Country | Self::Asn | Self::ServerCountry | Self::ServerAsn
        )
    }

    pub(crate) fn columns(self) -> &'static [&'static str] {
        match self {
            Self::Client | Self::Subnet => &["client"],
            Self::Server => &["server"],
            Self::Name | Self::Tld => &["qname"],
            Self::Domain => &["domain", "qname"],
            Self::Type => &["qtype"],
            Self::Rcode => &["rcode", "status"],
            Self::Transport => &["transport"],
            Self::Country => &["client_country"],
            Self::Asn => &["client_asn"],
            Self::ServerCountry => &["server_country"],
            Self::ServerAsn => &["server_asn"],
        }
    }

    /// Writes printable ASCII, or nothing if the row has no value.
    #[inline]
    fn write(self, row: &Row<'_>, subnet: (u8, u8), out: &mut Vec<u8>) {
        let text = match self {
            Self::Client => row.client,
            Self::Subnet => return write_subnet(row.client, subnet, out),
            Self::Server => row.server,
            Self::Name => row.qname,
            // A name such as `com` or `wpad` lies in no registrable domain.
            Self::Domain if row.domain.is_empty() => row.qname,
            Self::Domain => row.domain,
            Self::Tld => last_label(row.qname),
            Self::Type => row.qtype,
            Self::Rcode if row.rcode.is_empty() => row.status,
            Self::Rcode => row.rcode,
            Self::Transport => row.transport,
            Self::Country => row.client_country,
            Self::Asn => return write_asn(row.client_asn, out),
            Self::ServerCountry => row.server_country,
            Self::ServerAsn => return write_asn(row.server_asn, out),
        };
        write_inert(text, out);
    }
}

/// Names the row's group: the value of each key, with tabs between.
#[inline]
pub(crate) fn write_group(keys: &[Key], row: &Row<'_>, subnet: (u8, u8), out: &mut Vec<u8>) {
    for (place, key) in keys.iter().enumerate() {
        out.extend((place > 0).then_some(b'\t'));
        key.write(row, subnet, out);
    }
}

/// A value as people see it.
pub(crate) fn label(value: &str, client_name: Option<&str>) -> String {
    match client_name {
        Some(name) => format!("{value}({name})"),
        None if value.is_empty() => "-".into(),
        None => value.into(),
    }
}

fn write_subnet(client: &str, (v4, v6): (u8, u8), out: &mut Vec<u8>) {
    if let Ok(address) = client.parse::<IpAddr>() {
        let length = if address.is_ipv4() { v4 } else { v6 };
        // Writing to memory cannot fail.
        let _ = write!(out, "{}/{length}", Address::from(address).masked(v4, v6));
    }
}

fn write_asn(asn: Option<i64>, out: &mut Vec<u8>) {
    if let Some(asn) = asn {
        out.extend_from_slice(itoa::Buffer::new().format(asn).as_bytes());
    }
}

/// A dot after an odd number of backslashes is part of a label.
fn last_label(name: &str) -> &str {
    let is_escaped = |at: usize| {
        name[..at]
            .bytes()
            .rev()
            .take_while(|&byte| byte == b'\\')
            .count()
            % 2
            == 1
    };
    match name.rmatch_indices('.').find(|&(at, _)| !is_escaped(at)) {
        Some((at, _)) if name != "." => &name[at + 1..],
        _ => name,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_dot_inside_a_label_does_not_start_the_tld() {
        let names = ["a.b.example", "wpad", ".", "", r"a.b\.c", r"a\\.c"];
        assert_eq!(
            names.map(last_label),
            ["example", "wpad", ".", "", r"b\.c", "c"]
        );
    }
}
