"""The kernel's own NAT, bridges and segmentation offload, seen with `-i any`."""

import os
import sys
import time

import pytest
from lab import CLIENT, DNSVANE, RESOLVER, dnsvane, run, select, total

SERVICE, NODE, POD = "10.96.0.10", "10.244.0.1", "10.244.0.9"

SERVER = """
import socket, sys
udp = socket.socket(type=socket.SOCK_DGRAM)
udp.bind((sys.argv[1], int(sys.argv[2])))
udp.settimeout(60)
print("ready", file=sys.stderr)
for _ in range(1000):
    query, peer = udp.recvfrom(999)
    if query[1] % 10 != 3:
        udp.sendto(query[:2] + b"\\x81\\x80" + query[4:], peer)
"""

CLIENTS = """
import socket, sys, time
UDP_SEGMENT = 103
batch = int(sys.argv[2])
udp = socket.socket(type=socket.SOCK_DGRAM)
query = lambda n: bytes([0, n, 1, 0, 0, 1, 0, 0, 0, 0, 0, 0, 3]) + b"%03d\\x07example\\0\\0\\1\\0\\1" % n
if batch > 1:
    udp.setsockopt(socket.SOL_UDP, UDP_SEGMENT, len(query(0)))
for first in range(0, 100, batch):
    udp.sendto(b"".join(map(query, range(first, first + batch))), (sys.argv[1], 53))
    time.sleep(0.005)
"""


@pytest.fixture
def pod(lab):
    """A third host, behind a bridge on the server, which routes between it and the client."""
    name = f"dnsvane-{os.getpid()}-pod"
    run("ip", "netns", "add", name)
    try:
        for command in (
            "link add br0 up type bridge",
            f"link add veth0 up master br0 type veth peer eth0 netns {name}",
            f"address add {NODE}/24 dev br0",
        ):
            run("ip", "-n", lab.server, *command.split())
        for command in ("link set eth0 up", f"address add {POD}/24 dev eth0", f"route add default via {NODE}"):
            run("ip", "-n", name, *command.split())
        run("ip", "-n", lab.client, "route", "add", SERVICE, "via", RESOLVER)
        lab.run(lab.server, "sh", "-c", "echo 1 > /proc/sys/net/ipv4/ip_forward")
        yield name
    finally:
        run("ip", "netns", "delete", name)


def nat(lab, **rules):
    chains = [f"chain {hook} {{ type nat hook {hook} priority 0; {rule}; }};" for hook, rule in rules.items()]
    lab.run(lab.server, "nft", "-f", "-", input=f"table ip nat {{ {' '.join(chains)} }}")


def meter(lab, folder, host, target, batch=1):
    """Sends 100 queries, of which the server drops 10. Returns the rows, which `live` and `read` must agree on."""
    live = lab.live("-i", "any", "-o", folder / "live", "--timeout", "500ms")
    tcpdump = ["tcpdump", "-n", "-Z", "root", "--immediate-mode", "-s", 2000, "-B", 65536, "-i", "any"]
    dump = lab.start(lab.server, *tcpdump, "-w", folder / "any.pcap", "udp").says("listening")
    lab.run(host, sys.executable, "-c", CLIENTS, target, batch)
    time.sleep(1)
    live.stop()
    dump.stop()
    dnsvane("read", folder / "any.pcap", "-o", folder / "read", "--timeout", "500ms")
    columns = "client, server, status = 'answered', count(*), sum(sends)"
    rows = [select(folder / name, "transactions", columns, "group by all order by all") for name in ("live", "read")]
    assert rows[0] == rows[1]
    return rows[0]


@pytest.mark.parametrize("masquerade", [False, True])
def test_a_service_address_counts_each_query_once_with_its_true_ends(lab, pod, folder, masquerade):
    nat(lab, prerouting=f"ip daddr {SERVICE} dnat to {POD}", postrouting="masquerade" if masquerade else "accept")
    lab.start(pod, sys.executable, "-c", SERVER, POD, 53).says("ready")
    assert meter(lab, folder, lab.client, SERVICE) == [(CLIENT, POD, False, 10, 10), (CLIENT, POD, True, 90, 90)]
    assert [total(folder / "live", "runs", f"{kind}_copies") for kind in ("query", "response")] == [200, 180]


def test_warm_sees_each_query_to_a_service_address_once(lab, pod):
    nat(lab, prerouting=f"ip daddr {SERVICE} dnat to {POD}")
    run("ip", "-n", lab.server, "route", "add", SERVICE, "via", POD)
    lab.start(pod, sys.executable, "-c", SERVER, POD, 53).says("ready")
    warm = lab.start(lab.server, DNSVANE, "warm", "-i", "any", "--resolver", SERVICE, "--watch", POD, "--dry-run")
    warm.says("capturing on")
    lab.run(lab.client, sys.executable, "-c", CLIENTS, SERVICE, 1)
    time.sleep(0.5)
    assert "100 client queries" in warm.stop()


def test_dockers_embedded_resolver_is_found_on_its_high_port(lab, folder):
    nat(lab, output="ip daddr 127.0.0.11 udp dport 53 dnat to 127.0.0.11:41953")
    lab.start(lab.server, sys.executable, "-c", SERVER, "127.0.0.11", 41953).says("ready")
    ends = ("127.0.0.1", "127.0.0.11")
    assert meter(lab, folder, lab.server, "127.0.0.11") == [(*ends, False, 10, 10), (*ends, True, 90, 90)]


def test_offloaded_queries_are_cut_apart(lab, folder):
    lab.start(lab.server, sys.executable, "-c", SERVER, RESOLVER, 53).says("ready")
    ends = (CLIENT, RESOLVER)
    assert meter(lab, folder, lab.client, RESOLVER, batch=10) == [(*ends, False, 10, 10), (*ends, True, 90, 90)]
    assert total(folder / "live", "runs", "packets_dns_udp") == 10 + 90
