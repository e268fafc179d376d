"""The lines and recipes in the manual run as they stand, in the real tools."""

import os
import re
import shutil
import sys

import duckdb
import pandas
import polars
import pytest
from lab import DNSVANE, ROOT, dnsvane, run, select
from mmdb_writer import MMDBWriter
from netaddr import IPSet
from pyspark.sql import SparkSession

RECIPES = (ROOT / "docs/recipes.md").read_text()
TABLES = re.findall(r"^## `(\w+)`", (ROOT / "docs/tables.md").read_text(), re.M)
# For each tool: how to count rows, and its types for a time, an integer with nulls, a flag with nulls and a list.
TOOLS = {
    "DuckDB": (lambda t: len(t.to_arrow_table()), "TIMESTAMP WITH TIME ZONE", "BIGINT", "BOOLEAN", "DOUBLE[]"),
    "pandas": (
        len,
        "timestamp[us, tz=UTC][pyarrow]",
        "int64[pyarrow]",
        "bool[pyarrow]",
        "list<element: double>[pyarrow]",
    ),
    "Polars": (len, "Datetime(time_unit='us', time_zone='UTC')", "Int64", "Boolean", "List(Float64)"),
    "Spark": (lambda frame: len(frame.collect()), "timestamp", "bigint", "boolean", "array<double>"),
}


@pytest.fixture(scope="module")
def spark():
    os.environ |= {"SPARK_LOCAL_IP": "127.0.0.1", "PYSPARK_PYTHON": sys.executable}
    with SparkSession.builder.master("local[1]").config("spark.ui.enabled", "false").getOrCreate() as session:
        yield session


@pytest.mark.parametrize("tool", TOOLS)
def test_every_table_loads_with_the_documented_line(tool, demo, request):
    line = re.search(rf"^\| {tool} \| `(.*)` \|$", RECIPES, re.M)[1]
    names = {"duckdb": duckdb, "pandas": pandas, "polars": polars}
    names["spark"] = request.getfixturevalue("spark") if tool == "Spark" else None
    count, *expected = TOOLS[tool]
    frames = {table: eval(line.replace("out/transactions", f"{demo}/{table}"), names) for table in TABLES}
    assert sorted(TABLES) == sorted(path.name for path in demo.iterdir())
    for table, frame in frames.items():
        assert [(count(frame),)] == select(demo, table, "count(*)"), table

    def kind(table, column):
        frame = frames[table]
        return (
            str(list(frame.dtypes)[list(frame.columns).index(column)])
            if tool != "Spark"
            else dict(frame.dtypes)[column]
        )

    kinds = [kind("transactions", column) for column in ("time", "rtt_ns", "aa")]
    assert [*kinds, kind("flows", "values_ms")] == expected


def test_each_recipe_answers_its_question(demo, monkeypatch):
    monkeypatch.chdir(demo.parent)
    views, *recipes = re.findall(r"```sql\n(.*?)```", RECIPES, re.S)
    connection = duckdb.connect().execute(views)
    answers = [
        connection.sql(f"select columns(*)::text from ({sql.strip().rstrip(';')})").fetchall() for sql in recipes
    ]
    assert len(answers) == 10 and all(answers)
    assert [answers[recipe][0][0] for recipe in (0, 4, 6, 7)] == [
        "203.0.113.30",
        "reputation.example",
        "192.0.2.53",
        "edge.cdn.example",
    ]


def test_someone_who_may_only_read_a_dataset_can_analyse_it(demo, folder):
    program, dataset = shutil.copy(DNSVANE, folder), shutil.copytree(demo, folder / "out")
    run("chmod", "-R", "a+rX", dataset)
    for command in ("summary", "freshness", "latency", "cache", "replicate"):
        printed = run("setpriv", "--reuid=65534", "--regid=65534", "--clear-groups", program, command, dataset)
        assert len(printed.splitlines()) > 10


