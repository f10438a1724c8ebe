import json
import tomllib

import pytest
from typer.testing import CliRunner

import ekfpod
from benchmarks import flight
from ekfpod.ui.cli.commands import app


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)))


def test_every_sample_reads_but_for_xml_and_the_kinds_without_a_reader(shared):
    report = ekfpod.check(sorted(path for path in (shared / "formats").iterdir() if path.is_dir()))
    assert len(report["files"]) > 90
    for entry in report["files"]:
        if entry["path"].endswith(".xml"):
            assert "XML" in entry["error"]
        else:
            assert "error" not in entry
            foreign = any(name in entry["path"] for name in ("sourcetable", "receiver_logs"))
            assert (entry["kind"] == "unknown") == foreign


def test_check_gives_spans_and_counts(shared):
    result = run("check", flight.DAY, "--json", "--set", "spacecraft.preset=grace")
    report = json.loads(result.stdout)
    assert (result.exit_code, report["ready"], report["advice"]) == (0, True, [])
    found = {entry["kind"]: entry for entry in report["files"]}
    assert set(found) == {"observations", "orbits", "clocks", "antennas", "navigation", "low_orbit"}
    assert (found["observations"]["epochs"], found["observations"]["step_s"]) == (8640, 10)
    assert found["orbits"]["end"] == "2007-03-21T23:45:00"


@pytest.mark.parametrize(
    ("names", "section", "text"),
    [
        (["gps.sp3"], "missing", "Observations"),
        (["observations.rnx"], "missing", "ekfpod fetch 2020-06-01"),
        (["observations.rnx", "truth.sp3"], "missing", "Orbits of the navigation satellites"),
        (["observations.rnx", "gps.sp3"], "advice", "NO ANTEX"),
        (["observations.rnx", "gps.sp3", "gps.atx"], "advice", "no clock file"),
    ],
)
def test_check_says_what_is_missing(simulated, names, section, text):
    report = ekfpod.check([simulated / name for name in names])
    assert any(text in line for line in report[section])
    assert report["ready"] == (section == "advice")


def test_check_goes_on_past_a_bad_file_and_exits_with_two(simulated, tmp_path):
    (tmp_path / "cut").write_bytes((simulated / "gps.clk").read_bytes()[:200])
    result = run("check", tmp_path / "cut", tmp_path / "absent", simulated / "gps.sp3")
    assert result.exit_code == 2
    assert "cut off" in result.stderr and "does not exist" in result.stderr
    assert "GPS 30" in result.stdout


def test_init_writes_a_scenario_that_runs_and_never_overwrites(shared, tmp_path):
    assert run("init", flight.DAY, "--out", path := tmp_path / "mine.toml").exit_code == 0
    assert tomllib.loads(text := path.read_text())["spacecraft"] == {"preset": "grace"}
    assert ekfpod.smooth(path, reference=flight.REFERENCE).summary["reference"]["rms_3d_m"] < 0.024
    assert run("init", flight.DAY, "--out", path).exit_code == 2
    assert path.read_text() == text


def test_init_has_an_unknown_antenna_estimated_and_all_that_it_offers_is_valid(simulate, tmp_path):
    folder = simulate(marker='x"\\t]=1')
    (folder / "spacecraft.toml").unlink()
    assert run("init", folder, "--out", tmp_path, "--set", "arc.step_s=60").exit_code == 0
    path = tmp_path / "scenario.toml"
    summary = ekfpod.smooth(path).summary
    assert (summary["step_s"], summary["antenna_offset_m"][2]) == pytest.approx(
        (60, -0.414), abs=0.02
    )
    head, rest = path.read_text().split("format_version")
    lines = [line[2:] if " = " in line and line[:1] == "#" else line for line in rest.splitlines()]
    path.write_text(f"{head}format_version" + "\n".join(lines).replace('marker = "', '# "'))
    assert ekfpod.smooth(path).settings["spacecraft"]["preset"] == "cubesat"
