"""Times dnsvane on synthetic captures, beside tcpdump and tshark, and prints Markdown.

usage: files.py [peers] [loads] [scale] [analyses] [spark]
"""

import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).parents[3]
RELEASE = ROOT / "target/release"
ROTATE = "editcap -F pcap -c 3000000 - rotated/part.pcap"
FLOODS = ["unanswered", "one-id", "open-streams", "fragments", "servers"]


def shell(command: str) -> str:
    return subprocess.run(command, shell=True, cwd=WORK, check=True, capture_output=True, text=True).stdout


def measure(label: str, command: str, runs: int = 1, against: float | None = None) -> float:
    """Prints the median wall time and the peak memory."""
    seconds, peak = [], 0
    for _ in range(runs):
        shutil.rmtree(WORK / "out", ignore_errors=True)
        start = time.perf_counter()
        shell(f"/usr/bin/time -f %M -o memory {command} >/dev/null")
        seconds.append(time.perf_counter() - start)
        peak = max(peak, int((WORK / "memory").read_text()))
    median = statistics.median(seconds)
    multiple = f" {median / against:.1f} |" if against else ""
    print(f"| {label} | {median:.2f} s | {peak / 1024:.0f} MiB |{multiple}", flush=True)
    return median


def generate(arguments: str) -> None:
    shell(f"{RELEASE}/dnsvane-synth {arguments} > in.pcap && sync in.pcap")


def read(flags: str = "-o out --no-freshness", file: str = "in.pcap") -> str:
    return f"{RELEASE}/dnsvane read {file} {flags}"


def peers() -> None:
    generate("load resolver")
    copy = measure("tcpdump copies the file", "tcpdump -n -Z $(id -un) -r in.pcap -w -", 5)
    for flags in ("", "-o out --no-freshness", "-o out"):
        measure(f"`read {flags}`", read(flags), 5, copy)
    measure("`log`", f"{RELEASE}/dnsvane log in.pcap", 3, copy)
    measure("`top`", f"{RELEASE}/dnsvane top in.pcap --by name", 3, copy)
    measure("tcpdump prints the file", "tcpdump -n -Z $(id -un) -r in.pcap", 1, copy)
    shell(read())
    stored = sum(file.stat().st_size for file in WORK.glob("out/transactions/*/*"))
    rows = json.loads(shell(f"{RELEASE}/dnsvane summary out --json"))["outcomes"]["queries"]
    generate("load resolver --count 100000")
    fields = "-T fields -e dns.qry.name -e dns.flags.rcode -e dns.time"
    measure("tshark, three fields, on a tenth of the load", f"tshark -n -r in.pcap {fields}", 1, copy / 10)
    print(f"\nTransactions take {stored / rows:.1f} bytes a row.")


def loads() -> None:
    generate("load resolver")
    usual = measure("the standard load", read(), 3)
    for packer, file in (("zstd -qf", "in.pcap.zst"), ("gzip -1kf", "in.pcap.gz")):
        shell(f"{packer} in.pcap")
        measure(file, read(file=file), 3, usual)
    for load in ("tcp", "churn", *FLOODS):
        generate(f"load {load} --rate {200_000 if load in FLOODS else 5000}")
        measure(load, read(), 3, usual)


def scale() -> None:
    for count in (1_000_000, 10_000_000):
        generate(f"load resolver --count {count}")
        for flags in ("-o out --no-freshness", "-o out"):
            measure(f"{count:,} transactions, `read {flags}`", read(flags), 3 if count == 1_000_000 else 1)


def analyses() -> None:
    generate("zipf")
    shell(f"rm -rf zipf && {read('-o zipf')}")
    for command in (
        "explain zipf",
        "latency zipf",
        "report zipf",
        "cache zipf --capacity 1000 --policy lru",
        "cache zipf --capacity 1000,2000,4000,8000,16000 --policy fifo,lru,plru,s3fifo --threads 1",
        "cache zipf --capacity 1000 --policy lru --threads 1",
        "replicate zipf --nodes 10000",
    ):
        measure(f"`{command}`", f"{RELEASE}/dnsvane {command}")


def spark() -> None:
    """Twenty million packets, in files of about five minutes, on one local executor with two cores."""
    shell(f"mkdir rotated && {RELEASE}/dnsvane-synth load resolver --count 10000000 | {ROTATE} && sync")
    os.environ.update(PYSPARK_PYTHON=sys.executable, SPARK_LOCAL_IP="127.0.0.1")
    submit = f"{Path(sys.executable).with_name('spark-submit')} --master 'local[2]' --conf spark.task.cpus=2"
    job = f"{submit} --conf spark.ui.enabled=false {ROOT}/tools/spark/dnsvane_spark/__main__.py rotated -o out"
    for flags in ("--no-freshness --no-explain", "--shards 1 --no-explain", "--shards 4"):
        measure(f"Spark, `{flags}`", f"{job} --binary {RELEASE}/dnsvane {flags}")
    measure("one `read`", read("-o out", "rotated"))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        WORK = Path(folder)
        for part in (peers, loads, scale, analyses, spark):
            if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
                print(f"\n## {part.__name__}\n")
                part()
