"""The site, built as `make docs` builds it and opened from the disk in the system's Chromium."""

import os
import re
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

import ekfpod
from tests.docs.manual import PAGES, ROOT, blocks

QUIET = "--disable-background-networking", "--disable-component-update", "--disable-gpu"


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning:myst_parser")
def test_the_site_builds_whole_and_works_without_a_network(tmp_path):
    """One test, so that parallel workers do not each build it. A page that the README's table
    lacks, or a broken link, is a warning."""
    from sphinx.cmd.build import main as build  # so that only one worker imports it

    assert build(["--quiet", "--fail-on-warning", str(ROOT / "docs"), str(tmp_path)]) == 0

    for page in PAGES[1:]:
        html = (tmp_path / f"{page.stem}.html").read_text(encoding="utf-8")
        assert not re.search(r'(src=|<link[^>]*href=)"(https?:)?//', html), page
        equations = re.findall(r"<math.*?</math>", html)
        displayed = [own for own in equations if 'display="block"' in own]
        assert len(displayed) == [language for language, _ in blocks(page)].count("math"), page
        assert not [own for own in equations if "\\" in own], "a LaTeX command is not known"
    api = (tmp_path / "api.html").read_text(encoding="utf-8")
    for name in set(dir(ekfpod)) - {"__version__", "diagnostics"}:
        assert f'id="ekfpod.{name}"' in api

    if not (path := shutil.which("chromium") or shutil.which("chromium-browser")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("no chromium on the PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=QUIET)
        tab, asked = browser.new_context(offline=True).new_page(), []
        tab.on("request", lambda request: asked.append(request.url))
        tab.goto((tmp_path / "index.html").as_uri())
        tab.get_by_placeholder("Search").fill("Melbourne")
        tab.keyboard.press("Enter")
        expect(tab.locator("#search-results")).to_contain_text("Integer fixing", timeout=30_000)
    assert all(address.startswith(tmp_path.as_uri()) for address in asked)
