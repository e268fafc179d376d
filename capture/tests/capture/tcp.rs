//! TCP reassembly, however the stream is cut, repeated, shuffled or holed.

use dnsvane_capture::Counter;
use dnsvane_synth::file::Frame;
use dnsvane_synth::packet::{ACK, SYN, at};
use dnsvane_synth::{Connection, Dns, stamp};
use proptest::prelude::*;

use crate::{decode, seeded};

fn messages() -> Vec<Dns> {
    (0..12)
        .map(|id| Dns::query(id, format!("host-{id}.example.org"), 1).edns())
        .collect()
}

/// The SYN, and then the stream in segments of these sizes, over and over.
fn segments(first_sequence: u32, sizes: &[usize]) -> Vec<Vec<u8>> {
    let mut connection = Connection::new(at("10.0.0.1:40000"), at("10.0.0.2:53"), first_sequence);
    let stream: Vec<u8> = messages().iter().flat_map(Dns::prefixed).collect();
    let (mut packets, mut rest) = (vec![connection.client(SYN, &[])], &stream[..]);
    for size in sizes.iter().cycle() {
        let Some(piece) = rest
            .split_off(..rest.len().min(*size))
            .filter(|piece| !piece.is_empty())
        else {
            break;
        };
        packets.push(connection.client(ACK, piece));
    }
    packets
}

fn found(packets: Vec<Vec<u8>>) -> (Vec<Vec<u8>>, u64) {
    let frames: Vec<_> = (0..)
        .zip(packets)
        .map(|(index, packet)| Frame::new(stamp(f64::from(index) / 1e4), packet))
        .collect();
    let (messages, counters) = decode(101, &frames);
    (
        messages.into_iter().map(|message| message.1).collect(),
        counters[Counter::TcpHoles],
    )
}

proptest! {
    #![proptest_config(seeded(256))]

    #[test]
    fn cuts_repeats_and_disorder_change_nothing(
        sequence in prop_oneof![any::<u32>(), u32::MAX - 500..],
        sizes in prop::collection::vec(1..120_usize, 1..8),
        other_sizes in prop::collection::vec(20..200_usize, 1..4),
        moves in prop::collection::vec(any::<(prop::sample::Index, prop::sample::Index)>(), 0..12),
    ) {
        let mut packets = segments(sequence, &sizes);
        // A retransmission need not be cut in the same places.
        let mut data = [packets.split_off(1), segments(sequence, &other_sizes).split_off(1)].concat();
        let length = data.len();
        moves.iter().for_each(|(a, b)| data.swap(a.index(length), b.index(length)));
        prop_assert_eq!(found([packets, data].concat()), (messages().iter().map(Dns::bytes).collect(), 0));
    }

    #[test]
    fn a_hole_costs_only_the_messages_that_it_touches(size in 1..120_usize, lost in any::<prop::sample::Index>(), syn in any::<bool>()) {
        let mut packets = segments(7, &[size]);
        let lost = lost.index(packets.len() - 1);
        packets.remove(lost + 1);
        let mut end = 0;
        let untouched = messages().into_iter().map(|message| message.bytes()).filter(|bytes| {
            end += 2 + bytes.len();
            end <= lost * size || end - 2 - bytes.len() >= (lost + 1) * size
        });
        prop_assert_eq!(found(packets.split_off(usize::from(!syn))).0, untouched.collect::<Vec<_>>());
    }
}
