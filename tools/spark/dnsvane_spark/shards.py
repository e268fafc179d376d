"""Deals transactions to the tasks that estimate freshness, so that each gets all the evidence for its names.

The estimator pools evidence in three ways, and each shapes the split:

- A lagging server shows in all records of a registrable domain together, so a domain stays in one shard.
- A reply tells of every name on its CNAME chain, so a row goes to the shard of each of those names.
- A silence in the traffic counts as a gap in the capture, so every shard gets a row from each second that has any.

A shard thus sees a part of the evidence for names that are not its own. `own_rows` drops the results for those.
"""

import zlib
from collections.abc import Iterator
from pathlib import Path

import pyarrow  # type: ignore[import-untyped]
import pyarrow.compute as pc  # type: ignore[import-untyped]
import pyarrow.parquet  # type: ignore[import-untyped]

BATCH_ROWS = 500_000
# The largest columns that freshness does not read.
LEFT_OUT = {
    *("client_port", "server_port", "id", "domain", "rtt_last_ns", "lookup_start", "query_bytes", "response_bytes"),
    *("transport", "opcode", "qclass", "sends", "responses", "retry", "edns_size", "cache_ttl", "glue", "answers"),
}


def shard_of(name: str, shards: int) -> int:
    """Names of one registrable domain end in the same two labels, whatever the Public Suffix List says."""
    return zlib.crc32(".".join(name.rsplit(".", 2)[-2:]).encode()) % shards


def split(file: Path, shards: int) -> Iterator[tuple[int, bytes]]:
    """Reads a file of `transactions` once, and yields small Parquet files, each with the number of its shard."""
    with pyarrow.parquet.ParquetFile(file) as source:
        columns = [name for name in source.schema_arrow.names if name not in LEFT_OUT]
        for batch in source.iter_batches(BATCH_ROWS, columns=columns, use_threads=False):
            for shard, numbers in enumerate(_row_numbers(batch, shards)):
                yield shard, _as_parquet(batch.take(numbers), source.metadata.metadata)


def own_rows(rows: pyarrow.Table, shard: int, shards: int) -> pyarrow.Table:
    """The rows of `downloads` or `freshness` that are about this shard's names."""
    return rows.filter(pc.equal(_shards_of(rows["name"].combine_chunks(), shards), shard))


def _shards_of(names: pyarrow.Array, shards: int) -> pyarrow.Array:
    encoded = names.dictionary_encode()
    numbers = [shard_of(name, shards) for name in encoded.dictionary.to_pylist()]
    return pyarrow.array(numbers, pyarrow.int32()).take(encoded.indices)


def _row_numbers(batch: pyarrow.RecordBatch, shards: int) -> Iterator[pyarrow.Array]:
    """For each shard in turn, the numbers of the rows that it needs."""
    every_row = pyarrow.arange(0, batch.num_rows)
    chains = pc.split_pattern(batch["cname_chain"], " ")
    named = [
        (batch["qname"], every_row),
        (batch["answer_name"], every_row),
        (pc.list_flatten(chains), pc.list_parent_indices(chains)),
    ]
    pairs = pyarrow.concat_tables(
        pyarrow.table({"shard": _shards_of(names, shards), "row": rows}).drop_null() for names, rows in named
    )
    grouped = pairs.group_by("shard", use_threads=False).aggregate([("row", "list")])
    by_shard = dict(zip(grouped["shard"].to_pylist(), grouped["row_list"], strict=True))

    seconds = pc.floor_temporal(batch["time"].cast(pyarrow.timestamp("us")), unit="second")
    one_a_second = pc.index_in(seconds.unique(), value_set=seconds).cast(pyarrow.int64())
    for shard in range(shards):
        own = [by_shard[shard].values] if shard in by_shard else []
        yield pyarrow.concat_arrays([*own, one_a_second]).unique().sort()


def _as_parquet(batch: pyarrow.RecordBatch, metadata: dict[bytes, bytes]) -> bytes:
    sink = pyarrow.BufferOutputStream()
    with pyarrow.parquet.ParquetWriter(
        sink, batch.schema, compression="zstd", store_schema=False, write_statistics=["time"]
    ) as writer:
        writer.write_batch(batch)
        writer.add_key_value_metadata({key: value for key, value in metadata.items() if key.startswith(b"dnsvane.")})
    return bytes(sink.getvalue())
