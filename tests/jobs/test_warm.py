import contextlib
import importlib
import os
import pty
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import ekfpod
from ekfpod.base.signatures import example, signature
from ekfpod.jobs.warm import kernels_of
from tests.jobs.kernel_list import rehearsed

CURE = "Run: python -m tests.jobs.kernel_list"
SMALL = "formats.lines:_characters", "formats.lines:_repeats", "formats.rtcm:_crc"
# The whole list would take a minute.
COMMAND = """
import sys
from pathlib import Path
from ekfpod import cli
from ekfpod.jobs import warm
warm.LIST = Path(sys.argv.pop(1))
cli.main()
"""


def test_the_list_has_all_that_the_jobs_call(shared, tmp_path):
    assert set(rehearsed(tmp_path)) - set(kernels_of("warm")) == set(), CURE


def test_the_list_has_every_kernel_and_no_other():
    package = Path(ekfpod.__file__).parent
    written = {
        f"{'.'.join(path.relative_to(package).with_suffix('').parts)}:{name}"
        for path in package.rglob("*.py")
        for name in re.findall(r"(?m)^@kernel\ndef (\w+)", path.read_text())
    }
    assert {name for name, _ in kernels_of("warm")} == written, CURE
    for _, types in kernels_of("warm"):
        assert signature(example(types)) == types, CURE


def test_an_example_has_the_numba_type_of_the_original():
    typeof, table = importlib.import_module("numba").typeof, np.zeros((3, 4))
    frozen = np.frombuffer(b"ab", np.uint8)
    for value in (table, table.T, table[:, 1], table[1:, 1:], table > 0, frozen, (1, 2.0, True)):
        assert typeof(example(signature((value,)))) == typeof((value,))
    assert signature((np.float64(1), np.int64(1))) == signature((1.0, 1))


@pytest.fixture
def warm(tmp_path):
    lines = (f"{name} smooth {types}\n" for name, types in kernels_of("warm") if name in SMALL)
    (tmp_path / "list").write_text("".join(lines))

    def run(workers=1, stderr=subprocess.PIPE, cache=tmp_path / "cache"):
        command = [sys.executable, "-c", COMMAND, tmp_path / "list", "warm", f"--workers={workers}"]
        environment = os.environ | {"NUMBA_CACHE_DIR": str(cache), "TERM": "xterm"}
        return subprocess.run(
            command, env=environment, stdout=subprocess.PIPE, stderr=stderr, text=True, timeout=120
        )

    return run


def watched(screen):
    """A terminal that nobody reads holds up its writer."""
    shown = b""
    with os.fdopen(screen, "rb", 0) as file, contextlib.suppress(OSError):
        while more := file.read(4096):
            shown += more
    return shown.decode(errors="replace")


def test_warm_shows_its_progress_names_the_cache_and_compiles_once(warm, tmp_path):
    first, second = warm(), warm()
    assert "note: Compiling kernel 1 of 3." in first.stderr
    assert first.stdout == second.stdout
    assert first.stdout.startswith(f"3 kernels are ready in {tmp_path / 'cache'}")
    assert (second.returncode, second.stderr) == (0, "")
    stored = sorted(tmp_path.glob("cache/*/*"))
    assert [path.suffix for path in stored] == [".kernel"] * 3

    stored[1].unlink()
    screen, terminal = pty.openpty()
    with ThreadPoolExecutor(1) as pool:
        watching = pool.submit(watched, screen)
        try:
            assert warm(stderr=terminal).returncode == 0
        finally:
            os.close(terminal)
    shown = watching.result()
    assert "Compiling kernel 2 of 3" in shown
    assert "note: Compiling kernel 2" not in shown


def test_warm_refuses_a_cache_that_it_cannot_use(warm, tmp_path):
    result = warm(cache=tmp_path / "list")
    assert (result.returncode, result.stdout) == (2, "")
    assert "Set NUMBA_CACHE_DIR" in result.stderr


HELPED = """
import time
from ekfpod.base import compiled
from ekfpod.base.signatures import example
from ekfpod.jobs import warm
name, types = warm.kernels_of("slr")[-1]
with warm.helpers("slr", 2):
    until_s = time.monotonic() + 120
    while compiled.is_missing(warm._function(name), types) and time.monotonic() < until_s:
        time.sleep(0.1)
compiled.load(warm._function(name), example(types))
import sys; print("numba" in sys.modules)
"""


def test_a_helper_compiles_for_its_parent(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    printed = subprocess.check_output([sys.executable, "-c", HELPED], env=environment, text=True)
    assert printed == "False\n"
