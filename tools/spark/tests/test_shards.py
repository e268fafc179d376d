"""Freshness in shards gives the rows of one estimate, even where the evidence for a name lies with other names."""

import random
import socket
import struct

from dnsvane_spark.plan import windows
from dnsvane_spark.shards import shard_of
from dnsvane_spark.shipping import Binary
from dnsvane_spark.staging import assemble, stage
from dnsvane_spark.storage import Location
from dnsvane_spark.tables import table_files
from dnsvane_spark.tasks import Tasks
from lab import DNSVANE, dnsvane, select

SHARDS = 7
CACHE, PRIMARY, SECONDARY = "192.0.2.53", "198.51.100.1", "198.51.100.2"


def wire(name):
    return b"".join(bytes([len(label)]) + label.encode() for label in name.split(".")) + b"\0"


def download(time, server, chain, version):
    """The packets in which the cache asks for the first name of `chain`, and gets the address of the last."""
    records = [(5, wire(target)) for target in chain[1:]] + [(1, struct.pack(">I", 0x0A000000 + version))]
    answer = b"".join(
        wire(owner) + struct.pack(">HHIH", rtype, 1, 20, len(data)) + data
        for owner, (rtype, data) in zip(chain, records, strict=True)
    )
    question, port = wire(chain[0]) + b"\0\1\0\1", 1024 + int(time * 1000) % 60000
    query = struct.pack(">6H", port, 0, 1, 0, 0, 0) + question
    response = struct.pack(">6H", port, 0x8400, 1, len(records), 0, 0) + question + answer
    for at, hosts, ports, message in (
        (time, (CACHE, server), (port, 53), query),
        (time + 0.01, (server, CACHE), (53, port), response),
    ):
        ip = struct.pack(">BBHIBBH", 0x45, 0, 28 + len(message), 0, 64, 17, 0) + b"".join(map(socket.inet_aton, hosts))
        yield at, ip + struct.pack(">4H", *ports, 8 + len(message), 0) + message


def capture():
    """A zone with a lagging secondary, aliases that lead through other zones, and a name that pauses on its own."""
    chance, packets = random.Random(1), []
    chains = [[f"host{number}.lagging.example"] for number in range(12)]
    chains += [[f"www.site{number}.example", f"edge.middle{number}.example", "cdn.far.example"] for number in range(4)]
    for chain in [*chains, ["pausing.example"]]:
        changes = [chance.uniform(0, 3000) for _ in range(12)]
        time = chance.uniform(0, 20)
        while (time := time + 20 + chance.uniform(0.1, 2)) < 3000:
            server = chance.choice([PRIMARY, SECONDARY])
            lag = 30 if server == SECONDARY and "lagging" in chain[0] else 0
            if chain != ["pausing.example"] or not 1000 < time < 2000:
                packets += download(time, server, chain, sum(change < time - lag for change in changes))
    return pcap(packets)


def pcap(packets):
    records = [
        struct.pack("<4I", 1_767_225_600 + int(time), int(time % 1 * 1e6), len(data), len(data)) + data
        for time, data in sorted(packets)
    ]
    return struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 101) + b"".join(records)


def test_shards_agree_with_one_estimate(tmp_path):
    one, ours, inbox = tmp_path / "one", tmp_path / "ours", tmp_path / "inbox"
    inbox.mkdir()
    (tmp_path / "capture.pcap").write_bytes(capture())
    dnsvane("read", tmp_path / "capture.pcap", "-o", one, "--no-freshness")

    tasks = Tasks(Binary(DNSVANE), Location.parse(inbox))
    runs, transactions = (stage(one, table_files(one, table), tasks.inbox) for table in ("runs", "transactions"))
    pieces = [piece for file in transactions for piece in tasks.split(SHARDS, file)]
    for shard in range(SHARDS):
        (output,) = tasks.estimate_shard([], runs, SHARDS, shard, (piece for piece in pieces if piece[0] == shard))
        assemble(ours, output.files, b"")

    dnsvane("freshness", one)
    for table in ("downloads", "freshness"):
        rows, expected = (select(folder, table, "columns(*)::text", "order by all") for folder in (ours, one))
        assert rows and rows == expected, table
    assert any("lag" in str(caveats) for caveats in select(ours, "freshness", "caveats"))
    assert len({shard_of(name, SHARDS) for name in ("site0.example", "middle0.example", "far.example")}) > 1


def test_a_window_that_opens_quietly_is_no_gap_in_the_capture(tmp_path):
    one, ours, inbox, files = tmp_path / "one", tmp_path / "ours", tmp_path / "inbox", []
    inbox.mkdir()
    # The pause is too short for a gap. It starts more than an edge before the second window, which opens at 9000.
    for times in (range(0, 8880, 21), range(9050, 12000, 21)):
        packets = [packet for time in times for packet in download(time, PRIMARY, ["a.example"], time // 200)]
        files.append(tmp_path / f"{times.start}.pcap")
        files[-1].write_bytes(pcap(packets))
    dnsvane("read", *files, "-o", one)

    tasks, staged = Tasks(Binary(DNSVANE), Location.parse(inbox)), []
    for window in windows("default", [tasks.inspect(Location.parse(file))[0] for file in files], 300, 120):
        staged += tasks.meter(["--no-freshness"], (window, [Location.parse(file) for file in window.files])).files
    assemble(ours, tasks.estimate_all([], staged).files, b"")
    rows, expected = (select(folder, "freshness", "columns(*)::text") for folder in (ours, one))
    assert rows and rows == expected
