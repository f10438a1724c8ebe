"""What the pages link to, and what they name in running text, exists."""

import functools
import re

import pytest

import ekfpod
from benchmarks import flight
from ekfpod.scenario.layers import declared_keys
from ekfpod.scenario.settings import SECTIONS
from tests.docs.manual import COMMANDS, PAGES, ROOT, anchors, check_without_running, inline

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)

FOLDERS = ROOT, ROOT / "ekfpod", flight.DATA
"""Paths are written from one of these."""
SOURCE = re.compile(r"(\.ci|benchmarks|docs|ekfpod|notebooks|scenarios|tests)/\S*|\S+\.(py|ipynb)")
OF_OTHERS = {"MALLOC_TRIM_THRESHOLD_", "SSL_CERT_FILE", "NUMBA_BOUNDSCHECK"}
"""Environment variables that ekfpod's libraries read."""


def spans(page):
    return [span.content for span in inline(page, "code_inline")]


@functools.cache
def words_of_the_source():
    files = [*(ROOT / "ekfpod").rglob("*.py"), *(ROOT / "benchmarks").glob("*.py")]
    return {word for path in files for word in re.findall(r"\w+", path.read_text())}


@each_page
def test_links_lead_to_files_and_headings(page):
    for link in inline(page, "link_open", "image"):
        address = link.attrs.get("href") or link.attrs["src"]
        if not address.startswith("https://"):
            name, _, anchor = address.partition("#")
            target = (page.parent / name).resolve() if name else page
            assert target.is_file(), address
            assert not anchor or anchor in anchors(target), address


def test_the_pages_that_the_source_names_exist():
    for pattern in ("ekfpod/**/*.py", "ekfpod/**/*.toml", "scenarios/*", "notebooks/*.ipynb"):
        for path in ROOT.glob(pattern):
            for name, anchor in re.findall(r"(docs/[\w-]+\.md)(?:#([\w-]+))?", path.read_text()):
                assert (ROOT / name).is_file(), path
                assert not anchor or anchor in anchors(ROOT / name), path


@each_page
def test_commands_in_running_text_exist(page):
    for span in spans(page):
        first, _, rest = span.partition(" ")
        if rest and first in ("ekfpod", "make", "pip", "python", "pytest"):
            check_without_running(span)
        elif first in COMMANDS and rest and rest[0] != "=":
            check_without_running(f"ekfpod {span}")
        elif re.fullmatch(r"--[a-z-]+", first):
            options = (name for own in COMMANDS.values() for p in own.params for name in p.opts)
            assert first in {"--help", *options}


@each_page
def test_files_in_running_text_exist(page, request):
    for span in filter(SOURCE.fullmatch, spans(page)):
        if span.startswith("baselines/"):
            request.getfixturevalue("shared")
        assert any((folder / span).exists() for folder in FOLDERS), span


@each_page
def test_keys_and_python_names_in_running_text_exist(page):
    for span in spans(page):
        if found := re.match(r"(\w+)\.(?!(?:json|png|toml|py)$)(\w+)", span):
            if found[1] in SECTIONS:
                assert found[0] in declared_keys(), span
            elif found[1] == "ekfpod":
                assert hasattr(ekfpod, found[2]), span
        elif re.fullmatch(r"[A-Z]+_[A-Z_]+", name := span.partition("=")[0]):
            assert name in words_of_the_source() | OF_OTHERS, span


def test_the_overviews_list_every_command_and_public_name():
    assert {span.split()[0] for span in spans(ROOT / "docs" / "commands.md")} >= set(COMMANDS)
    assert set(spans(ROOT / "docs" / "python.md")) >= set(dir(ekfpod)) - {"__version__"}


def test_the_page_of_files_lists_what_a_run_writes(simulated_arc, simulated, tmp_path):
    ekfpod.smooth(simulated_arc, reference=simulated / "truth.sp3", out=tmp_path)
    summary, listed = ekfpod.load(tmp_path).summary, set(spans(ROOT / "docs" / "files.md"))
    keys = {key.removesuffix("_sigma") for key in (*summary, *summary["ambiguities"])}
    assert keys - listed == set()
