"""Sends the first packets of a capture in a loop, at a steady rate, and prints the rate that it reached.

usage: sender.py INTERFACE FILE PACKETS RATE

It prints an empty line when it is ready, and starts when its input ends. The packets stay in a ring that the kernel
shares, and one system call sends hundreds of them, so this costs a fraction of what tcpreplay does.
"""

import mmap
import socket
import struct
import sys
import time
from array import array
from pathlib import Path

BATCH, FRAMES, FRAME_BYTES, BLOCK_BYTES = 256, 1 << 19, 512, 1 << 16
# From linux/if_packet.h.
SOL_PACKET, PACKET_VERSION, PACKET_TX_RING, PACKET_VNET_HDR, PACKET_QDISC_BYPASS = 263, 10, 13, 15, 20
TPACKET_V2, SEND_REQUEST, LENGTH_AT, DATA_AT = 1, 1, 4, 32
FILE_HEADER, RECORD_HEADER, CAPTURED_AT = 24, 16, 8


def open_ring(wire: socket.socket, interface: str) -> mmap.mmap:
    wire.setsockopt(SOL_PACKET, PACKET_VERSION, TPACKET_V2)
    wire.setsockopt(SOL_PACKET, PACKET_QDISC_BYPASS, 1)
    wire.setsockopt(SOL_PACKET, PACKET_VNET_HDR, 1)
    size = FRAMES * FRAME_BYTES
    wire.setsockopt(
        SOL_PACKET, PACKET_TX_RING, struct.pack("4I", BLOCK_BYTES, size // BLOCK_BYTES, FRAME_BYTES, FRAMES)
    )
    wire.bind((interface, 0))
    return mmap.mmap(wire.fileno(), size)


def fill(ring: mmap.mmap, file: Path) -> None:
    with file.open("rb") as capture:
        capture.read(FILE_HEADER)
        for at in range(0, len(ring), FRAME_BYTES):
            [length] = struct.unpack_from("<I", capture.read(RECORD_HEADER), CAPTURED_AT)
            # A virtio header that calls the whole packet its head makes the kernel copy it in one piece.
            frame = struct.pack("2xH6x", length) + capture.read(length)
            struct.pack_into("I", ring, at + LENGTH_AT, len(frame))
            ring[at + DATA_AT : at + DATA_AT + len(frame)] = frame


def send(wire: socket.socket, ring: mmap.mmap, packets: int, rate: float) -> float:
    statuses = memoryview(ring).cast("I")[:: FRAME_BYTES // 4]
    start = time.perf_counter()
    for sent in range(0, packets, BATCH):
        if (ahead := start + sent / rate - time.perf_counter()) > 0.001:
            time.sleep(ahead)
        count = min(BATCH, packets - sent)
        statuses[sent % FRAMES : sent % FRAMES + count] = array("I", [SEND_REQUEST]) * count
        wire.send(b"")
    return packets / (time.perf_counter() - start)


if __name__ == "__main__":
    wire = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
    ring = open_ring(wire, sys.argv[1])
    fill(ring, Path(sys.argv[2]))
    print(flush=True)
    sys.stdin.read()
    print(send(wire, ring, int(sys.argv[3]), float(sys.argv[4])))
