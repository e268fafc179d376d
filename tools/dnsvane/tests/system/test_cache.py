"""The cache model and `warm`, against a real Unbound."""

import json

import pytest
from lab import DNSVANE, RESOLVER, ZONE_SERVER, dnsvane, select

DELAY = 0.05
CLIENTS = f"where server = '{RESOLVER}' and client <> '{RESOLVER}' and qname not like '%.beacon.example'"


def hit_rate(dataset):
    """A miss waits for the slow zone server."""
    return select(dataset, "transactions", f"avg((rtt_ns < {DELAY / 2 * 1e9})::int)", CLIENTS)[0][0]


@pytest.mark.long
def test_the_advised_lines_for_expired_records_give_the_promised_hit_rate(lab, folder):
    def measure(name, *settings):
        unbound, live = lab.unbound(*settings), lab.live("-i", "any", "-o", folder / name)
        lab.clients("poisson", names=100, rate=0.7, seconds=20).wait()
        live.stop()
        unbound.stop()
        return dnsvane("cache", folder / name, "--capacity", "unlimited", "--policy", "lru")["groups"][0]

    lab.zones(ttl=5, delay=DELAY)
    [change] = [change for change in measure("before")["changes"] if change["policy"] == "lru+stale"]
    [lines] = [config["lines"] for config in change["configuration"] if config["program"] == "Unbound"]
    after = measure("after", "\n".join(lines))
    print(f"promised {change['hit_rate']:.3f}, and got {hit_rate(folder / 'after'):.3f}")
    assert hit_rate(folder / "after") == pytest.approx(change["hit_rate"], abs=0.02)
    assert after["policy"] == "lru+stale"


@pytest.mark.long
def test_the_model_is_within_0_02_of_unbound_with_prefetch_off_and_on(lab, folder):
    lab.zones(ttl=10, delay=DELAY)
    for name, setting in (("off", "prefetch: no"), ("on", "prefetch: yes")):
        unbound, live = lab.unbound(setting), lab.live("-i", "any", "-o", folder / name)
        lab.clients("poisson", names=150, rate=0.7, seconds=35).wait()
        live.stop()
        unbound.stop()
    real = {"lru": hit_rate(folder / "off"), "lru+prefetch": hit_rate(folder / "on")}
    assert real["lru+prefetch"] > real["lru"] + 0.03
    # The same queries were sent both times, so each capture must also predict the other setting.
    for name, actual in (("off", "lru"), ("on", "lru+prefetch")):
        result = dnsvane("cache", folder / name, "--capacity", "unlimited", "--policy", "lru,prefetch")
        model = {plan["policy"]: plan["hit_rate"] for plan in result["plans"]}
        print(f"prefetch {name}: model {model}, real {real}")
        assert model == pytest.approx({"observed": real[actual], **real}, abs=0.02)
        assert result["trust"]["policy"] == actual


@pytest.mark.long
def test_warm_saves_30_percent_of_the_misses(lab, folder):
    for number in range(100, 140):
        lab.run(lab.client, "ip", "address", "add", f"192.0.2.{number}/24", "dev", "eth0")
    lab.zones(ttl=5, delay=DELAY)

    def measure(name, seed, *flags):
        unbound, live = lab.unbound(), lab.live("-i", "any", "-o", folder / name)
        command = [DNSVANE, "warm", "-i", "any", "--resolver", RESOLVER, "--model", folder / "model", "--json"]
        warm = lab.start(lab.server, *command, *flags).says("capturing on")
        lab.clients("pages", sites=40, rate=5, seconds=40, clients=40, seed=seed).wait()
        counts = json.loads(warm.stop())
        live.stop()
        unbound.stop()
        own = select(folder / name, "transactions", "qname", f"where client = server and server = '{RESOLVER}'")
        [(upstream,)] = select(folder / name, "transactions", "count(*)", f"where server = '{ZONE_SERVER}'")
        everyone = CLIENTS.split(" and qname")[0]
        [(misses, queries)] = select(
            folder / name, "transactions", f"count_if(rtt_ns > {DELAY / 2 * 1e9}), count(*)", everyone
        )
        assert counts["client_queries"] == queries and not any("beacon" in name for (name,) in own)
        return misses, upstream, len(own), counts

    # The dry run is the control, and leaves a model for the next start. The page loads of the two runs differ.
    cold, cold_upstream, sent, dry = measure("cold", 1, "--dry-run")
    assert sent == 0 < dry["prefetches"]
    warm, warm_upstream, sent, counts = measure("warm", 2)
    cold, warm = cold / dry["client_queries"], warm / counts["client_queries"]
    load = warm_upstream / counts["client_queries"] / (cold_upstream / dry["client_queries"])
    print(f"misses {cold:.3f} without and {warm:.3f} with; upstream queries x{load:.2f}; {counts}")
    assert warm <= 0.7 * cold and sent == counts["prefetches"] >= counts["used"] > 0
