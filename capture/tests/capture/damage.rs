//! No input causes a panic, and every packet is counted once.

use std::io::Cursor;

use dnsvane_capture::Counter;
use dnsvane_capture::source::{CaptureFile, SourceError};
use dnsvane_synth::file::{Frame, Pcap, Pcapng};
use dnsvane_synth::packet::{self, ACK, at};
use dnsvane_synth::wrap::{self, LINKS, TUNNELS};
use dnsvane_synth::{Connection, Dns, stamp};
use proptest::prelude::*;

use crate::{decode, seeded};

fn packets() -> Vec<Vec<u8>> {
    let query = Dns::query(1, "www.example.org", 1).edns();
    let (client, server) = (at("[2001:db8::1]:40000"), at("[2001:db8::2]:53"));
    let udp = packet::udp(at("10.0.0.1:40000"), at("10.0.0.2:53"), &query.bytes());
    let mut tcp = Connection::new(client, server, 1);
    let mut packets = tcp.handshake().to_vec();
    packets.extend(
        query
            .prefixed()
            .repeat(2)
            .chunks(30)
            .map(|piece| tcp.client(ACK, piece)),
    );
    packets.extend(
        [
            packet::fragments(&udp, 1, 16),
            packet::fragments(&packet::udp(client, server, &query.bytes()), 1, 24),
        ]
        .concat(),
    );
    packets.extend([
        packet::port_unreachable(server.ip(), client.ip(), &udp),
        udp,
    ]);
    packets
}

#[test]
fn every_shorter_length_of_every_wrapping_is_counted() {
    let wrappings = LINKS
        .iter()
        .map(|&(_, link, wrap)| (link, wrap))
        .chain(TUNNELS.iter().map(|&(_, wrap)| (101, wrap)));
    for (link, wrap) in wrappings {
        let whole: Vec<_> = packets()
            .iter()
            .map(|packet| Frame::new(stamp(0.0), wrap(packet)))
            .collect();
        assert_eq!(decode(link, &whole).0.len(), 5);
        let mut found_in_shorter = 0;
        for length in 0..220 {
            let cut = whole.iter().map(|frame| Frame {
                data: frame.data.iter().copied().take(length).collect(),
                ..frame.clone()
            });
            let found = decode(link, &cut.collect::<Vec<_>>()).0.len();
            // Capturing more of each frame never loses a message, or invents one.
            assert!(
                (found_in_shorter..=5).contains(&found),
                "link {link}: {found} at {length} bytes, after {found_in_shorter}"
            );
            found_in_shorter = found;
        }
        assert_eq!(found_in_shorter, 5, "link {link}");
    }
}

#[test]
fn tunnels_are_followed_eight_deep() {
    let nested =
        |depth| (0..depth).fold(packets().pop().unwrap(), |packet, _| wrap::vxlan(&packet));
    let (messages, counters) = decode(101, &[8, 9].map(|depth| Frame::new(0, nested(depth))));
    assert_eq!((messages.len(), counters[Counter::TooDeep]), (1, 1));
}

/// How many packets a file gives, and how it ends.
fn read(bytes: Vec<u8>) -> (usize, Option<SourceError>) {
    let mut count = 0;
    let read = CaptureFile::open(Box::new(Cursor::new(bytes)), false).and_then(|mut file| {
        while file.advance()? {
            assert!(file.packet().data.len() < 1 << 24);
            count += 1;
        }
        Ok(())
    });
    (count, read.err())
}

fn files() -> [Vec<u8>; 2] {
    let frames: Vec<_> = packets()
        .into_iter()
        .map(|packet| Frame::new(stamp(0.0), packet))
        .collect();
    let mut pcapng = Pcapng::default();
    frames.iter().fold(
        pcapng.section(true).interface(101, 0x8a, 5),
        |file, frame| file.packet(0, frame),
    );
    [Pcap::default().file(&frames), pcapng.bytes]
}

#[test]
fn a_file_cut_anywhere_keeps_its_whole_packets() {
    for file in files() {
        let mut before = 0;
        for length in 4..=file.len() {
            let (count, error) = read(file[..length].to_vec());
            assert!(
                matches!(error, None | Some(SourceError::Unfinished { .. })),
                "{error:?}"
            );
            assert!(count == before || (count == before + 1 && error.is_none()));
            before = count;
        }
        assert_eq!(before, packets().len());
    }
}

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn changed_frames_are_all_counted(
        link in prop::sample::select(LINKS),
        tunnel in prop::sample::select(TUNNELS),
        changes in prop::collection::vec(any::<(prop::sample::Index, prop::sample::Index, u8)>(), 1..30),
        times in prop::collection::vec(prop_oneof![any::<i64>(), Just(stamp(1.0))], 20),
    ) {
        let mut frames: Vec<_> = packets().iter().zip(times).map(|(packet, time)| Frame::new(time, link.2(&tunnel.1(packet)))).collect();
        changes.iter().for_each(|(frame, at, byte)| *at.get_mut(&mut frame.get_mut(&mut frames).data) = *byte);
        prop_assert!(decode(link.1, &frames).0.iter().all(|(time, bytes)| *time >= 0 && bytes.len() >= 12));
    }

    #[test]
    fn changed_files_keep_what_came_before(format in 0..2_usize, at in any::<prop::sample::Index>(), bytes in any::<[u8; 4]>()) {
        let mut file = files()[format].clone();
        let at = at.index(file.len() - 4);
        let intact = read(file[..at].to_vec()).0;
        file[at..at + 4].copy_from_slice(&bytes);
        prop_assert!(read(file).0 >= intact);
    }
}
