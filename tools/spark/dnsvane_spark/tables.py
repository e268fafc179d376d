"""Finds and edits the Parquet files that dnsvane has written for a task."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import pyarrow  # type: ignore[import-untyped]
import pyarrow.parquet  # type: ignore[import-untyped]


def table_files(dataset: Path, table: str = "[!.]*") -> list[Path]:
    return sorted(dataset.glob(f"{table}/date=*/*.parquet"))


def count_rows(file: Path) -> int:
    return int(pyarrow.parquet.read_metadata(file).num_rows)


def rewrite(file: Path, change: Callable[[pyarrow.Table], pyarrow.Table]) -> None:
    """Passes each row group through `change`. The file keeps its format version and its scope."""
    changed = file.with_suffix(".changed")
    with pyarrow.parquet.ParquetFile(file) as source:
        # Lists keep the name that dnsvane gives their items, so that `compact` can join this file with others.
        options = {"compression": "zstd", "store_schema": False, "use_compliant_nested_type": False}
        with pyarrow.parquet.ParquetWriter(changed, source.schema_arrow, **options) as writer:
            for group in range(source.num_row_groups):
                rows = change(source.read_row_group(group, use_threads=False))
                if rows.num_rows:
                    writer.write_table(rows)
            writer.add_key_value_metadata(source.metadata.metadata)
    changed.replace(file)


def map_column(rows: pyarrow.Table, name: str, change: Callable[[Any], Any]) -> pyarrow.Table:
    """Changes each value of a column, except for nulls."""
    field = rows.schema.field(name)
    values = [None if value is None else change(value) for value in rows[name].to_pylist()]
    return rows.set_column(rows.schema.get_field_index(name), field, pyarrow.array(values, field.type))
