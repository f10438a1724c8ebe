import json
import os
import shutil
import subprocess
import sys

import pytest

import ekfpod
from ekfpod.base.parallel import usable_cores

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or usable_cores() < 2, reason="nothing is forked"
)
# In a process of its own, since the test runner has threads.
READ = """
import sys
from ekfpod.jobs.inputs.early import collect
from ekfpod.ui.cli.startup import reading_early
with reading_early(sys.argv[1:]):
    print(*sorted(path.name for path in collect()), len(collect()))
"""


def run(*words, **environment):
    command, environment = [sys.executable, *map(str, words)], {"EKFPOD_FORK": "1", **environment}
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)


@pytest.fixture(scope="module")
def broken(simulated, simulated_arc, tmp_path_factory):
    """The simulated files, with a letter in a clock's value. Their kernels are compiled."""
    folder = shutil.copytree(simulated, tmp_path_factory.mktemp("early") / "data")
    lines = (folder / "gps.clk").read_text().splitlines(keepends=True)
    lines[-9] = lines[-9][:45] + "x" + lines[-9][46:]
    (folder / "gps.clk").write_text("".join(lines))
    return folder


def test_only_sound_inputs_of_a_command_that_needs_them_are_read(broken):
    atx, sp3 = broken / "gps.atx", broken / "gps.sp3"
    everything = "gps.atx gps.sp3 observations.rnx truth.sp3 0"
    for words, expected in (
        (["smooth", broken], everything),
        (["batch", "--reference", sp3, "--out=run", atx], "gps.atx 0"),
        (["smooth", broken / "missing", "--help"], "0"),
        (["report", broken], "0"),
    ):
        assert run("-c", READ, *words).stdout.strip() == expected


def test_nothing_is_compiled_for_it(broken, tmp_path):
    said = run("-c", READ, "smooth", broken / "gps.sp3", NUMBA_CACHE_DIR=str(tmp_path))
    assert said.stdout.strip() == "0" and not list(tmp_path.rglob("*.kernel"))


def test_the_command_gives_what_the_function_does(simulated, broken, tmp_path):
    ekfpod.smooth(simulated, out=tmp_path / "function")
    assert not run("-m", "ekfpod", "smooth", simulated, "--out", tmp_path / "command").returncode
    summaries, solutions = (
        [read(tmp_path / name) for name in ("function", "command")]
        for read in (lambda own: json.loads((own / "summary.json").read_text()), ekfpod.load)
    )
    assert summaries[0] == summaries[1] and solutions[0].inputs == solutions[1].inputs

    with pytest.raises(ekfpod.InputError, match=r"gps\.clk, line \d+") as refusal:
        ekfpod.smooth(broken)
    said = run("-m", "ekfpod", "smooth", broken, "--out", tmp_path / "refused")
    assert said.returncode == 2 and str(refusal.value) in said.stderr
