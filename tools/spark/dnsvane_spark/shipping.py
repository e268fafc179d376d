"""Sends this package and the dnsvane binary to the executors, so that neither has to be installed there."""

import shutil
import tempfile
import zipfile
from dataclasses import dataclass
from pathlib import Path

from pyspark import SparkContext, SparkFiles

from .binary import DnsvaneError


@dataclass(frozen=True)
class Binary:
    """How an executor finds dnsvane."""

    name: str
    is_shipped: bool

    def path(self) -> str:
        return SparkFiles.get(self.name) if self.is_shipped else self.name


def find_binary(name: str) -> str:
    found = shutil.which(name)
    if not found:
        raise DnsvaneError(f"cannot run {name}: the driver has no such program; install it there, or give --binary")
    return found


def ship_binary(context: SparkContext, path: str) -> Binary:
    folder = _new_folder()
    # Spark refuses a second file of the same name, and one context may run several jobs.
    copy = folder / f"dnsvane-{folder.name}"
    try:
        shutil.copyfile(path, copy)
    except OSError as cause:
        raise DnsvaneError(f"cannot ship {path}: {cause}; install it everywhere, and give --no-ship-binary") from cause
    copy.chmod(0o755)
    context.addFile(str(copy))
    return Binary(copy.name, is_shipped=True)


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
