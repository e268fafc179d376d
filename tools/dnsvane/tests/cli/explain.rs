//! `explain` names each fault with its culprit, and nothing in calm traffic.

use std::net::SocketAddr;
use std::ops::Range;

use dnsvane_synth::packet::{self, at};
use dnsvane_synth::{Capture, Dns, START};

use crate::support::{Sandbox, cells, demo, sum, transactions};

const FAULT: Range<f64> = 40.0..70.0;
const SERVFAIL: u16 = 2;
const NXDOMAIN: u16 = 3;
const REFUSED: u16 = 5;

/// A resolver that asks upstream from another address than its clients ask.
#[derive(Default)]
struct Scene {
    capture: Capture,
    id: u16,
}

impl Scene {
    fn query(&mut self, name: &str) -> Dns {
        self.id += 1;
        Dns::query(self.id, name, 1)
    }

    fn lookup(&mut self, (time, wait): (f64, f64), client: u8, name: &str, rcode: u16) {
        let query = self.query(name);
        let reply = match rcode {
            0 => query.reply().address(name, 60, [198, 18, 0, 1]),
            _ => query.reply().rcode(rcode as _),
        };
        let client = SocketAddr::from(([10, 0, 0, client], 20_000 + self.id));
        self.capture
            .exchange((time, wait), client, at("192.0.2.53:53"), &query, &reply);
    }

    /// `response` is the time that the server takes, and its flags or code.
    fn upstream(&mut self, time: f64, server: u8, name: &str, response: Option<(f64, u16)>) {
        let query = self.query(name).clear(Dns::RD);
        let from = SocketAddr::from(([192, 0, 2, 54], 20_000 + self.id));
        let server = SocketAddr::from(([198, 51, 100, server], 53));
        let Some((rtt, flags)) = response else {
            self.capture.udp(time + 0.001, from, server, &query);
            return;
        };
        let reply = match flags {
            0 => query.authoritative().address(name, 60, [198, 18, 0, 1]),
            _ => query.clone().set(Dns::QR | flags),
        };
        self.capture
            .exchange((time + 0.001, rtt), from, server, &query, &reply);
    }

    fn miss(&mut self, time: f64, server: u8, name: &str) {
        self.upstream(time, server, name, Some((0.02, 0)));
        self.lookup((time, 0.022), 1, name, 0);
    }

    /// Two minutes in two zones. During [`FAULT`], `faulty` makes the lookups of `shop.example`.
    fn with(faulty: impl Fn(&mut Self, f64, u8, &str)) -> Self {
        let mut scene = Self::default();
        for second in 0..120_u8 {
            let (time, server) = (f64::from(second), 1 + second % 2);
            scene.miss(time, 9, &format!("n{second}.calm.example"));
            let name = format!("n{second}.shop.example");
            match FAULT.contains(&time) {
                true => faulty(&mut scene, time + 0.5, server, &name),
                false => scene.miss(time + 0.5, server, &name),
            }
        }
        scene
    }

    fn calm() -> Self {
        Self::with(Self::miss)
    }

    fn explained(self) -> Sandbox {
        let sandbox = Sandbox::with(&self.capture.sorted().pcap());
        sandbox.ok("read in.pcap -o out --no-freshness");
        sandbox.ok("explain out");
        sandbox
    }

    fn incidents(self) -> Vec<String> {
        let rows = self.explained().rows("out/incidents");
        cells(&rows, "kind zone resolver lookups_hurt lookups_failed")
    }
}

#[test]
fn calm_traffic_has_no_incident() {
    let sandbox = Scene::calm().explained();
    assert!(sandbox.rows("out/incidents").is_empty());
    sandbox
        .ok("explain out")
        .shows("No incident was found, and no lookup failed");
}

#[test]
fn a_silent_zone_is_blamed_for_failures_that_come_from_the_cache_too() {
    let scene = Scene::with(|scene, time, server, name| {
        if time < 60.0 {
            scene.upstream(time, server, name, None);
        }
        scene.lookup(
            (time, if time < 60.0 { 0.9 } else { 0.001 }),
            2,
            name,
            SERVFAIL,
        );
    });
    assert_eq!(
        scene.incidents(),
        ["zone_silent shop.example 192.0.2.53 30 30"]
    );
}

#[test]
fn one_silent_server_is_reported_although_failover_hides_it() {
    let scene = Scene::with(|scene, time, _, name| {
        scene.upstream(time, 1, name, None);
        scene.upstream(time + 0.05, 2, name, Some((0.02, 0)));
        scene.lookup((time, 0.08), 2, name, 0);
    });
    assert_eq!(
        scene.incidents(),
        ["server_silent shop.example 192.0.2.53 0 0"]
    );
}

