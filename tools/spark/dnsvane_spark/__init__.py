"""Runs the dnsvane binary on Spark's executors, and assembles one dataset from their work."""

from .binary import DnsvaneError
from .job import Job, Result, run

__all__ = ["DnsvaneError", "Job", "Result", "run"]
