"""The report, in headless Chromium."""

import lzma
import shutil
import struct

import pytest
from lab import ROOT, dnsvane
from playwright.sync_api import sync_playwright


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        # No name resolves, so neither the page nor the browser can reach the network.
        yield playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--host-resolver-rules=MAP * ~NOTFOUND"]
        )


@pytest.fixture
def show(browser, tmp_path):
    page, events = browser.new_page(), []
    for kind in ("console", "pageerror", "dialog"):
        page.on(kind, lambda event: events.append(event))
    page.on("request", lambda request: request.url.endswith("/report.html") or events.append(request))

    def show_(dataset, *flags):
        dnsvane("report", dataset, "-o", tmp_path / "report.html", *flags)
        page.goto((tmp_path / "report.html").as_uri())
        return page

    yield show_
    page.close()
    assert not events


def test_tables_sort_both_ways_by_value(show, demo):
    table = show(demo).locator("table", has_text="p95").first
    column = [text.strip() for text in table.locator("th").all_inner_texts()].index("queries")

    def click():
        table.locator("th").nth(column).click()
        return [
            int(text.replace(",", ""))
            for text in table.locator(f"tbody tr > :nth-child({column + 1})").all_inner_texts()
        ]

    first, second = click(), click()
    assert len(first) == 10 and sorted([first, second]) == [sorted(first), sorted(first, reverse=True)]


def test_hostile_names_stay_text(show, tmp_path):
    capture = lzma.decompress((ROOT / "fixtures/demo.pcap.xz").read_bytes())
    capture = capture.replace(b"\x0areputation", b"\x0a<i id=x>'\"").replace(b"\x04edge\x03cdn", b"\x04<q>\x00\x03<q>")
    (tmp_path / "in.pcap").write_bytes(capture)
    dnsvane("read", tmp_path / "in.pcap", "-o", tmp_path / "out")
    page = show(tmp_path / "out", "--title", "</title><script>alert(1)</script>")
    text = page.inner_text("body")
    assert "<i\\032id=x>'\".example" in text and "<q>\\000.<q>.example" in text and "<script>alert" in page.title()
    assert page.locator("q, #x").count() == 0 and page.locator("script").count() == 1


def outage():
    """A query each second for 300 s, to a name server that is silent for the middle 100."""
    capture = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 101)
    resolver, server = (bytes([10, 0, 0, 1]), 4000), (bytes([10, 0, 0, 2]), 53)
    for second in range(300):
        query, response = (0, resolver, server, 0), (20_000, server, resolver, 0x8400)
        for micros, sender, receiver, flags in [query] if 100 <= second < 200 else [query, response]:
            dns = struct.pack(">6H", second, flags, 1, 0, 0, 0) + b"\x04shop\x07example\0\0\1\0\1"
            udp = struct.pack(">4H", sender[1], receiver[1], 8 + len(dns), 0) + dns
            ip = struct.pack(">BBHHHBBH", 0x45, 0, 20 + len(udp), 0, 0, 64, 17, 0) + sender[0] + receiver[0] + udp
            capture += struct.pack("<4I", 1_767_268_800 + second, micros, len(ip), len(ip)) + ip
    return capture


def test_an_incident_lies_at_its_time_and_opens_to_its_evidence(show, tmp_path):
    (tmp_path / "in.pcap").write_bytes(outage())
    dnsvane("read", tmp_path / "in.pcap", "-o", tmp_path / "out")
    incident = show(tmp_path / "out").locator("details").first
    track, bar = (incident.locator(part).bounding_box() for part in (".track", ".track [title]"))
    assert (bar["x"] - track["x"]) / track["width"] == pytest.approx(1 / 3, abs=0.02)
    assert bar["width"] / track["width"] == pytest.approx(1 / 3, abs=0.02)
    for is_open in (False, True):
        incident.locator(".track").click()
        assert incident.get_by_text("Evidence").is_visible() == is_open


def test_it_fits_a_phone_follows_the_theme_and_has_hover_values(show, demo):
    page = show(demo)
    page.set_viewport_size({"width": 375, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    assert page.locator("svg title").count() > 100

    def background(**media):
        page.emulate_media(**media)
        return page.evaluate("getComputedStyle(document.body).backgroundColor")

    assert background(color_scheme="light") != background(color_scheme="dark")
    assert page.pdf().startswith(b"%PDF")
