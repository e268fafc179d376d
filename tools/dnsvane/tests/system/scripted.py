"""A zone server whose records change on a known schedule, and clients that know that schedule.

usage: scripted.py serve|poisson|pages SETTINGS_AS_JSON
"""

import bisect
import functools
import heapq
import itertools
import json
import random
import select
import socket
import struct
import sys
import time

RESOLVER, ZONE_SERVER = ("192.0.2.53", 53), ("127.0.0.9", 53)
SOA = b"\0" + struct.pack("!HHIH", 6, 1, 60, 22) + b"\0\0" + struct.pack("!5I", 1, 60, 60, 60, 60)


def wire(name):
    return b"".join(bytes([len(label)]) + label.encode() for label in name.split(".")) + b"\0"


@functools.cache
def updates(name, epoch, interval):
    rng = random.Random(name)
    return list(itertools.accumulate((rng.expovariate(1 / interval) for _ in range(500)), initial=epoch))


def version(name, epoch=0, interval=None):
    return bisect.bisect(updates(name, epoch, interval), time.time()) if interval else 0


def serve(ttl, delay=0, **schedule):
    server, due = socket.socket(type=socket.SOCK_DGRAM), []
    server.bind(ZONE_SERVER)
    print("ready", file=sys.stderr, flush=True)
    end = time.time() + 900
    while time.time() < end:
        if select.select([server], [], [], max(due[0][0] - time.time(), 0) if due else 1)[0]:
            query, peer = server.recvfrom(2048)
            name = query[12 : query.index(b"\0", 12) + 1]
            question = query[12 : 16 + len(name)]
            qtype, counts, records = question[-3] + 256 * question[-4], (0, 1, 0), SOA
            address = b"\xc0\x0c" + struct.pack("!HHI", 1, 1, ttl) + b"\0\4"
            if (name, qtype) == (b"\0", 2):
                glue = wire("ns") + struct.pack("!HHIH", 1, 1, 3600, 4) + socket.inet_aton(ZONE_SERVER[0])
                counts, records = (1, 0, 1), b"\0" + struct.pack("!HHIH", 2, 1, 3600, 4) + wire("ns") + glue
            elif qtype == 1 and name.endswith(wire("example")):
                counts, records = (1, 0, 0), address + struct.pack("!I", 0xC6120000 + version(name, **schedule))
            reply = query[:2] + struct.pack("!5H", 0x8400, 1, *counts) + question + records
            heapq.heappush(due, (time.time() + delay, reply, peer))
        while due and due[0][0] <= time.time():
            server.sendto(*heapq.heappop(due)[1:])


def play(events, on_reply):
    """Sends each (seconds from now, socket, name), and gives each reply with its name to `on_reply`."""
    start, sockets = time.time(), list({event[1] for event in events})
    for at, sender, name in [*sorted(events, key=lambda event: event[0]), (max(e[0] for e in events) + 0.5, None, "")]:
        while (wait := start + at - time.time()) > 0:
            for ready in select.select(sockets, [], [], wait)[0]:
                reply = ready.recv(2048)
                on_reply(reply[12 : reply.index(b"\0", 12) + 1], reply)
        if sender:
            header = struct.pack("!6H", random.getrandbits(16), 0x0100, 1, 0, 0, 0)
            sender.sendto(header + wire(name) + b"\0\1\0\1", RESOLVER)


def arrivals(rng, rate, seconds):
    times = itertools.accumulate(rng.expovariate(rate) for _ in itertools.count())
    return itertools.takewhile(lambda at: at < seconds, times)


def poisson(names, rate, seconds, **schedule):
    """Each name is asked for `rate` times a second. Prints the share of replies that agreed with the zone."""
    rng, sender, agreed = random.Random(1), socket.socket(type=socket.SOCK_DGRAM), []
    events = [(at, sender, f"n{name}.example") for name in range(names) for at in arrivals(rng, rate, seconds)]
    play(events, lambda name, reply: agreed.append(int.from_bytes(reply[-2:]) == version(name, **schedule)))
    print(json.dumps({"replies": len(agreed), "freshness": sum(agreed) / len(agreed)}))


def pages(sites, rate, seconds, clients, seed):
    """Clients load pages: a site's name, and then, as the page arrives, the four names that it links to."""
    rng, events = random.Random(seed), []
    senders = [socket.socket(type=socket.SOCK_DGRAM) for _ in range(clients)]
    for number, sender in enumerate(senders):
        sender.bind((f"192.0.2.{100 + number}", 0))
    for at in arrivals(rng, rate, seconds):
        site, sender = rng.randrange(sites), rng.choice(senders)
        events.append((at, sender, f"www.s{site}.example"))
        for host in ("css", "img", "api", "ads"):
            events.append((at + rng.uniform(0.2, 0.4), sender, f"{host}.s{site}.example"))
        if rng.random() < 0.2:
            events.append((at + 0.3, sender, f"{rng.getrandbits(128):032x}.beacon.example"))
    play(events, lambda name, reply: None)


if __name__ == "__main__":
    {"serve": serve, "poisson": poisson, "pages": pages}[sys.argv[1]](**json.loads(sys.argv[2]))
