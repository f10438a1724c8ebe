import gzip
import json
import os
import pty
import select
import shutil
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from ekfpod.ui.cli.commands import app


def run(*arguments):
    return CliRunner().invoke(app, [str(argument) for argument in arguments])


@pytest.fixture
def data(simulated, tmp_path):
    return shutil.copytree(simulated, tmp_path / "my data")


@pytest.mark.parametrize("command", ["smooth", "filter", "batch"])
def test_a_command_writes_three_files_and_a_table(data, tmp_path, command):
    (data / "notes.txt").write_text("Day one.")
    result = run(command, data, "--reference", data / "truth.sp3", "--out", tmp_path / "run")
    assert result.exit_code == 0, result.stderr
    assert sorted(path.name for path in (tmp_path / "run").iterdir()) == [
        "orbit.sp3",
        "states.h5",
        "summary.json",
    ]
    assert "Against reference" in result.stdout
    assert "note: Skipped notes.txt" in result.stderr
    assert "note: Skipped truth.sp3" in result.stderr
    summary = json.loads((tmp_path / "run/summary.json").read_text())
    assert summary["used"] > 0 < summary["rejected"]["low_elevation"]
    compared = run("compare", tmp_path / "run/orbit.sp3", data / "truth.sp3", "--json")
    assert json.loads(compared.stdout)["rms_3d_m"] == pytest.approx(
        summary["reference"]["rms_3d_m"], abs=1e-4
    )


def rewrite(path, change):
    path.write_bytes(change(path.read_bytes()))


def keep_three_satellites(data):
    run(
        "simulate",
        "--set",
        "simulation.channels=3",
        "--set",
        "arc.end=2020-06-01T01:00",
        "--out",
        data,
    )


BAD_INPUT = {
    "missing": (lambda d: [d / "nothing.rnx"], "nothing.rnx does not exist"),
    "empty": (lambda d: (d / "e").touch() or [d / "e"], "is empty"),
    "wrong kind": (
        lambda d: (d / "x").write_bytes(b"\x89PNG") and [d / "x"],
        "no kind that ekfpod reads",
    ),
    "cut header": (
        lambda d: rewrite(d / "observations.rnx", lambda t: t[:300]),
        "observations.rnx, line .*cut off",
    ),
    "cut gzip": (
        lambda d: rewrite(d / "gps.clk", lambda t: gzip.compress(t)[:-999]),
        "gps.clk is cut off",
    ),
    "garbled": (
        lambda d: rewrite(d / "gps.sp3", lambda t: t.replace(b"PG07  ", b"PG07 x")),
        r"gps.sp3, line \d+",
    ),
    "no observations": (lambda d: (d / "observations.rnx").unlink(), "hold no observations"),
    "no orbits": (lambda d: (d / "gps.sp3").unlink(), "hold no GPS orbits.*truth.sp3"),
    "orbits of another day": (
        lambda d: rewrite(d / "gps.sp3", lambda t: t.replace(b"2020", b"2021")),
        "No GPS orbits cover 2020-06-01.*gps.sp3 spans 2021",
    ),
    "clocks of another day": (
        lambda d: rewrite(d / "gps.clk", lambda t: t.replace(b" 2020 ", b" 2021 ")),
        "No GPS clocks cover",
    ),
    "antennas of later years": (
        lambda d: rewrite(d / "gps.atx", lambda t: t.replace(b"  1970 ", b"  2030 ")),
        "no entry valid on this date",
    ),
    "two receivers": (
        lambda d: (
            (d / "b").write_bytes(
                (d / "observations.rnx").read_bytes().replace(b"SIMULATED", b"THE OTHER")
            )
            and None
        ),
        "several receivers",
    ),
    "unknown key": (lambda d: ["--set", "arc.stepp_s=1"], "did you mean"),
    "negative sigma": (
        lambda d: ["--set", "process_noise.sigma_nm_s2=[-1,1,1]"],
        "greater than or equal to 0",
    ),
    "too few satellites": (keep_three_satellites, "Too few satellites"),
    "too few for kinematic": (
        lambda d: [
            "--set",
            "dynamics.strategy=kinematic",
            "--set",
            "measurements.elevation_mask_deg=60",
        ],
        "Too few satellites for a kinematic",
    ),
    "arc elsewhere": (lambda d: ["--set", "arc.start=2021-01-01"], "No observations lie between"),
    "all masked": (
        lambda d: ["--set", "measurements.elevation_mask_deg=89"],
        "No measurement survives",
    ),
    "reference of the wrong kind": (
        lambda d: ["--reference", d / "gps.clk"],
        "is a RINEX clock file",
    ),
    "reference of another day": (
        lambda d: (
            rewrite(d / "truth.sp3", lambda t: t.replace(b"*  2020", b"*  2021"))
            or ["--reference", d / "truth.sp3"]
        ),
        "no epochs in common",
    ),
}


