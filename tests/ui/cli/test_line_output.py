"""The stream's standard output, when the disk fills and when a kill falls at the worst moment."""

import json
import os
import resource
import subprocess
import sys
import threading
from pathlib import Path

import pytest

from benchmarks.streaming import batches
from ekfpod.ui.cli import line_output
from ekfpod.ui.cli.line_output import LineOutput

RECORDS = [{"sequence": n, "text": "x" * 300} for n in range(400)]
LINES = [json.dumps(record).encode() + b"\n" for record in RECORDS]
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs /proc and /dev/full")


class Cursor:
    def __init__(self, sent=0):
        self.sent = sent

    def advance(self, epochs):
        self.sent += epochs


def resumed(path, sent, batch=400):
    with path.open("ab") as file:
        output = LineOutput(file.fileno(), cursor := Cursor(sent), path.with_name("torn"))
        for first in range(sent, 400, batch):
            output.write(RECORDS[first : first + batch])
    assert cursor.sent == 400
    return path.read_bytes()


@on_linux
@pytest.mark.parametrize("batch", [1, 400])
def test_a_kill_after_any_byte_of_a_write_neither_doubles_nor_loses_a_line(tmp_path, batch):
    whole, counted = b"".join(LINES), len(b"".join(LINES[:300]))
    for size in range(counted, counted + 2 * len(LINES[300]) + 1, 17 if batch == 1 else 1):
        (tmp_path / "lines").write_bytes(whole[:size])
        start = whole.rfind(b"\n", 0, size + 1) + 1
        torn = whole[start:size] + b"\n" if start < size else b""
        assert resumed(tmp_path / "lines", 300, batch) == whole[:start] + torn + whole[start:]


def test_another_streams_lines_in_the_file_are_not_taken_for_its_own(tmp_path):
    (tmp_path / "lines").write_bytes(other := b"".join(LINES[:5]).replace(b"xx", b"yy"))
    assert resumed(tmp_path / "lines", 0) == other + b"".join(LINES)


def test_where_the_file_cannot_be_read_a_failed_write_is_remembered(tmp_path, monkeypatch):
    room, write = len(LINES[0]) + 40, os.write

    def filling(descriptor, data):
        if not (left := room - os.fstat(descriptor).st_size):
            raise OSError(28, "No space left on device")
        return write(descriptor, data[:left])

    monkeypatch.setattr(line_output, "_tail", lambda _: None)
    with monkeypatch.context() as full, pytest.raises(OSError, match=r"No space.*sequence 1$"):
        full.setattr(os, "write", filling)
        resumed(tmp_path / "lines", 0)
    expected = b"".join([LINES[0], LINES[1][:40], b"\n", *LINES[1:]])
    assert resumed(tmp_path / "lines", 1) == resumed(tmp_path / "lines", 400) == expected


def test_a_pipe_that_does_not_block_gets_whole_lines_at_each_write(tmp_path, monkeypatch):
    (source, sink), pieces, read, write = os.pipe(), [], [], os.write
    os.set_blocking(sink, False)
    monkeypatch.setattr(os, "write", lambda fd, data: pieces.append(data) or write(fd, data))
    with os.fdopen(source, "rb") as pipe:
        (reader := threading.Timer(0.1, lambda: read.extend(pipe))).start()
        LineOutput(sink, Cursor(), tmp_path / "torn").write(RECORDS)
        os.close(sink)
        reader.join()
    assert read == LINES
    assert all(len(piece) <= 4096 and piece.endswith(b"\n") for piece in pieces)


@on_linux
@pytest.mark.parametrize("unbuffered", ["1", ""])
def test_a_full_output_stops_the_stream_and_a_restart_goes_on(simulated, tmp_path, unbuffered):
    next(batches(simulated, {"replay.batch_s": 3600}, tmp_path / "inbox"))
    command = [sys.executable, "-m", "ekfpod", "stream", simulated / "spacecraft.toml", "--once"]
    command += ["--inbox", tmp_path / "inbox", "--out", tmp_path / "out"]

    def run(path, limit=resource.RLIM_INFINITY):
        with path.open("ab") as file:
            return subprocess.run(
                command,
                stdout=file,
                stderr=subprocess.PIPE,
                text=True,
                env=os.environ | {"PYTHONUNBUFFERED": unbuffered},
                preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)),
            )

    # The limit binds every file, so this one starts, sparse, far above the size of the others.
    path, before = tmp_path / "lines", 1 << 28
    with path.open("wb") as file:
        os.pwrite(file.fileno(), b"\n", before - 1)
    for full in (run(path, before + 10_000), run(Path("/dev/full"))):
        assert full.returncode == 1
        assert "error: Standard output takes no more" in full.stderr
    assert run(path).returncode == 0
    with path.open("rb") as file:
        text = os.pread(file.fileno(), 1 << 20, before)
    whole = [line for line in text.splitlines() if line.endswith(b"}")]
    assert [json.loads(line)["sequence"] for line in whole] == list(range(120))
    assert b"\n" in text[9_999:10_001]
    assert text.count(b"\n") <= 121
