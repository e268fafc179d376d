"""Cuts a site's time line into windows, one for each task."""

from dataclasses import dataclass
from datetime import UTC, datetime
from math import inf


@dataclass(frozen=True)
class Capture:
    """A file, and its first and last stamps in seconds."""

    path: str
    first: float
    last: float


@dataclass(frozen=True)
class Window:
    sensor: str
    start: float
    end: float
    files: tuple[str, ...]

    def flags(self) -> list[str]:
        edges = {"--from": self.start, "--to": self.end}
        times = {flag: datetime.fromtimestamp(time, UTC) for flag, time in edges.items() if abs(time) != inf}
        return [f"--sensor={self.sensor}", *(f"{flag}={time:%Y-%m-%dT%H:%M:%S}" for flag, time in times.items())]


def windows(sensor: str, captures: list[Capture], interval: int, edge: int) -> list[Window]:
    """The windows tile all time. They start on multiples of `interval`, so that no row of `flows` is split."""
    captures = sorted(captures, key=lambda capture: capture.first)
    cuts = sorted({capture.first // interval * interval for capture in captures})[1:]
    planned = []
    for start, end in zip([-inf, *cuts], [*cuts, inf], strict=True):
        near = [capture.path for capture in captures if capture.last >= start - edge and capture.first < end + edge]
        # Only a later packet tells a query that timed out from one that the end of the capture cut off.
        later = next(([capture.path] for capture in captures if capture.first >= end + edge), [])
        planned.append(Window(sensor, start, end, tuple(near + later)))
    return [window for window in planned if window.files]
