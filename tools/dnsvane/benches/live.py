"""Replays synthetic traffic over a veth pair, in a network namespace of its own, at dnsvane and at tcpdump.

usage: live.py [rates] [soak]
"""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

RELEASE = Path(__file__).parents[3] / "target/release"
NAMESPACE = f"dnsvane-bench-{os.getpid()}"
INSIDE = f"ip netns exec {NAMESPACE}"
METER = f"{RELEASE}/dnsvane live -i tap -o out --json"
# A real link does not slow down for a busy receiver, so the senders go first.
SENDER = f"nice -n -10 {sys.executable} {Path(__file__).with_name('sender.py')}"
SEEDS = (1, 2)
SECONDS = 15
TCPDUMP = "tcpdump -n -Z root -B 65536 -i tap -w dump.pcap"


def shell(command: str) -> str:
    return subprocess.run(command, shell=True, cwd=WORK, check=True, capture_output=True, text=True).stdout


def start(command: str) -> subprocess.Popen[str]:
    shutil.rmtree(WORK / "out", ignore_errors=True)
    words = f"{INSIDE} {command}".split()
    process = subprocess.Popen(words, cwd=WORK, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    time.sleep(1)
    return process


def stop(process: subprocess.Popen[str]) -> tuple[int, int]:
    """Returns the packets kept and dropped."""
    time.sleep(1.5)
    process.send_signal(signal.SIGTERM)
    out, err = process.communicate()
    if not out:
        kept, dropped = re.findall(r"(\d+) packets? (?:captured|dropped by kernel)", err)
        return int(kept), int(dropped)
    counters = json.loads(out)["counters"]
    if counters["unwritten_rows"] > 0:
        sys.exit(f"rows could not be written: {err}")
    return counters["packets"], sum(count for name, count in counters.items() if name.startswith("dropped_by"))


def cpu_seconds(process: subprocess.Popen[str]) -> float:
    user, system = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def send(packets: int, rate: int, prefix: str) -> float:
    """Returns the rate that was reached. One sender would need more than a core."""
    commands = [f"{INSIDE} {prefix} {SENDER} wire {seed}.pcap {packets // 2} {rate / 2}" for seed in SEEDS]
    pipe = subprocess.PIPE
    senders = [subprocess.Popen(command.split(), cwd=WORK, stdin=pipe, stdout=pipe) for command in commands]
    pipes = [(sender.stdin, sender.stdout) for sender in senders if sender.stdin and sender.stdout]
    for _, output in pipes:
        output.readline()
    for go, _ in pipes:
        go.close()
    rates = [float(output.read()) for _, output in pipes]
    for sender in senders:
        sender.wait()
    return 2 * min(rates)


def replay(label: str, command: str, rate: int, prefix: str = "") -> bool:
    """Returns whether the rate was reached and nothing was dropped."""
    process, packets = start(command), rate * SECONDS
    reached = send(packets, rate, prefix)
    busy = cpu_seconds(process)
    kept, dropped = stop(process)
    (WORK / "dump.pcap").unlink(missing_ok=True)
    figures = f"{reached:,.0f} | {packets:,} | {kept:,} | {dropped:,} | {1e6 * busy / kept:.2f} µs"
    print(f"| {label} | {figures} |", flush=True)
    return dropped == 0 and reached > 0.98 * rate


def rates() -> None:
    for name, command in (("dnsvane", METER), ("tcpdump", TCPDUMP)):
        for rate in range(400_000, 2_000_001, 50_000):
            if not replay(name, command, rate):
                break
    one_core = "taskset -c 0"
    replay("dnsvane, starved of CPU", f"{one_core} nice -n 5 {METER}", 500_000, one_core)


def soak() -> None:
    meter = start(f"{METER} --rotate 1m --freshness-every 3m")
    load = f"{RELEASE}/dnsvane-synth load churn --rate 2000 --count {2000 * 900}"
    with subprocess.Popen(f"{load} | {INSIDE} tcpreplay -q -T nano -i wire - >/dev/null", shell=True):
        for minutes in range(1, 16):
            time.sleep(60)
            [resident] = re.findall(r"VmRSS:\s*(\d+)", Path(f"/proc/{meter.pid}/status").read_text())
            print(f"after {minutes} min: {int(resident) / 1024:.0f} MiB", flush=True)
    print("kept and dropped:", stop(meter))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        WORK = Path(folder)
        shell(f"ip netns add {NAMESPACE}")
        try:
            shell(f"{INSIDE} sh -c 'echo 1 > /proc/sys/net/ipv6/conf/default/disable_ipv6'")
            shell(f"{INSIDE} sh -c 'ip link add tap type veth peer wire && ip link set tap up && ip link set wire up'")
            for seed in SEEDS:
                shell(f"{RELEASE}/dnsvane-synth load resolver --seed {seed} > {seed}.pcap")
            print("| run | packets a second | sent | kept | dropped | CPU for each |")
            for part in (rates, soak):
                if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
                    part()
        finally:
            shell(f"ip netns delete {NAMESPACE}")
