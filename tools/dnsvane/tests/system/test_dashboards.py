"""The alert rules and the dashboard's queries, in the real Prometheus."""

import json
import re
import sys
import time
from urllib.parse import urlencode

import pytest
from lab import DNSVANE, RESOLVER, ROOT, run, wait_for

PACKAGING = ROOT / "tools/dnsvane/packaging"
RULES = PACKAGING / "prometheus-alerts.yml"
ALERTS = re.findall(r"- alert: (\w+)", RULES.read_text())
DASHBOARD = json.loads((PACKAGING / "grafana-dashboard.json").read_text())
MANUAL = (ROOT / "docs/dashboards.md").read_text()

# A healthy meter: what each series grows by in a minute.
CALM = {
    'dnsvane_statuses_total{side="clients",status="answered"}': 1000,
    'dnsvane_statuses_total{side="clients",status="unanswered"}': 10,
    'dnsvane_statuses_total{side="clients",status="unrequested"}': 10,
    'dnsvane_statuses_total{side="upstream",status="answered"}': 1000,
    'dnsvane_statuses_total{side="upstream",status="unanswered"}': 50,
    'dnsvane_response_codes_total{side="clients",rcode="NOERROR"}': 1000,
    'dnsvane_response_codes_total{side="clients",rcode="SERVFAIL"}': 20,
    'dnsvane_response_codes_total{side="upstream",rcode="SERVFAIL"}': 500,
    'dnsvane_dropped_packets_total{by="kernel"}': 0,
    "dnsvane_unwritten_rows_total{}": 0,
    "dnsvane_gap_seconds_total{}": 0,
    'dnsvane_incidents{kind="zone_silent"}': 0,
    "up{}": 1,
}
# The one alert that must fire, and how the meter differs from a healthy one.
CASES = [
    (None, {}),
    (None, {series: 1 for series in CALM if "side" in series}),
    ("DnsOutage", {'dnsvane_incidents{kind="upstream_down"}': 1}),
    ("DnsIncident", {'dnsvane_incidents{kind="zone_silent"}': 1}),
    ("DnsWastefulClients", {'dnsvane_incidents{kind="query_loop"}': 1}),
    ("DnsClientLoss", {'dnsvane_statuses_total{side="clients",status="unanswered"}': 30}),
    ("DnsUpstreamLoss", {'dnsvane_statuses_total{side="upstream",status="unanswered"}': 150}),
    ("DnsFailures", {'dnsvane_response_codes_total{side="clients",rcode="SERVFAIL"}': 70}),
    ("DnsvaneDown", {"up{}": 0}),
    ("DnsvaneSeesNoDns", {series: 0 for series in CALM if "side" in series}),
    ("DnsvaneDropsPackets", {'dnsvane_dropped_packets_total{by="kernel"}': 5}),
    ("DnsvaneTapLoss", {'dnsvane_statuses_total{side="clients",status="unrequested"}': 60}),
    ("DnsvaneLosesData", {"dnsvane_unwritten_rows_total{}": 1}),
    ("DnsvaneLosesData", {"dnsvane_gap_seconds_total{}": 1}),
]


def test_each_alert_fires_on_its_own_trouble_and_on_no_other(tmp_path):
    def series(name, amount):
        values = f"0+{amount}x30" if "_total" in name else f"{amount}+0x30"
        return {"series": name.replace("{", '{job="dnsvane",instance="a",'), "values": values}

    def case(alert, changes):
        firing = [{"labels": f'{{alertname="{alert}"}}', "value": 1}] if alert else []
        query = 'count by (alertname) (ALERTS{alertstate="firing"})'
        return {
            "interval": "1m",
            "input_series": [series(*each) for each in (CALM | changes).items()],
            "promql_expr_test": [{"expr": query, "eval_time": "30m", "exp_samples": firing}],
        }

    assert {alert for alert, _ in CASES} == {None, *ALERTS}
    (tmp_path / "cases.yml").write_text(json.dumps({"rule_files": [str(RULES)], "tests": [case(*c) for c in CASES]}))
    run("promtool", "check", "rules", "--lint-fatal", RULES)
    run("promtool", "test", "rules", tmp_path / "cases.yml")


def test_the_manual_lists_every_alert():
    assert re.findall(r"^\| `(Dns\w+)` \|", MANUAL, re.M) == ALERTS


