"""`dnsvane live` sees what tcpdump sees, and shows it."""

import json
import pwd
import re
import shutil
import signal
import struct
import sys
import time

import pytest
from lab import CLIENT, DNSVANE, RESOLVER, ROOT, ZONE_SERVER, dnsvane, run, select, total, wait_for

# Each capture socket stamps a packet for itself.
UNTIMED = "* exclude (time, lookup_start, rtt_ns, rtt_last_ns)"
ORDER = "order by client, client_port, id, qname, time"


def test_live_and_read_give_the_same_rows_under_loss(served, folder):
    served.firewall(f"ip daddr {ZONE_SERVER} udp dport 53 numgen inc mod 50 == 9 counter drop")
    dumps = [served.tcpdump(interface, folder / f"{interface}.pcap") for interface in ("eth0", "lo")]
    live = served.live("-i", "eth0", "-i", "lo", "-o", folder / "live", "--rotate", "1s", "--timeout", "2s")
    everywhere = served.live("-i", "any", "--json", "--timeout", "2s")
    served.dnsperf(4000)
    time.sleep(2.5)
    served.dnsperf(2, tag="last")
    live.stop(signal.SIGINT)
    for dump in dumps:
        dump.stop()
    dnsvane("read", folder / "eth0.pcap", folder / "lo.pcap", "-o", folder / "read", "--timeout", "2s")

    rows = select(folder / "live", "transactions", UNTIMED, ORDER)
    assert len(rows) > 6000
    assert rows == select(folder / "read", "transactions", UNTIMED, ORDER)
    rtts = [select(folder / name, "transactions", "median(rtt_ns)")[0][0] for name in ("live", "read")]
    assert rtts[0] == pytest.approx(rtts[1], rel=0.1)
    dropped = int(re.search(r"packets (\d+)", served.run(served.server, "nft", "list", "ruleset"))[1])
    assert total(folder / "live", "flows", "unanswered") == dropped > 30
    assert total(folder / "live", "runs", "query_messages") == total(folder / "live", "transactions", "sends")
    assert json.loads(everywhere.stop())["outcomes"] == dnsvane("summary", folder / "read")["outcomes"]


def test_time_passes_on_an_idle_link(lab, folder):
    out = folder / "out"
    live = lab.live("-i", "eth0", "-o", out, "--rotate", "1s", "--interval", "1s", "--timeout", "1s")
    lab.clients("poisson", names=1, rate=20, seconds=0.5).child.wait()
    wait_for(lambda: total(out, "flows", "unanswered") == total(out, "runs", "query_messages") > 0)
    assert select(out, "transactions", "distinct status, icmp_error", "where icmp_error is not null") == [
        ("unanswered", "port_unreachable")
    ]
    live.says("100% lost").says(" 0 queries").stop()


def frames():
    """Queries: plain, with one VLAN tag, with two, in IPv4 fragments, in IPv6 fragments, and in VXLAN."""

    def udp(ident, port=53, payload=None):
        payload = payload or struct.pack("!6H", ident, 0, 1, 0, 0, 0) + b"\7example\0\0\1\0\1"
        return struct.pack("!4H", 4000, port, 8 + len(payload), 0) + payload

    def ipv4(payload, fragment=0):
        addresses = bytes([192, 0, 2, 1, 192, 0, 2, 53])
        return struct.pack("!5HBBH", 0x0800, 0x4500, 20 + len(payload), 7, fragment, 64, 17, 0) + addresses + payload

    def ipv6(payload, fragment):
        addresses = b"".join(bytes.fromhex("20010db8") + bytes(11) + bytes([last]) for last in (1, 53))
        header = struct.pack("!HIHBB", 0x86DD, 6 << 28, 8 + len(payload), 44, 64)
        return header + addresses + struct.pack("!BBHI", 17, 0, fragment, 7) + payload

    macs, tag = bytes.fromhex("020000000001020000000002"), b"\x81\0\0\7"
    packets = [ipv4(udp(1)), tag + ipv4(udp(2)), tag * 2 + ipv4(udp(3))]
    packets += [
        tag + ipv4(udp(4)[:16], 0x2000),
        tag + ipv4(udp(4)[16:], 2),
        ipv6(udp(5)[:16], 1),
        ipv6(udp(5)[16:], 16),
    ]
    packets += [ipv4(udp(0, 4789, b"\x08" + bytes(7) + macs + ipv4(udp(6)))), ipv4(udp(7, 123))]
    records = (struct.pack("<4I", 0, 0, 12 + len(packet), 12 + len(packet)) + macs + packet for packet in packets)
    return struct.pack("<IHH4I", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1) + b"".join(records)


