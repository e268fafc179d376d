"""`dnsvane log` on interfaces."""

import json
import signal

import pytest
from lab import CLIENT, DNSVANE, wait_for


def start_log(lab, *arguments):
    return lab.start(lab.server, DNSVANE, "log", *arguments).says("capturing on")


@pytest.mark.parametrize("interfaces", ["eth0", "eth0,lo", "any"])
def test_lines_appear_while_it_runs(served, interfaces):
    log = start_log(served, "-i", interfaces, "--client", CLIENT, "--json")
    served.dnsperf(20)
    wait_for(lambda: log.out.read_text().count("\n") == 20)

    rows = [json.loads(line) for line in log.stop(signal.SIGINT).splitlines()]
    assert len(rows) == 20
    assert {(row["client"], row["rcode"], row["answer_data"]) for row in rows} == {(CLIENT, "NOERROR", "198.51.100.1")}


def test_a_lost_query_appears_on_an_idle_link_with_its_name(lab):
    leases = lab.write("leases", f"0 02:00:00:00:00:01 {CLIENT} laptop *\n")
    log = start_log(lab, "-i", "eth0", "--timeout", "500ms", "--failed", "--client-names", leases)
    lab.clients("poisson", names=1, rate=20, seconds=0.5).child.wait()
    wait_for(lambda: "unanswered" in log.out.read_text())
    assert all(f"{CLIENT}(laptop)" in line for line in log.stop().splitlines())


def test_the_live_meter_keeps_only_what_matches(served):
    live = served.live("-i", "eth0", "--json", "--name", "keep*.example")
    served.dnsperf(10, tag="keep")
    served.dnsperf(6, tag="drop")
    summary = json.loads(live.stop())
    assert (summary["outcomes"]["answered"], summary["counters"]["filtered_rows"]) == (10, 6)
