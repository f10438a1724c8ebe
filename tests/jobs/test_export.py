import csv

import numpy as np
import pytest
import sidereon
from typer.testing import CliRunner

import ekfpod
from ekfpod.earth.frames import orbit_axes, orbit_axes_itrf
from ekfpod.earth.time import format_readings, to_gps
from ekfpod.formats.oem import read_oem
from ekfpod.formats.source import open_source
from ekfpod.ui.cli.commands import app


@pytest.fixture(scope="module")
def run(simulated, tmp_path_factory):
    out = tmp_path_factory.mktemp("run")
    arguments = ["smooth", str(simulated), "--set", "output.formats=oem,csv", "--out", str(out)]
    assert "orbit.oem, orbit.csv" in " ".join(CliRunner().invoke(app, arguments).stdout.split())
    return out


@pytest.mark.parametrize("ending", ["oem", "csv"])
@pytest.mark.parametrize(("frame", "system"), [("ITRF", "GPS"), ("gcrf", "utc"), ("EME2000", "TT")])
def test_compare_takes_every_form_in_any_frame_and_time_scale(run, tmp_path, ending, frame, system):
    settings = {"output.frame": frame, "output.time_system": system}
    for source in (run, run / "orbit.sp3", run / "orbit.oem"):
        ekfpod.export(source, tmp_path / f"other.{ending}", settings)
        figures = ekfpod.compare(tmp_path / f"other.{ending}", run / "orbit.csv")
        assert figures["epochs"] == 361
        assert figures["max_3d_m"] < 0.0012


@pytest.mark.parametrize("frame", ["ITRF", "GCRF"])
def test_sidereon_reads_the_oem_and_its_covariance_has_the_stated_sigma(run, tmp_path, frame):
    ekfpod.export(run, tmp_path / "a.oem", {"output.frame": frame})
    (segment,) = sidereon.parse_oem_kvn((tmp_path / "a.oem").read_text()).segments
    state = 1e3 * np.array([[*own.position_km, *own.velocity_km_s] for own in segment.states])
    covariance, (row, column) = np.zeros((len(state), 6, 6)), np.tril_indices(6)
    triangles = 1e6 * np.array([own.lower_triangle for own in segment.covariances])
    covariance[:, row, column] = covariance[:, column, row] = triangles
    axes = (orbit_axes_itrf if frame == "ITRF" else orbit_axes)(state)
    sigma_m = np.sqrt(np.einsum("nij,njk,nik->ni", axes, covariance[:, :3, :3], axes))
    np.testing.assert_allclose(sigma_m, ekfpod.load(run).sigma_rtn_m, rtol=1e-4)
    assert (np.linalg.eigvalsh(covariance) > 0).all()


@pytest.mark.parametrize("frame", ["GCRF", "EME2000"])
def test_inertial_states_equal_brahes(run, tmp_path, bh, frame):
    ekfpod.export(run, tmp_path / "a.oem", {"output.frame": frame, "output.time_system": "UTC"})
    (states,) = read_oem(open_source(tmp_path / "a.oem"))
    solution = ekfpod.load(run)
    epoch = bh.Epoch.from_datetime(2020, 5, 31, 23, 59, 42.0, 0.0, bh.TimeSystem.UTC)
    assert "START_TIME = 2020-05-31T23:59:42.0" in (tmp_path / "a.oem").read_text()
    expected_m = bh.position_itrf_to_gcrf(epoch, solution.position_itrf_m[0])
    if frame == "EME2000":
        expected_m = bh.position_gcrf_to_eme2000(expected_m)
    # brahe leaves out the tides' effect on the Earth's rotation.
    np.testing.assert_allclose(states.state[0, :3], expected_m, atol=0.05, rtol=0)


def test_a_leap_second_is_written_and_read_as_the_sixty_first():
    times = np.datetime64("2017-01-01T00:00:16.5", "ns") + np.arange(3) * np.timedelta64(1, "s")
    assert [text[11:21] for text in format_readings(times, "UTC")] == [
        "23:59:59.5",
        "23:59:60.5",
        "00:00:00.5",
    ]
    rolled_over = np.array(["2017-01-01T00:00:00.5"], "datetime64[ns]")
    assert to_gps(rolled_over, "UTC", np.array([True]))[0] == times[1]


def test_a_csv_that_a_spreadsheet_saved_is_read(run, tmp_path):
    with (run / "orbit.csv").open() as file:
        rows = [
            [
                cell.replace("T", " ") if i == 0 else cell.replace(".", ",")
                for i, cell in enumerate(row)
            ]
            for row in csv.reader(file)
        ]
    with (tmp_path / "saved.csv").open("w", encoding="utf-8-sig", newline="") as file:
        csv.writer(file, delimiter=";", quoting=csv.QUOTE_ALL).writerows([*rows, [""] * 10])
    assert ekfpod.compare(tmp_path / "saved.csv", run / "orbit.csv")["max_3d_m"] == 0


def test_the_public_samples_are_read_as_sidereon_reads_them(shared):
    for name in ("ISS.resampled.truncated.txt", "OEMExample5ITRF.txt", "OEMExample3.txt"):
        source = open_source(shared / "formats/ccsds_oem" / name)
        theirs = sidereon.parse_oem_kvn(source.text.decode()).segments
        for ours, segment in zip(read_oem(source), theirs, strict=True):
            np.testing.assert_allclose(
                ours.state[:, :3] / 1e3, [own.position_km for own in segment.states], rtol=1e-14
            )


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("OEMExample1.txt", "centred on MARS"),
        ("OEMExample2.txt", "time system MRT"),
        ("OEMExample3.xml", "XML"),
    ],
)
def test_what_cannot_be_converted_is_refused_by_name(shared, run, name, message):
    with pytest.raises(ekfpod.InputError, match=message):
        ekfpod.compare(shared / "formats/ccsds_oem" / name, run)


def test_another_frame_and_orbits_too_sparse_to_interpolate_are_refused(shared, tmp_path):
    path = shared / "formats/ccsds_oem/ISS.resampled.truncated.txt"
    assert ekfpod.compare(path, path)["epochs"] == 25
    for old, new, message in (("EME2000", "TEME", "frame TEME"), ("= UTC", "= TAI", "dozen")):
        (tmp_path / "other").write_text(path.read_text().replace(old, new))
        with pytest.raises(ekfpod.InputError, match=message):
            ekfpod.compare(path, tmp_path / "other")
