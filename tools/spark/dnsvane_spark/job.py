"""The driver's part: inspect the files, meter the windows, run the analyses, and publish."""

import os
import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from pyspark import RDD, SparkContext

from . import arrow
from .binary import DnsvaneError, call
from .plan import Window, windows
from .shipping import Binary, find_binary, ship_binary, ship_package
from .staging import CACHE_LINKS, FolderOutput, Staged, StoreOutput, assemble
from .storage import Location
from .tasks import Output, Tasks, scratch

# `dnsvane summary` reads the transactions only if there are at most so many.
MAX_SEARCHED = 2_000_000
CACHE_LINK_BYTES = 16

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")


@dataclass(frozen=True)
class Job:
    sites: Mapping[str, Path | str]
    """For each sensor, a capture or a folder of them: an s3:// or hdfs:// URL, or a path that every machine sees."""
    output: Path | str
    binary: str = "dnsvane"
    interval: int = 300
    """Seconds in a row of `flows`."""
    edge: int = 120
    """Seconds of traffic that a task matches on each side of its window."""
    shards: int | None = None
    """Tasks that share the freshness estimates: one for each core by default, and 0 to leave them out."""
    read_flags: Sequence[str] = ()
    freshness_flags: Sequence[str] = ()
    explain: bool = True
    """Whether to add the tables `incidents` and `causes`."""
    explain_flags: Sequence[str] = ()
    ship_binary: bool = True
    """Whether the executors run the driver's `binary`, or one of their own by that name."""


@dataclass(frozen=True)
class Result:
    summary: dict[str, Any]
    """As `dnsvane summary --json` gives it, with the histograms of all sites merged."""
    problems: list[str]
    """Files that were damaged or skipped, and anything else that the dataset may lack."""
    warnings: list[str] = field(default_factory=list)
    """What the analyses warned of, and what else there is to know about a dataset that is complete."""


def run(context: SparkContext, job: Job) -> Result:
    """Writes a new dataset. A folder appears whole or not at all, and one in a store is whole once it has _SUCCESS."""
    # Tasks would each make a secret of their own.
    if any(flag.startswith("--mask") for flag in job.read_flags) and "--anonymize" not in " ".join(job.read_flags):
        raise DnsvaneError("on a cluster, --mask needs --anonymize too, so that all tasks know a cache by one key")
    location = Location.parse(job.output)
    output = FolderOutput(location) if location.is_local else StoreOutput(location)
    try:
        output.open()
        result = _produce(context, job, output)
    except BaseException as error:
        for leftover in _close(output):
            error.add_note(leftover)
        raise
    return replace(result, warnings=result.warnings + _close(output))


def _produce(context: SparkContext, job: Job, output: FolderOutput | StoreOutput) -> Result:
    captures = {sensor: _captures(Location.parse(place)) for sensor, place in job.sites.items()}
    binary = find_binary(job.binary)
    ship_package(context)
    shipped = Binary(job.binary, ship_binary(context, binary)) if job.ship_binary else Binary(job.binary)
    tasks = Tasks(shipped, output.inbox)

    planned, problems = _plan(context, job, tasks, captures)
    flags = [f"--interval={job.interval}s", "--no-freshness", *job.read_flags]
    metered = _collect(_spread(context, planned).map(partial(tasks.meter, flags)))
    tasks = replace(tasks, cache_links=_joined_cache_links(metered))

    by_site: dict[str, list[Staged]] = {}
    for (window, _), done in zip(planned, metered, strict=True):
        by_site.setdefault(window.sensor, []).extend(done.files)
    analysed, warnings = _analyse(context, job, tasks, list(by_site.values()))

    summary = _summarize(binary, metered + analysed, tasks.cache_links, output.location)
    output.publish(_files(metered + analysed), tasks.cache_links)
    if tasks.cache_links and not output.location.is_local:
        links = output.location / CACHE_LINKS
        warnings.append(f"{links} pairs resolvers with their pseudonyms; restrict or delete it before you share")
    return Result(summary, problems + _unbalanced(summary), warnings)


def _close(output: FolderOutput | StoreOutput) -> list[str]:
    """A failure to tidy up must hide neither the result nor an earlier error."""
    try:
        output.close()
    except DnsvaneError as error:
        return [f"temporary files are left: {error}"]
    return []


def _captures(place: Location) -> list[Location]:
    if place.is_file():
        return [place]
    names = place.sizes()
    if not names and not (place.is_local and os.path.isdir(place.path)):
        raise DnsvaneError(f"{place} does not exist; give a capture, or a folder of them")
    return [place / name for name in sorted(names) if "/." not in f"/{name}"]


