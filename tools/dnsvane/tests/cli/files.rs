//! Every file format, compression and arrangement of files gives the same rows as the plain capture.

use std::io::Write;

use dnsvane_synth::Capture;
use dnsvane_synth::file::{Frame, Pcap, Pcapng};
use dnsvane_synth::wrap::{LINKS, ethernet};

use crate::support::{Sandbox, cells, transactions};
use crate::traffic::mixed;

type Compress = fn(&[u8]) -> Vec<u8>;

fn written<W: Write>(mut encoder: W, bytes: &[u8]) -> W {
    encoder.write_all(bytes).unwrap();
    encoder
}

pub(crate) const COMPRESSIONS: [(&str, Compress); 5] = [
    ("gzip", |bytes| {
        written(
            flate2::write::GzEncoder::new(Vec::new(), Default::default()),
            bytes,
        )
        .finish()
        .unwrap()
    }),
    ("xz", |bytes| liblzma::encode_all(bytes, 1).unwrap()),
    ("zstd", |bytes| zstd::encode_all(bytes, 1).unwrap()),
    ("bzip2", |bytes| {
        written(
            bzip2::write::BzEncoder::new(Vec::new(), Default::default()),
            bytes,
        )
        .finish()
        .unwrap()
    }),
    ("lz4", |bytes| {
        written(lz4_flex::frame::FrameEncoder::new(Vec::new()), bytes)
            .finish()
            .unwrap()
    }),
];

#[test]
fn every_kind_of_pcap() {
    let plain = transactions(&mixed().pcap());
    for big_endian in [false, true] {
        for (nanoseconds, modified) in [(false, false), (true, false), (false, true)] {
            let format = Pcap {
                link: 1,
                big_endian,
                nanoseconds,
                modified,
            };
            assert_eq!(
                transactions(&format.file(&mixed().frames(ethernet))),
                plain,
                "{format:?}"
            );
        }
    }
    let joined: Vec<u8> = mixed()
        .packets
        .chunks(30)
        .flat_map(|part| {
            Capture {
                packets: part.into(),
            }
            .pcap()
        })
        .collect();
    assert_eq!(transactions(&joined), plain, "files joined with cat");
}

#[test]
fn nanoseconds_survive() {
    let mut frames = mixed().frames(ethernet);
    frames
        .iter_mut()
        .zip(0..)
        .for_each(|(frame, index)| frame.time += index);
    let rows = transactions(
        &Pcap {
            nanoseconds: true,
            ..Pcap::default()
        }
        .file(&frames),
    );
    assert_eq!(cells(&rows[..1], "rtt_ns"), ["750000002"]);
}

#[test]
fn pcapng_with_sections_interfaces_and_time_bases() {
    // Microseconds, nanoseconds, picoseconds, milliseconds, 2⁻³⁰ and 2⁻¹⁰.
    let bases = [
        (6, 0),
        (9, -1000),
        (12, 1_767_000_000),
        (3, 77),
        (0x9e, 1_700_000_000),
        (0x8a, 0),
    ];
    let mut file = Pcapng::default();
    for (section, packets) in mixed().packets.chunks(25).enumerate() {
        let links = &LINKS[5 * section..];
        file.section(section % 2 == 1)
            .block(0x0bad, &[b"a block of another kind"]);
        bases
            .iter()
            .zip(links)
            .for_each(|(&(resolution, offset), link)| {
                _ = file.interface(link.1, resolution, offset)
            });
        for (index, (time, packet)) in packets.iter().enumerate() {
            file.packet(index % 6, &Frame::new(*time, links[index % 6].2(packet)));
        }
    }
    assert_eq!(transactions(&file.bytes), transactions(&mixed().pcap()));
}

#[test]
fn every_compression_by_content_in_one_member_or_many_from_a_file_or_a_pipe() {
    let (bytes, plain) = (mixed().pcap(), transactions(&mixed().pcap()));
    for (name, compress) in COMPRESSIONS
        .into_iter()
        .chain([("none", <[u8]>::to_vec as Compress)])
    {
        assert_eq!(transactions(&compress(&bytes)), plain, "{name}");
        let sandbox = Sandbox::new();
        sandbox
            .pipe(
                "read - -o out",
                &bytes.chunks(1001).flat_map(compress).collect::<Vec<_>>(),
            )
            .exits(0);
        assert_eq!(
            sandbox.rows("out/transactions"),
            plain,
            "{name}, in members"
        );
    }
}

#[test]
fn thousands_of_rotated_files_in_any_order_are_one_time_line() {
    let mut capture = Capture::default();
    for minute in 0..20 {
        capture.packets.extend(
            mixed()
                .packets
                .into_iter()
                .map(|(time, packet)| (time + minute * 60_000_000_000, packet)),
        );
    }
    // Files that start at the same instant have no order but their names'.
    capture
        .packets
        .iter_mut()
        .zip(0..)
        .for_each(|(packet, index)| packet.0 += 1000 * index);
    let sandbox = Sandbox::new();
    for (index, packet) in capture.packets.iter().enumerate() {
        let bytes = Capture {
            packets: vec![packet.clone()],
        }
        .pcap();
        let bytes = if index % 100 < 5 {
            COMPRESSIONS[index % 5].1(&bytes)
        } else {
            bytes
        };
        sandbox.write(
            &format!("ring/{}/{}", index % 3, index * 7919 % 10_007),
            &bytes,
        );
    }
    assert!(capture.packets.len() > 2000);
    sandbox
        .write("ring/.hidden", b"not looked at")
        .shell("ulimit -n 64 && $0 read ring -o ring/out")
        .exits(0);
    assert_eq!(
        sandbox.rows("ring/out/transactions"),
        transactions(&capture.pcap())
    );
    sandbox
        .ok("read ring -o ring/out")
        .warns("replaces 1 earlier run");
}

#[test]
fn files_that_overlap_are_merged_by_stamp() {
    let is_to_server =
        |packet: &[u8]| packet[if packet[0] >> 4 == 4 { 22 } else { 42 }..].starts_with(&[0, 53]);
    let (queries, responses) = mixed()
        .packets
        .into_iter()
        .partition(|packet| is_to_server(&packet.1));
    let sandbox = Sandbox::new();
    sandbox.write("queries.pcap", &Capture { packets: queries }.pcap());
    sandbox
        .pipe(
            "read - queries.pcap -o out",
            &Capture { packets: responses }.pcap(),
        )
        .exits(0);
    assert_eq!(
        sandbox.rows("out/transactions"),
        transactions(&mixed().pcap())
    );
}
