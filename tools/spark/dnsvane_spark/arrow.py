"""Loads PyArrow on demand, so that a job on a mounted file system also runs on machines that lack it."""

from importlib import import_module
from types import ModuleType

from .binary import DnsvaneError

MIN_VERSION = 21
ADVICE = f"install PyArrow {MIN_VERSION} or later on every machine"


def is_installed() -> bool:
    try:
        return int(import_module("pyarrow").__version__.partition(".")[0]) >= MIN_VERSION
    except ImportError:
        return False


def load(module: str) -> ModuleType:
    if not is_installed():
        raise DnsvaneError(f"this job needs {module}; {ADVICE}")
    return import_module(module)
