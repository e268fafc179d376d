"""Sends the packets of a capture in a loop, at a steady rate, and prints the rate that it reached.

usage: sender.py INTERFACE FILE PACKETS RATE

It prints an empty line when it is ready, and starts when its input ends.

One system call sends hundreds of packets, so this costs a fraction of what tcpreplay does.
"""

import ctypes
import os
import socket
import struct
import sys
import time
from array import array
from pathlib import Path

BATCH = 256
SOL_PACKET, PACKET_QDISC_BYPASS = 263, 20
FILE_HEADER, RECORD_HEADER, LENGTH_AT = 24, 16, 8
# The sizes of `struct iovec` and `struct mmsghdr` on a 64-bit system.
IOVEC, MMSGHDR = 16, 64


def describe(capture: "array[int]") -> tuple["array[int]", "array[int]"]:
    """An `iovec` and an `mmsghdr` for each packet."""
    vectors, at = array("Q"), FILE_HEADER
    while at < len(capture):
        [length] = struct.unpack_from("<I", capture, at + LENGTH_AT)
        vectors.extend((capture.buffer_info()[0] + at + RECORD_HEADER, length))
        at += RECORD_HEADER + length

    headers = array("Q")
    for number in range(len(vectors) // 2):
        headers.extend((0, 0, vectors.buffer_info()[0] + IOVEC * number, 1, 0, 0, 0, 0))
    return vectors, headers


def send(interface: str, file: Path, packets: int, rate: float) -> float:
    capture = array("B", file.read_bytes())
    vectors, headers = describe(capture)
    count = len(vectors) // 2
    libc = ctypes.CDLL(None, use_errno=True)

    with socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0) as wire:
        wire.setsockopt(SOL_PACKET, PACKET_QDISC_BYPASS, 1)
        wire.bind((interface, 0))
        print(flush=True)
        sys.stdin.read()
        sent, start = 0, time.perf_counter()
        while sent < packets:
            if (ahead := start + sent / rate - time.perf_counter()) > 0.001:
                time.sleep(ahead)
            first = ctypes.c_void_p(headers.buffer_info()[0] + MMSGHDR * (sent % count))
            taken = libc.sendmmsg(wire.fileno(), first, min(BATCH, count - sent % count, packets - sent), 0)
            if taken < 0:
                sys.exit(f"cannot send on {interface}: {os.strerror(ctypes.get_errno())}")
            sent += taken
        return sent / (time.perf_counter() - start)


if __name__ == "__main__":
    print(send(sys.argv[1], Path(sys.argv[2]), int(sys.argv[3]), float(sys.argv[4])))
