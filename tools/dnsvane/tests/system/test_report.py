"""The report, in headless Chromium."""

import lzma
import shutil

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
    assert len(first) == 8 and sorted([first, second]) == [sorted(first), sorted(first, reverse=True)]


def test_hostile_names_stay_text(show, tmp_path):
    capture = lzma.decompress((ROOT / "fixtures/demo.pcap.xz").read_bytes())
    capture = capture.replace(b"\x0areputation", b"\x0a<i id=x>'\"").replace(b"\x04edge\x03cdn", b"\x04<q>\x00\x03<q>")
    (tmp_path / "in.pcap").write_bytes(capture)
    dnsvane("read", tmp_path / "in.pcap", "-o", tmp_path / "out")
    page = show(tmp_path / "out", "--title", "</title><script>alert(1)</script>")
    text = page.inner_text("body")
    assert "<i\\032id=x>'\".example" in text and "<q>\\000.<q>.example" in text and "<script>alert" in page.title()
    assert page.locator("q, #x").count() == 0 and page.locator("script").count() == 1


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
