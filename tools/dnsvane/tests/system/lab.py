"""Two hosts in network namespaces of their own, with real servers on one and clients on the other."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import duckdb

HERE = Path(__file__).parent
ROOT = HERE.parents[3]
DNSVANE = os.environ.get("DNSVANE", str(ROOT / "target/release/dnsvane"))
RESOLVER, CLIENT, ZONE_SERVER = "192.0.2.53", "192.0.2.1", "127.0.0.9"


def run(*command, timeout=600, **options):
    done = subprocess.run([*map(str, command)], capture_output=True, text=True, timeout=timeout, **options)
    assert done.returncode == 0, f"{command}: {done.stdout}{done.stderr}"
    return done.stdout


def dnsvane(*arguments):
    return json.loads(run(DNSVANE, *arguments, "--json"))


def select(dataset, table, columns, rest=""):
    files = [str(file) for file in Path(dataset).glob(f"{table}/*/*.parquet")]
    return duckdb.execute(f"select {columns} from read_parquet(?) {rest}", [files]).fetchall() if files else []


def total(dataset, table, expression):
    rows = select(dataset, table, f"sum({expression})")
    return (rows[0][0] or 0) if rows else 0


def wait_for(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.1)


class Process:
    def __init__(self, command, log):
        self.out, self.err = log.with_suffix(".out"), log.with_suffix(".err")
        with self.out.open("w") as out, self.err.open("w") as err:
            self.child = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=out, stderr=err)

    def says(self, text):
        wait_for(lambda: text in self.err.read_text() or self.child.poll() is not None)
        assert text in self.err.read_text()
        return self

    def wait(self, code=0):
        assert self.child.wait(180) == code, self.err.read_text()
        return self.out.read_text()

    def stop(self, how=signal.SIGTERM, code=0):
        self.child.send_signal(how)
        return self.wait(code)


class Lab:
    """`server` has the resolver at eth0 and the zone server on loopback. `client` is at the link's other end."""

    def __init__(self, folder):
        self.folder, self.processes = folder, []
        self.server, self.client = (f"dnsvane-{os.getpid()}-{host}" for host in ("server", "client"))
        for host in (self.server, self.client):
            run("ip", "netns", "add", host)
            run("ip", "-n", host, "link", "set", "lo", "up")
            # IPv6 would add packets of its own to those that the tests count.
            self.run(host, "sh", "-c", "echo 1 > /proc/sys/net/ipv6/conf/default/disable_ipv6 || true")
        self.connect()

    def connect(self):
        run("ip", "-n", self.server, "link", "add", "eth0", "type", "veth", "peer", "eth0", "netns", self.client)
        for host, address in ((self.server, RESOLVER), (self.client, CLIENT)):
            run("ip", "-n", host, "address", "add", f"{address}/24", "dev", "eth0")
            run("ip", "-n", host, "link", "set", "eth0", "up")

    def close(self):
        for process in self.processes:
            process.child.kill()
            process.child.wait()
        for host in (self.server, self.client):
            run("ip", "netns", "delete", host)

    def run(self, host, *command, **options):
        return run("ip", "netns", "exec", host, *command, **options)

    def start(self, host, *command):
        log = self.folder / f"log{len(self.processes)}"
        self.processes.append(Process(["ip", "netns", "exec", host, *map(str, command)], log))
        return self.processes[-1]

    def write(self, name, text):
        (self.folder / name).write_text(text)
        return self.folder / name

    def firewall(self, rule):
        """Applies an nftables rule to what the server receives."""
        chain = f"table ip lab {{ chain in {{ type filter hook input priority 0; {rule}; }}; }}"
        self.run(self.server, "nft", "-f", "-", input=chain)

    def live(self, *arguments):
        return self.start(self.server, DNSVANE, "live", *arguments).says("capturing on")

    def tcpdump(self, interface, file):
        command = ["tcpdump", "-n", "-Z", "root", "--immediate-mode", "-s", 2000, "-B", 65536, "-i", interface]
        return self.start(self.server, *command, "-w", file, "port", 53).says("listening")

    def nsd(self, records="", zone=".", address=ZONE_SERVER):
        """By default, a root zone that answers for every name under `example`."""
        own = f"ns.{zone.lstrip('.')}"
        records += "*.example. A 198.51.100.1\n" if zone == "." else ""
        text = f"$TTL 60\n{zone} SOA {own} h. 1 60 60 60 60\n{zone} NS {own}\n{own} A {address}\n{records}"
        files = "".join(f' {key}: ""\n' for key in ("username", "database", "pidfile", "zonelistfile", "xfrdfile"))
        settings = f"server:\n ip-address: {address}\n rrl-ratelimit: 0\n xfrdir: {self.folder}\n{files}"
        settings += f'remote-control:\n control-enable: no\nzone:\n name: "{zone}"\n'
        settings += f" zonefile: {self.write(f'{address}.zone', text)}\n"
        config = self.write(f"{address}.conf", settings)
        # Its children must go with it.
        command = ["unshare", "--pid", "--fork", "--kill-child", "nsd", "-d", "-c", config]
        return self.start(self.server, *command).says("nsd started")

    def zones(self, **settings):
        """A root zone whose records change, and whose answers can be slow."""
        return self.start(self.server, sys.executable, HERE / "scripted.py", "serve", json.dumps(settings)).says(
            "ready"
        )

    def clients(self, kind, **settings):
        return self.start(self.client, sys.executable, HERE / "scripted.py", kind, json.dumps(settings))

    def unbound(self, *lines, access="allow_snoop"):
        hints = self.write("hints", f". 3600 NS ns.\nns. 3600 A {ZONE_SERVER}\n")
        settings = [
            *(f'{key}: ""' for key in ("username", "chroot", "pidfile", "logfile")),
            *(f"{key}: no" for key in ("use-syslog", "do-ip6", "do-not-query-localhost", "qname-minimisation")),
            f"interface: {RESOLVER}",
            f"outgoing-interface: {RESOLVER}",
            f"access-control: 192.0.2.0/24 {access}",
            f"root-hints: {hints}",
            "module-config: iterator",
            *lines,
        ]
        config = self.write("unbound.conf", "server:\n" + "\n".join(settings) + "\n")
        return self.start(self.server, "unbound", "-d", "-c", config).says("start of service")

    def dnsperf(self, count, rate=2000, tag="a"):
        names = self.write("names", "".join(f"{tag}{number % (count // 2)}.example A\n" for number in range(count)))
        return self.run(self.client, "dnsperf", "-s", RESOLVER, "-d", names, "-n", 1, "-Q", rate, "-t", 2, "-q", 100)