def _plan(
    context: SparkContext, job: Job, tasks: Tasks, captures: dict[str, list[Location]]
) -> tuple[list[tuple[Window, list[Location]]], list[str]]:
    """Returns each window with its files, and the problems of the files."""
    files = {str(file): file for ours in captures.values() for file in ours}
    outcomes = _collect(_spread(context, list(files.values())).map(tasks.inspect))
    spans = {name: capture for name, (capture, _) in zip(files, outcomes, strict=True) if capture}
    problems = [problem for _, found in outcomes for problem in found]

    planned = []
    for sensor, ours in captures.items():
        usable = [spans[str(file)] for file in ours if str(file) in spans]
        planned += windows(sensor, usable, job.interval, job.edge)
    if not planned:
        raise DnsvaneError("; ".join(["no file holds a packet", *problems[:3]]))
    return [(window, [files[name] for name in window.files]) for window in planned], problems


def _analyse(
    context: SparkContext, job: Job, tasks: Tasks, sites: list[list[Staged]]
) -> tuple[list[Output], list[str]]:
    """Runs freshness and explain side by side. Also returns their warnings."""
    files = [file for site in sites for file in site]
    shards = context.defaultParallelism if job.shards is None else job.shards
    warnings = []
    is_divided = shards > 1 or (job.explain and len(sites) > 1)
    if is_divided and not all(_collect(_spread(context, [None]).map(lambda _: arrow.is_installed()))):
        shards, sites = min(shards, 1), [files]
        warnings.append(f"each analysis ran in a single task; to divide them, {arrow.ADVICE}")

    analyses = _freshness(context, job, tasks, files, shards) + _explain(context, job, tasks, sites)
    outputs = _collect(context.union(analyses)) if analyses else []
    return outputs, warnings + sorted({warning for done in outputs for warning in done.warnings})


def _freshness(context: SparkContext, job: Job, tasks: Tasks, files: list[Staged], count: int) -> "list[RDD[Output]]":
    runs, transactions = _of_table(files, "runs"), _of_table(files, "transactions")
    if count == 0:
        return []
    if count == 1 or not transactions:
        return [_spread(context, [runs + transactions]).map(partial(tasks.estimate_all, job.freshness_flags))]

    pieces = _spread(context, transactions).flatMap(partial(tasks.split, count))
    estimate = partial(tasks.estimate_shard, job.freshness_flags, runs, count)
    return [pieces.partitionBy(count, int).mapPartitionsWithIndex(estimate)]


def _explain(context: SparkContext, job: Job, tasks: Tasks, sites: list[list[Staged]]) -> "list[RDD[Output]]":
    """An incident can last any time and touch any name, so a site is not divided."""
    sites = [files for files in sites if _of_table(files, "transactions")]
    if not job.explain or not sites:
        return []
    return [_spread(context, list(enumerate(sites))).map(partial(tasks.explain, job.explain_flags, len(sites)))]


def _summarize(binary: str, outputs: list[Output], cache_links: bytes, output: Location) -> dict[str, Any]:
    files = _files(outputs)
    transactions = _of_table(files, "transactions")
    if not output.is_local and sum(done.transactions for done in outputs) > MAX_SEARCHED:
        # One file shows dnsvane that the table exists.
        transactions = [min(transactions, key=lambda file: file.size)]
    needed = [file for file in files if file.table not in ("transactions", "downloads", "causes")]
    with scratch() as folder:
        assemble(folder, needed + transactions, cache_links)
        summary = call(binary, "summary", str(folder))
    if command := summary.get("next_command"):
        # dnsvane itself reads only folders, so a dataset in a store has to be copied first.
        name = str(output) if output.is_local else str(output).rpartition("/")[2]
        summary["next_command"] = command.replace(shlex.quote(str(folder)), shlex.quote(name))
    return summary


def _spread(context: SparkContext, tasks: list[Task]) -> "RDD[Task]":
    return context.parallelize(tasks, max(len(tasks), 1))


def _collect(work: "RDD[Outcome]") -> list[Outcome]:
    try:
        return work.collect()
    except Exception as error:
        # Spark hands over a task's exception as text, amid stack traces.
        if ours := re.search(rf"\.{DnsvaneError.__name__}: (.+)", str(error)):
            raise DnsvaneError(ours[1]) from error
        raise


def _files(outputs: list[Output]) -> list[Staged]:
    return [file for done in outputs for file in done.files]


def _of_table(files: list[Staged], table: str) -> list[Staged]:
    return [file for file in files if file.table == table]


def _joined_cache_links(outputs: list[Output]) -> bytes:
    links = b"".join(done.cache_links for done in outputs)
    return b"".join({links[at : at + CACHE_LINK_BYTES]: None for at in range(0, len(links), CACHE_LINK_BYTES)})


def _unbalanced(summary: dict[str, Any]) -> list[str]:
    """Every query message belongs to exactly one row, unless an exchange outlasted the edge."""
    read, stored = summary["counters"]["query_messages"], summary["outcomes"]["sends"]
    return [] if read == stored else [f"{read} query messages were read and {stored} stored; try a longer --edge"]
