"""Freshness, its advice and `probe`, against a real Unbound."""

import json
import signal
import statistics
import time

import pytest
from lab import DNSVANE, RESOLVER, dnsvane, select, total

NAMES, TARGET = 60, 0.85


def probe(lab, *arguments):
    return lab.start(lab.client, DNSVANE, "probe", "--resolver", RESOLVER, *arguments)


@pytest.mark.long
def test_the_advised_ttl_gives_the_freshness_it_promises(lab, folder):
    schedule = {"epoch": time.time(), "interval": 10}
    load = {"names": NAMES, "rate": 3, **schedule}
    lab.zones(ttl=6, **schedule)
    unbound = lab.unbound()
    live = lab.live("-i", "any", "-o", folder / "out", "--no-freshness")
    names = folder / "names.txt"
    names.write_text("# watched\r\n" + "".join(f"N{name}.Example.\r\n" for name in range(NAMES)), encoding="utf-16")
    prober = probe(lab, "-f", names, "--every", "1s", "--rate", 100, "--duration", "85s", "-o", folder / "probed")
    before = json.loads(lab.clients("poisson", seconds=85, **load).wait())["freshness"]
    live.stop()
    prober.wait()
    unbound.stop()

    dnsvane("freshness", folder / "out", "--target", TARGET)
    [(tapped, advised, hit_rate)] = select(
        folder / "out",
        "freshness",
        "avg(freshness), median(advised_ttl_s), median(advised_hit_rate)",
        "where vantage = 'both'",
    )
    [(probed, records)] = select(folder / "probed", "freshness", "avg(freshness), count(*)")
    assert tapped == pytest.approx(before, abs=0.04) and before < TARGET - 0.05
    assert probed == pytest.approx(before, abs=0.05) and records == NAMES

    lab.unbound(f"cache-max-ttl: {int(advised)}")
    live = lab.live("-i", "any", "-o", folder / "capped", "--min-downloads", 5)
    after = json.loads(lab.clients("poisson", seconds=40, **load).wait())["freshness"]
    live.stop()
    rows = select(folder / "capped", "freshness", "hit_rate, caveats", "where vantage = 'both'")
    print(f"true {before:.3f}, tapped {tapped:.3f}, probed {probed:.3f}; with a TTL of {advised} s, {after:.3f}")
    assert TARGET - 0.02 <= after <= TARGET + 0.08
    assert statistics.mean(row[0] for row in rows) == pytest.approx(hit_rate, abs=0.05)
    assert sum("capped_ttl" in row[1] for row in rows) >= 0.9 * NAMES, rows


def test_probe_keeps_to_its_rate_and_a_signal_keeps_its_data(served, folder):
    served.dnsperf(20)
    names = [f"a{number}.example" for number in range(20)]
    prober = probe(served, *names, "--every", "1ms", "--rate", 25, "-o", folder / "out").says("probing 20 names")
    time.sleep(5)
    assert "Never in the cache" in prober.stop(signal.SIGINT)
    busiest = "max(n) from (select count(*) over (order by time range interval 950 milliseconds preceding) n"
    assert 10 < select(folder / "out", "transactions", busiest, ")")[0][0] <= 25
    assert total(folder / "out", "transactions", "rd::int") == 0


def test_probe_reports_a_resolver_that_refuses_fetches_or_is_absent(lab):
    arguments = ["www.example", "--every", "50ms", "--duration", "20s"]
    probe(lab, *arguments).says("does not answer").wait(1)
    lab.nsd()
    unbound = lab.unbound(access="allow")
    probe(lab, *arguments).says("allow_snoop").wait(1)
    unbound.stop()
    # Unbound itself never fetches for a probe, so the firewall in front of it sets RD on every query.
    lab.unbound()
    lab.firewall(f"ip daddr {RESOLVER} udp dport 53 @th,80,8 set 1")
    probe(lab, *arguments).says("fetches when it is probed for www.example").wait(1)
    lab.start(lab.client, DNSVANE, "probe", "www.example").says("--resolver").wait(2)
