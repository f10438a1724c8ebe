"""The live page, in the system's Chromium."""

import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

QUIET = "--disable-background-networking", "--disable-component-update", "--disable-gpu"
expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    if not (path := shutil.which("chromium") or shutil.which("chromium-browser")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("no chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture
def page(browser):
    """It notes each address asked for, and allows no error of a script or of the page's policy."""
    with browser.new_context() as context:
        page, errors = context.new_page(), []
        page.asked = []
        page.on("request", lambda request: page.asked.append(request.url))
        page.on("pageerror", errors.append)
        page.on("console", lambda m: m.type == "error" and errors.append(m.text))
        yield page
    assert not [error for error in errors if "Failed to load resource" not in str(error)]


def test_it_follows_the_stream_from_its_start_to_its_end(empty, client, page):
    page.goto(str(client.base_url))
    verdict = page.get_by_role("status")
    expect(verdict).to_have_text("The stream is starting.")

    empty.view()
    empty.lines(range(0, 3600, 30))
    empty.status(manoeuvres=[{"time": empty.iso(900), "magnitude_m_s": 0.02, "given": False}])
    expect(verdict).to_have_text("All is well.")
    expect(page).to_have_title("TEST SAT")
    for text in ("2020-06-01 00:59:30 GPS", "7.0 cm in 3D", "real-time, 12 s old", "0.250 s"):
        expect(page.locator("#facts")).to_contain_text(text)
    expect(page.locator("#manoeuvres")).to_have_text("2020-06-01 00:15:00: 2.0 cm/s, not planned")
    for chart in ("sigma", "residuals", "satellites", "latency", "age"):
        assert page.locator(f"#{chart} .curve").first.get_attribute("d").count("L") == 119
    # The orbit starts over 0 N, 0 E, and has made 227.8 degrees while the Earth made 14.9.
    spot = page.locator("#map circle")
    assert float(spot.get_attribute("cx")) == pytest.approx(-174.3, abs=0.1)
    assert float(spot.get_attribute("cy")) == pytest.approx(44.3, abs=0.1)
    assert page.locator(".land").bounding_box()["width"] > 500

    client.stop_server()
    expect(verdict).to_contain_text("The stream does not answer.")
    assert all(url.startswith(str(client.base_url)) for url in page.asked)


def test_it_asks_for_the_token_and_keeps_names_as_text(out, serve, page):
    name = '<img src=x onerror="document.title=1"></script>&amp;'
    out.status(marker=name, refused=[name], warnings=[name], caster=name)
    out.lines([3600], product=name, quality=name)
    assert page.goto(str(serve("s3cret").base_url)).status == 401
    verdict = page.get_by_role("status")
    for token, says in (("wrong", "needs its token"), ("s3cret", "not the stream's")):
        expect(verdict).to_contain_text(says)
        expect(page.locator("main")).to_be_hidden()
        page.get_by_label("Token").fill(token)
        page.keyboard.press("Enter")
    expect(verdict).to_contain_text("1 file is refused")
    page.reload()
    for place in ("h1", "#refused", "#warnings"):
        expect(page.locator(place)).to_have_text(name)
    expect(page.locator("#facts")).to_contain_text(f"{name}, 12 s old")
    assert page.locator("img").count() == 0
    assert not any("s3cret" in url for url in page.asked)
