"""The known values of real products."""

import pytest

import ekfpod
from benchmarks import flight
from benchmarks.streaming import RTG, batches

NANOSECOND_M = 0.2998


@pytest.fixture
def day(shared):
    return shared / "formats/sp3_same_day"


def test_rapid_against_final(day, tmp_path):
    report = ekfpod.judge_products(
        day / "igr16295.sp3", reference=day / "igs16295.sp3", out=tmp_path
    )
    assert (report["sisre_m"], report["sisre_orbit_m"]) == pytest.approx((0.018, 0.008), abs=5e-4)
    assert len(report["satellites"]) == 32
    assert (tmp_path / "products.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("hour", ["06", "12", "18"])
def test_the_observed_and_predicted_parts_of_an_ultra_rapid_are_judged_apart(day, hour):
    report = ekfpod.judge_products(day / f"igu16295_{hour}.sp3.gz", reference=day / "igs16295.sp3")
    assert 0.0195 < report["orbit_rms_3d_m"] < 0.0245
    assert 0.135 < report["clock_rms_m"] / NANOSECOND_M < 0.275
    assert 0.045 < report["predicted"]["orbit_rms_3d_m"] < 0.13
    assert 2 < report["predicted"]["clock_rms_m"] / NANOSECOND_M < 5


def test_the_error_of_interpolating_the_main_cases_clocks(shared):
    report = ekfpod.judge_products(flight.CLOCKS)
    errors_m = report["interpolation_error_m"]
    assert (errors_m["300"], errors_m["900"]) == pytest.approx((0.033, 0.056), abs=5e-4)
    assert (report["clock_jumps"], report["sisre_m"]) == ([], None)


def test_a_clock_jump_is_listed(shared, tmp_path):
    jumped = flight.rewrite_clocks(
        tmp_path / "j", lambda s, n, c: c + 1e-8 * (n == 11 and s > 3600)
    )
    (jump,) = ekfpod.judge_products(jumped)["clock_jumps"]
    assert (jump["satellite"], jump["after"]) == ("G11", "2007-03-21T01:00:00")
    assert jump["size_m"] == pytest.approx(3.0, abs=0.05)


def test_replayed_products_have_the_errors_asked_for(shared, tmp_path):
    for _ in batches(flight.DAY, RTG | {"replay.batch_s": 86_400}, tmp_path):
        pass
    report = ekfpod.judge_products(tmp_path, reference=[flight.ORBITS, flight.CLOCKS])
    assert (report["sisre_m"], report["sisre_orbit_m"]) == pytest.approx((0.16, 0.09), rel=0.07)


def test_a_reference_of_another_day_is_refused(day):
    with pytest.raises(ekfpod.InputError, match="the reference 2007-03-21"):
        ekfpod.judge_products(day / "igr16295.sp3", reference=flight.ORBITS)
