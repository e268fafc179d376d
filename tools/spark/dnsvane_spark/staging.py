"""Keeps the files of tasks out of sight until the job has succeeded, and then publishes them.

Every attempt at a task stores its files under names of its own. Spark returns one attempt for each task, and only those
files are published, so a retried, speculative or late attempt changes nothing.
"""

import json
import os
import shutil
import stat
import uuid
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from .binary import DnsvaneError
from .storage import Location

CACHE_LINKS = ".cache-links"
MANIFEST = "_SUCCESS"
TRANSFERS_AT_ONCE = 8


@dataclass(frozen=True)
class Staged:
    """A file that a task has stored."""

    name: str
    """Its path in the dataset, as in `flows/date=2026-01-01/x.parquet`."""
    location: Location
    size: int

    @property
    def table(self) -> str:
        return self.name.partition("/")[0]


def stage(dataset: Path, files: Iterable[Path], inbox: Location) -> list[Staged]:
    """Stores files of a task's own dataset."""
    staged = []
    for file in files:
        # No query for `*.parquet` matches this name. The inbox's secret name guards it, where its mode does not.
        location = inbox / uuid.uuid4().hex
        location.upload(file, mode=0o644)
        staged.append(Staged(str(file.relative_to(dataset)), location, file.stat().st_size))
    return staged


def assemble(dataset: Path, files: Iterable[Staged], cache_links: bytes) -> None:
    """Makes a dataset of staged files on this machine."""
    dataset.mkdir(exist_ok=True)
    _in_parallel(lambda file: file.location.fetch(dataset / file.name), files)
    _write_cache_links(dataset, cache_links)


class FolderOutput:
    """An output on a mounted file system. It is built in a hidden folder beside its place, and then renamed."""

    def __init__(self, location: Location) -> None:
        self.location = location
        self._path = Path(location.path)
        self._work = self._path.with_name(f".{self._path.name}-{uuid.uuid4().hex[:8]}")
        self.inbox = Location.parse(self._work / uuid.uuid4().hex)

    def open(self) -> None:
        with self.location.trying_to("create"):
            self._refuse_existing()
            # The executors may run as any user. So anyone may write to the inbox, but only the job knows its name.
            for folder, mode in ((self._work, 0o711), (Path(self.inbox.path), 0o733)):
                folder.mkdir(mode=0o700, parents=True)
                folder.chmod(mode | folder.stat().st_mode & stat.S_ISGID)

    def publish(self, files: list[Staged], cache_links: bytes) -> None:
        _check_arrived(self.inbox, files)
        dataset = self._work / "dataset"
        with self.location.trying_to("write"):
            dataset.mkdir(mode=0o750)
            for folder in sorted({folder for file in files for folder in Path(file.name).parents}):
                (dataset / folder).mkdir(mode=0o750, exist_ok=True)
            _in_parallel(lambda file: _take_over(Path(file.location.path), dataset / file.name), files)
            _write_cache_links(dataset, cache_links)
            self._refuse_existing()
            dataset.rename(self._path)

    def close(self) -> None:
        with Location.parse(self._work).trying_to("remove"):
            if os.path.exists(self._work):
                shutil.rmtree(self._work)

    def _refuse_existing(self) -> None:
        if self._path.exists():
            raise DnsvaneError(f"{self.location} exists; name a new folder")


class StoreOutput:
    """An output in a store, where no folder is renamed. The files are put in place one by one, and a manifest last."""

    def __init__(self, location: Location) -> None:
        self.location = location
        self._inbox_name = f".work-{uuid.uuid4().hex}"
        self.inbox = location / self._inbox_name
        self._is_claimed = False
        self._unfinished: list[str] = []

    def open(self) -> None:
        self._refuse_other_files()
        # Of two jobs that get here together, at least one sees the other's claim.
        (self.inbox / "claim").write(b"A dnsvane job is writing this dataset.\n")
        self._is_claimed = True
        self._refuse_other_files()

    def publish(self, files: list[Staged], cache_links: bytes) -> None:
        _check_arrived(self.inbox, files)
        runs = [file for file in files if file.table == "runs"]
        others = [file for file in files if file.table != "runs"]
        self._unfinished = [MANIFEST, *(file.name for file in runs + others), CACHE_LINKS]
        if cache_links:
            (self.location / CACHE_LINKS).write(cache_links)
        # dnsvane opens no dataset that lacks `runs`.
        for group in (others, runs):
            _in_parallel(lambda file: file.location.place_at(self.location / file.name, file.size), group)

        manifest = {"files": dict(sorted((file.name, file.size) for file in files))}
        (self.location / MANIFEST).write(json.dumps(manifest, indent=2).encode())
        self._unfinished = []

    def close(self) -> None:
        for name in self._unfinished:
            (self.location / name).remove_file()
        if self._is_claimed:
            self.inbox.remove_folder()

    def _refuse_other_files(self) -> None:
        names = [name for name in self.location.sizes() if not name.startswith(f"{self._inbox_name}/")]
        if MANIFEST not in names and any(name.startswith(".work-") for name in names):
            raise DnsvaneError(
                f"another job is writing {self.location}, or died there; name a new folder, or delete this one"
            )
        if names or self.location.is_file():
            raise DnsvaneError(f"{self.location} exists; name a new folder")


def _check_arrived(inbox: Location, files: list[Staged]) -> None:
    sizes = inbox.sizes()
    for file in files:
        if sizes.get(file.location.path.rpartition("/")[2]) != file.size:
            raise DnsvaneError(
                f"{file.name}, which a task stored as {file.location}, is missing or incomplete; "
                "check that all machines see the same storage, and run the job again"
            )


def _take_over(file: Path, target: Path) -> None:
    """Only a copy can make another user's file ours."""
    if file.stat().st_uid == os.geteuid():
        file.rename(target)
        target.chmod(0o640)
    else:
        Location.parse(target).upload(file)
        file.unlink()


def _write_cache_links(dataset: Path, cache_links: bytes) -> None:
    if cache_links:
        (dataset / CACHE_LINKS).touch(mode=0o600)
        (dataset / CACHE_LINKS).write_bytes(cache_links)


def _in_parallel(work: Callable[[Staged], None], files: Iterable[Staged]) -> None:
    with ThreadPoolExecutor(TRANSFERS_AT_ONCE) as pool:
        list(pool.map(work, files))
