"""The job on a real cluster of two executor processes, bound to loopback."""

import json
import lzma
import os
import struct
import subprocess
import sys
from math import inf
from pathlib import Path

import pyspark
from dnsvane_spark.plan import Capture, windows
from lab import DNSVANE, ROOT, dnsvane, select

RESOLVER = "--resolver=192.0.2.53=2001:db8::53"

# Stands in for the binary. After its third read, whose output is then orphaned, it kills the executor above it.
SABOTEUR = """#!/bin/sh
{binary} "$@"
status=$?
if [ "$2" = read ] && echo >> {folder}/reads && [ $(wc -l < {folder}/reads) -ge 3 ] && mkdir {folder}/killed; then
    pid=$$
    while [ $pid -gt 1 ] && ! grep -qa 'CoarseGrained[E]xecutorBackend' /proc/$pid/cmdline; do
        pid=$(awk '/^PPid/ {{print $2}}' /proc/$pid/status)
    done
    [ $pid -gt 1 ] && kill -9 $pid
fi 2>/dev/null
exit $status
"""


def rotate(folder, packets):
    """The demo in files of so many packets, which end anywhere, even between a query and its response."""
    data, records, at = lzma.decompress((ROOT / "fixtures/demo.pcap.xz").read_bytes()), [], 24
    while at < len(data):
        records.append(data[at : at + 16 + struct.unpack_from("<I", data, at + 8)[0]])
        at += len(records[-1])
    folder.mkdir()
    for first in range(0, len(records), packets):
        (folder / f"{first}.pcap").write_bytes(data[:24] + b"".join(records[first : first + packets]))
    return folder


def test_with_an_executor_killed_and_a_file_damaged_the_result_is_that_of_one_read(tmp_path):
    sites = {"ams": rotate(tmp_path / "ams", 1501), "lax": rotate(tmp_path / "lax", 7001)}
    with (sites["lax"] / "7001.pcap").open("r+b") as file:
        file.seek(300_000)
        file.write(b"\xff" * 2000)
    saboteur = tmp_path / "dnsvane"
    saboteur.write_text(SABOTEUR.format(binary=DNSVANE, folder=tmp_path))
    saboteur.chmod(0o755)

    home = Path(pyspark.__file__).parent
    environment = {"SPARK_HOME": str(home), "SPARK_LOCAL_IP": "127.0.0.1", "SPARK_LOCAL_HOSTNAME": "localhost"}
    environment |= {"SPARK_SCALA_VERSION": "2.13", "PYSPARK_PYTHON": sys.executable}
    settings = ["spark.ui.enabled=false", "spark.speculation=true", "spark.speculation.quantile=0.3"]
    command = [home / "bin/spark-submit", "--master", "local-cluster[2,1,1024]"]
    command += [word for setting in settings for word in ("--conf", setting)]
    command += [ROOT / "tools/spark/dnsvane_spark/__main__.py", *(f"{name}={path}" for name, path in sites.items())]
    command += ["-o", tmp_path / "out", "--binary", saboteur, "--shards", "3", f"--read-flags={RESOLVER}"]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True, timeout=600)
    log = done.stdout + done.stderr
    assert done.returncode == 3, log[-5000:]
    assert "Lost executor" in log and log.count("dnsvane-spark: warning") == 1 and "7001.pcap is damaged at byte" in log

    for name, path in sites.items():
        subprocess.run([DNSVANE, "read", path, "-o", tmp_path / "one", "--sensor", name, RESOLVER], capture_output=True)
    dnsvane("freshness", tmp_path / "one")
    for table in ("transactions", "flows", "retries", "downloads", "freshness"):
        # The last digits of a sum depend on its order.
        exact = "columns(lambda name: not regexp_matches(name, 'mean_ms|stddev|skewness'))::text"
        ours, theirs = (select(tmp_path / name, table, exact, "order by all") for name in ("out", "one"))
        assert ours and ours == theirs, table
    summary = json.JSONDecoder().raw_decode(done.stdout[done.stdout.index("{\n") :])[0]
    assert summary["servers"] == dnsvane("summary", tmp_path / "one")["servers"]
    assert not list(tmp_path.glob(".out*"))


def test_windows_tile_time_and_read_past_a_gap():
    captures = [Capture("c", 5000, 5100), Capture("a", 10, 640), Capture("b", 640, 900)]
    assert [(window.start, window.end, window.files) for window in windows("s", captures, 300, 120)] == [
        (-inf, 600, ("a", "b", "c")),
        (600, 4800, ("a", "b", "c")),
        (4800, inf, ("c",)),
    ]
    assert windows("s", [], 300, 120) == []