def test_the_deb_ships_both_files_where_the_manual_says(tmp_path):
    contents = run("dpkg-deb", "--contents", run(PACKAGING / "build-deb", DNSVANE, tmp_path).strip())
    for path in ("/usr/share/dnsvane/prometheus-alerts.yml", "/usr/share/dnsvane/grafana-dashboard.json"):
        assert path in contents and path in MANUAL


class Prometheus:
    """Runs with the manual's configuration, on the loopback of the lab's server."""

    def __init__(self, lab):
        manual = re.search(r"```yaml\n(.*?)```", MANUAL, re.S)[1].replace("/usr/share/dnsvane", str(PACKAGING))
        config = lab.write("prometheus.yml", "global: {evaluation_interval: 1s}\n" + manual.replace("15s", "1s"))
        run("promtool", "check", "config", config)

        flags = [f"--config.file={config}", f"--storage.tsdb.path={lab.folder}/tsdb"]
        lab.start(lab.server, "prometheus", "--web.listen-address=127.0.0.1:9090", *flags).says("Server is ready")
        self.lab = lab

    def get(self, path, **parameters):
        fetch = "import sys, http.client as h; c = h.HTTPConnection('127.0.0.1', 9090); c.request('GET', sys.argv[1])\n"
        fetch += "print(c.getresponse().read().decode())"
        url = f"/api/v1/{path}?{urlencode(parameters)}"
        reply = json.loads(self.lab.run(self.lab.server, sys.executable, "-S", "-c", fetch, url))
        assert reply["status"] == "success", (parameters, reply)
        return reply["data"]

    def values(self, query):
        """Each series' value, by its labels."""
        return {
            tuple(each["metric"].values()): float(each["value"][1]) for each in self.get("query", query=query)["result"]
        }

    def firing(self):
        return [alert for alert in self.get("alerts")["alerts"] if alert["state"] == "firing"]


@pytest.mark.long
def test_a_silenced_zone_fires_an_alert_and_every_panel_has_data(lab):
    dying = "127.0.0.10"
    lab.nsd(f"shop.example. NS ns.shop.example.\nns.shop.example. A {dying}\n")
    lab.nsd("*.shop.example. A 198.51.100.2\n", zone="shop.example.", address=dying)
    lab.unbound()
    lab.live("-i", "any", "--metrics", "127.0.0.1:9153", "--timeout", "2s", "--interval", "5s")
    prometheus = Prometheus(lab)
    wait_for(lambda: prometheus.values("sum(up)") == {(): 1})

    lab.dnsperf(100)
    wait_for(lambda: prometheus.values('sum(dnsvane_query_types_total{side="clients",type="A"})') == {(): 100})
    names = lab.write("shop", "".join(f"n{n}.shop.example A\nn{n}.example AAAA\n" for n in range(200)))
    lab.start(lab.client, "dnsperf", "-s", RESOLVER, "-d", names, "-n", 1, "-Q", 6, "-t", 5, "-q", 200)
    time.sleep(4)
    assert not prometheus.firing()

    lab.firewall(f"ip daddr {dying} drop")
    wait_for(prometheus.firing, seconds=40)
    [alert] = prometheus.firing()
    assert (alert["labels"]["alertname"], alert["labels"]["kind"]) == ("DnsIncident", "zone_silent")
    assert alert["annotations"]["summary"] == "127.0.0.1:9153 sees an incident of the kind zone_silent."

    queries = [target["expr"] for panel in DASHBOARD["panels"] for target in panel.get("targets", [])]
    assert len(queries) > 20
    for query in queries:
        values = prometheus.values(query.replace("$instance", ".*").replace("$__rate_interval", "1m")).values()
        assert values and all(value >= 0 for value in values), query
    metric, label = re.findall(r"\w+", DASHBOARD["templating"]["list"][1]["query"])[1:]
    assert prometheus.get(f"label/{label}/values", **{"match[]": metric}) == ["127.0.0.1:9153"]

    # The rules that did not fire must still read series that exist.
    for rule in (rule for group in prometheus.get("rules")["groups"] for rule in group["rules"]):
        assert rule["health"] == "ok" and set(rule["annotations"]) == {"summary", "description", "action"}
        for selector in re.findall(r"\b(?:dnsvane_\w+|up\b)(?:{.*?})?", rule["query"]):
            assert prometheus.values(selector), selector

    # Intervals have closed meanwhile, and no counter has fallen or counted one twice.
    assert prometheus.values("sum(resets(dnsvane_statuses_total[5m]))") == {(): 0}
    lag = prometheus.values("min_over_time(abs(sum(dnsvane_transactions_total) - sum(dnsvane_statuses_total))[10s:1s])")
    assert lag[()] <= 20
