"""A real S3 server on loopback."""

import os
import re
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest
from lab import wait_for


@dataclass
class Server:
    bucket: Path
    """The folder that is served as s3://dns. The server caches listings, so fill it before the first request."""
    log: Path


@pytest.fixture
def s3(tmp_path, monkeypatch):
    """Starts the server, and points the clients of this process and of its children at it alone."""
    server = Server(tmp_path / "s3/dns", tmp_path / "rclone.log")
    server.bucket.mkdir(parents=True)
    command = [Path(sys.executable).with_name("rclone"), "serve", "s3", server.bucket.parent, "--addr=127.0.0.1:0"]
    command += ["--auth-key=tester,not-a-secret", "--config=", "-vv"]
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    with server.log.open("w") as log:
        process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, start_new_session=True)
    try:
        address = re.compile(r"http://127\.0\.0\.1:[1-9]\d*")
        wait_for(lambda: address.search(server.log.read_text()))
        settings = {
            "AWS_ENDPOINT_URL": address.search(server.log.read_text())[0],
            "AWS_REGION": "us-east-1",
            "AWS_ACCESS_KEY_ID": "tester",
            "AWS_SECRET_ACCESS_KEY": "not-a-secret",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        }
        for name, value in settings.items():
            monkeypatch.setenv(name, value)
        yield server
    finally:
        # PyPI's `rclone` is a script, and the server may be its child.
        os.killpg(process.pid, 9)
        process.wait()
