//! Every link, tunnel and blemish gives the same rows as the plain capture.

use dnsvane_synth::file::{Frame, Pcap};
use dnsvane_synth::packet::{self, is_v4};
use dnsvane_synth::wrap::{LINKS, TUNNELS, ethernet, in_udp};
use dnsvane_synth::{Capture, Dns};

use crate::support::{Sandbox, cells, transactions};
use crate::traffic::{client, mixed, server};

/// What says whether, when and how a query was answered.
const OUTCOME: &str = "time status client server id qname rtt_ns rcode retry";

fn rewritten(rewrite: impl Fn(usize, &[u8]) -> Vec<Vec<u8>>) -> Capture {
    let packets = mixed().packets.into_iter().enumerate();
    Capture {
        packets: packets
            .flat_map(|(index, (time, packet))| {
                rewrite(index, &packet)
                    .into_iter()
                    .map(move |new| (time, new))
            })
            .collect(),
    }
}

#[test]
fn every_link_type() {
    let plain = transactions(&mixed().pcap());
    assert_eq!(
        plain
            .iter()
            .filter(|row| row["status"] == "answered")
            .count(),
        38
    );
    for &(name, link, wrap) in LINKS {
        assert_eq!(
            transactions(
                &Pcap {
                    link,
                    ..Pcap::default()
                }
                .file(&mixed().frames(wrap))
            ),
            plain,
            "{name}"
        );
    }
}

#[test]
fn every_tunnel_alone_nested_and_fragmented() {
    let plain = transactions(&mixed().pcap());
    for &(name, wrap) in TUNNELS {
        assert_eq!(
            transactions(&rewritten(|_, packet| vec![wrap(packet)]).pcap()),
            plain,
            "{name}"
        );
    }
    // Teredo takes two of the eight levels when it carries IPv4.
    for tunnels in TUNNELS.chunks(6) {
        let nested = |index, packet: &[u8]| {
            packet::fragments(
                &tunnels
                    .iter()
                    .fold(packet.to_vec(), |inner, tunnel| tunnel.1(&inner)),
                index as u16,
                64,
            )
        };
        assert_eq!(
            transactions(&rewritten(nested).pcap()),
            plain,
            "from {}",
            tunnels[0].0
        );
    }
}

#[test]
fn vxlan_on_another_port_is_read_when_the_port_is_given() {
    let header = [8, 0, 0, 0, 0, 0, 1, 0];
    let capture = rewritten(|_, packet| vec![in_udp(4790, &[&header, &ethernet(packet)])]).pcap();
    assert!(transactions(&capture).is_empty());

    let sandbox = Sandbox::with(&capture);
    sandbox.ok("read in.pcap -o out --no-freshness --vxlan-port 9,4790");
    assert_eq!(
        sandbox.rows("out/transactions"),
        transactions(&mixed().pcap())
    );
}

#[test]
fn fragments_in_any_order_and_ipv6_extension_headers() {
    let plain = transactions(&mixed().pcap());
    let extended = |packet: &[u8]| {
        let headers = [
            (60, &[0; 7][..]),
            (51, &[1; 11]),
            (43, &[1; 15]),
            (0, &[0; 7]),
        ];
        headers
            .iter()
            .filter(|_| !is_v4(packet))
            .fold(packet.to_vec(), |packet, (kind, body)| {
                packet::with_extension(&packet, *kind, body)
            })
    };
    type Form<'a> = &'a dyn Fn(usize, &[u8]) -> Vec<Vec<u8>>;
    let forms: [(&str, Form); 4] = [
        ("extensions", &|_, packet| vec![extended(packet)]),
        ("in order", &|id, packet| {
            packet::fragments(&extended(packet), id as u16, 16)
        }),
        ("reversed", &|id, packet| {
            packet::fragments(packet, id as u16, 8)
                .into_iter()
                .rev()
                .collect()
        }),
        ("each twice", &|id, packet| {
            packet::fragments(packet, id as u16, 16)
                .into_iter()
                .flat_map(|piece| [piece.clone(), piece])
                .collect()
        }),
    ];
    for (name, form) in forms {
        assert_eq!(transactions(&rewritten(form).pcap()), plain, "{name}");
    }
}

#[test]
fn a_fragmented_message_has_the_time_of_its_last_piece_or_is_counted_as_unfinished() {
    let query = Dns::query(1, "big.example", 16);
    let pieces = packet::fragments(
        &packet::udp(
            server(),
            client(),
            &query
                .reply()
                .answer("big.example", 16, 9, &[0; 2000])
                .bytes(),
        ),
        1,
        1480,
    );
    let mut capture = Capture::default();
    capture
        .udp(0.0, client(), server(), &query)
        .push(0.01, pieces[0].clone());
    Sandbox::with(&capture.pcap())
        .ok("read in.pcap")
        .shows("1 fragmented datagrams that never became whole");
    assert_eq!(
        cells(
            &transactions(&capture.push(0.03, pieces[1].clone()).pcap()),
            "rtt_ns"
        ),
        ["30000000"]
    );
}

#[test]
fn wrong_lengths_change_nothing() {
    let plain = transactions(&mixed().pcap());
    for (name, length) in [
        ("captured above original", 20),
        ("original above captured", 9000),
    ] {
        let frames: Vec<_> = mixed()
            .frames(ethernet)
            .into_iter()
            .map(|frame| Frame { length, ..frame })
            .collect();
        assert_eq!(
            transactions(&Pcap::default().file(&frames)),
            plain,
            "{name}"
        );
    }
    let offloaded = rewritten(|_, packet| {
        let at = if is_v4(packet) { 2 } else { 4 };
        vec![[&packet[..at], &[0, 0], &packet[at + 2..]].concat()]
    });
    assert_eq!(transactions(&offloaded.pcap()), plain);
}

#[test]
fn a_short_snap_length_costs_only_the_answers() {
    let plain = transactions(&mixed().pcap());
    let snapped = |capture: Capture, length: &dyn Fn(&[u8]) -> usize| {
        let mut frames = capture.frames(ethernet);
        frames
            .iter_mut()
            .for_each(|frame| frame.data.truncate(length(&frame.data[14..])));
        transactions(&Pcap::default().file(&frames))
    };
    let rows = snapped(mixed(), &|_| 112);
    assert_eq!(cells(&rows, OUTCOME), cells(&plain, OUTCOME));
    assert_eq!(
        cells(&rows, "query_bytes response_bytes"),
        cells(&plain, "query_bytes response_bytes")
    );
    assert!(
        rows.iter()
            .any(|row| row["damage"] == "cut" && row["transport"] == "tcp")
    );

    let outcome = "time status id rtt_ns";
    let headers_only = |packet: &[u8]| if is_v4(packet) { 68 } else { 88 };
    assert_eq!(
        cells(&snapped(mixed(), &headers_only), outcome),
        cells(&plain, outcome)
    );
    let fragmented = rewritten(|id, packet| packet::fragments(packet, id as u16, 56));
    assert_eq!(
        cells(
            &snapped(fragmented, &|packet| headers_only(packet) + 8),
            outcome
        ),
        cells(&plain, outcome)
    );
}

#[test]
fn every_frame_seen_twice_changes_no_row() {
    let doubled = transactions(&rewritten(|_, packet| vec![packet.to_vec(); 2]).pcap());
    assert_eq!(doubled, transactions(&mixed().pcap()));
}
