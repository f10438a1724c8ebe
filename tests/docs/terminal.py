"""Runs the manual's shell commands. ekfpod's run in this process, which saves their start-up."""

import contextlib
import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import time
import urllib.request
import warnings
from pathlib import Path

from ekfpod.ui.cli.commands import app
from tests.docs.manual import ROOT, check_without_running

NOT_RUN = {
    "make": "it builds an environment; .ci/run runs `make demo` and `make test`",
    "pip": "it would change this environment; .ci/wheel installs the package",
    "pytest": "those tests are part of this suite",
    "python -m benchmarks": "benchmarks take minutes",
}
"""By their first words, with the reason. These are checked as far as they can be."""
ACTIVATE = ". .venv/bin/activate"
"""Not run either: the tests are in that environment already."""
PORT = "8080"
"""A free port on loopback takes its place."""


class Terminal:
    def __init__(self, monkeypatch):
        self._monkeypatch, self._server, self._port = monkeypatch, None, None
        monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}:{os.environ['PATH']}")
        monkeypatch.setenv("PYTHONPATH", str(ROOT))
        monkeypatch.setenv("no_proxy", "localhost,127.0.0.1")

    def run(self, command):
        """Returns its standard output, and fails unless its exit status is 0."""
        program, *words = shlex.split(command, comments=True)
        if command == ACTIVATE:
            assert "VENV ?= .venv\n" in (ROOT / "Makefile").read_text()
        elif re.match(rf"({'|'.join(NOT_RUN)})\b", command):
            check_without_running(command)
        elif program == "export":
            name = words[0].partition("=")[0]
            self._monkeypatch.setenv(name, _bash(f'{command}; printf %s "${name}"'))
        elif program == "ekfpod":
            assert not re.search(r"[$|;`*]", command), "only bash could run this"
            return self._serve(words[:-1]) if words[-1] == "&" else _in_process(words)
        elif program == "curl":
            assert self._port and words[-1].startswith(f"localhost:{PORT}/")
            return json.loads(_external(command.replace(f":{PORT}/", f":{self._port}/")))
        else:
            assert "ekfpod" not in command, "only in this process are the archives mocked"
            return _external(command)
        return ""

    def _serve(self, words):
        """Starts a stream in the background, and waits until it has an orbit."""
        words, output = _redirected(words)
        assert words[words.index("--serve") + 1] == PORT
        words[words.index(PORT)] = "0"
        out = Path(words[words.index("--out") + 1])
        with output.open("a") as lines, Path("stream.log").open("w") as log:
            self._server = subprocess.Popen(
                [sys.executable, "-m", "ekfpod", *words], stdout=lines, stderr=log
            )
        deadline = time.monotonic() + 300
        while not (output.stat().st_size and _is_running(out / "status.json")):
            assert self._server.poll() is None, Path("stream.log").read_text()
            assert time.monotonic() < deadline
            time.sleep(0.1)
        self._port = re.search(r"http://127\.0\.0\.1:(\d+)/", Path("stream.log").read_text())[1]
        return ""

    def close(self):
        if self._server:
            self._server.terminate()
            assert self._server.wait(60) == 0


def _is_running(status):
    found = json.loads(status.read_text())
    return found["state"] != "stopped" and found.get("last_epoch")


def _redirected(words):
    if words[-2:-1] == [">>"]:
        return words[:-2], Path(words[-1])
    Path(".stdout").unlink(missing_ok=True)
    return words, Path(".stdout")


def _in_process(words):
    words, output = _redirected(words)
    handler = signal.getsignal(signal.SIGTERM)
    try:
        with output.open("a") as file, contextlib.redirect_stdout(file):
            status = app(words, prog_name="ekfpod", standalone_mode=False)
    finally:
        signal.signal(signal.SIGTERM, handler)
    assert not status, f"ekfpod {shlex.join(words)} ended with status {status}"
    return output.read_text()


def _bash(command):
    done = subprocess.run(["bash", "-ec", command], capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, f"{command}: {done.stderr}"
    return done.stdout


def _external(command):
    program = command.split()[0]
    if program in STAND_INS and not shutil.which(program):
        warnings.warn(f"{program} is not installed, so a stand-in takes its place", stacklevel=1)
        return STAND_INS[program](shlex.split(os.path.expandvars(command)))
    return _bash(command)


def _curl(words):
    headers = dict([words[words.index("-H") + 1].split(": ")])
    with urllib.request.urlopen(
        urllib.request.Request(f"http://{words[-1]}", None, headers)
    ) as got:
        return got.read()


def _convbin(words):
    assert Path(words[-1]).is_file()
    for option, sample in (("-o", "sample.obs"), ("-n", "sample.nav")):
        shutil.copy(sample, words[words.index(option) + 1])
    return ""


STAND_INS = {"curl": _curl, "convbin": _convbin}
"""For other people's programs, where they are not installed."""
