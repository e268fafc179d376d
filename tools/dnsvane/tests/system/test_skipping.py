"""DuckDB can skip row groups, in a meter's files and in clustered ones."""

import duckdb
from lab import DNSVANE, dnsvane, run


def test_a_rare_name_is_looked_for_in_one_row_group(folder):
    run("sh", "-c", f"{DNSVANE}-synth load resolver --count 1000000 > {folder}/in.pcap")
    dnsvane("read", folder / "in.pcap", "-o", folder / "out", "--no-freshness")
    files = f"'{folder}/out/transactions/*/*.parquet'"

    def one(query):
        return duckdb.sql(query).fetchall()[0][0]

    assert one(f"select sum(size) from read_blob({files})") <= 50 * 1_000_000
    name = one(f"select qname from {files} where rcode = 'NXDOMAIN' order by time limit 1")
    probes = f"parquet_bloom_probe({files}, 'qname', '{name}')"
    assert one(f"select count(*) from {probes} where bloom_filter_excludes") >= 2

    dnsvane("compact", folder / "out", "--cluster-by", "qname")
    ranges = f"parquet_metadata({files}) where path_in_schema = 'qname'"
    assert one(f"select count(*) from {ranges}") >= 4
    assert one(f"select count(*) from {ranges} and '{name}' between stats_min_value and stats_max_value") == 1
    assert one(f"select count(*) from {probes} where bloom_filter_excludes") >= 2
    assert one(f"select count(*) from {files} where qname = '{name}'") == 1