def test_the_kernel_filter_keeps_tags_and_fragments_and_can_be_changed(lab, folder):
    (folder / "frames.pcap").write_bytes(frames())
    cases = {
        "default": ([], [1, 2, 3, 4, 5]),
        "wide": (["--tunnels"], [1, 2, 3, 4, 5, 6]),
        "own": (["--filter=ip6"], [5]),
    }
    meters = [lab.live("-i", "eth0", "-o", folder / name, *flags) for name, (flags, _) in cases.items()]
    lab.run(lab.client, "tcpreplay", "-q", "-t", "-i", "eth0", folder / "frames.pcap")
    for meter, (name, (_, ids)) in zip(meters, cases.items(), strict=True):
        meter.stop()
        assert select(folder / name, "transactions", "list(id order by id)") == [(ids,)]
    assert total(folder / "default", "runs", "packets_other_port") == 0
    lab.start(lab.server, DNSVANE, "live", "-i", "eth0", "--filter", "prot 53").says("pcap-filter").wait(2)


def test_any_keeps_tagged_queries_and_says_that_it_is_not_promiscuous(lab, folder):
    (folder / "frames.pcap").write_bytes(frames())
    live = lab.live("-i", "any", "-o", folder / "out")
    content = lab.live("-i", "any", "--no-promiscuous", "--tunnels")
    lab.run(lab.client, "tcpreplay", "-q", "-t", "-i", "eth0", folder / "frames.pcap")
    live.stop()
    content.stop()
    assert live.err.read_text().count("never promiscuous") == 1
    assert "promiscuous" not in content.err.read_text()
    assert total(folder / "out", "runs", "packets") == 7
    # The query with two tags passes too, but recent kernels hand it over with the wrong EtherType.
    assert select(folder / "out", "transactions", "list(id order by id)", "where id != 3") == [([1, 2, 4, 5],)]


@pytest.mark.parametrize("interface", ["eth0", "lo", "any"])
def test_the_kernel_takes_the_widest_filter(lab, interface):
    live = lab.live("-i", interface, "--tunnels", "--vxlan-port", 4790)
    live.stop()
    # libpcap says so when it has to filter in the process instead.
    assert "Kernel filter failed" not in live.err.read_text()


@pytest.mark.parametrize("end", ["server", "client"], ids=["set_down", "no_carrier"])
def test_a_link_that_goes_down_is_a_gap_even_without_root(served, folder, end):
    out, link = folder / "out", ["ip", "-n", getattr(served, end), "link", "set", "eth0"]
    live = served.live("-i", "eth0", "-o", out, "--user", "nobody")
    served.dnsperf(100)
    run(*link, "down")
    live.says("eth0 is down")
    time.sleep(2)
    run(*link, "up")
    live.says("eth0 is up again")
    served.dnsperf(100)
    time.sleep(3)
    live.stop()
    assert live.err.read_text().count("is down") == 1
    assert total(out, "flows", "answered") == 200
    assert 2 <= total(out, "runs", "gap_seconds") <= 4


WARNING_LIBPCAP = """
#define _GNU_SOURCE
#include <dlfcn.h>
#define PCAP_WARNING_PROMISC_NOTSUP 2

int pcap_activate(void *handle) {
    int (*activate)(void *) = dlsym(RTLD_NEXT, "pcap_activate");
    int status = activate(handle);
    return status == 0 ? PCAP_WARNING_PROMISC_NOTSUP : status;
}
"""


def test_a_warning_from_libpcap_is_not_fatal(served, folder):
    # No virtual device makes every release of libpcap warn, so a wrapper adds the warning.
    wrapper = folder / "warning.so"
    run("cc", "-shared", "-fPIC", "-o", wrapper, served.write("warning.c", WARNING_LIBPCAP))
    command = [DNSVANE, "live", "-i", "eth0", "-o", folder / "out"]
    live = served.start(served.server, "env", f"LD_PRELOAD={wrapper}", *command).says("libpcap warns about eth0")
    served.dnsperf(100)
    live.says("promiscuous mode").stop()
    assert total(folder / "out", "flows", "answered") == 100


def test_an_interface_that_is_down_at_the_start_is_refused(lab):
    run("ip", "-n", lab.server, "link", "set", "eth0", "down")
    lab.start(lab.server, DNSVANE, "live", "-i", "eth0").says("ip link set eth0 up").wait(1)


def metrics(lab):
    fetch = "import http.client as h; c = h.HTTPConnection('127.0.0.1', 9153); c.request('GET', '/metrics')\n"
    fetch += "print(c.getresponse().read().decode(), end='')"
    return lab.run(lab.server, sys.executable, "-c", fetch)


def test_metrics_pass_promtool_and_cap_their_labels(served):
    live = served.live("-i", "any", "--metrics", "127.0.0.1:9153", "--timeout", "1s")
    served.dnsperf(200)
    scatter = "for n in range(300): socket.socket(type=2).sendto(bytes(12), (f'127.1.{n // 200}.{n % 200 + 1}', 53))"
    served.run(served.server, sys.executable, "-c", f"import socket\n{scatter}")

    unanswered = r'dnsvane_transactions_total{.*status="unanswered"} (\d+)'
    wait_for(lambda: sum(map(int, re.findall(unanswered, metrics(served)))) == 300)
    run("promtool", "check", "metrics", input=metrics(served))
    assert f'dnsvane_rtt_seconds_count{{server="{RESOLVER}"}} 200' in metrics(served)
    assert len(set(re.findall(r'server="([^"]+)"', metrics(served)))) == 101
    live.stop()


