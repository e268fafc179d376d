//! DNS over TCP, however untidy the connection.

use dnsvane_synth::packet::{ACK, FIN, SYN};
use dnsvane_synth::{Capture, Connection, Dns};

use crate::support::{Sandbox, cells, transactions};
use crate::traffic::{client, question, server};

fn connect(capture: &mut Capture, time: f64, first_sequence: u32) -> Connection {
    let mut tcp = Connection::new(client(), server(), first_sequence);
    tcp.handshake()
        .into_iter()
        .for_each(|packet| _ = capture.push(time, packet));
    tcp
}

fn query(id: u16) -> Vec<u8> {
    question(id).0.prefixed()
}

fn response(id: u16) -> Vec<u8> {
    question(id).1.prefixed()
}

/// Three queries at 1 s, and their responses at 1.25 s.
#[test]
fn every_form_gives_the_rows_of_the_plain_connection() {
    let (queries, responses) = (
        [1, 2, 3].map(query).concat(),
        [1, 2, 3].map(response).concat(),
    );
    type Form<'a> = &'a dyn Fn(&mut Capture);
    let forms: [(&str, Form); 8] = [
        ("plain", &|capture| {
            let mut tcp = connect(capture, 0.9, 1);
            (1..=3).for_each(|id| _ = capture.push(1.0, tcp.client(ACK, &query(id))));
            (1..=3).for_each(|id| _ = capture.push(1.25, tcp.server(ACK, &response(id))));
        }),
        ("pipelined, and answered out of order", &|capture| {
            let mut tcp = connect(capture, 0.9, u32::MAX - 20);
            capture
                .push(1.0, tcp.client(ACK, &queries))
                .push(1.25, tcp.server(ACK, &[3, 1, 2].map(response).concat()));
        }),
        ("no handshake, and starting inside a message", &|capture| {
            let mut tcp = Connection::new(client(), server(), 1);
            capture.push(1.0, tcp.client(ACK, &[&query(9)[17..], &queries].concat()));
            capture
                .push(1.25, tcp.server(ACK, &responses[..2]))
                .push(1.25, tcp.server(ACK, &responses[2..]));
        }),
        ("reordered", &|capture| {
            let mut tcp = connect(capture, 0.9, 1);
            let pieces: Vec<_> = queries
                .chunks(20)
                .map(|piece| tcp.client(ACK, piece))
                .collect();
            pieces
                .into_iter()
                .enumerate()
                .rev()
                .for_each(|(index, piece)| _ = capture.push(1.0 - 0.001 * index as f64, piece));
            capture.push(1.25, tcp.server(ACK, &responses));
        }),
        ("retransmitted, also after the close", &|capture| {
            let mut tcp = connect(capture, 0.9, 1);
            let (asking, answering) =
                (tcp.client(ACK, &queries), tcp.server(ACK | FIN, &responses));
            capture
                .push(1.0, asking.clone())
                .push(1.2, asking)
                .push(1.25, answering.clone())
                .push(3.0, answering);
        }),
        ("fast open, and data in the FIN", &|capture| {
            let mut tcp = Connection::new(client(), server(), 1);
            capture
                .push(1.0, tcp.client(SYN, &queries))
                .push(1.1, tcp.server(SYN | ACK, &[]));
            capture.push(1.25, tcp.server(ACK | FIN, &responses));
        }),
        (
            "ports used again, with the same sequence numbers too",
            &|capture| {
                for first_sequence in [5000, 90] {
                    let mut old = connect(capture, 0.1, first_sequence);
                    capture
                        .push(0.1, old.client(ACK, &query(9)[..30]))
                        .push(0.1, old.client(ACK | FIN, &[]));
                }
                let mut tcp = connect(capture, 0.9, 90);
                capture
                    .push(1.0, tcp.client(ACK, &queries))
                    .push(1.25, tcp.server(ACK, &responses));
            },
        ),
        ("holes in both directions", &|capture| {
            let mut tcp = connect(capture, 0.9, 1);
            let _unseen = (
                tcp.client(ACK, &query(9)[..20]),
                tcp.server(ACK, &response(9)),
            );
            capture.push(1.0, tcp.client(ACK, &[&query(9)[20..], &queries].concat()));
            capture.push(1.25, tcp.server(ACK, &responses));
        }),
    ];
    let rows = forms.map(|(name, form)| {
        let mut capture = Capture::default();
        form(&mut capture);
        capture.udp(30.0, client(), server(), &question(7).0);
        (name, transactions(&capture.pcap()))
    });
    assert_eq!(
        cells(&rows[0].1[..3], "status transport rtt_ns"),
        ["answered tcp 250000000"; 3]
    );
    rows.iter()
        .for_each(|(name, form)| assert_eq!(*form, rows[0].1, "{name}"));
}

#[test]
fn a_zone_transfer_is_one_row_timed_by_its_first_message() {
    let (mut capture, asked) = (Capture::default(), Dns::query(1, "example", 252));
    let part = (0..200).fold(asked.authoritative(), |part, host| {
        part.address(format!("h{host}.example"), 60, [10, 0, 0, host])
    });
    let stream = [
        part.prefixed(),
        part.without_question().prefixed().repeat(4),
    ]
    .concat();
    let mut tcp = connect(&mut capture, 0.0, 1);
    capture.push(0.0, tcp.client(ACK, &asked.prefixed()));
    stream.chunks(1400).zip(1..).for_each(|(piece, step)| {
        _ = capture.push(f64::from(step) / 100.0, tcp.server(ACK, piece))
    });
    let expected = format!("answered AXFR 5 40000000 {}", stream.len() - 10);
    assert_eq!(
        cells(
            &transactions(&capture.pcap()),
            "status qtype responses rtt_ns response_bytes"
        ),
        [expected]
    );
}

#[test]
fn what_a_hole_costs_is_reported() {
    let mut capture = Capture::default();
    let mut tcp = connect(&mut capture, 0.0, 1);
    let _unseen = tcp.client(ACK, &query(1)[..20]);
    capture.push(0.1, tcp.client(ACK, &[&query(1)[20..], &query(2)].concat()));
    let skipped = query(1).len() - 20;
    Sandbox::with(&capture.pcap())
        .ok("read in.pcap")
        .shows(&format!(
            "1 holes in TCP streams, {skipped} TCP bytes that were part of no"
        ));
}