def write_database(file, networks):
    writer = MMDBWriter(ip_version=6, ipv4_compatible=True, int_type="u32")
    for network, record in networks.items():
        writer.insert_network(IPSet([network]), record)
    writer.to_db_file(str(file))
    return file


GEOIP_LAYOUTS = {
    "ipinfo_lite": {"country": "New Zealand", "country_code": "NZ", "asn": "AS64496"},
    "ipinfo_country_asn": {"country": "NZ", "country_name": "New Zealand", "asn": "AS64496"},
    "maxmind_enterprise": {"country": {"iso_code": "NZ"}, "traits": {"autonomous_system_number": 64_496}},
    "maxmind_registered": {"registered_country": {"iso_code": "NZ"}, "autonomous_system_number": 64_496},
}


@pytest.mark.parametrize("layout", GEOIP_LAYOUTS)
def test_geoip_reads_each_layout(tmp_path, layout):
    networks = {"192.0.2.0/24": {"country": "", "asn": ""}, "203.0.113.0/24": GEOIP_LAYOUTS[layout]}
    database = write_database(tmp_path / "geo.mmdb", networks)
    dnsvane("read", ROOT / "fixtures/demo.pcap.xz", "-o", tmp_path / "out", "--geoip", database)
    places = select(tmp_path / "out", "transactions", "distinct server, server_country, server_asn")
    assert {("203.0.113.30", "NZ", 64_496), ("192.0.2.53", None, None)} < set(places)


@pytest.mark.parametrize("networks", [{}, {"203.0.113.0/24": {"is_anonymous": True, "country": "New Zealand"}}])
def test_geoip_refuses_a_database_without_countries_or_systems(tmp_path, networks):
    database = write_database(tmp_path / "other.mmdb", networks)
    refusal = run("sh", "-c", f"! {DNSVANE} read {ROOT}/fixtures/demo.pcap.xz --geoip {database} 2>&1")
    for words in ("other.mmdb", "neither a country nor an AS number", "GeoLite2-Country.mmdb"):
        assert words in " ".join(refusal.split())


def test_geoip_adds_countries_and_systems_even_to_masked_clients(tmp_path):
    databases = {
        "country": {
            "203.0.113.0/24": {"country": {"iso_code": "NZ"}},
            "192.0.2.53/32": {"country": {"iso_code": "NL"}},
        },
        "asn": {
            "203.0.113.30/32": {"autonomous_system_number": 4_200_000_000},
            "2001:db8::/32": {"autonomous_system_number": 64_496},
        },
    }
    flags = ["--mask", "24,48"]
    for name, networks in databases.items():
        flags += ["--geoip", write_database(tmp_path / name, networks)]
    dnsvane("read", ROOT / "fixtures/demo.pcap.xz", "-o", tmp_path / "out", *flags)
    columns = "distinct server, server_country, server_asn, client_country, client_asn"
    assert {
        ("203.0.113.30", "NZ", 4_200_000_000, "NL", None),
        ("203.0.113.31", "NZ", None, "NL", None),
        ("2001:db8:53::1", None, 64_496, None, 64_496),
    } < set(select(tmp_path / "out", "transactions", columns))
    keys = ["server_country", "server_asn", "country", "asn"]
    stored = select(tmp_path / "out", "transactions", f"{columns.partition(', ')[2]}, count(*)", "group by all")
    for source in ([tmp_path / "out"], [ROOT / "fixtures/demo.pcap.xz", *flags]):
        rows = dnsvane("top", *source, "--by", ",".join(keys).replace("_", "-"))["rows"]
        assert {tuple(row[key] for key in [*keys, "count"]) for row in rows} == set(stored)
    refusal = run("sh", "-c", f"! {DNSVANE} read {ROOT}/fixtures/demo.pcap.xz --geoip {ROOT}/README.md 2>&1")
    assert "README.md as a MaxMind database" in refusal
