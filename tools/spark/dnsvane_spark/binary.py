"""Calls the dnsvane binary."""

import json
import subprocess
from typing import Any

DONE, DAMAGED_INPUT = 0, 3


class DnsvaneError(Exception):
    """A failure whose message says what to do."""


def call(binary: str, *arguments: str) -> dict[str, Any]:
    """Returns the command's JSON. Damaged input is no failure: it is reported in there."""
    try:
        done = subprocess.run([binary, "--json", *arguments], stdin=subprocess.DEVNULL, capture_output=True, text=True)
    except OSError as cause:
        raise DnsvaneError(f"cannot run {binary}: {cause}; install it on every machine, or give --binary") from cause
    if done.returncode not in (DONE, DAMAGED_INPUT):
        raise DnsvaneError(f"dnsvane {arguments[0]} ended with status {done.returncode}: {done.stderr.strip()}")
    result: dict[str, Any] = json.loads(done.stdout)
    return result
