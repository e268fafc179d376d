"""The main job runs, from outside the checkout, after each way of installing."""

import shutil

import pytest
from lab import DNSVANE, ROOT, run

DEMO = ROOT / "fixtures/demo.pcap.xz"


@pytest.mark.long
def test_cargo_install_from_git(tmp_path):
    # Dependencies that are already compiled are copied, to save minutes. Our own crates must be built from the clone.
    (tmp_path / "target").mkdir()
    run("cp", "-a", ROOT / "target/release", tmp_path / "target")
    for built in tmp_path.glob("target/release/.fingerprint/dnsvane-*"):
        shutil.rmtree(built)
    places = ["--root", tmp_path, "--target-dir", tmp_path / "target"]
    install = ["cargo", "install", "--locked", "--git", ROOT.as_uri(), "dnsvane", *places]
    run("chrt", "--idle", 0, *install, cwd=tmp_path, timeout=1800)
    shutil.rmtree(tmp_path / "target")
    assert "Stalest records" in run(tmp_path / "bin/dnsvane", "read", DEMO, "-o", "out", cwd=tmp_path)


def test_the_deb_installs_runs_and_goes(tmp_path):
    package = run(ROOT / "tools/dnsvane/packaging/build-deb", DNSVANE, tmp_path).strip()
    contents = run("dpkg-deb", "--contents", package)
    assert all(name in contents for name in ("man1/dnsvane.1.gz", "man1/dnsvane-live.1.gz", "_dnsvane", "dnsvane.fish"))
    # Overlays in a mount namespace keep the machine as it is.
    script = f"""
        mkdir layers && mount -t tmpfs tmpfs layers && mount -t tmpfs tmpfs /run
        for top in usr etc var; do
            mkdir layers/$top layers/$top.work
            mount -t overlay overlay -o lowerdir=/$top,upperdir=$PWD/layers/$top,workdir=$PWD/layers/$top.work /$top
        done
        dpkg -i {package}
        id dnsvane
        systemd-analyze verify --man=no dnsvane.service
        bash -ec '. /usr/share/bash-completion/completions/dnsvane; complete -p dnsvane'
        /usr/bin/dnsvane read {DEMO} -o out
        dpkg --purge dnsvane
        test ! -e /usr/bin/dnsvane
    """
    assert "Stalest records" in run("unshare", "--mount", "sh", "-ec", script, cwd=tmp_path)