#[test]
fn lame_slow_and_truncating_servers_are_told_apart() {
    for (rtt, flags, rcode, expected) in [
        (
            0.02,
            REFUSED,
            SERVFAIL,
            "lame shop.example 192.0.2.53 30 30",
        ),
        (0.4, 0, 0, "slow shop.example 192.0.2.53 30 0"),
        (
            0.02,
            Dns::TC,
            SERVFAIL,
            "tcp_blocked shop.example 192.0.2.53 30 30",
        ),
    ] {
        let scene = Scene::with(|scene, time, server, name| {
            scene.upstream(time, server, name, Some((rtt, flags)));
            scene.lookup((time, rtt + 0.002), 2, name, rcode);
        });
        assert_eq!(scene.incidents(), [expected]);
    }
}

#[test]
fn floods_loops_and_search_lists_name_their_clients() {
    let mut scene = Scene::calm();
    for step in 0..200_u8 {
        let time = 20.0 + f64::from(step) / 10.0;
        scene.lookup(
            (time, 0.001),
            7,
            &format!("x{step}.victim.example"),
            NXDOMAIN,
        );
        scene.lookup((time, 0.001), 8, "again.example", 0);
        if step % 5 == 0 {
            scene.lookup(
                (time, 0.001),
                9,
                &format!("h{step}.test.corp.example"),
                NXDOMAIN,
            );
            scene.lookup((time + 0.002, 0.001), 9, &format!("h{step}.test"), 0);
        }
    }
    let mut found = cells(
        &scene.explained().rows("out/incidents"),
        "kind zone clients",
    );
    found.sort();
    assert_eq!(
        found,
        [
            r#"query_loop null ["10.0.0.8"]"#,
            r#"random_subdomains victim.example ["10.0.0.7"]"#,
            r#"search_list corp.example ["10.0.0.9"]"#
        ]
    );
}

#[test]
fn a_resolver_that_answers_nobody_has_stalled() {
    let mut scene = Scene::calm();
    for step in 0..20_u8 {
        let time = 130.0 + f64::from(step) / 10.0;
        scene.lookup(
            (time, 133.0 - time),
            step,
            &format!("site{step}.example"),
            0,
        );
    }
    assert_eq!(scene.incidents(), ["resolver_stall null 192.0.2.53 20 0"]);
}

#[test]
fn the_demo_outage_is_found_without_a_dataset_and_its_causes_add_up() {
    let sandbox = demo();
    sandbox
        .ok("explain in.pcap")
        .shows("1 bank.example was unreachable");
    assert_eq!(sandbox.tree(".").len(), 1);
    let resolver = &sandbox.ok("explain in.pcap --json").json()["resolvers"][0];
    assert_eq!(
        resolver["outgoing"],
        serde_json::json!(["192.0.2.53", "2001:db8::53"])
    );
    sandbox
        .ok("explain in.pcap --name bank.example --top 1")
        .shows("SERVFAIL after 1.6 s")
        .shows("198.51.100.41");

    sandbox.ok("read in.pcap -o out");
    sandbox
        .ok("latency out")
        .shows("198.51.100.40 left 29 queries unanswered, all in one burst");
    sandbox.ok("explain out");
    sandbox.ok("explain out");
    let (incidents, mut causes) = (sandbox.rows("out/incidents"), sandbox.rows("out/causes"));
    assert_eq!(cells(&incidents, "kind ongoing"), ["zone_silent false"]);
    causes.retain(|cause| cause["incident"] == "1");
    assert_eq!(causes.len() as f64, sum(&incidents, "lookups_hurt"));
    assert!((sum(&causes, "wait_ms") / 1e3 - sum(&incidents, "wait_s")).abs() < 0.001);
}

/// An exchange whose response is changed by hand, in ways that `Dns` does not offer.
fn exchange_with(capture: &mut Capture, time: f64, query: &Dns, response: &[u8]) {
    let from = SocketAddr::from(([192, 0, 2, 54], 20_000 + query.id));
    let server = at("198.51.100.1:53");
    capture.udp(time, from, server, query);
    capture.push(time + 0.02, packet::udp(server, from, response));
}

