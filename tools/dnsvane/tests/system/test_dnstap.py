"""`dnsvane live --dnstap` beside a real Unbound that serves DNS over TLS and HTTPS."""

import shutil
import time

from lab import CLIENT, DNSVANE, RESOLVER, dnsvane, run, select, total, wait_for
from test_live import metrics

NOBODY = ["setpriv", "--reuid=65534", "--regid=65534", "--clear-groups"]
LOGGED = [
    f"dnstap-log-{side}-{half}-messages: yes" for side in ("client", "resolver") for half in ("query", "response")
]


def meter(lab, *arguments):
    """One that has no privileges, and a folder of its own."""
    home = lab.folder / "home"
    home.mkdir()
    shutil.chown(home, 65534)
    command = [*NOBODY, shutil.copy(DNSVANE, home), "live", "-o", home / "out", *arguments]
    return lab.start(lab.server, *command).says("listening for dnstap"), home / "out"


def unbound(lab, *dnstap):
    key, certificate = lab.folder / "key.pem", lab.folder / "certificate.pem"
    make = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=resolver.example"
    run(*make.split(), "-keyout", key, "-out", certificate)
    ports = [f"interface: {RESOLVER}@{port}" for port in (443, 853)]
    tls = [*ports, f"tls-service-key: {key}", f"tls-service-pem: {certificate}"]
    return lab.unbound(*tls, "dnstap:", "dnstap-enable: yes", *LOGGED, *dnstap)


def ask_over_tls(lab, names, rate):
    file = lab.write("names", "".join(f"{name} A\n" for name in names))
    return lab.start(lab.client, "dnsperf", "-m", "dot", "-s", RESOLVER, "-d", file, "-n", 1, "-Q", rate, "-t", 1)


def test_explain_finds_a_silenced_zone_behind_dot(lab, folder):
    dying, socket = "127.0.0.10", folder / "home/dnstap.sock"
    lab.nsd(f"shop.example. NS ns.shop.example.\nns.shop.example. A {dying}\n")
    lab.nsd("*.shop.example. A 198.51.100.2\n", zone="shop.example.", address=dying)
    live, out = meter(lab, "--dnstap", socket, "--timeout", "2s", "--rotate", "5s")
    unbound(lab, f"dnstap-socket-path: {socket}")
    live.says("is open")

    names = [f"n{number}.{zone}" for number in range(70) for zone in ("shop.example", "example")]
    ask_over_tls(lab, names[:60], rate=30).wait()
    lab.firewall(f"ip daddr {dying} drop")
    ask_over_tls(lab, names[60:], rate=8).wait()
    time.sleep(2)
    live.stop()

    clients = f"where client = '{CLIENT}' group by all order by all"
    outcomes = "transport, qname like '%shop%', count(*), count(*) filter (rcode = 'NOERROR')"
    assert select(out, "transactions", outcomes, clients) == [("dot", False, 70, 70), ("dot", True, 70, 30)]
    incidents = dnsvane("explain", out)["incidents"]
    assert [(incident["kind"], incident["zone"]) for incident in incidents] == [("zone_silent", "shop.example")]
    assert total(out, "runs", "dropped_by_meter + packets_log_damaged") == 0


def test_queries_over_https_are_doh(lab, folder):
    socket = folder / "home/dnstap.sock"
    lab.nsd()
    live, out = meter(lab, "--dnstap", socket, "--threads", 4)
    unbound(lab, f"dnstap-socket-path: {socket}")
    live.says("is open")

    names = lab.write("names", "".join(f"n{number}.example A\n" for number in range(20)))
    doh = ["-m", "doh", "-O", f"doh-uri=https://{RESOLVER}/dns-query"]
    lab.start(lab.client, "dnsperf", *doh, "-s", RESOLVER, "-d", names, "-n", 1, "-Q", 20).wait()
    time.sleep(2)
    live.stop()

    rows = select(out, "transactions", "transport, status, count(*)", f"where client = '{CLIENT}' group by all")
    assert rows == [("doh", "answered", 20)]


def test_a_resolver_that_restarts_keeps_its_sensor_over_tcp(lab):
    lab.nsd()
    live, out = meter(lab, "--dnstap", 6000, "--sensor-from-identity", "--metrics", "127.0.0.1:9153")
    settings = ["dnstap-ip: 127.0.0.1@6000", "dnstap-tls: no", "dnstap-send-identity: yes", "dnstap-identity: ams1"]
    for connection in (1, 2):
        resolver = unbound(lab, *settings)
        live.says(f"connection {connection} from 127.0.0.1")
        lab.dnsperf(200)
        # Unbound does not send the frames that it still holds when it stops.
        wait_for(lambda count=200 * connection: f'"{RESOLVER}",status="answered"}} {count}' in metrics(lab))
        resolver.stop()
    live.says("metering the sensor ams1")
    run("promtool", "check", "metrics", input=metrics(lab))
    live.stop()

    rows = select(out, "transactions", "sensor, status, count(*)", f"where client = '{CLIENT}' group by all")
    assert rows == [("ams1", "answered", 400)]
    assert "warning" not in live.err.read_text()
