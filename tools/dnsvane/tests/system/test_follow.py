"""`dnsvane read --follow` behind a real tcpdump that rotates its files."""

import signal

import pytest
from lab import DNSVANE, dnsvane, run, select, total, wait_for
from test_live import metrics

SETTINGS = ["--timeout", "1s", "--interval", "1s"]


@pytest.mark.parametrize("compress", [[], ["-z", "gzip"]], ids=["plain", "gzip"])
def test_behind_tcpdump_the_rows_are_those_of_one_read_despite_kills(served, folder, compress):
    captures, out, whole = folder / "captures", folder / "out", folder / "whole"
    captures.mkdir()

    def follow(*more):
        command = [DNSVANE, "read", captures, "--follow", "-o", out, *SETTINGS, "--edge", "1500ms", *more]
        return served.start(served.server, *command).says("following")

    command = ["tcpdump", "-n", "-Z", "root", "--immediate-mode", "-i", "eth0", "-G", 2, *compress]
    tcpdump = served.start(served.server, *command, "-w", captures / "%s.pcap", "port", 53).says("listening")
    load = served.clients("poisson", names=20, rate=20, seconds=16)
    killed = []
    for _ in range(2):
        killed.append(follow().says("stored:"))
        killed[-1].stop(signal.SIGKILL, -9)

    last = follow("--idle", "4s", "--metrics", "127.0.0.1:9153")
    load.wait()
    tcpdump.stop()
    wait_for(lambda: not compress or len(list(captures.glob("*.pcap"))) <= 1)
    files = sorted(captures.iterdir())
    packets = dnsvane("read", captures, "-o", whole, *SETTINGS)["counters"]["packets"]
    wait_for(lambda: total(out, "runs", "packets") >= packets)
    run("promtool", "check", "metrics", input=metrics(served))
    last.stop()

    assert len(files) > 5 and sorted(captures.iterdir()) == files
    assert any(file.suffix == ".gz" for file in files) == bool(compress)
    assert total(out, "runs", "packets") == packets > 2000
    assert select(out, "transactions", "*", "order by all") == select(whole, "transactions", "*", "order by all")
    assert total(out, "flows", "answered") == total(whole, "flows", "answered")
    assert not any("warning" in process.err.read_text() for process in [*killed, last])
