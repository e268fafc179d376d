"""Lists, reads and writes files, whether they are on a mounted file system, in S3 or in HDFS."""

import os
import re
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from . import arrow
from .binary import DnsvaneError

if TYPE_CHECKING:
    import pyarrow  # type: ignore[import-untyped]

LOCAL, S3, HDFS = "file", "s3", "hdfs"
CHUNK_BYTES = 8 << 20
# S3 refuses to copy a larger object in one request.
MAX_COPY_BYTES = 5 << 30

ADVICE = {
    LOCAL: "check that every machine mounts it at this path, that this user may use it, and that the disk has room",
    S3: "check the bucket's name and permissions, AWS_ENDPOINT_URL, AWS_REGION and the keys",
    HDFS: "check the URL and its permissions, and that ARROW_LIBHDFS_DIR, JAVA_HOME and CLASSPATH are set everywhere",
}
# Each option of the S3 client, and the variables that may give it.
S3_VARIABLES = {
    "endpoint_override": ("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL"),
    "region": ("AWS_REGION", "AWS_DEFAULT_REGION"),
    "access_key": ("AWS_ACCESS_KEY_ID",),
    "secret_key": ("AWS_SECRET_ACCESS_KEY",),
    "session_token": ("AWS_SESSION_TOKEN",),
}


@dataclass(frozen=True)
class Location:
    """A file or a folder. It carries the driver's S3 settings, so that the executors need none of their own."""

    scheme: str
    host: str
    """The bucket, or the name node."""
    path: str
    """It starts with a slash, and does not end with one."""
    options: tuple[tuple[str, str], ...] = field(default=(), repr=False)

    @staticmethod
    def parse(given: str | Path) -> "Location":
        if isinstance(given, Path) and re.match("(s3a?|hdfs):/", str(given)):
            raise DnsvaneError(f"{given} has lost a slash; give a URL as a str, not as a Path")
        # A key may hold `?`, `#` and `%`, so it is taken as it is.
        url = re.fullmatch("([A-Za-z][A-Za-z0-9+]*)://([^/]*)(.*)", str(given), re.DOTALL)
        if not url:
            return Location(LOCAL, "", str(Path(given).expanduser().absolute()))

        scheme, host, path = url[1].lower(), url[2], url[3].rstrip("/")
        if scheme == LOCAL and not host:
            return Location(LOCAL, "", path or "/")
        if scheme not in (S3, "s3a", HDFS) or (scheme != HDFS and not host):
            raise DnsvaneError(f"cannot use {given}; give a path, s3://BUCKET/FOLDER or hdfs://HOST:PORT/FOLDER")
        if {"", ".", ".."} & set(path.split("/")[1:]):
            raise DnsvaneError(f"cannot use {given}; write it without `//`, `.` and `..`")
        return Location(HDFS, host, path) if scheme == HDFS else Location(S3, host, path, _s3_options())

    def __str__(self) -> str:
        return self.path if self.is_local else f"{self.scheme}://{self.host}{self.path}"

    def __truediv__(self, name: str) -> "Location":
        return replace(self, path=f"{self.path}/{name}")

    @property
    def is_local(self) -> bool:
        return self.scheme == LOCAL

    @contextmanager
    def trying_to(self, action: str) -> Iterator[None]:
        """Turns a failure into one that names this location, and says what to do."""
        try:
            yield
        # PyArrow's own errors derive from these.
        except (OSError, ValueError, NotImplementedError) as cause:
            reason = " ".join(str(cause).split())
            raise DnsvaneError(f"cannot {action} {self}: {reason}; {ADVICE[self.scheme]}") from cause

    def is_file(self) -> bool:
        with self.trying_to("look up"):
            if self.is_local:
                return Path(self.path).is_file()
            return bool(self._client.get_file_info(self._key).is_file)

    def sizes(self) -> dict[str, int]:
        """The size of every file in this folder and below, by its path from here. Empty if there is no folder.

        On a mounted file system, this enters neither hidden folders nor links to folders.
        """
        with self.trying_to("list"):
            if self.is_local:
                return {str(file.relative_to(self.path)): file.stat().st_size for file in _walk(self.path)}
            selector = arrow.load("pyarrow.fs").FileSelector(self._key, recursive=True, allow_not_found=True)
            entries = self._client.get_file_info(selector)
        start = len(self._key.rstrip("/")) + 1
        return {entry.path[start:]: entry.size for entry in entries if entry.is_file}

    def fetch(self, target: Path) -> None:
        """Makes the file readable at `target`, by a link if it is mounted, and else by a copy."""
        with self.trying_to("read"):
            target.parent.mkdir(parents=True, exist_ok=True)
            if self.is_local:
                target.symlink_to(Path(self.path).resolve(strict=True))
                return
            with self._client.open_input_file(self._key) as source, target.open("wb") as copy:
                shutil.copyfileobj(source, copy, CHUNK_BYTES)

    def upload(self, source: Path, mode: int = 0o640) -> None:
        """Only a mounted file takes the mode."""
        with self.trying_to("write"), source.open("rb") as original:
            if self.is_local:
                with open(self.path, "xb") as copy:
                    os.fchmod(copy.fileno(), mode)
                    shutil.copyfileobj(original, copy, CHUNK_BYTES)
                    copy.flush()
                    os.fsync(copy.fileno())
                return
            with self._create() as stream:
                shutil.copyfileobj(original, stream, CHUNK_BYTES)

    def write(self, data: bytes) -> None:
        with self.trying_to("write"), self._create() as stream:
            stream.write(data)

    def place_at(self, target: "Location", size: int) -> None:
        """Makes this file appear whole at `target` in the same store. It may or may not stay here too."""
        with target.trying_to("write"):
            if self.scheme != S3:
                target._make_parent()
                self._client.move(self._key, target._key)
            elif size <= MAX_COPY_BYTES:
                self._client.copy_file(self._key, target._key)
            else:
                with self._client.open_input_file(self._key) as source, target._create() as copy:
                    shutil.copyfileobj(source, copy, CHUNK_BYTES)

    def remove_file(self) -> None:
        """Removes the file from a store, if it is there."""
        if self.is_file():
            self._remove(self._client.delete_file)

    def remove_folder(self) -> None:
        self._remove(self._client.delete_dir)

    def _remove(self, delete: Callable[[str], None]) -> None:
        # In S3, PyArrow goes on to store a marker for the parent folder. Some servers refuse that.
        with self.trying_to("remove"):
            try:
                delete(self._key)
            except OSError:
                if self.is_file() or self.sizes():
                    raise

    def _create(self) -> "pyarrow.NativeFile":
        self._make_parent()
        return self._client.open_output_stream(self._key, compression=None)

    def _make_parent(self) -> None:
        if self.scheme != S3:
            self._client.create_dir(self._key.rpartition("/")[0])

    @property
    def _key(self) -> str:
        return self.host + self.path if self.scheme == S3 else self.path or "/"

    @property
    def _client(self) -> "pyarrow.fs.FileSystem":
        return _connect(self.scheme, self.host, self.options)


