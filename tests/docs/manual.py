"""The README and the docs, parsed, and checks of a command that do not run it."""

import functools
import importlib.util
import re
import shlex
import subprocess
import tomllib
from pathlib import Path

import typer
from markdown_it import MarkdownIt

from ekfpod.scenario.layers import combine, make_layer, parse_assignments
from ekfpod.ui.cli.commands import app

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
COMMANDS = typer.main.get_command(app).commands


@functools.cache
def tokens(page):
    return MarkdownIt("commonmark").enable("table").parse(page.read_text(encoding="utf-8"))


def blocks(page):
    """(language, text). An indented block has no language."""
    return [(t.info, t.content) for t in tokens(page) if t.type in ("fence", "code_block")]


def inline(page, *kinds):
    return [
        child for token in tokens(page) for child in token.children or () if child.type in kinds
    ]


def anchors(page):
    """As GitHub makes them."""
    listed = tokens(page)
    titles = [listed[i + 1].content for i, t in enumerate(listed) if t.type == "heading_open"]
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


def check_without_running(command):
    """Fails unless the command, target, module or files that it names exist."""
    program, *words = shlex.split(command, comments=True)
    if program == "make":
        subprocess.run(["make", "--dry-run", *words], cwd=ROOT, check=True, capture_output=True)
    elif program == "ekfpod":
        options = {"--help", *(name for own in COMMANDS[words[0]].params for name in own.opts)}
        assert {word for word in words if word.startswith("--")} <= options, command
        keys = [words[i + 1] for i, word in enumerate(words) if word == "--set"]
        combine([make_layer(command, parse_assignments(keys), ROOT)])
    elif program == "python":
        assert words[0] == "-m" and importlib.util.find_spec(words[1]), command
    elif program == "pytest":
        assert all((ROOT / word).exists() for word in words if word[0] != "-"), command
    else:
        assert program == "pip", command
        project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
        for extras in re.findall(r"\[(.+)\]", command):
            assert set(extras.split(",")) <= set(project["optional-dependencies"]), command
