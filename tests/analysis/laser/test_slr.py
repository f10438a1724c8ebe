import csv
import json
import re
import shutil

import numpy as np
import pytest
from typer.testing import CliRunner

import ekfpod
from ekfpod.formats.crd import read_crd
from ekfpod.formats.readers import read_orbits
from ekfpod.formats.sinex import read_sinex
from ekfpod.formats.source import open_source
from ekfpod.formats.sp3 import format_sp3
from ekfpod.ui.cli.commands import app

LAGEOS = {"slr.reflector_range_m": 0.251}


@pytest.fixture
def day(shared, tmp_path):
    source = shared / "data" / "lageos-2-2016-044"
    return shutil.copytree(source, tmp_path / "day", copy_function=shutil.copyfile)


@pytest.fixture(scope="module")
def plain(shared):
    return ekfpod.slr(shared / "data" / "lageos-2-2016-044", LAGEOS)


def edit(day, pattern, change):
    (path,) = day.glob(pattern)
    path.write_text(change(path.read_text("latin-1")), "latin-1")


def test_lageos_fits_its_prediction(day, tmp_path):
    arguments = ["slr", str(day), "--set", "slr.reflector_range_m=0.251", "--out", str(tmp_path)]
    result = CliRunner().invoke(app, arguments)
    assert result.exit_code == 0, result.stderr
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["count"], summary["rejected"]) == (53, {"no_orbit": 42})
    assert summary["rms_m"] < 0.12
    assert [entry["count"] for entry in summary["stations"].values()] == [12, 27, 14]
    assert len(summary["passes"]) == 6
    with (tmp_path / "residuals.csv").open() as file:
        assert [row["status"] for row in csv.DictReader(file)].count("used") == 53


def test_within_a_pass_a_quadratic_leaves_millimetres(plain):
    """A prediction's error is smooth, and a wrong troposphere or light time is not."""
    own = (plain.station == "7941") & (plain.status == "used")
    minutes = (plain.time_gps[own] - plain.time_gps[own][0]) / np.timedelta64(1, "m")
    fitted = np.polyval(np.polyfit(minutes, plain.residual_m[own], 2), minutes)
    assert np.std(plain.residual_m[own] - fitted) < 0.003
    assert ekfpod.plot(plain)._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize(("event", "share"), [(0, 1.0), (1, 0.5)])
def test_each_epoch_convention_gives_the_same_residuals(day, plain, event, share):
    def retag(found):
        return f"11 {float(found[1]) + share * float(found[2]):.10f} {found[2]} {found[3]} {event}"

    edit(day, "*.npt", lambda text: re.sub(r"(?m)^11 +(\S+) +(\S+) +(\S+) +2", retag, text))
    # The two legs differ by 60 ns at most, which is 0.2 mm of range.
    np.testing.assert_allclose(ekfpod.slr(day, LAGEOS).residual_m, plain.residual_m, atol=3e-4)


def test_an_sp3_orbit_and_a_body_vector_serve_as_well(day, plain):
    (prediction,) = day.glob("*.sgf")
    prediction.write_text(format_sp3(read_orbits(open_source(prediction)), []))
    np.testing.assert_allclose(ekfpod.slr(day, LAGEOS).residual_m, plain.residual_m, atol=2e-3)
    below = ekfpod.slr(day, {"slr.reflector_offset_m": [0, 0, 0.251]})
    # The sine rule gives the angle from nadir, to the orbit's eccentricity.
    sine = 6.375 / 12.16 * np.cos(np.radians(plain.elevation_deg))
    expected_m = plain.residual_m - 0.251 * (1 - np.sqrt(1 - sine**2))
    np.testing.assert_allclose(below.residual_m, expected_m, atol=3e-3)


def test_corrections_that_a_station_applied_are_not_applied_again(day, plain):
    edit(day, "*.npt", lambda text: text.replace(" 0 0 0 1 1 0 2 0", " 0 1 1 1 1 0 2 0"))
    found, own = ekfpod.slr(day, LAGEOS | {"slr.max_residual_m": 99}), plain.station == "7941"
    zenith_m = (found.residual_m - plain.residual_m + 0.251)[own]
    zenith_m *= np.sin(np.radians(plain.elevation_deg[own]))
    np.testing.assert_allclose(zenith_m, 2.28, atol=0.03)  # 947 hPa


def test_each_lost_point_keeps_its_reason(day):
    edit(day, "*.npt", lambda text: text.replace("0.039237325685", "0.039237425685"))
    edit(day, "*.npt", lambda text: text.replace("MATM 7941", "MATM 9999"))
    summary = ekfpod.slr(day, LAGEOS).summary
    assert summary["rejected"] == {"no_orbit": 42, "no_station": 14, "outlier": 1}
    assert len(summary["warnings"]) == 2


def test_an_hdf5_orbit_of_another_satellite_or_day_is_refused(day, simulate, tmp_path):
    next(day.glob("*.sgf")).unlink()
    with pytest.raises(ekfpod.InputError, match="hold no orbit"):
        ekfpod.slr(day)
    span = {"arc.start": "2016-02-13T13:00", "arc.end": "2016-02-13T15:00"}
    ekfpod.smooth(simulate(settings=span), out=tmp_path / "run")
    with pytest.raises(ekfpod.InputError, match="to lageos2 miss the orbit by"):
        ekfpod.slr([day, tmp_path / "run" / "states.h5"])
    edit(day, "*.npt", lambda text: text.replace("2016", "2015"))
    with pytest.raises(ekfpod.InputError, match=r"ranges span 2015.*states\.h5 2016"):
        ekfpod.slr([day, tmp_path / "run" / "states.h5"])


def test_the_crd_samples_hold_as_many_ranges_as_lines_and_cross_midnight(shared):
    for path in (shared / "formats" / "crd").iterdir():
        passes = read_crd(open_source(path))
        assert sum(len(p.ranges) for p in passes) == len(
            re.findall(rb"(?m)^1[01] ", path.read_bytes())
        )
        for found in passes:
            since = found.times(np.array(found.ranges)[:, 0]) - found.start_utc
            assert np.abs(since).max() < np.timedelta64(2, "h")


def test_sinex_values_are_those_on_the_lines(shared):
    stations = read_sinex(open_source(shared / "formats" / "sinex" / "cod20842-small.snx"))
    assert stations.solutions["ABMF"][0].position_m[1] == -5383744.95897593
    assert stations.solutions["ABMF"][0].epoch == np.datetime64("2019-12-17T11:59:45")
    assert stations.eccentricities["ABPO"][0].vector_m.tolist() == [0.0083, 0, 0]