#[test]
fn a_referral_is_stored_with_its_zone_and_glue() {
    let query = Dns::query(1, "www.shop.example", 1).clear(Dns::RD);
    let referral = query.clone().set(Dns::QR);
    let mut response = referral.referral("shop.example", "ns.shop.example").bytes();
    // One additional record: the type A, the class IN, a TTL and an address.
    response[11] = 1;
    response.extend(dnsvane_synth::wire_name("ns.shop.example"));
    response.extend([0, 1, 0, 1, 0, 0, 0, 60, 0, 4, 198, 51, 100, 7]);
    let mut capture = Capture::default();
    exchange_with(&mut capture, 0.0, &query, &response);
    let rows = transactions(&capture.pcap());
    assert_eq!(cells(&rows, "zone glue"), ["shop.example 198.51.100.7"]);
}

#[test]
fn an_expired_signature_is_named_with_its_time() {
    let expiry = (START / 1_000_000_000 - 3600) as u32;
    let scene = Scene::with(|scene, time, _, name| {
        let query = scene.query(name).clear(Dns::RD).edns();
        let signature = [
            &[0, 1, 13, 3, 0, 0, 0, 60][..],
            &expiry.to_be_bytes(),
            &[0; 16],
        ]
        .concat();
        let signed = query.authoritative().address(name, 60, [198, 18, 0, 1]);
        let mut response = signed.answer(name, 46, 60, &signature).bytes();
        // The DO flag, in the OPT record at the end.
        let flags = response.len() - 4;
        response[flags] = 0x80;
        exchange_with(&mut scene.capture, time + 0.001, &query, &response);
        scene.lookup((time, 0.03), 2, name, SERVFAIL);
    });
    let sandbox = scene.explained();
    let rows = sandbox.rows("out/incidents");
    assert_eq!(
        cells(&rows, "kind zone lookups_failed"),
        ["dnssec shop.example 30"]
    );
    sandbox
        .ok("explain out")
        .shows("had expired around 2026-01-01 11:00 UTC");
}

#[test]
fn many_zones_that_fall_silent_together_are_one_incident() {
    let mut scene = Scene::calm();
    for second in 130..150 {
        for zone in 20..26_u8 {
            let time = f64::from(second) + f64::from(zone) / 100.0;
            let name = format!("n{second}.zone{zone}.example");
            scene.upstream(time, zone, &name, None);
            scene.lookup((time, 0.5), 2, &name, SERVFAIL);
        }
    }
    scene.miss(170.0, 9, "last.calm.example");
    assert_eq!(scene.incidents(), ["upstream_down null 192.0.2.53 120 120"]);
}

#[test]
fn a_name_server_sees_floods_and_loops_whatever_the_rd_flag_says() {
    for flags in [0, Dns::RD] {
        let mut scene = Scene::default();
        for step in 0..200_u8 {
            let random = scene
                .query(&format!("x{step}.shop.example"))
                .clear(Dns::RD)
                .set(flags);
            let again = scene.query("www.shop.example").clear(Dns::RD).set(flags);
            let found = again
                .authoritative()
                .address("www.shop.example", 60, [198, 18, 0, 1]);
            let missing = random.authoritative().rcode(NXDOMAIN);
            let (timing, server) = ((f64::from(step) / 10.0, 0.001), at("198.51.100.1:53"));
            scene
                .capture
                .exchange(timing, at("203.0.113.1:4000"), server, &random, &missing);
            scene
                .capture
                .exchange(timing, at("203.0.113.2:4000"), server, &again, &found);
        }
        let sandbox = scene.explained();
        let mut found = cells(&sandbox.rows("out/incidents"), "kind clients");
        found.sort();
        assert_eq!(
            found,
            [
                r#"query_loop ["203.0.113.2"]"#,
                r#"random_subdomains ["203.0.113.1"]"#
            ]
        );
        sandbox
            .ok("explain out")
            .shows("Only queries to name servers are seen");
    }
}

#[test]
fn a_run_of_losses_on_a_lossy_path_is_no_stall() {
    let mut scene = Scene::default();
    let (client, resolver) = (at("10.0.0.1:4000"), at("192.0.2.53:53"));
    for step in 0..200_u8 {
        let (time, name) = (f64::from(step) / 2.0, format!("site{step}.example"));
        if step % 3 != 0 && !(100..120).contains(&step) {
            scene.lookup((time, 0.01), 1, &name, 0);
            continue;
        }
        let query = scene.query(&name);
        scene.capture.udp(time, client, resolver, &query);
        scene
            .capture
            .exchange((time + 6.0, 0.01), client, resolver, &query, &query.reply());
    }
    let rows = scene.explained().rows("out/incidents");
    assert_eq!(cells(&rows, "kind"), ["lossy"]);
}
