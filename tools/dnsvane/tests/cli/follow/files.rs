//! Files that grow, move, are damaged, go away or come late.

use std::fs;

use dnsvane_synth::Capture;

use super::{
    Follower, TO_THE_END, assert_each_packet_counts_once, assert_equals_one_read, cut, minutes,
    packets, traffic, write,
};
use crate::files::COMPRESSIONS;
use crate::support::{Sandbox, sum};
use crate::traffic::is_response;

#[test]
fn a_file_that_is_being_written_waits() {
    let (sandbox, parts) = (Sandbox::new(), minutes());
    write(&sandbox, &parts, 0..2);
    let whole = parts[2].pcap();
    sandbox.write("in/2.pcap", &whole[..whole.len() / 2 + 3]);
    let follower = Follower::start(&sandbox, "").reaches("12:01:30");

    // tcpdump's next file is empty until its buffer fills.
    sandbox.write("in/2.pcap", &whole).write("in/3.pcap", b"");
    let run = follower.reaches("12:02:30").stop().exits(0);
    assert!(!run.stderr.contains("warning"), "{run:?}");

    write(&sandbox, &parts, 3..6);
    Follower::start(&sandbox, TO_THE_END)
        .stores(packets(&parts))
        .stop()
        .exits(0);
    assert_equals_one_read(&sandbox, &parts);
}

#[test]
fn a_file_that_grows_after_it_was_stored_adds_only_its_new_packets() {
    let (sandbox, parts) = (Sandbox::new(), minutes());
    write(&sandbox, &parts, [0, 2]);
    let start = |part: &Capture| {
        Capture {
            packets: part.packets[..100].into(),
        }
        .pcap()
    };
    sandbox
        .write("in/1.pcap", &start(&parts[1]))
        .write("in/3.pcap", &start(&parts[3]));
    let follower = Follower::start(&sandbox, TO_THE_END).stores(packets(&parts[..2]) + 200);

    write(&sandbox, &parts, [1, 3, 4, 5]);
    let run = follower
        .stores(packets(&parts))
        .stop()
        .exits(0)
        .warns("in/1.pcap came after");
    assert!(!run.stderr.contains("3.pcap"), "{run:?}");
    assert_eq!(
        sum(&sandbox.rows("out/runs"), "packets"),
        packets(&parts) as f64
    );
}

#[test]
fn files_that_are_renamed_compressed_or_deleted_after_their_turn_change_nothing() {
    let (sandbox, parts) = (Sandbox::new(), minutes());
    write(&sandbox, &parts, 0..5);
    let follower = Follower::start(&sandbox, "").reaches("12:03:30");

    let gzip = |number: usize| COMPRESSIONS[0].1(&parts[number].pcap());
    fs::remove_file(sandbox.path("in/0.pcap")).unwrap();
    fs::create_dir(sandbox.path("in/old")).unwrap();
    fs::rename(sandbox.path("in/1.pcap"), sandbox.path("in/old/one")).unwrap();
    // The end of file 3 is not stored yet, and the copy of file 4 is left unfinished.
    sandbox
        .write("in/2.pcap.gz", &gzip(2))
        .write("in/3.pcap.gz", &gzip(3));
    sandbox.write("in/4.pcap.gz", &gzip(4)[..gzip(4).len() / 2]);
    fs::remove_file(sandbox.path("in/3.pcap")).unwrap();
    write(&sandbox, &parts, [5]);
    let first = follower.reaches("12:04:30").stop().exits(0);

    let second = Follower::start(&sandbox, TO_THE_END)
        .stores(packets(&parts))
        .stop()
        .exits(0);
    assert!(!(first.stderr + &second.stderr).contains("warning"));
    assert_equals_one_read(&sandbox, &parts);
}

#[test]
fn a_name_that_is_used_again_holds_a_new_file() {
    let (sandbox, parts) = (Sandbox::new(), minutes());
    write(&sandbox, &parts, 0..5);
    let follower = Follower::start(&sandbox, "").reaches("12:03:30");
    sandbox.write("in/0.pcap", &parts[5].pcap());
    follower.reaches("12:04:30").stop().exits(0);

    Follower::start(&sandbox, TO_THE_END)
        .stores(packets(&parts))
        .stop()
        .exits(0);
    assert_equals_one_read(&sandbox, &parts);
}

