//! The names of the root and gTLD servers.

use std::net::IpAddr;
use std::sync::LazyLock;

use dnsvane_matcher::Address;

use crate::{Map, Text};

/// From `a` to `m`. Former addresses are included, for old captures.
const ROOT: [&str; 13] = [
    "198.41.0.4 2001:503:ba3e::2:30",
    "170.247.170.2 2801:1b8:10::b 199.9.14.201 2001:500:200::b 192.228.79.201",
    "192.33.4.12 2001:500:2::c",
    "199.7.91.13 2001:500:2d::d 128.8.10.90",
    "192.203.230.10 2001:500:a8::e",
    "192.5.5.241 2001:500:2f::f",
    "192.112.36.4 2001:500:12::d0d",
    "198.97.190.53 2001:500:1::53 128.63.2.53",
    "192.36.148.17 2001:7fe::53",
    "192.58.128.30 2001:503:c27::2:30",
    "193.0.14.129 2001:7fd::1",
    "199.7.83.42 2001:500:9f::42 2001:500:3::42",
    "202.12.27.33 2001:dc3::35",
];

const GTLD: [&str; 13] = [
    "192.5.6.30 2001:503:a83e::2:30",
    "192.33.14.30 2001:503:231d::2:30",
    "192.26.92.30 2001:503:83eb::30",
    "192.31.80.30 2001:500:856e::30",
    "192.12.94.30 2001:502:1ca1::30",
    "192.35.51.30 2001:503:d414::30",
    "192.42.93.30 2001:503:eea3::30",
    "192.54.112.30 2001:502:8cc::30",
    "192.43.172.30 2001:503:39c1::30",
    "192.48.79.30 2001:502:7094::30",
    "192.52.178.30 2001:503:d2d::30",
    "192.41.162.30 2001:500:d937::30",
    "192.55.83.30 2001:501:b1f9::30",
];

static NAMES: LazyLock<Map<IpAddr, Text>> = LazyLock::new(|| {
    let mut names = Map::default();
    for (zone, servers) in [("root-servers.net", ROOT), ("gtld-servers.net", GTLD)] {
        for (letter, addresses) in ('a'..).zip(servers) {
            let name = Text::from(format!("{letter}.{zone}"));
            names.extend(
                addresses
                    .split(' ')
                    .filter_map(|address| Some((address.parse::<IpAddr>().ok()?, name.clone()))),
            );
        }
    }
    names
});

pub(super) fn server_name(server: Address) -> Option<Text> {
    NAMES.get(&server.ip()).cloned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_listed_address_has_a_name() {
        assert_eq!(
            NAMES.len(),
            ROOT.iter()
                .chain(&GTLD)
                .map(|line| line.split(' ').count())
                .sum::<usize>()
        );
        assert_eq!(
            server_name(IpAddr::from([193, 0, 14, 129]).into()).as_deref(),
            Some("k.root-servers.net")
        );
    }
}
