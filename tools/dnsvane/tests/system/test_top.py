"""`dnsvane top` on interfaces, and its screen in tmux."""

import json
import re
import signal
import time

import pytest
from lab import CLIENT, DNSVANE, RESOLVER, run, wait_for


class Terminal:
    """A shell in tmux, on the lab's server."""

    def __init__(self, lab, columns):
        self.tmux = ["tmux", "-u", "-S", lab.folder / "tmux"]
        lab.run(lab.server, *self.tmux, "new", "-d", "-x", columns, "-y", 24, "PS1='$ ' bash --norc")

    def press(self, *keys):
        run(*self.tmux, "send-keys", *keys)

    def text(self):
        return run(*self.tmux, "capture-pane", "-p")

    def shows(self, pattern, seconds=30):
        deadline = time.monotonic() + seconds
        while not (found := re.search(pattern, text := self.text(), re.M)):
            assert time.monotonic() < deadline, f"no {pattern} in:\n{text}"
            time.sleep(0.05)
        return found


@pytest.fixture
def terminal(lab, request):
    made = Terminal(lab, getattr(request, "param", 80))
    yield made
    run(*made.tmux, "kill-server")


def ask(lab, *names):
    lab.run(lab.client, "dnsperf", "-s", RESOLVER, "-d", lab.write("names", "\n".join(names) + "\n"), "-n", 1)


@pytest.mark.parametrize("terminal", [80, 132], indirect=True)
def test_keys_sorting_pausing_and_drilling(served, terminal):
    hosts, long = served.write("hosts", f"{CLIENT} laptop\n"), "x" * 60 + ".long.example"
    terminal.press(f"{DNSVANE} top -i eth0 --client-names {hosts} --duration 60s; echo status $?", "Enter")
    terminal.shows(r"^\[client\] subnet server name domain tld type rcode transport$")
    ask(served, *["busy.example A"] * 3, *[f"{long} A"] * 2, "gone.test AAAA")
    terminal.shows(rf"^{CLIENT}\(laptop\) +6 +[\d.]+ +0 +0%( +[\d.]+){{3}} .*█")
    terminal.shows("q quit$")

    terminal.press("Left", "Left")
    terminal.shows(r"^NOERROR +5 .*\nNXDOMAIN +1 ")
    terminal.press("Right", "Right", "p")
    terminal.shows("^PAUSED")
    ask(served, "later.example A")
    terminal.shows("14 packets")

    terminal.press("Enter")
    terminal.shows(rf"^client {CLIENT}\n6 transactions .*\n.*\nbusy.example +3 .*\n…?x+.long.example +2 .*\ngone.test")
    terminal.press("S")
    terminal.shows(r"^busy.example .*\ngone.test +1 (.*\n)+.*sort:key")
    terminal.press("Down", "Enter")
    terminal.shows(rf"^client {CLIENT} > name gone.test\n.*\n.*\n[\d:.]+ +{RESOLVER} +AAAA +NXDOMAIN +[\d.]+ms")
    terminal.press("BSpace", "Up", "Enter")
    terminal.shows(r"(^[\d:.]+ .* A +NOERROR .* 198.51.100.1\n){3}")
    terminal.press("BSpace", "p")
    terminal.shows(r"^later.example +1 ")

    # The terminal is given back as it was, with the whole run's table.
    terminal.press("q")
    terminal.shows(rf"^{CLIENT}\(laptop\) +7 +100% (.*\n)+status 0")
    terminal.press("stty -a | grep -o ' icanon'", "Enter")
    terminal.shows("^ icanon")


def test_a_tiny_terminal_does_no_harm_and_a_closed_one_loses_no_rows(served, terminal, folder):
    terminal.press(f"{DNSVANE} live -i eth0 -o {folder}/out --duration 60s", "Enter")
    terminal.shows(r"\[server\]")
    ask(served, "a.example A")
    terminal.shows(rf"^{RESOLVER} +1 ")
    run(*terminal.tmux, "resize-window", "-x", 9, "-y", 2)
    terminal.press("Enter", "End", "Enter")
    run(*terminal.tmux, "resize-window", "-x", 80, "-y", 24)
    terminal.shows(rf"^server {RESOLVER} > name a.example")

    run(*terminal.tmux, "respawn-pane", "-k", "sleep 60")
    wait_for(lambda: list(folder.glob("out/runs/*/*.parquet")))
    assert json.loads(run(DNSVANE, "top", folder / "out", "--json"))["total"]["count"] == 1


@pytest.mark.parametrize(("flags", "shown"), [("", rf"{CLIENT}\(laptop\)"), ("--mask 32,128", CLIENT)])
def test_live_names_its_clients_unless_it_hides_them(served, terminal, flags, shown):
    hosts = served.write("hosts", f"{CLIENT} laptop\n")
    terminal.press(f"{DNSVANE} live -i eth0 --client-names {hosts} {flags} --duration 60s", "Enter")
    terminal.shows(r"\[server\]")
    ask(served, "a.example A")
    terminal.press("Left", "Left")
    terminal.shows(rf"^{shown} +1 ")


def test_a_background_job_leaves_the_terminal_alone(lab, terminal):
    terminal.press(f"{DNSVANE} live -i eth0 --interval 1s --duration 2s & wait $!; echo status $?", "Enter")
    terminal.shows(r"interval: (.*\n)+status 0")


@pytest.mark.long
def test_an_incident_is_in_sight_whatever_the_filter(lab, terminal):
    dying = "127.0.0.10"
    lab.nsd(f"shop.example. NS ns.shop.example.\nns.shop.example. A {dying}\n")
    lab.nsd("*.shop.example. A 198.51.100.2\n", zone="shop.example.", address=dying)
    lab.unbound()
    terminal.press(f"{DNSVANE} top -i any --timeout 2s --name not:shop.example --duration 90s", "Enter")
    terminal.shows("q quit")

    names = lab.write("shop", "".join(f"n{n}.shop.example A\nn{n}.example A\n" for n in range(200)))
    lab.start(lab.client, "dnsperf", "-s", RESOLVER, "-d", names, "-n", 1, "-Q", 6, "-t", 5, "-q", 200)
    time.sleep(4)
    lab.firewall(f"ip daddr {dying} drop")
    terminal.shows(r"^! since [\d:]+ shop.example was unreachable", seconds=40)
    terminal.press("C-c")
    terminal.shows(r"^dnsvane: incident: .* zone_silent(.*\n)+\(all \d")


def test_without_a_terminal_it_prints_when_it_is_stopped(served):
    top = served.start(served.server, DNSVANE, "top", "-i", "eth0", "--by", "tld,type", "--json").says("capturing on")
    served.dnsperf(20)
    [row] = json.loads(top.stop(signal.SIGINT))["rows"]
    assert (row["tld"], row["type"], row["count"], row["loss"]) == ("example", "A", 20, 0)
