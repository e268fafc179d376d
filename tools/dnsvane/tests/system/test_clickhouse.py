"""The manual's ClickHouse recipe runs as it stands, in the embedded ClickHouse."""

import json
import re
import shutil
from collections import Counter

import pytest
from chdb.session import Session
from lab import ROOT, dnsvane, select

RECIPE = re.findall(r"```clickhouse\n(.*?)```", (ROOT / "docs/recipes.md").read_text(), re.S)
CREATE, LOAD, SERVERS, FAILURES, TYPES = RECIPE


@pytest.fixture
def clickhouse(tmp_path, monkeypatch):
    """Runs statements in a folder of its own, and returns the rows of the last."""
    monkeypatch.chdir(tmp_path)
    with Session(str(tmp_path / "clickhouse")) as session:

        def query(sql):
            results = [session.query(statement, "JSONCompactEachRow") for statement in sql.split(";\n") if statement]
            return [tuple(json.loads(line)) for line in results[-1].data().splitlines()]

        query("set output_format_json_quote_64bit_integers = 0")
        yield query


def test_a_day_loaded_twice_gives_dnsvanes_own_figures(clickhouse, demo):
    shutil.copytree(demo, "out")
    summary = dnsvane("summary", "out")
    clickhouse(CREATE + LOAD + LOAD)

    stored = "epoch_us(time), client, server, qname, rcode, rtt_ns"
    loaded = clickhouse(f"select {stored.replace('epoch_us', 'toUnixTimestamp64Micro')} from dns")
    assert Counter(loaded) == Counter(select("out", "transactions", stored))

    lost = sum(queries * loss for _, _, queries, loss, _ in clickhouse(SERVERS))
    assert lost == pytest.approx(summary["outcomes"]["unanswered"]) and lost > 0
    assert clickhouse(FAILURES)[0][0] == "bank.example"
    types = {
        (side, qtype): count for side, counts in summary["counts"].items() for qtype, count in counts["types"].items()
    }
    assert {(side, qtype): count for side, qtype, count in clickhouse(TYPES)} == types


def test_files_of_both_formats_load_together(clickhouse):
    shutil.copytree(ROOT / "fixtures/format-1", "out")
    old = dnsvane("summary", "out")["outcomes"]["queries"]
    new = dnsvane("read", ROOT / "fixtures/demo.pcap.xz", "-o", "out", "--sensor", "new", "--answers")["outcomes"][
        "queries"
    ]
    clickhouse(CREATE + LOAD)
    assert clickhouse("select sensor, count() from dns group by sensor order by sensor") == [
        ("default", old),
        ("new", new),
    ]
