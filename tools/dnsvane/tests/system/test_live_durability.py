"""`dnsvane live` loses nothing, or says what it lost."""

import json
import signal
import time

from lab import CLIENT, DNSVANE, ROOT, dnsvane, run, select, total, wait_for


def test_a_signal_drains_the_kernels_buffer(served, folder):
    live = served.live("-i", "eth0", "-o", folder / "out")
    live.child.send_signal(signal.SIGSTOP)
    served.dnsperf(3000, rate=10000)
    live.child.send_signal(signal.SIGTERM)
    live.stop(signal.SIGCONT)
    assert select(folder / "out", "transactions", "status, count(*)", "group by 1") == [("answered", 3000)]
    assert not list((folder / "out").glob(".*"))


def test_what_the_kernel_drops_is_counted(served, folder):
    live = served.live("-i", "eth0", "-o", folder / "out", "--buffer", "1MiB")
    live.child.send_signal(signal.SIGSTOP)
    served.dnsperf(10000, rate=10000)
    live.child.send_signal(signal.SIGCONT)
    assert "dropped by the kernel" in " ".join(live.stop().split())
    assert total(folder / "out", "runs", "packets_dns_udp + dropped_by_kernel") == 20000


def test_after_kill_9_the_next_start_recovers_each_row_once(served, folder):
    out, key = folder / "out", served.write("key", "a key that is long enough")
    arguments = ["-i", "eth0", "-o", out, "--rotate", "1h", "--anonymize", key]
    for round_ in range(2):
        live = served.live(*arguments)
        served.start(served.server, DNSVANE, "live", *arguments).says("in use by another").wait(1)
        served.dnsperf(1000, tag=f"r{round_}-")
        time.sleep(2)
        live.stop(signal.SIGKILL, -9)
        assert not any(CLIENT.encode() in file.read_bytes() for file in out.glob(".journal-*/.*"))
    served.live(*arguments).says("recovered 1,000 transactions").stop()
    served.live(*arguments).stop()
    assert select(out, "transactions", "count(*), count(distinct (qname, id)), count(distinct client)") == [
        (2000, 2000, 1)
    ]
    assert select(out, "transactions", "count(*)", f"where client = '{CLIENT}'") == [(0,)]
    assert total(out, "flows", "answered") == total(out, "retries", "answered") == 2000
    assert total(out, "runs", "query_messages") == 2000


def test_kills_at_any_moment_double_nothing_and_readers_see_only_whole_files(served, folder):
    out = folder / "out"
    load = served.clients("poisson", names=20, rate=20, seconds=12)
    for pause in (1.05, 1.3, 2.0, 1.55, 1.8):
        live, end = served.live("-i", "eth0", "-o", out, "--rotate", "1s"), time.monotonic() + pause
        while time.monotonic() < end:
            select(out, "transactions", "count(qname)")
        live.stop(signal.SIGKILL, -9)
    served.live("-i", "eth0", "-o", out).stop()
    load.wait()
    [(rows, distinct)] = select(out, "transactions", "count(*), count(distinct (time, id))")
    assert rows == distinct > 500


def test_compact_beside_live_loses_and_doubles_nothing(served, folder):
    out = folder / "out"
    live = served.live("-i", "eth0", "-o", out, "--rotate", "1s")
    load = served.clients("poisson", names=20, rate=20, seconds=7)
    wait_for(lambda: select(out, "runs", "run"))
    while load.child.poll() is None:
        dnsvane("compact", out)
    live.stop()
    replies = json.loads(load.wait())["replies"]
    assert len(list(out.glob("transactions/*/*"))) <= 3 < len(select(out, "runs", "run"))
    assert select(out, "transactions", "count(*), count(distinct (time, id))") == [(replies, replies)]


def test_a_full_disk_is_reported_once_and_the_gap_recorded(served, folder):
    disk = folder / "disk"
    disk.mkdir()
    run("mount", "-t", "tmpfs", "-o", "size=8m", "tmpfs", disk)
    try:
        live = served.live("-i", "eth0", "-o", disk / "out", "--rotate", "2s")
        served.dnsperf(500, tag="before")
        wait_for(lambda: total(disk / "out", "transactions", "sends") == 500)
        wait_for(lambda: not list(disk.glob("out/.stage*")))
        run("sh", "-c", f"cat /dev/zero > {disk}/filler || true")
        served.dnsperf(3000, rate=1000, tag="during")
        live.says("No space left")
        (disk / "filler").unlink()
        served.dnsperf(500, tag="after")
        live.says("writing works again").stop()
        assert live.err.read_text().count("writing will be tried again") == 1
        lost = total(disk / "out", "runs", "unwritten_rows")
        assert lost > 0 and total(disk / "out", "transactions", "sends") + lost >= 4000
        assert total(disk / "out", "runs", "query_messages") == 4000 and total(disk / "out", "runs", "gap_seconds") >= 1
    finally:
        run("umount", "--lazy", disk)


