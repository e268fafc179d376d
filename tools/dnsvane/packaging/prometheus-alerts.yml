# Alerts on the metrics of `dnsvane live --metrics`. The thresholds are starting points, so edit a copy.
# A share needs a least number of events too, so that a quiet link does not alert on one query.
groups:
  - name: dnsvane-dns
    rules:
      - alert: DnsOutage
        expr: dnsvane_incidents{kind=~"resolver_stall|upstream_down"} > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} sees an incident of the kind {{ $labels.kind }}."
          description: The resolver answers nobody, or many zones have fallen silent together, so most lookups suffer.
          action: >-
            For resolver_stall, check the resolver's process and its host's load. For upstream_down, check its link and
            firewall. dnsvane's log has the evidence.

      - alert: DnsIncident
        expr: dnsvane_incidents{kind!~"resolver_stall|upstream_down|random_subdomains|query_loop|search_list"} > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} sees an incident of the kind {{ $labels.kind }}."
          description: A zone or a server is silent, slow, lossy or failing.
          action: >-
            dnsvane's log names the zone or the server. Run `dnsvane explain` on the dataset for the clients that were
            hurt and for advice.

      - alert: DnsWastefulClients
        expr: dnsvane_incidents{kind=~"random_subdomains|query_loop|search_list"} > 0
        for: 5m
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.instance }} sees an incident of the kind {{ $labels.kind }}."
          description: Clients flood a zone with names that do not exist, repeat one question, or try a search suffix in vain.
          action: Run `dnsvane explain` on the dataset to find those clients, and then correct or limit them.

      - alert: DnsClientLoss
        expr: |
          sum by (job, instance) (rate(dnsvane_statuses_total{side="clients", status="unanswered"}[5m]))
            / sum by (job, instance) (rate(dnsvane_statuses_total{side="clients", status=~"answered|unanswered"}[5m])) > 0.02
          and on (job, instance) increase(dnsvane_statuses_total{side="clients", status="unanswered"}[5m]) >= 20
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the clients' queries at {{ $labels.instance }} go unanswered."
          description: Clients get no response within the timeout, so their applications wait or fail.
          action: >-
            If DnsvaneDropsPackets or DnsvaneTapLoss fires too, the loss may be the capture's own. Otherwise run
            `dnsvane explain` on the dataset, and check the resolver's load and its rate limits.

      - alert: DnsUpstreamLoss
        expr: |
          sum by (job, instance) (rate(dnsvane_statuses_total{side="upstream", status="unanswered"}[5m]))
            / sum by (job, instance) (rate(dnsvane_statuses_total{side="upstream", status=~"answered|unanswered"}[5m])) > 0.1
          and on (job, instance) increase(dnsvane_statuses_total{side="upstream", status="unanswered"}[5m]) >= 20
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the upstream queries at {{ $labels.instance }} go unanswered."
          description: Name servers or upstream resolvers do not respond, so cache misses wait for retries.
          action: >-
            Run `dnsvane summary` on the dataset for the servers that lose the most. If all do, check the resolver's
            link. If only IPv6 servers do, check its IPv6 route.

      - alert: DnsFailures
        expr: |
          sum by (job, instance) (rate(dnsvane_response_codes_total{side="clients", rcode="SERVFAIL"}[5m]))
            / sum by (job, instance) (rate(dnsvane_response_codes_total{side="clients"}[5m])) > 0.05
          and on (job, instance) increase(dnsvane_response_codes_total{side="clients", rcode="SERVFAIL"}[5m]) >= 20
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the responses to clients at {{ $labels.instance }} are SERVFAIL."
          description: The resolver cannot resolve or validate some names, so those lookups fail.
          action: Run `dnsvane explain` on the dataset for the zones that fail, and why.

  - name: dnsvane-meter
    rules:
      - alert: DnsvaneDown
        expr: up{job="dnsvane"} == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Prometheus cannot scrape dnsvane at {{ $labels.instance }}."
          description: No other alert on this meter can fire, and it may be recording nothing.
          action: Run `systemctl status dnsvane` on that host, and check the address that `--metrics` gives.

      - alert: DnsvaneSeesNoDns
        expr: sum by (job, instance) (rate(dnsvane_statuses_total[15m])) == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "dnsvane at {{ $labels.instance }} has seen no DNS for at least 15 minutes."
          description: Either nobody asks, or the traffic no longer passes the tap.
          action: Check the interface that `-i` names, the switch's mirror port, and any `--filter`.

      - alert: DnsvaneDropsPackets
        expr: increase(dnsvane_dropped_packets_total[5m]) >= 10
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.by }} at {{ $labels.instance }} dropped {{ $value | humanize }} packets in 5 minutes."
          description: These packets were never decoded, so some queries seem unanswered that were not.
          action: >-
            For the kernel or the meter, give dnsvane more CPU or less traffic, and raise `--buffer` for bursts. For the
            interface, check its counters with `ip -s link`.

      - alert: DnsvaneTapLoss
        expr: |
          sum by (job, instance) (rate(dnsvane_statuses_total{status="unrequested"}[5m]))
            / sum by (job, instance) (rate(dnsvane_statuses_total{status=~"answered|unrequested"}[5m])) > 0.02
          and sum by (job, instance) (increase(dnsvane_statuses_total{status="unrequested"}[5m])) >= 20
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the responses at {{ $labels.instance }} have no query."
          description: >-
            The tap loses packets before they reach this host, queries take a path past it, or the responses are forged.
            A lossy tap makes all loss look higher than it is.
          action: Check that the mirror port carries both directions and is not overloaded.

      - alert: DnsvaneLosesData
        expr: increase(dnsvane_unwritten_rows_total[5m]) > 0 or increase(dnsvane_gap_seconds_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "The dataset of {{ $labels.instance }} has a new gap."
          description: An interface was down, or rows could not be written.
          action: dnsvane's log gives the cause. If the disk is full, make room, and set `--keep` or `--max-size`.
