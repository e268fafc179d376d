"""What the executors do. A task runs dnsvane in a folder on its own disk, and stages the files that result."""

import os
import random
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

from .binary import DnsvaneError, call, call_with_warnings
from .plan import Capture, Window
from .shipping import Binary
from .staging import CACHE_LINKS, Staged, assemble, stage
from .storage import Location
from .tables import Rows, count_rows, map_column, rewrite, table_files


@dataclass(frozen=True)
class Output:
    """What a task hands back to the driver."""

    files: list[Staged]
    warnings: list[str] = field(default_factory=list)
    transactions: int = 0
    """How many rows it stored, if the output is in a store."""
    cache_links: bytes = b""
    """Under --anonymize, these join the two sides of each resolver."""


@dataclass(frozen=True)
class Tasks:
    """What all tasks of a job share."""

    binary: Binary
    inbox: Location
    cache_links: bytes = b""

    def inspect(self, file: Location) -> tuple[Capture | None, list[str]]:
        with scratch() as folder:
            path = file.path if file.is_local else _fetch_capture(file, folder)
            result = call(self.binary.path(), "inspect", path)
        spans = [(found["first_time"], found["last_time"]) for found in result["inputs"] if found["first_time"]]
        captures = [Capture(str(file), *(datetime.fromisoformat(time).timestamp() for time in span)) for span in spans]
        return next(iter(captures), None), [_with_urls(problem, folder) for problem in result["problems"]]

    def meter(self, flags: Sequence[str], task: tuple[Window, list[Location]]) -> Output:
        window, files = task
        with scratch() as folder:
            dataset = folder / "dataset"
            paths = [_fetch_capture(file, folder) for file in files]
            call(self.binary.path(), "read", *window.flags(), *flags, "-o", str(dataset), *paths)
            if not files[0].is_local:
                for file in table_files(dataset, "runs"):
                    rewrite(file, lambda runs: _runs_with_urls(runs, folder))

            links = dataset / CACHE_LINKS
            counted = [] if self.inbox.is_local else table_files(dataset, "transactions")
            return Output(
                stage(dataset, table_files(dataset), self.inbox),
                transactions=sum(map(count_rows, counted)),
                cache_links=links.read_bytes() if links.exists() else b"",
            )

    def split(self, count: int, transactions: Staged) -> Iterator[tuple[int, bytes]]:
        from . import shards  # It needs PyArrow.

        with scratch() as folder:
            transactions.location.fetch(folder / "transactions.parquet")
            yield from shards.split(folder / "transactions.parquet", count)

    def estimate_all(self, flags: Sequence[str], files: list[Staged]) -> Output:
        with scratch() as folder:
            assemble(folder / "dataset", files, self.cache_links)
            results, warnings = self._estimate(folder, flags)
            return Output(stage(results, table_files(results), self.inbox), warnings)

    def estimate_shard(
        self, flags: Sequence[str], runs: list[Staged], count: int, shard: int, pieces: Iterable[tuple[int, bytes]]
    ) -> Iterator[Output]:
        from . import shards  # It needs PyArrow.

        with scratch() as folder:
            assemble(folder / "dataset", runs, self.cache_links)
            # Freshness goes by the times in a file, and not by the date of its folder.
            transactions = folder / "dataset/transactions/date=1970-01-01"
            transactions.mkdir(parents=True)
            for number, (_, piece) in enumerate(pieces):
                (transactions / f"{number}.parquet").write_bytes(piece)

            results, warnings = self._estimate(folder, flags)
            for file in table_files(results):
                rewrite(file, lambda rows: shards.own_rows(rows, shard, count))
            output = Output(stage(results, table_files(results), self.inbox), warnings)
        yield output

    def explain(self, flags: Sequence[str], sites: int, task: tuple[int, list[Staged]]) -> Output:
        site, files = task

        def renumber(rows: Rows) -> Rows:
            """The sites take turns, so that no two give an incident the same number."""
            return map_column(rows, "incident", lambda number: (number - 1) * sites + site + 1)

        with scratch() as folder:
            assemble(folder, files, self.cache_links)
            _, warnings = call_with_warnings(self.binary.path(), "explain", str(folder), *flags)
            found = table_files(folder, "incidents") + table_files(folder, "causes")
            if sites > 1:
                for file in found:
                    rewrite(file, renumber)
            return Output(stage(folder, found, self.inbox), warnings)

    def _estimate(self, folder: Path, flags: Sequence[str]) -> tuple[Path, list[str]]:
        results = folder / "results"
        arguments = ["freshness", str(folder / "dataset"), "-o", str(results), *flags]
        return results, call_with_warnings(self.binary.path(), *arguments)[1]


@contextmanager
def scratch() -> Iterator[Path]:
    """A private folder. On an executor it is on one of Spark's disks, which Spark clears even after a crash."""
    disk = random.choice(os.environ.get("SPARK_LOCAL_DIRS", "").split(",")) or tempfile.gettempdir()
    try:
        os.makedirs(disk, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix="dnsvane-", dir=disk) as folder:
            yield Path(folder).resolve()
    except OSError as cause:
        raise DnsvaneError(f"cannot work in {disk}: {cause}; give spark.local.dir a disk with room") from cause


def _fetch_capture(file: Location, folder: Path) -> str:
    if file.is_local:
        # The file has been inspected, so a fault is this machine's. dnsvane would skip the file and go on.
        with file.trying_to("read"), open(file.path, "rb"):
            return file.path
    copy = folder / file.scheme / f"@{file.host}{file.path}"
    file.fetch(copy)
    return str(copy)


def _with_urls(text: str, folder: Path) -> str:
    """Names each capture by its URL, where dnsvane has named the copy that it read."""
    for scheme in ("s3", "hdfs"):
        text = text.replace(f"{folder}/{scheme}/@", f"{scheme}://")
    return text


def _runs_with_urls(runs: Rows, folder: Path) -> Rows:
    for column in ("inputs", "warnings"):
        runs = map_column(runs, column, lambda texts: [_with_urls(text, folder) for text in texts])
    return runs