def test_an_interface_that_vanishes_is_opened_again(served, folder):
    live = served.live("-i", "eth0", "-o", folder / "out")
    served.dnsperf(100)
    time.sleep(0.3)
    run("ip", "-n", served.server, "link", "delete", "eth0")
    live.says("eth0 is gone")
    time.sleep(2)
    served.connect()
    live.says("eth0 is back")
    served.dnsperf(100)
    live.stop()
    assert live.err.read_text().count("is gone") == 1
    assert total(folder / "out", "flows", "answered") == 200 and total(folder / "out", "runs", "gap_seconds") >= 2


def test_keep_and_max_size_remove_only_this_sensors_oldest_files(lab, folder):
    out = folder / "out"
    for sensor in ("mine", "mine2"):
        dnsvane("read", ROOT / "fixtures/demo.pcap.xz", "-o", out, "--sensor", sensor)
    (out / "flows/date=2026-01-01/notes.txt").write_text("not ours")
    others = {path for path in out.rglob("*.*") if not path.name.startswith("mine@")}
    arguments = ["-i", "eth0", "-o", out, "--sensor", "mine", "--rotate", "1s", "--duration", "5s"]

    lab.live(*arguments, "--keep", "3s").wait()
    assert 2 <= len(select(out, "runs", "run", "where sensor = 'mine'")) <= 5
    assert select(out, "transactions", "distinct sensor") == [("mine2",)]
    lab.live(*arguments, "--max-size", "60KB").wait()
    assert 0 < sum(path.stat().st_size for path in out.rglob("mine@*")) <= 60_000
    assert all(path.exists() for path in others)


def test_keep_removes_what_the_analyses_made_of_old_traffic(lab, folder):
    out = folder / "out"
    dnsvane("read", ROOT / "fixtures/demo.pcap.xz", "-o", out)
    for command in ("freshness", "latency", "cache", "replicate"):
        dnsvane(command, out)
    assert list(out.glob("replication_levels/date=2026-01-01/*"))
    lab.live("-i", "eth0", "-o", out, "--rotate", "1s", "--duration", "3s", "--keep", "1h").wait()
    assert not list(out.glob("*/date=2026-01-01"))


def test_a_power_cut_loses_no_more_than_a_crash(served, folder):
    """A copy of a disk image holds only what the file system has written to it, as a disk does after a power cut."""
    image, after_cut, disk = folder / "image", folder / "after-cut", folder / "disk"
    disk.mkdir()
    run("truncate", "--size=64M", image)
    run("mkfs.ext4", "-q", image)
    run("mount", "-o", "loop,commit=600", image, disk)
    try:
        live = served.live("-i", "eth0", "-o", disk / "out", "--rotate", "1h")
        served.dnsperf(1000)
        time.sleep(2)
        live.stop(signal.SIGKILL, -9)
        run("cp", image, after_cut)
        run("umount", disk)
        run("mount", "-o", "loop", after_cut, disk)
        served.live("-i", "eth0", "-o", disk / "out").stop()
        assert total(disk / "out", "transactions", "sends") == total(disk / "out", "flows", "answered") == 1000
    finally:
        run("umount", "--lazy", disk)


def test_freshness_windows_tile_the_run(lab, folder):
    out, schedule = folder / "out", {"epoch": time.time(), "interval": 3}
    lab.zones(ttl=1, **schedule)
    lab.unbound()
    windows = ["--freshness-every", "6s", "--min-downloads", 2, "--timeout", "1s", "--rotate", "1s"]
    live = lab.live("-i", "any", "-o", out, *windows)
    load = lab.clients("poisson", names=3, rate=10, seconds=19, **schedule)
    wait_for(lambda: select(out, "freshness", "name"))
    assert load.child.poll() is None
    load.wait()
    live.stop()
    assert len(select(out, "freshness", "window_start", "where name = 'n0.example' and vantage = 'both'")) >= 2
    [(downloads,)] = select(out, "transactions", "count(*)", "where aa and qname like '%example'")
    assert select(out, "downloads", "count(*)", "where vantage <> 'client' and name like '%example'") == [(downloads,)]
