"""The job: inspect the files, meter the windows, estimate freshness, and publish.

Every attempt at a task writes to a folder of its own. Spark returns one attempt for each task, and only those folders
are used, so a retried or speculative attempt changes nothing.
"""

import shutil
import tempfile
import uuid
import zipfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from pyspark import SparkContext, SparkFiles

from .binary import DnsvaneError, call
from .plan import Capture, Window, windows

CACHE_LINKS = ".cache-links"

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")


@dataclass(frozen=True)
class Job:
    sites: Mapping[str, Path]
    """For each sensor, a capture or a folder of them. Every machine must see it, and `output`, at the same path."""
    output: Path
    binary: str = "dnsvane"
    interval: int = 300
    """Seconds in a row of `flows`."""
    edge: int = 120
    """Seconds of traffic that a task matches on each side of its window."""
    shards: int | None = None
    """Tasks that share the freshness estimates: one for each core by default, and 0 to leave them out."""
    read_flags: Sequence[str] = ()
    freshness_flags: Sequence[str] = ()


@dataclass(frozen=True)
class Result:
    summary: dict[str, Any]
    """As `dnsvane summary --json` gives it, with the histograms of all sites merged."""
    problems: list[str]
    """Files that were damaged or skipped, and anything else that the dataset may lack."""


def run(context: SparkContext, job: Job) -> Result:
    """Writes a new dataset, which appears whole or not at all."""
    output = job.output.expanduser().absolute()
    if output.exists():
        raise DnsvaneError(f"{output} exists; name a new folder")
    # Tasks would each make a secret of their own.
    if any(flag.startswith("--mask") for flag in job.read_flags) and "--anonymize" not in " ".join(job.read_flags):
        raise DnsvaneError("on a cluster, --mask needs --anonymize too, so that all tasks know a cache by one key")
    files = [(sensor, file) for sensor, path in job.sites.items() for file in _files(path.expanduser().absolute())]
    _ship_package(context)
    inspected = _each(context, [file for _, file in files], partial(_inspect, job.binary))
    problems = [problem for _, found in inspected for problem in found]
    planned = []
    for sensor in job.sites:
        ours = [capture for (site, _), (capture, _) in zip(files, inspected, strict=True) if capture and site == sensor]
        planned += windows(sensor, ours, job.interval, job.edge)
    if not planned:
        raise DnsvaneError("; ".join(["no file holds a packet", *problems[:3]]))

    work = output.with_name(f".{output.name}-{uuid.uuid4().hex[:8]}")
    dataset = work / "dataset"
    dataset.mkdir(mode=0o750, parents=True)
    try:
        _adopt(dataset, _each(context, planned, partial(_meter, job, work)))
        shards = context.defaultParallelism if job.shards is None else job.shards
        parts = [f"{part + 1}/{shards}" for part in range(shards)]
        _adopt(dataset, _each(context, parts, partial(_estimate, job, work)))
        summary = call(job.binary, "summary", str(dataset))
        dataset.rename(output)
    finally:
        shutil.rmtree(work, ignore_errors=True)
    return Result(summary, problems + _unbalanced(summary))


def _files(path: Path) -> list[str]:
    if not path.exists():
        raise DnsvaneError(f"{path} does not exist; give a capture, or a folder of them")
    visible = (file for file in path.rglob("*") if "/." not in f"/{file.relative_to(path)}")
    return sorted(str(file) for file in [path, *visible] if file.is_file())


def _ship_package(context: SparkContext) -> None:
    """Spares the executors an installation."""
    package = Path(__file__).parent
    if package.is_dir():
        # Spark removes this folder when it stops.
        folder = Path(tempfile.mkdtemp(dir=SparkFiles.getRootDirectory()))
        archive = folder / f"{package.name}-{folder.name}.zip"
        with zipfile.ZipFile(archive, "w") as zipped:
            for source in package.glob("*.py"):
                zipped.write(source, source.relative_to(package.parent))
        context.addPyFile(str(archive))


def _each(context: SparkContext, tasks: list[Task], work: Callable[[Task], Outcome]) -> list[Outcome]:
    return context.parallelize(tasks, len(tasks)).map(work).collect() if tasks else []


def _inspect(binary: str, file: str) -> tuple[Capture | None, list[str]]:
    result = call(binary, "inspect", file)
    spans = [(found["first_time"], found["last_time"]) for found in result["inputs"] if found["first_time"]]
    captures = [Capture(file, *(datetime.fromisoformat(time).timestamp() for time in span)) for span in spans]
    return next(iter(captures), None), result["problems"]


def _meter(job: Job, work: Path, window: Window) -> Path:
    folder = work / uuid.uuid4().hex
    flags = [*window.flags(), f"--interval={job.interval}s", f"--edge={job.edge}s", "--no-freshness", *job.read_flags]
    call(job.binary, "read", *flags, "-o", str(folder), *window.files)
    return folder


def _estimate(job: Job, work: Path, shard: str) -> Path:
    folder = work / uuid.uuid4().hex
    call(job.binary, "freshness", str(work / "dataset"), "--shard", shard, "-o", str(folder), *job.freshness_flags)
    return folder


def _adopt(dataset: Path, folders: list[Path]) -> None:
    for folder in folders:
        for file in folder.glob("[!.]*/date=*/*.parquet"):
            target = dataset / file.relative_to(folder)
            target.parent.mkdir(mode=0o750, parents=True, exist_ok=True)
            file.rename(target)
        # Under --anonymize, this private file joins the two sides of each resolver.
        if (links := folder / CACHE_LINKS).exists():
            (dataset / CACHE_LINKS).touch(mode=0o600)
            with (dataset / CACHE_LINKS).open("ab") as joined:
                joined.write(links.read_bytes())


def _unbalanced(summary: dict[str, Any]) -> list[str]:
    """Every query message belongs to exactly one row, unless an exchange outlasted the edge."""
    read, stored = summary["counters"]["query_messages"], summary["outcomes"]["sends"]
    return [] if read == stored else [f"{read} query messages were read and {stored} stored; try a longer --edge"]
