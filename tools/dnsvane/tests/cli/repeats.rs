//! Reading the same packets again never counts them twice.

use dnsvane_synth::Capture;

use crate::files::COMPRESSIONS;
use crate::support::{Run, Sandbox, cells, demo, sum, transactions};
use crate::traffic::mixed;

/// `in.pcap`, and its three thirds as `0`, `1` and `2`.
fn thirds() -> Sandbox {
    let sandbox = Sandbox::with(&mixed().pcap());
    for (index, packets) in mixed().packets.chunks(35).enumerate() {
        sandbox.write(
            &index.to_string(),
            &Capture {
                packets: packets.into(),
            }
            .pcap(),
        );
    }
    sandbox
}

fn is_counted_once(sandbox: &Sandbox) -> bool {
    let rows = sandbox.rows("out/transactions");
    [
        sum(&rows, "sends"),
        sum(&sandbox.rows("out/flows"), "sends"),
        sum(&rows, "responses") + 2.0,
    ] == [40.0; 3]
        && sum(&sandbox.rows("out/runs"), "packets") == mixed().packets.len() as f64
}

#[test]
fn whatever_the_name_the_compression_or_the_settings() {
    let sandbox = thirds();
    sandbox.write("copy.gz", &COMPRESSIONS[0].1(&mixed().pcap()));
    sandbox
        .ok("read in.pcap in.pcap copy.gz 0 -o out")
        .warns("copy.gz repeats in.pcap")
        .warns("0 repeats in.pcap");
    sandbox
        .ok("read copy.gz -o out")
        .warns("replaces 1 earlier run");
    sandbox
        .pipe("read - -o out --interval 1m", &mixed().pcap())
        .exits(0);
    assert!(is_counted_once(&sandbox));
    assert_eq!(cells(&sandbox.rows("out/flows"), "interval_s"), ["60"; 2]);
}

#[test]
fn a_file_or_a_folder_that_has_grown_is_matched_across_its_old_end() {
    for (first, then) in [("0", "in.pcap"), ("0 1", "2 1 0")] {
        let sandbox = thirds();
        sandbox.ok(&format!("read {first} -o out"));
        sandbox.ok(&format!("read {then} -o out"));
        assert_eq!(
            sandbox.rows("out/transactions"),
            transactions(&mixed().pcap())
        );
    }
}

#[test]
fn inputs_that_overlap_a_run_add_only_what_is_new() {
    let sandbox = thirds();
    sandbox.ok("read 0 1 -o out");
    sandbox.ok("read 1 2 -o out").warns("already holds 1 input");
    sandbox.ok("read 1 -o out").shows("in 2 runs");
    assert!(is_counted_once(&sandbox));

    let sandbox = thirds();
    sandbox.write(
        "grown",
        &Capture {
            packets: mixed().packets[..70].into(),
        }
        .pcap(),
    );
    sandbox.ok("read 0 2 -o out");
    sandbox.ok("read grown -o out");
    assert!(is_counted_once(&sandbox));
    sandbox.ok("read 0 2 -o out");
    assert!(is_counted_once(&sandbox));
}

#[test]
fn nor_do_reads_that_race() {
    let sandbox = thirds();
    let children: Vec<_> = (0..4)
        .map(|_| sandbox.command("read in.pcap -o out").spawn().unwrap())
        .collect();
    let runs: Vec<_> = children
        .into_iter()
        .map(|child| Run::of(child.wait_with_output().unwrap()))
        .collect();
    assert!(
        runs.iter()
            .all(|run| run.code == 0 || run.stderr.contains("another dnsvane")),
        "{runs:#?}"
    );
    assert!(is_counted_once(&sandbox));
}

#[test]
fn nor_does_pooled_freshness() {
    let sandbox = demo();
    sandbox.ok("read in.pcap -o out");
    let downloads = sandbox.rows("out/downloads");
    assert!(downloads.len() > 100);
    for again in ["freshness out", "freshness out", "read in.pcap -o out"] {
        sandbox.ok(again);
        assert!(sandbox.rows("out/downloads") == downloads, "{again}");
    }
}

#[test]
fn a_killed_read_leaves_nothing_visible_and_the_next_tidies_up() {
    let sandbox = thirds();
    let mut child = sandbox
        .command("read - -o out")
        .stdin(std::process::Stdio::piped())
        .spawn()
        .unwrap();
    std::io::Write::write_all(child.stdin.as_mut().unwrap(), &mixed().pcap()).unwrap();
    sandbox.wait_for("out");
    child.kill().and_then(|()| child.wait()).unwrap();
    assert!(sandbox.rows("out").is_empty());
    sandbox.ok("read in.pcap -o out");
    assert!(
        is_counted_once(&sandbox)
            && sandbox
                .tree("out")
                .iter()
                .all(|path| !path.to_string_lossy().contains(".stage"))
    );
}
