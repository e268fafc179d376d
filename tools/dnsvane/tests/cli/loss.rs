//! Loss that a resend hides is shown, and loss that the tap causes is put down to no server.

use dnsvane_synth::file::Pcapng;
use dnsvane_synth::wrap::ethernet;
use dnsvane_synth::{Capture, rng};
use rand::RngExt;

use crate::support::{Sandbox, cells};
use crate::traffic::{client, question, server, steady};

#[test]
fn a_send_is_lost_unless_some_response_answers_it() {
    let mut capture = Capture::default();
    // When each query is sent, and when responses come.
    let cases: [(&[f64], &[f64]); 5] = [
        (&[0.0, 5.0], &[5.02]),
        (&[0.0, 0.003], &[0.02]),
        (&[0.0, 1.0], &[1.2, 2.2]),
        (&[0.0, 1.0, 2.0], &[2.2, 3.2]),
        (&[0.0, 5.0], &[]),
    ];
    for (id, (sends, responses)) in (0..).zip(cases) {
        let (query, response) = question(id);
        for &time in sends {
            capture.udp(time, client(), server(), &query);
        }
        for &time in responses {
            capture.udp(time, server(), client(), &response);
        }
    }
    let (query, response) = question(9);
    capture.exchange((20.0, 0.02), client(), server(), &query, &response);

    let sandbox = Sandbox::with(&capture.sorted().pcap());
    sandbox
        .ok("read in.pcap -o out")
        .shows("2 queries answered only after being sent again, which cost 3.5 s each");
    assert_eq!(
        cells(
            &sandbox.rows("out/flows"),
            "unanswered sends_lost answered_after_loss resend_wait_s"
        ),
        ["1 4 2 7.0"]
    );
    sandbox
        .ok("report out -o -")
        .shows("2 queries answered only after being sent again");
}

#[test]
fn a_lossy_tap_is_measured_and_the_server_is_blamed_only_for_the_rest() {
    for (own_loss, tap_loss) in [(0.0, 0.1), (0.25, 0.1), (0.0, 0.8)] {
        let mut capture = steady(4000, 0.03, |id| f64::from(id % 100) < 100.0 * own_loss);
        let mut rng = rng(1);
        capture.packets.retain(|_| !rng.random_bool(tap_loss));
        let summary = Sandbox::with(&capture.pcap())
            .ok("read in.pcap --json")
            .warns("lost or sampled")
            .json();
        let share = |value: &serde_json::Value| value.as_f64().unwrap();
        assert!(
            (share(&summary["tap_loss"]["low"])..share(&summary["tap_loss"]["high"]))
                .contains(&tap_loss)
        );
        assert!(
            (share(&summary["servers"][0]["own_loss"]) - own_loss).abs() <= own_loss / 8.0,
            "{summary}"
        );
    }
}

#[test]
fn responses_to_queries_from_before_the_capture_are_no_fault_of_the_tap() {
    let mut capture = steady(3000, 0.0002, |id| id % 10 == 0);
    capture.packets.drain(..400);
    let summary = Sandbox::with(&capture.pcap())
        .ok("read in.pcap --json")
        .json();
    assert!(
        summary["outcomes"]["unrequested"].as_u64() > Some(50) && summary["tap_loss"].is_null()
    );
}

#[test]
fn the_latest_statistics_of_a_pcapng_file_give_its_drops() {
    let mut file = Pcapng::default();
    file.section(false).interface(1, 6, 0);
    for frame in steady(10, 0.1, |_| false).frames(ethernet) {
        file.packet(0, &frame);
    }
    for (by_interface, by_kernel) in [(1_u64, 2_u64), (30, 7)] {
        let options = [
            &[5, 0, 8, 0][..],
            &by_interface.to_le_bytes(),
            &[7, 0, 8, 0],
            &by_kernel.to_le_bytes(),
        ];
        file.block(5, &[&[0; 12], &options.concat()]);
    }
    let sandbox = Sandbox::with(&file.bytes);
    sandbox
        .ok("read in.pcap -o out")
        .warns("the capture lost 37 packets");
    assert_eq!(
        cells(
            &sandbox.rows("out/runs"),
            "dropped_by_interface dropped_by_kernel"
        ),
        ["30 7"]
    );
}