def test_a_silenced_zone_shows_on_the_screen_in_the_log_and_in_the_metrics(lab, folder):
    dying = "127.0.0.10"
    lab.nsd(f"shop.example. NS ns.shop.example.\nns.shop.example. A {dying}\n")
    lab.nsd("*.shop.example. A 198.51.100.2\n", zone="shop.example.", address=dying)
    lab.unbound()
    live = lab.live("-i", "any", "--metrics", "127.0.0.1:9153")
    tmux = ["tmux", "-u", "-S", folder / "tmux"]
    lab.run(lab.server, *tmux, "new", "-d", "-x", 100, "-y", 30, f"{DNSVANE} live -i any --duration 120s")

    def silent_zones():
        return int(re.search(r'dnsvane_incidents{kind="zone_silent"} (\d+)', metrics(lab))[1])

    try:
        names = lab.write("shop", "".join(f"n{n}.shop.example A\nn{n}.example A\n" for n in range(200)))
        lab.start(lab.client, "dnsperf", "-s", RESOLVER, "-d", names, "-n", 1, "-Q", 6, "-t", 5, "-q", 200)
        time.sleep(4)
        assert silent_zones() == 0
        lab.firewall(f"ip daddr {dying} drop")
        wait_for(lambda: silent_zones() == 1, seconds=30)
        live.says("zone_silent: shop.example was unreachable")
        wait_for(lambda: re.search(r"! since [\d:]+ shop.example was unr", run(*tmux, "capture-pane", "-p")))
    finally:
        run(*tmux, "kill-server")
    live.stop()
    assert live.err.read_text().count("dnsvane: incident") == 1


def test_a_terminal_gets_a_table_that_refreshes(served, folder):
    tmux = ["tmux", "-u", "-S", folder / "tmux"]
    served.run(served.server, *tmux, "new", "-d", "-x", 100, "-y", 30, f"{DNSVANE} live -i eth0 --duration 60s")
    try:
        wait_for(lambda: "q/s" in run(*tmux, "capture-pane", "-p"))
        served.dnsperf(1000, rate=500)
        wait_for(lambda: "2,000 packets" in run(*tmux, "capture-pane", "-p"))
        screen = run(*tmux, "capture-pane", "-p")
        assert screen.count("q/s") == 1 and re.search(rf"{RESOLVER} +[\d,]+ +[\d.]+ +0 +0% .*█", screen)
    finally:
        run(*tmux, "kill-server")


def test_user_drops_root_and_nothing_is_world_readable(served, folder):
    out, nobody = folder / "out", pwd.getpwnam("nobody")
    live = served.live("-i", "eth0", "-o", out, "--user", "nobody", "--mask", "24,48")
    with open(f"/proc/{live.child.pid}/status") as status:
        fields = dict(line.split(":", 1) for line in status)
    assert set(fields["Uid"].split()) == {str(nobody.pw_uid)} and int(fields["CapPrm"], 16) == 0
    served.dnsperf(100)
    live.stop()
    assert select(out, "transactions", "client, count(*)", "group by 1") == [(CLIENT.removesuffix("1") + "0", 100)]
    assert all(path.stat().st_uid == nobody.pw_uid and not path.stat().st_mode & 0o007 for path in out.rglob("*"))


def test_without_an_interface_or_permission_it_says_what_to_do(lab, folder):
    assert re.search(rf"eth0 +{RESOLVER}", lab.start(lab.server, DNSVANE, "live").says("with -i").wait(2))
    lab.start(lab.server, DNSVANE, "live", "-i", "eth9").says("the interfaces are eth0").wait(1)
    program = shutil.copy(DNSVANE, folder)
    unprivileged = ["setpriv", "--reuid=65534", "--regid=65534", "--clear-groups", program, "live", "-i", "eth0"]
    lab.start(lab.server, *unprivileged).says(f"sudo setcap cap_net_raw=ep {program}").wait(1)
    run("setcap", "cap_net_raw=ep", program)
    lab.start(lab.server, *unprivileged).says("capturing on").stop()


def test_the_systemd_unit_is_valid_and_hardened(folder):
    unit = (ROOT / "tools/dnsvane/packaging/dnsvane.service").read_text().replace("/usr/bin/dnsvane", DNSVANE)
    (folder / "dnsvane.service").write_text(unit)
    run("systemd-analyze", "verify", "--man=no", folder / "dnsvane.service")
    run("systemd-analyze", "security", "--offline=yes", "--threshold=25", folder / "dnsvane.service")
