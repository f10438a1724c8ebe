"""Each page's blocks, in order, in a folder that has only `scenarios` and what `provided` adds."""

import configparser
import re
import shlex
import tomllib
from pathlib import Path

import pytest
import yaml

import ekfpod
from ekfpod.jobs.inputs import archives
from ekfpod.scenario.layers import combine, make_layer
from tests.docs.manual import COMMANDS, PAGES, ROOT, blocks, check_without_running
from tests.docs.provided import PROVIDED
from tests.docs.terminal import Terminal

NOT_RUN = {
    ("development", "python"): "they change registries; tests/test_worked_examples.py runs them",
    ("architecture", "text"): "a diagram",
}
"""Blocks that are left out here, with the reason. `terminal.NOT_RUN` lists single commands."""
NUMBER = r"-?\d[\d,]*(?:\.\d+)?"


def commands_of(text):
    return [line.strip() for line in text.replace("\\\n", " ").splitlines() if line.strip()]


def assert_alike(printed, sample):
    """The words must be the same. Another machine may move a number a little."""
    assert re.sub(NUMBER, "0", printed).split() == re.sub(NUMBER, "0", sample).split(), printed
    for found, shown in zip(re.findall(NUMBER, printed), re.findall(NUMBER, sample), strict=True):
        digit = 10.0 ** -len(shown.partition(".")[2])
        found, shown = (float(number.replace(",", "")) for number in (found, shown))
        assert found == pytest.approx(shown, rel=0.05, abs=1.5 * digit), printed


class Reader:
    """Does what a block of each language asks of its reader."""

    def __init__(self, terminal):
        self._terminal, self._names = terminal, {}

    def sh(self, text):
        for command in commands_of(text):
            self._terminal.run(command)

    def console(self, text):
        command, sample = text.replace("\\\n", " ").split("\n", 1)
        assert_alike(self._terminal.run(command.removeprefix("$ ")), sample)

    def python(self, text):
        exec(compile(text, "the manual", "exec"), self._names)

    def toml(self, text):
        combine([make_layer("the manual", tomllib.loads(text), Path.cwd())])

    def text(self, text):
        """A sample of a data file."""
        Path("sample.txt").write_text(text)
        assert "error" not in ekfpod.check("sample.txt")["files"][0]

    def ini(self, text):
        """A unit file needs systemd and an account, so only its command is parsed."""
        unit = configparser.ConfigParser()
        unit.read_string(text)
        program, name, *words = shlex.split(unit["Service"]["ExecStart"])
        assert Path(program).name == "ekfpod"
        COMMANDS[name].make_context(name, words)

    def yaml(self, text):
        """Alert rules need Prometheus. tests/ui/service checks the metrics that they name."""
        rules = [rule for group in yaml.safe_load(text)["groups"] for rule in group["rules"]]
        assert rules and all({"alert", "expr"} <= set(rule) for rule in rules)


def examples(page):
    """Equations are left to test_site.py."""
    return [
        (language, text)
        for language, text in blocks(page)
        if language != "math" and (page.stem, language) not in NOT_RUN
    ]


@pytest.fixture
def reader(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("scenarios").symlink_to(ROOT / "scenarios")
    for name in ("PRODUCTS", "ANTENNAS", "TABLES"):
        monkeypatch.setattr(archives, name, ())
    monkeypatch.setenv("EKFPOD_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    terminal = Terminal(monkeypatch)
    yield Reader(terminal)
    terminal.close()


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.stem)
def test_the_examples_work_as_they_are_written(page, reader, request):
    if page.stem in PROVIDED:
        PROVIDED[page.stem](request)
    for language, text in examples(page):
        assert hasattr(reader, language), f"nothing runs a block of the language {language!r}"
        getattr(reader, language)(text)


@pytest.mark.parametrize(
    ("language", "text"),
    [
        ("sh", "ekfpod smooth nothing"),
        ("sh", "rm nothing"),
        ("console", "$ ekfpod --version\nekfpod 99.0.0\n"),
    ],
)
def test_a_wrong_example_is_noticed(reader, language, text):
    with pytest.raises(AssertionError):
        getattr(reader, language)(text)


def test_a_wrong_option_is_noticed_without_running():
    with pytest.raises(AssertionError):
        check_without_running("ekfpod smooth day --output run")
