"""`ekfpod stream --serve`, as a user starts and stops it."""

import json
import os
import re
import signal
import socket
import subprocess
import sys
from pathlib import Path

import httpx
import pytest
from typer.testing import CliRunner

from benchmarks.service import kills
from benchmarks.streaming import batches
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


def children(process):
    tasks = Path(f"/proc/{process.pid}/task").iterdir()
    return [int(pid) for task in tasks for pid in (task / "children").read_text().split()]


@pytest.mark.skipif(sys.platform != "linux", reason="finds the server through /proc")
@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL])
def test_the_server_serves_the_stream_is_replaced_and_ends_with_it(simulated, tmp_path, ending):
    deliveries = batches(simulated, {"replay.batch_s": 3600}, tmp_path / "inbox")
    next(deliveries)
    command = [sys.executable, "-m", "ekfpod", "stream", simulated / "spacecraft.toml"]
    command += ["--inbox", tmp_path / "inbox", "--out", tmp_path / "out", "--serve", "0"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes, env=os.environ | {"EKFPOD_TOKEN": "s3cret"}) as process:
        try:
            note = next(line for line in process.stderr if "Serving" in line)
            address = re.search(r"http://127.0.0.1:\d+", note)[0]

            def get(route, token="s3cret"):
                headers = {"Authorization": f"Bearer {token}"}
                return httpx.get(address + route, headers=headers, timeout=120, trust_env=False)

            line = [json.loads(process.stdout.readline()) for _ in range(120)][-1]
            state = get("/v1/state").json()
            assert state.keys() == {*line, "predicted"}
            assert state["position_itrf_m"] == pytest.approx(line["position_itrf_m"], abs=2e-4)
            assert get("/v1/state", "wrong").status_code == 401
            assert get("/healthz").status_code == 200
            (server,) = children(process)
            assert os.getpriority(os.PRIO_PROCESS, server) > os.getpriority(os.PRIO_PROCESS, 0)
            if ending == signal.SIGTERM:
                os.kill(server, signal.SIGKILL)
                next(deliveries)
                assert json.loads(process.stdout.readline())["sequence"] == 120
                assert next(line for line in process.stderr if "ended by signal 9" in line)
                assert get("/v1/state?time=2020-06-01T02:10:00").json()["predicted"]
        finally:
            process.send_signal(ending)
        # The server shares standard error, so that ends only when both processes have.
        assert "s3cret" not in note + process.communicate(timeout=60)[1]
    assert process.returncode == (0 if ending == signal.SIGTERM else -ending)
    launch.listen(address.rpartition(":")[2]).close()


def test_killed_with_clients_attached_it_loses_and_doubles_nothing(simulated, tmp_path):
    found = kills(simulated, [simulated / "spacecraft.toml"], 1800, 6, tmp_path)
    assert (found["epochs"], found["with clients attached"]) == (360, 5)
    for fault in ("lost", "doubled", "out of sequence", "clients that differ"):
        assert found[fault] == 0, found
