"""The command line. Its exit statuses are those of dnsvane."""

import argparse
import json
import shlex
import sys

from pyspark import SparkConf, SparkContext

from .binary import DAMAGED_INPUT, DONE, DnsvaneError
from .job import Job, run


def _site(text: str) -> tuple[str, str]:
    name, equals, path = text.partition("=")
    return (name, path) if equals and "/" not in name else ("default", text)


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) == 0:
        raise argparse.ArgumentTypeError("give a whole number above zero")
    return int(text)


def _parse() -> Job:
    parser = argparse.ArgumentParser("dnsvane-spark", description="Meters captures on a Spark cluster.")
    add = parser.add_argument
    add("sites", nargs="+", type=_site, metavar="[SENSOR=]PATH", help="a site's capture or folder; may be a URL")
    add("-o", "--output", required=True, metavar="DIR", help="the dataset to create: a path, s3://... or hdfs://...")
    add("--binary", default=Job.binary, metavar="PATH", help="dnsvane on the driver, which the job ships")
    add("--no-ship-binary", action="store_false", dest="ship_binary", help="use each machine's own --binary")
    add("--interval", default=Job.interval, type=_positive, metavar="SECONDS", help="the time in a row of flows")
    add("--edge", default=Job.edge, type=_positive, metavar="SECONDS", help="matched on each side of a task's window")
    add("--shards", type=_positive, metavar="N", help="tasks for freshness (default: the cores)")
    add("--no-freshness", action="store_const", const=0, dest="shards", help="leave freshness out")
    add("--no-explain", action="store_false", dest="explain", help="leave incidents and causes out")
    add("--read-flags", default="", type=shlex.split, metavar="FLAGS", help="as in --read-flags='--port 5300'")
    add("--freshness-flags", default="", type=shlex.split, metavar="FLAGS", help="the same, for dnsvane freshness")
    add("--explain-flags", default="", type=shlex.split, metavar="FLAGS", help="the same, for dnsvane explain")
    arguments = parser.parse_args()
    sites = dict(arguments.sites)
    if len(sites) < len(arguments.sites):
        parser.error("give each site a name of its own, as in ams=/captures/ams")
    return Job(**{**vars(arguments), "sites": sites})


def main() -> int:
    job = _parse()
    with SparkContext(conf=SparkConf().setIfMissing("spark.app.name", "dnsvane")) as context:
        try:
            result = run(context, job)
        except DnsvaneError as error:
            for line in [str(error), *getattr(error, "__notes__", [])]:
                print(f"dnsvane-spark: error: {line}", file=sys.stderr)
            return 1
    for problem in result.problems + result.warnings:
        print(f"dnsvane-spark: warning: {problem}", file=sys.stderr)
    print(json.dumps(result.summary, indent=2))
    return DAMAGED_INPUT if result.problems else DONE
