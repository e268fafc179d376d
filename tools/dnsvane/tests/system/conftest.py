import shutil
import tempfile
from pathlib import Path

import pytest
from lab import DNSVANE, ROOT, Lab, run


@pytest.fixture
def folder():
    """Unlike `tmp_path`, one that other users can enter."""
    path = Path(tempfile.mkdtemp(prefix="dnsvane-"))
    path.chmod(0o755)
    yield path
    shutil.rmtree(path)


@pytest.fixture
def lab(folder):
    made = Lab(folder)
    yield made
    made.close()


@pytest.fixture
def served(lab):
    lab.nsd()
    lab.unbound()
    return lab


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    out = tmp_path_factory.mktemp("demo") / "out"
    run(DNSVANE, "read", ROOT / "fixtures/demo.pcap.xz", "-o", out, "--answers", "--resolver=192.0.2.53=2001:db8::53")
    for command in ("explain", "latency", "cache", "replicate"):
        run(DNSVANE, command, out)
    return out
