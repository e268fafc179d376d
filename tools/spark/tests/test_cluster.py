"""The job on a real cluster of two executor processes, bound to loopback."""

import json
import lzma
import os
import struct
import subprocess
import sys
import tempfile
from math import inf
from pathlib import Path
from shutil import copy, which

import pyspark
import pytest
from dnsvane_spark import DnsvaneError
from dnsvane_spark.plan import Capture, windows
from dnsvane_spark.shipping import runnable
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

# Stands in for Java, and starts the whole executor as the user nobody, in a folder of its own.
JAVA_AS_NOBODY = """#!/bin/sh
cd "$(mktemp -d -p {folder})" && chown 65534 . || exit 1
export SPARK_EXECUTOR_DIRS=$PWD HOME=$PWD PYTHONPATH={packages}
exec {as_nobody} {java} "$@"
"""
AS_NOBODY = "setpriv --reuid=65534 --regid=65534 --clear-groups"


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


def damaged_sites(folder, packets):
    sites = {"ams": rotate(folder / "ams", packets), "lax": rotate(folder / "lax", 7001)}
    with (sites["lax"] / "7001.pcap").open("r+b") as file:
        file.seek(300_000)
        file.write(b"\xff" * 2000)
    return sites


def script(path, text):
    path.write_text(text)
    path.chmod(0o755)
    return path


def submit(*arguments, master="local-cluster[2,1,1024]", python=sys.executable, settings=(), status):
    """Returns the job's standard output, and all that it printed."""
    home = Path(pyspark.__file__).parent
    environment = {"SPARK_HOME": str(home), "SPARK_LOCAL_IP": "127.0.0.1", "SPARK_LOCAL_HOSTNAME": "localhost"}
    environment |= {"SPARK_SCALA_VERSION": "2.13", "PYSPARK_PYTHON": python, "PYSPARK_DRIVER_PYTHON": sys.executable}
    # These JVMs live too briefly to gain from the optimising compiler.
    environment["JAVA_TOOL_OPTIONS"] = "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC"
    settings = [*settings, "spark.ui.enabled=false", "spark.speculation=true", "spark.speculation.quantile=0.3"]
    settings += ["spark.executorEnv.AWS_EC2_METADATA_DISABLED=true"]
    command = [home / "bin/spark-submit", "--master", master]
    command += [word for setting in settings for word in ("--conf", setting)]
    command += [ROOT / "tools/spark/dnsvane_spark/__main__.py", *arguments]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True, timeout=600)
    log = done.stdout + done.stderr
    assert done.returncode == status, log[-5000:]
    return done.stdout, log


def assert_like_one_read(dataset, sites, one, *flags):
    for name, path in sites.items():
        subprocess.run([DNSVANE, "read", path, "-o", one, "--sensor", name, RESOLVER, *flags], capture_output=True)
    dnsvane("freshness", one)
    dnsvane("explain", one)
    assert_same_rows(dataset, one)


def assert_same_rows(dataset, one):
    for table in ("transactions", "flows", "retries", "counts", "downloads", "freshness", "incidents", "causes"):
        # The last digits of a sum depend on its order, and each site numbers its own incidents.
        exact = "columns(lambda name: not regexp_matches(name, 'mean_ms|stddev|skewness|^incident$'))::text"
        ours, theirs = (select(folder, table, exact, "order by all") for folder in (dataset, one))
        assert ours and ours == theirs, table

    incidents = select(dataset, "incidents", "incident, sensor, lookups_hurt", "where lookups_hurt > 0 order by all")
    causes = select(dataset, "causes", "incident, sensor, count(*)", "where incident > 0 group by all order by all")
    assert incidents == causes and len({number for number, *_ in incidents}) == len(incidents) >= 2


