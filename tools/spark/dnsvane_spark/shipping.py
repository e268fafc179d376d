"""Sends this package and the dnsvane binary to the executors, so that neither has to be installed there."""

import shutil
import subprocess
import tempfile
import zipfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from pyspark import SparkContext, SparkFiles

from .binary import DnsvaneError


@dataclass(frozen=True)
class Binary:
    """How an executor finds dnsvane."""

    installed: str
    shipped: str | None = None
    """The name of the driver's copy among Spark's files."""

    def path(self) -> str:
        return runnable(SparkFiles.get(self.shipped), self.installed) if self.shipped else self.installed


@cache
def runnable(shipped: str, installed: str) -> str:
    """The driver's copy may be for another processor, lack a library here, or lie on a disk that forbids programs."""
    try:
        done = subprocess.run([shipped, "--version"], stdin=subprocess.DEVNULL, capture_output=True, errors="replace")
        if done.returncode == 0:
            return shipped
        reason = " ".join(done.stderr.split()) or f"status {done.returncode}"
    except OSError as cause:
        reason = str(cause)
    if shutil.which(installed):
        return installed
    raise DnsvaneError(f"an executor cannot run the driver's {installed}: {reason}; install a build that runs there")


def find_binary(name: str) -> str:
    found = shutil.which(name)
    if not found:
        raise DnsvaneError(f"cannot run {name}: the driver has no such program; install it there, or give --binary")
    return found


def ship_binary(context: SparkContext, path: str) -> str:
    """Returns its name among Spark's files."""
    folder = _new_folder()
    # Spark refuses a second file of the same name, and one context may run several jobs.
    copy = folder / f"dnsvane-{folder.name}"
    try:
        shutil.copyfile(path, copy)
    except OSError as cause:
        raise DnsvaneError(f"cannot ship {path}: {cause}; install it everywhere, and give --no-ship-binary") from cause
    copy.chmod(0o755)
    context.addFile(str(copy))
    return copy.name


def ship_package(context: SparkContext) -> None:
    package = Path(__file__).parent
    if package.is_dir():
        folder = _new_folder()
        archive = folder / f"{package.name}-{folder.name}.zip"
        with zipfile.ZipFile(archive, "w") as zipped:
            for source in package.glob("*.py"):
                zipped.write(source, source.relative_to(package.parent))
        context.addPyFile(str(archive))


def _new_folder() -> Path:
    """Spark removes it when it stops."""
    return Path(tempfile.mkdtemp(dir=SparkFiles.getRootDirectory()))
