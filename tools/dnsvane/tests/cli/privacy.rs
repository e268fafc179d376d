//! `--anonymize` and `--mask`.

use std::net::Ipv4Addr;
use std::os::unix::fs::PermissionsExt;

use dnsvane_synth::cache::{Kind, Model, Until};
use dnsvane_synth::packet::at;
use dnsvane_synth::{Capture, Dns};

use crate::support::{Sandbox, cells};
use crate::traffic::{cached, server};

/// Two resolvers in one subnet, clients that overlap in asking one name, and a client subnet.
fn sandbox() -> Sandbox {
    let (mut capture, model) = (
        Capture::default(),
        Model {
            until: Until::Downloads(60),
            ..Model::default()
        },
    );
    cached(
        &mut capture,
        "both.example",
        &model,
        &[Kind::Download, Kind::Reply],
        "10.9.9.1:50000",
    );
    for (outgoing, rate) in [("10.9.9.2:50000", 1.0), ("10.9.9.3:50000", 0.5)] {
        cached(
            &mut capture,
            "upstream.example",
            &Model {
                rate,
                ..model.clone()
            },
            &[Kind::Download],
            outgoing,
        );
    }
    let query = Dns::query(1, "slow.example", 1).client_subnet([10, 0, 1], 0);
    for (time, client) in [
        (0.0, "10.0.1.1:1"),
        (0.5, "10.0.1.2:1"),
        (1.0, "10.0.1.1:2"),
    ] {
        capture.exchange((time, 2.0), at(client), server(), &query, &query.reply());
    }
    let sandbox = Sandbox::with(&capture.sorted().pcap());
    sandbox.write("key", b"0123456789abcdef0123456789abcdef\n");
    sandbox
}

const READ: &str = "read in.pcap --by-subnet 32,128 --resolver 192.0.2.53=10.9.9.1 -o";

#[test]
fn no_table_shows_a_client_while_retries_and_freshness_stay_the_same() {
    let sandbox = sandbox();
    sandbox.ok(&format!("{READ} plain"));
    let estimates = |folder: &str| {
        let mut rows = cells(
            &sandbox.rows(&format!("{folder}/freshness")),
            "name vantage downloads hit_rate freshness freshness_low",
        );
        rows.sort();
        rows
    };
    assert_eq!(estimates("plain").len(), 3);
    for (folder, flags) in [
        ("hidden", "--anonymize key"),
        ("masked", "--mask 16,48"),
        ("both", "--anonymize key --mask 16,48"),
    ] {
        sandbox.ok(&format!("{READ} {folder} {flags}"));
        let everything = format!("{:?}", sandbox.rows(folder));
        assert!(
            !["10.0.1.", "10.0.2.", "10.9.9."]
                .iter()
                .any(|address| everything.contains(&format!("\"{address}"))),
            "{flags}"
        );
        assert!(!everything.contains("10.9.9.1"), "{flags}");
        assert_eq!(
            sandbox.rows(&format!("{folder}/retries")),
            sandbox.rows("plain/retries")
        );
        assert_eq!(estimates(folder), estimates("plain"));
        sandbox.ok(&format!("freshness {folder}"));
        assert_eq!(estimates(folder), estimates("plain"));
    }
    let subnets = cells(&sandbox.rows("masked/transactions"), "client client_subnet");
    assert_eq!(
        subnets
            .iter()
            .filter(|row| *row == "10.0.0.0 10.0.0.0/16")
            .count(),
        3
    );
}

#[test]
fn pseudonyms_keep_prefixes_and_follow_the_key() {
    let sandbox = sandbox();
    sandbox
        .write(
            "windows",
            b"\xef\xbb\xbf0123456789abcdef0123456789abcdef\r\n",
        )
        .write("other", b"another key of enough length");
    let clients = |key: &str| {
        sandbox.ok(&format!("read in.pcap -o out-{key} --anonymize {key}"));
        let mut rows = sandbox.rows(&format!("out-{key}/transactions"));
        rows.retain(|row| row["qname"] == "slow.example");
        let bits = |text: &str| {
            text.trim_end_matches("/24")
                .parse::<Ipv4Addr>()
                .unwrap()
                .to_bits()
        };
        [
            &rows[0]["client"],
            &rows[1]["client"],
            &rows[2]["client"],
            &rows[0]["client_subnet"],
        ]
        .map(|address| bits(address))
    };
    let [first, second, first_again, subnet] = clients("key");
    assert_eq!(
        ((first ^ second).leading_zeros(), first_again, subnet),
        (30, first, first & !0xff)
    );
    assert!(clients("windows")[0] == first && clients("other")[0] != first);
    sandbox
        .write("short", b"secret")
        .run("read in.pcap --anonymize short")
        .exits(1)
        .warns("shorter than 16 bytes");
}

#[test]
fn nothing_is_world_readable() {
    let sandbox = sandbox();
    sandbox
        .shell("umask 0 && $0 read in.pcap -o out --mask 24,48")
        .exits(0);
    assert!(
        sandbox
            .tree("out")
            .iter()
            .chain([&sandbox.path("out")])
            .all(|path| path.metadata().unwrap().permissions().mode() & 0o007 == 0)
    );
}

#[test]
fn no_cache_key_joins_a_resolvers_address_to_its_pseudonym() {
    let sandbox = sandbox();
    sandbox.ok(&format!("{READ} out --anonymize key"));
    let keys = |authoritative: &str| {
        let mut rows = sandbox.rows("out/transactions");
        rows.retain(|row| row["aa"] == authoritative && row["cache_key"] != "null");
        cells(&rows, "cache_key")
            .into_iter()
            .collect::<std::collections::BTreeSet<_>>()
    };
    let (upstream, client_side) = (keys("true"), keys("false"));
    assert!(!upstream.is_empty() && !client_side.is_empty() && upstream.is_disjoint(&client_side));

    // Whoever gets the tables without the private file sees two caches.
    let has_both_sides = || {
        sandbox.ok("freshness out");
        cells(&sandbox.rows("out/freshness"), "vantage").contains(&"both".into())
    };
    assert!(has_both_sides());
    let links = sandbox.path("out/.cache-links");
    assert_eq!(links.metadata().unwrap().permissions().mode() & 0o077, 0);
    std::fs::remove_file(links).unwrap();
    assert!(!has_both_sides());
}