#[test]
fn a_file_that_is_deleted_too_soon_is_named() {
    let (sandbox, parts) = (Sandbox::new(), minutes());
    write(&sandbox, &parts, 0..3);
    let follower = Follower::start(&sandbox, "--json").reaches("12:01:30");
    fs::remove_file(sandbox.path("in/1.pcap")).unwrap();
    write(&sandbox, &parts, [3]);

    let run = follower
        .reaches("12:02:30")
        .stop()
        .exits(3)
        .warns("in/1.pcap was removed");
    assert_eq!(run.json()["files"]["removed"], 1);
}

#[test]
fn damage_is_named_once_and_the_rest_is_kept() {
    let (sandbox, mut parts) = (Sandbox::new(), minutes());
    parts[2].packets.truncate(150);
    write(&sandbox, &parts, 0..4);
    sandbox.write("in/2.pcap", &[parts[2].pcap(), vec![0xff; 100]].concat());
    sandbox.write("in/notes.txt", b"this is no capture, and never was");
    let first = Follower::start(&sandbox, "").reaches("12:02:30").stop();

    write(&sandbox, &parts, 4..6);
    let follower = Follower::start(&sandbox, TO_THE_END).stores(packets(&parts));
    let second = follower.says("in/notes.txt is not a").stop().exits(3);
    assert_eq!(
        (first.stderr + &second.stderr)
            .matches("in/2.pcap is damaged at byte")
            .count(),
        1
    );
    assert_eq!(
        sandbox
            .rows("out/runs")
            .iter()
            .filter(|run| run["warnings"].contains("damaged"))
            .count(),
        1
    );
    assert_equals_one_read(&sandbox, &parts);
}

#[test]
fn a_late_file_is_stored_once() {
    let (sandbox, parts) = (Sandbox::new(), minutes());
    write(&sandbox, &parts, [0, 2, 4]);
    let follower = Follower::start(&sandbox, "").reaches("12:03:00");
    write(&sandbox, &parts, [1]);
    follower.says("in/1.pcap came after").stop().exits(0);

    // This one comes while nothing runs, and reaches past what is stored.
    write(&sandbox, &parts, [3, 5]);
    let follower = Follower::start(&sandbox, TO_THE_END).stores(packets(&parts));
    let run = follower.stop().exits(0).warns("in/3.pcap came after");
    assert!(!run.stderr.contains("1.pcap"), "{run:?}");
    assert_eq!(
        sum(&sandbox.rows("out/runs"), "packets"),
        packets(&parts) as f64
    );
    let queries = sandbox.rows("out/transactions");
    assert_eq!(sum(&queries, "sends"), 800.0);
}

#[test]
fn a_file_that_is_out_of_order_loses_nothing() {
    let (sandbox, mut parts) = (Sandbox::new(), minutes());
    parts[2].packets.rotate_left(120);
    write(&sandbox, &parts, 0..6);
    Follower::start(&sandbox, TO_THE_END)
        .stores(packets(&parts))
        .stop()
        .exits(0)
        .warns("in/2.pcap jump back");
    assert_each_packet_counts_once(&sandbox, packets(&parts));
}

#[test]
fn two_writers_that_rotate_at_different_times_are_merged() {
    let (sandbox, all) = (Sandbox::new(), traffic(700, 0.5));
    let (responses, queries) = all
        .packets
        .iter()
        .cloned()
        .partition(|packet| is_response(&packet.1));
    let parts = [
        cut(&Capture { packets: queries }, 5),
        cut(&Capture { packets: responses }, 3),
    ]
    .concat();
    write(&sandbox, &parts, [0, 1, 2, 5, 6]);
    let follower = Follower::start(&sandbox, "").reaches("12:01:30");
    write(&sandbox, &parts, [3, 4, 7]);
    follower.reaches("12:03:30").stop().exits(0);

    Follower::start(&sandbox, TO_THE_END)
        .stores(packets(&parts))
        .stop()
        .exits(0);
    assert_equals_one_read(&sandbox, &[all]);
}
