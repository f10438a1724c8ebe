"""`ekfpod stream --serve`, as a user starts and stops it."""

import re
import signal
import socket
import sys

import pytest
from typer.testing import CliRunner

from ekfpod.ui.cli.commands import app
from ekfpod.ui.service import launch


@pytest.fixture
def refusal(tmp_path, monkeypatch):
    def run(address, token=""):
        monkeypatch.setenv("EKFPOD_TOKEN", token)
        folders = ["--inbox", str(tmp_path), "--out", str(tmp_path / "out")]
        result = CliRunner().invoke(app, ["stream", *folders, "--once", "--serve", address])
        assert result.exit_code == 2
        assert not (tmp_path / "out").exists()
        return result.output

    handler = signal.getsignal(signal.SIGTERM)
    yield run
    signal.signal(signal.SIGTERM, handler)


def test_an_address_beyond_loopback_needs_a_token(refusal, monkeypatch):
    monkeypatch.delattr(socket, "create_server")  # were the check to fail, nothing would be bound
    for address in ("0.0.0.0:0", "[::]:0", "orbit.example:0", "0:0"):
        assert "needs a token. Set EKFPOD_TOKEN" in refusal(address)


def test_each_other_obstacle_is_named(refusal, monkeypatch):
    for address in ("", "http", "65536", "localhost:", "::1:80", "-1", "http://localhost:80"):
        assert "is not an address" in refusal(address)
    assert re.fullmatch("error: EKFPOD_TOKEN has a space[^ß]*", refusal("0", "my paß"))
    monkeypatch.setattr(launch, "_RELEASE_S", 0.05)
    monkeypatch.delenv("EKFPOD_TOKEN")
    with launch.listen("0") as taken:
        assert taken.getsockname()[0] == "127.0.0.1"
        assert "is in use" in refusal(str(taken.getsockname()[1]))
    monkeypatch.setitem(sys.modules, "uvicorn", None)
    assert "pip install '.[serve]'" in refusal("0")
