"""Staging and publishing, on a real S3 server and in a folder."""

import json
import os
import socket
from pathlib import Path

import pytest
from dnsvane_spark import DnsvaneError, storage
from dnsvane_spark.staging import FolderOutput, StoreOutput, stage
from dnsvane_spark.storage import Location

FLOWS, RUNS = "flows/date=2026-01-01/a.parquet", "runs/date=2026-01-01/a.parquet"


def attempt(folder, output, content):
    for name in (RUNS, FLOWS):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    return stage(folder, [folder / RUNS, folder / FLOWS], output.inbox)


def contents(folder):
    return {str(file.relative_to(folder)): file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def opened(url):
    output = StoreOutput(Location.parse(url))
    output.open()
    return output


@pytest.mark.parametrize("max_copy", [storage.MAX_COPY_BYTES, 1 << 20])
def test_only_the_returned_attempt_is_published(s3, tmp_path, monkeypatch, max_copy):
    monkeypatch.setattr(storage, "MAX_COPY_BYTES", max_copy)
    output, in_several_parts = opened("s3://dns/a b+c#1/"), os.urandom(12 << 20)
    attempt(tmp_path, output, b"lost")
    winner = attempt(tmp_path, output, in_several_parts)
    assert not list(s3.bucket.rglob("*.parquet"))

    output.publish(winner, b"links")
    output.close()
    published = contents(s3.bucket / "a b+c#1")
    assert json.loads(published.pop("_SUCCESS")) == {"files": {FLOWS: 12 << 20, RUNS: 12 << 20}}
    assert published == {FLOWS: in_several_parts, RUNS: in_several_parts, ".cache-links": b"links"}

    attempt(tmp_path, output, b"late")
    assert [file.stat().st_size for file in s3.bucket.rglob("*.parquet")] == [12 << 20] * 2
    with pytest.raises(DnsvaneError, match="exists; name a new folder"):
        opened("s3://dns/a b+c#1")


def test_half_a_publication_is_no_dataset_and_is_removed(s3, tmp_path):
    output = opened("s3://dns/out")
    files = attempt(tmp_path, output, b"rows")
    # The server cannot store an object where it has a folder.
    (output.location / RUNS / "obstacle").write(b"x")
    with pytest.raises(DnsvaneError, match=f"cannot write s3://dns/out/{RUNS}"):
        output.publish(files, b"")
    assert FLOWS in contents(s3.bucket / "out") and "_SUCCESS" not in contents(s3.bucket / "out")
    output.close()
    # The server keeps PyArrow's markers for folders as empty files.
    assert [name for name, data in contents(s3.bucket).items() if data] == [f"out/{RUNS}/obstacle"]


def test_a_second_job_cannot_take_the_same_output(s3):
    opened("s3://dns/out")
    before, second = contents(s3.bucket), StoreOutput(Location.parse("s3://dns/out"))
    with pytest.raises(DnsvaneError, match="another job is writing s3://dns/out"):
        second.open()
    second.close()
    assert before and contents(s3.bucket) == before
    opened("s3://dns/ou")


def test_a_file_that_did_not_arrive_stops_the_publication(tmp_path):
    output = FolderOutput(Location.parse(tmp_path / "new/out"))
    output.open()
    files = attempt(tmp_path, output, b"rows")
    Path(files[1].location.path).write_bytes(b"ro")
    with pytest.raises(DnsvaneError, match=f"{FLOWS}.* is missing or incomplete"):
        output.publish(files, b"")
    output.close()
    assert list((tmp_path / "new").iterdir()) == []


def test_a_wrong_key_is_named_but_not_shown(s3, monkeypatch):
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "mistyped")
    with pytest.raises(DnsvaneError, match="cannot list s3://dns/out: .*check .* the keys") as raised:
        opened("s3://dns/out")
    assert "mistyped" not in str(raised.value) + repr(Location.parse("s3://dns/out"))


def test_hdfs_without_its_library_says_what_to_set(tmp_path, monkeypatch):
    for name in ("ARROW_LIBHDFS_DIR", "HADOOP_HOME", "JAVA_HOME"):
        monkeypatch.setenv(name, str(tmp_path))
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        url = f"hdfs://127.0.0.1:{unused.getsockname()[1]}/out"
        with pytest.raises(DnsvaneError, match=f"cannot list {url}: Unable to load.*ARROW_LIBHDFS_DIR"):
            opened(url)


@pytest.mark.parametrize("given", ["gs://dns/x", "s3:///x", "s3://dns/a/../b", "s3://dns//a", Path("s3://dns/x")])
def test_a_url_that_cannot_work_is_refused(given):
    with pytest.raises(DnsvaneError, match="give|write it"):
        Location.parse(given)
