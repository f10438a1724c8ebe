"""Bias-SINEX, ORBEX and ERP samples, against what else is known of their days."""

import gzip

import numpy as np
import pytest

from ekfpod.base.constants import ARCSECOND_RAD, SPEED_OF_LIGHT_M_S
from ekfpod.base.journal import Journal
from ekfpod.base.satellites import in_system, satellite_id
from ekfpod.earth.orientation import daily_orientation, earth_orientation
from ekfpod.earth.time import MJD_EPOCH, after
from ekfpod.formats.bias_sinex import read_biases
from ekfpod.formats.erp import read_erp
from ekfpod.formats.orbex import read_orbex
from ekfpod.formats.series import matrices_of
from ekfpod.formats.source import Source, open_source
from ekfpod.formats.states import earth_around
from ekfpod.measurements.code_biases import code_biases_m

NANOSECOND_M = 1e-9 * SPEED_OF_LIGHT_M_S
G01 = satellite_id("G01")


def at(*stamps):
    return np.array(stamps, "datetime64[ns]")


def test_absolute_biases_hold_within_their_dates(shared):
    biases = read_biases(open_source(shared / "formats/bias_sinex/code.bia"))
    found_m = code_biases_m(
        biases, G01, ["C1C", "C1W", "C9Z"], at("2024-08-24", "2024-09-22T12", "2020-01-01")
    )
    expected = [[-6.0527, -5.0577, np.nan], [np.nan, -5.0577, np.nan], [np.nan] * 3]
    np.testing.assert_allclose(found_m / NANOSECOND_M, expected)


def test_differences_become_biases_against_the_clocks_own_pair(shared):
    (path,) = (shared / "formats/bias_sinex").glob("DLR*")
    found_m = code_biases_m(
        read_biases(open_source(path)),
        G01,
        ["C1C", "C1W", "C2W"],
        at("2021-10-01T06", "2021-10-02T06"),
    )
    np.testing.assert_allclose((found_m[:, 0] - found_m[:, 1]) / NANOSECOND_M, [-1.0454, -1.0597])
    np.testing.assert_allclose(found_m[:, 1:] @ [154**2, -(120**2)], 0, atol=1e-9)
    assert (np.abs(found_m[:, 1]) > 1).all()


def test_nan_in_a_bias_file_is_an_unknown_bias_and_is_told(shared, tmp_path):
    text = (shared / "formats/bias_sinex/code.bia").read_bytes().replace(b"-6.0527", b"    NaN")
    (tmp_path / "nan.bia").write_bytes(gzip.compress(text))
    biases = read_biases(Source.open(tmp_path / "nan.bia", journal := Journal()))
    assert np.isnan(code_biases_m(biases, G01, ["C1C", "C1W"], at("2024-09-01"))).tolist() == [
        [True, False]
    ]
    assert journal.warnings == ["nan.bia has NaN for 1 biases, which count as unknown."]


def test_orbex_quaternions_put_the_sun_where_yaw_steering_has_it(shared):
    found = read_orbex(open_source(shared / "formats/orbex/COM21684_cut.OBX"))
    earth, time_s = earth_around(found.time)
    sun = np.einsum(
        "nij,njk,nk->ni",
        matrices_of(found.quaternion),
        earth.gcrf_to_itrf(time_s),
        earth.sun_gcrf_m(time_s),
    )
    x, y, _ = (sun / np.linalg.norm(sun, axis=1)[:, None])[in_system(found.satellite, "G")].T
    assert np.unique(found.time).size == 16
    assert np.mean((np.abs(y) < 0.002) & (x > 0)) > 0.95


def test_erp_samples_agree_with_the_iers_and_take_its_place(shared):
    for path in (shared / "formats/erp").iterdir():
        own = read_erp(open_source(path))
        times = after(MJD_EPOCH, 86_400 * own.date_mjd)
        apart = own.values - np.column_stack(daily_orientation(times)[:3])
        assert (np.abs(apart) < [2e-4 * ARCSECOND_RAD, 2e-4 * ARCSECOND_RAD, 1e-3]).all(), path.name
        used = np.subtract(earth_orientation(times, own), earth_orientation(times))[:3].T
        np.testing.assert_allclose(used, apart, rtol=1e-3, atol=1e-15)
        beyond = own.less_table(times[-1:] + np.timedelta64(12, "h"))[:, 0]
        assert beyond[2] == pytest.approx(apart[-1, 2], abs=1e-4)  # the rates have the right signs
        assert np.abs(beyond[:2]).max() < 6e-4 * ARCSECOND_RAD
