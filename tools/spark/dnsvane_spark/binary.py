"""Calls the dnsvane binary."""

import json
import subprocess
from typing import Any

DONE, DAMAGED_INPUT = 0, 3
WARNING = "dnsvane: warning: "


class DnsvaneError(Exception):
    """A failure whose message says what to do."""


def call(binary: str, *arguments: str) -> dict[str, Any]:
    """Returns the command's JSON. Damaged input is no failure: it is reported in there."""
    return call_with_warnings(binary, *arguments)[0]


def call_with_warnings(binary: str, *arguments: str) -> tuple[dict[str, Any], list[str]]:
    command = [binary, "--json", *arguments]
    try:
        done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace")
    except OSError as cause:
        raise DnsvaneError(f"cannot run {binary}: {cause}; give --binary a build that runs on every machine") from cause
    if done.returncode not in (DONE, DAMAGED_INPUT):
        reason = " ".join(done.stderr.split())
        raise DnsvaneError(f"dnsvane {arguments[0]} ended with status {done.returncode}: {reason}")
    return json.loads(done.stdout), [
        line.removeprefix(WARNING) for line in done.stderr.splitlines() if line.startswith(WARNING)
    ]