@pytest.mark.parametrize("case", BAD_INPUT)
def test_bad_input_exits_2_with_its_cause_and_leaves_earlier_results(data, tmp_path, case):
    spoil, message = BAD_INPUT[case]
    (tmp_path / "run").mkdir()
    (tmp_path / "run/orbit.sp3").write_text("earlier")
    result = run("smooth", data, *(spoil(data) or []), "--out", tmp_path / "run")
    assert (result.exit_code, result.stdout) == (2, "")
    pytest.LineMatcher(result.stderr.splitlines()).re_match_lines([f"error: .*{message}"])
    assert [path.read_text() for path in (tmp_path / "run").iterdir()] == ["earlier"]


@pytest.mark.parametrize(
    "setting",
    [
        "spacecraft.antenna_offset_m=[0,0,-50]",
        "measurements.phase_sigma_m=0.0001",
    ],
)
def test_an_orbit_that_does_not_fit_exits_1_and_is_not_written(
    data, white_errors, tmp_path, setting
):
    white = [f"--set={key}={value}" for key, value in white_errors.items()]
    result = run("smooth", data, *white, "--set", setting, "--out", tmp_path / "run")
    assert (result.exit_code, result.stdout) == (1, "")
    assert "does not fit the data" in result.stderr
    assert [path.name for path in (tmp_path / "run").iterdir()] == ["failed"]
    assert json.loads((tmp_path / "run/failed/summary.json").read_text())["failures"]


def test_missing_antex_and_clock_files_are_warned_of(data, tmp_path):
    (data / "gps.atx").unlink()
    (data / "gps.clk").unlink()
    result = run("smooth", data, "--out", tmp_path / "run")
    assert "warning: NO ANTEX FILE" in result.stderr
    assert "warning: No RINEX clock file" in result.stderr


def test_an_output_path_that_is_a_file_is_refused(data):
    result = run("smooth", data, "--out", data / "gps.clk")
    assert (result.exit_code, "is a file, not a folder" in result.stderr) == (2, True)


def test_a_marker_name_stays_text(data, tmp_path):
    name = "[red]{é}\x1b[2J"
    rewrite(
        data / "observations.rnx",
        lambda text: text.replace(b"SIMULATED    ", name.encode().ljust(13)),
    )
    result = run("smooth", data, "--out", tmp_path / "run")
    assert result.stdout.startswith("[red]{é}?[2J:")
    assert json.loads((tmp_path / "run/summary.json").read_text())["marker"] == name


def test_a_terminal_shows_progress_and_a_warm_run_loads_no_compiler(data, tmp_path):
    assert run("smooth", data, "--out", tmp_path / "run").exit_code == 0
    script = (
        "import atexit, sys; from ekfpod.ui.cli.commands import app;"
        "heavy = {'scipy', 'numba'};"
        "atexit.register(lambda: print(sorted(heavy & set(sys.modules))));"
        "app()"
    )
    terminal, follower = pty.openpty()
    command = [sys.executable, "-c", script, "smooth", data, "--out", tmp_path / "run"]
    environment = os.environ | {"TERM": "xterm"}
    shown = b""
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=follower, env=environment) as job:
        while select.select([terminal], [], [], 0.05)[0] or job.poll() is None:
            if select.select([terminal], [], [], 0)[0]:  # a full terminal would stop the job
                shown += os.read(terminal, 1 << 16)
        assert job.stdout.read().endswith(b"\n[]\n")
    assert b"0:00:0" in shown


def test_help_does_not_load_numpy():
    script = "import sys, ekfpod.ui.cli.commands; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
