"""Finds and edits the Parquet files that dnsvane has written for a task."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from . import arrow

if TYPE_CHECKING:
    import pyarrow  # type: ignore[import-untyped]

Rows: TypeAlias = "pyarrow.Table"


def table_files(dataset: Path, table: str = "[!.]*") -> list[Path]:
    return sorted(dataset.glob(f"{table}/date=*/*.parquet"))


def count_rows(file: Path) -> int:
    return int(arrow.load("pyarrow.parquet").read_metadata(file).num_rows)


def rewrite(file: Path, change: Callable[[Rows], Rows]) -> None:
    """Passes each row group through `change`. The file keeps its format version and its scope."""
    parquet = arrow.load("pyarrow.parquet")
    changed = file.with_suffix(".changed")
    with parquet.ParquetFile(file) as source:
        # Lists keep the name that dnsvane gives their items, so that `compact` can join this file with others.
        options = {"compression": "zstd", "store_schema": False, "use_compliant_nested_type": False}
        with parquet.ParquetWriter(changed, source.schema_arrow, **options) as writer:
            for group in range(source.num_row_groups):
                rows = change(source.read_row_group(group, use_threads=False))
                if rows.num_rows:
                    writer.write_table(rows)
            writer.add_key_value_metadata(source.metadata.metadata)
    changed.replace(file)


def map_column(rows: Rows, name: str, change: Callable[[Any], Any]) -> Rows:
    """Changes each value of a column, except for nulls."""
    field = rows.schema.field(name)
    values = [None if value is None else change(value) for value in rows[name].to_pylist()]
    return rows.set_column(rows.schema.get_field_index(name), field, arrow.load("pyarrow").array(values, field.type))