@pytest.fixture
def public():
    """A folder that other users can use, which pytest's own is not."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o777)
        yield Path(folder)


def executors_as_nobody(folder):
    """Options for `submit`. They are empty unless we are root, and nobody may read a Python and these packages."""
    packages = Path(pyspark.__file__).parents[1]
    for python in (sys.executable, f"/usr/bin/python3.{sys.version_info.minor}"):
        probe = [*AS_NOBODY.split(), "env", f"PYTHONPATH={packages}", python, "-c", "import pyarrow"]
        if subprocess.run(probe, capture_output=True).returncode == 0:
            (folder / "bin").mkdir()
            text = JAVA_AS_NOBODY.format(folder=folder, packages=packages, as_nobody=AS_NOBODY, java=which("java"))
            script(folder / "bin/java", text)
            return {"python": python, "settings": [f"spark.executorEnv.JAVA_HOME={folder}"]}
    return {}


def test_with_an_executor_killed_and_a_file_damaged_the_result_is_that_of_one_read(public, tmp_path):
    sites, out, as_nobody = damaged_sites(public, 1501), public / "out", executors_as_nobody(public)
    (public / "key").write_text("a key of at least thirty-two bytes, for the test alone")
    anonymize = f"--anonymize={public}/key"
    # Another user cannot reach this script, and so runs it only if it is shipped.
    saboteur = script(tmp_path / "dnsvane", SABOTEUR.format(binary=copy(DNSVANE, public), folder=public))
    arguments = [*(f"{name}={path}" for name, path in sites.items()), "-o", out, "--shards", "3", "--binary", saboteur]
    printed, log = submit(*arguments, f"--read-flags={RESOLVER} {anonymize}", **as_nobody, status=3)
    assert "Lost executor" in log and log.count("dnsvane-spark: warning") == 1 and "7001.pcap is damaged at byte" in log

    for path in [out, out / ".cache-links", *out.rglob("*")]:
        mode = 0o750 if path.is_dir() else 0o600 if path.name == ".cache-links" else 0o640
        assert (path.stat().st_uid, path.stat().st_mode & 0o777) == (os.geteuid(), mode), path
    assert_like_one_read(out, sites, tmp_path / "one", anonymize)
    summary = json.JSONDecoder().raw_decode(printed[printed.index("{\n") :])[0]
    assert summary["servers"] == dnsvane("summary", tmp_path / "one")["servers"]
    assert summary["next_command"] == f"dnsvane explain {out}"
    assert not list(public.glob(".out*"))

    # The files that the job has rewritten serve the other commands too.
    dnsvane("compact", out)
    assert_same_rows(out, tmp_path / "one")
    dnsvane("freshness", out)
    dnsvane("explain", out)
    assert_same_rows(out, tmp_path / "one")

    if not as_nobody:
        pytest.skip("all else passed, but the executors could not be started as another user")
    assert (public / "killed").stat().st_uid == 65534


def test_the_same_holds_in_s3_with_more_objects_than_a_listing_has_room_for(s3, tmp_path):
    sites, out = damaged_sites(s3.bucket, 4001), s3.bucket / "out"
    # These fill the first page, so that all captures are on the second.
    for number in range(1001):
        (sites["ams"] / f".index{number}").touch()
    saboteur = script(tmp_path / "dnsvane", SABOTEUR.format(binary=DNSVANE, folder=tmp_path))
    arguments = ["ams=s3://dns/ams", "lax=s3a://dns/lax/", "-o", "s3://dns/out", "--shards", "2"]
    flags = ["--no-ship-binary", f"--read-flags={RESOLVER}"]
    _, log = submit(*arguments, "--binary", saboteur, *flags, master="local-cluster[1,2,1024]", status=3)
    assert "Lost executor" in log and "warning: s3://dns/lax/7001.pcap is damaged at byte" in log
    assert "HasMarker:true" in s3.log.read_text()
    assert os.environ["AWS_SECRET_ACCESS_KEY"] not in log

    assert_like_one_read(out, sites, tmp_path / "one")
    stored = {str(file.relative_to(out)): file.stat().st_size for file in out.rglob("*") if file.is_file()}
    assert stored.pop("_SUCCESS") and json.loads((out / "_SUCCESS").read_text()) == {"files": stored}
    captures = {f"s3://dns/{name}/{file.name}" for name, path in sites.items() for file in path.glob("*.pcap")}
    assert {name for (name,) in select(out, "runs", "unnest(inputs)")} == captures
    assert dnsvane("summary", out)["servers"] == dnsvane("summary", tmp_path / "one")["servers"]


def test_without_pyarrow_a_failed_task_is_reported_in_one_line_and_leaves_nothing(tmp_path, monkeypatch):
    (tmp_path / "pyarrow.py").write_text("raise ImportError")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    capture = rotate(tmp_path / "ams", 2000) / "0.pcap"
    arguments = [capture, "-o", tmp_path / "new/out", "--binary", DNSVANE, "--shards=2", "--explain-flags=--slow=soon"]
    _, log = submit(*arguments, master="local[1]", status=1)
    (error,) = (line for line in log.splitlines() if line.startswith("dnsvane-spark: error"))
    assert "dnsvane explain ended with status 2" in error and "soon" in error
    assert list((tmp_path / "new").iterdir()) == []


def test_an_executor_that_cannot_run_the_shipped_binary_uses_its_own(tmp_path):
    foreign = str(script(tmp_path / "dnsvane", "a program for another processor"))
    assert runnable(DNSVANE, "sh") == DNSVANE and runnable(foreign, DNSVANE) == DNSVANE
    with pytest.raises(DnsvaneError, match="cannot run the driver's .*Exec format error.*install a build"):
        runnable(foreign, str(tmp_path / "absent"))


def test_windows_tile_time_and_read_past_a_gap():
    captures = [Capture("c", 5000, 5100), Capture("a", 10, 640), Capture("b", 640, 900)]
    assert [(window.start, window.end, window.files, window.edge) for window in windows("s", captures, 300, 120)] == [
        (-inf, 600, ("a", "b", "c"), 120),
        (600, 4800, ("a", "b", "c"), 320),
        (4800, inf, ("c",), 120),
    ]
    assert windows("s", [], 300, 120) == []
