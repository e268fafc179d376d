"""Cuts a site's time line into windows, one for each task."""

from dataclasses import dataclass
from datetime import UTC, datetime
from math import ceil, inf

# The longest --edge that dnsvane takes, in seconds.
MAX_EDGE = 3600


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
    edge: int

    def flags(self) -> list[str]:
        edges = {"--from": self.start, "--to": self.end}
        times = {flag: datetime.fromtimestamp(time, UTC) for flag, time in edges.items() if abs(time) != inf}
        span = [f"{flag}={time:%Y-%m-%dT%H:%M:%S}" for flag, time in times.items()]
        return [f"--sensor={self.sensor}", f"--edge={self.edge}s", *span]


def windows(sensor: str, captures: list[Capture], interval: int, edge: int) -> list[Window]:
    """The windows tile all time. They start on multiples of `interval`, so that no row of `flows` is split."""
    captures = sorted(captures, key=lambda capture: capture.first)
    cuts = sorted({capture.first // interval * interval for capture in captures})[1:]
    planned = []
    for start, end in zip([-inf, *cuts], [*cuts, inf], strict=True):
        reach = max(edge, min(edge + _silence_after(end, captures), MAX_EDGE))
        near = [capture.path for capture in captures if capture.last >= start - edge and capture.first < end + reach]
        # Only a later packet tells a query that timed out from one that the end of the capture cut off.
        later = next(([capture.path] for capture in captures if capture.first >= end + reach), [])
        planned.append(Window(sensor, start, end, tuple(near + later), reach))
    return [window for window in planned if window.files]


def _silence_after(end: float, captures: list[Capture]) -> int:
    """The seconds from `end` until the captures resume, if they pause. Pending queries time out only after that."""
    resumed = next((capture.first for capture in captures if capture.first >= end), None)
    if resumed is None or any(capture.first < end and capture.last >= resumed - 1 for capture in captures):
        return 0
    return ceil(resumed - end)