def _walk(folder: str) -> Iterator[Path]:
    def fail(error: OSError) -> None:
        if not isinstance(error, FileNotFoundError):
            raise error

    for parent, folders, names in os.walk(folder, onerror=fail):
        folders[:] = [name for name in folders if not name.startswith(".")]
        yield from (file for name in names if (file := Path(parent, name)).is_file())


def _s3_options() -> tuple[tuple[str, str], ...]:
    options = {}
    for option, names in S3_VARIABLES.items():
        if value := next(filter(None, map(os.environ.get, names)), None):
            options[option] = value
    if ("access_key" in options) != ("secret_key" in options):
        raise DnsvaneError("set both AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or neither")
    if "access_key" not in options:
        options.pop("session_token", None)
    return tuple(options.items())


@cache
def _connect(scheme: str, host: str, options: tuple[tuple[str, str], ...]) -> "pyarrow.fs.FileSystem":
    fs = arrow.load("pyarrow.fs")
    if scheme == HDFS:
        # Without Kerberos, YARN runs executors as its own user. Like Spark itself, act as the job's submitter.
        if submitter := os.environ.get("SPARK_USER"):
            os.environ.setdefault("HADOOP_USER_NAME", submitter)
        return fs.HadoopFileSystem.from_uri(f"hdfs://{host}") if host else fs.HadoopFileSystem("default", 0)

    settings = dict(options)
    if "endpoint_override" in settings:
        settings.setdefault("region", "us-east-1")
        # Other servers than Amazon's may refuse a checksum that trails the data. Only this variable turns that off.
        os.environ.setdefault("AWS_REQUEST_CHECKSUM_CALCULATION", "when_required")
    elif "region" not in settings:
        settings["region"] = fs.resolve_s3_region(host)
    # The default of three seconds without a byte is too short for the copy of a large object.
    return fs.S3FileSystem(**settings, connect_timeout=10, request_timeout=300, allow_delayed_open=True)
