//! The arguments of `live --dnstap`.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;

use clap::Args;

#[derive(Debug, Args)]
#[command(next_help_heading = "dnstap")]
pub(crate) struct DnstapArgs {
    /// Take dnstap in place of packets, at a Unix socket's path, a TCP port on loopback, or ADDRESS:PORT; repeat it for several
    #[arg(
        id = "dnstap",
        long,
        value_name = "SOCKET",
        value_parser = address,
        conflicts_with_all = ["interfaces", "filter", "tunnels", "no_promiscuous", "user"]
    )]
    pub(crate) addresses: Vec<Address>,

    /// The permissions of a Unix socket, in octal. A sender needs the right to write
    #[arg(long, value_name = "MODE", default_value = "660", value_parser = mode, requires = "dnstap", conflicts_with = "interfaces")]
    pub(crate) socket_mode: u32,

    /// Meter each sender apart, with its dnstap identity as the sensor
    #[arg(long, requires = "dnstap", conflicts_with = "interfaces")]
    pub(crate) sensor_from_identity: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Address {
    Unix(PathBuf),
    Tcp(SocketAddr),
}

fn address(text: &str) -> Result<Address, &'static str> {
    let port = text.strip_prefix("localhost:").or(text.strip_prefix(':'));
    if let Ok(port) = port.unwrap_or(text).parse() {
        return Ok(Address::Tcp((Ipv4Addr::LOCALHOST, port).into()));
    }
    if let Ok(address) = text.parse() {
        return Ok(Address::Tcp(address));
    }

    // A slip in an address must not become the name of a file.
    let has_scheme = text
        .split('/')
        .next()
        .is_some_and(|first| first.contains([':', '@']));
    if has_scheme
        || text
            .chars()
            .all(|char| char.is_ascii_digit() || char == '.')
    {
        return Err(
            "give a path such as /run/dnsvane/dnstap.sock, a port such as 6000, or an address such as 192.0.2.1:6000",
        );
    }
    Ok(Address::Unix(text.into()))
}

fn mode(text: &str) -> Result<u32, &'static str> {
    let mode = u32::from_str_radix(text, 8)
        .ok()
        .filter(|&mode| mode <= 0o777);
    mode.ok_or("give three octal digits, as in 660")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tcp_is_on_loopback_unless_an_address_is_given() {
        let tcp = |text: &str| Ok(Address::Tcp(text.parse().unwrap()));
        for text in ["6000", ":6000", "localhost:6000"] {
            assert_eq!(address(text), tcp("127.0.0.1:6000"));
        }
        assert_eq!(address("[::]:6000"), tcp("[::]:6000"));
        assert_eq!(address("./a:b"), Ok(Address::Unix("./a:b".into())));
        for slip in [
            "",
            "66000",
            "192.0.2.1",
            "192.0.2.1@6000",
            "host:6000",
            "unix:/run/a",
        ] {
            assert!(address(slip).is_err(), "{slip}");
        }
    }
}
