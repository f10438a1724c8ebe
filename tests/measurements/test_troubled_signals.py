"""Signals that come and go, and a phase on a clock of its own. Eight real hours, altered."""

from dataclasses import replace

import numpy as np
import pytest

import ekfpod
from benchmarks import flight
from benchmarks.trial_inputs import Case, make
from ekfpod.formats.observations import Observable
from ekfpod.formats.readers import read_observations
from ekfpod.formats.rinex_obs_text import format_observations
from ekfpod.formats.source import open_source

WAVELENGTH_M = {"1": 299_792_458 / 1575.42e6, "2": 299_792_458 / 1227.6e6}


def solve(path, job=ekfpod.smooth):
    return job([path, *flight.PRODUCTS], flight.GRACE, reference=flight.REFERENCE).summary


def error_m(summary):
    return summary["reference"]["rms_3d_m"]


@pytest.fixture(scope="module")
def faults(shared):
    return shared / "faults"


@pytest.fixture(scope="module")
def clean(faults):
    summary = solve(faults / "clean.07o.gz")
    assert not summary["warnings"]
    return summary


@pytest.fixture
def altered(faults, tmp_path):
    """`change` takes a type, its values, and each row's hour and satellite."""

    def write(change):
        whole = read_observations(open_source(faults / "clean.07o.gz"))
        hour = ((whole.time - whole.time[0]) / np.timedelta64(1, "h"))[whole.epoch]
        columns = {
            name: Observable(change(name, own.value, hour, whole.satellite), *own[1:])
            for name, own in whole.observables.items()
        }
        (path := tmp_path / "altered").write_text(
            format_observations(replace(whole, observables=columns), [])
        )
        return path

    return write


def test_another_signal_on_l2_carries_on(faults, clean):
    summary = solve(faults / "l2-signal-changes.rnx.gz")
    assert error_m(summary) < 1.05 * error_m(clean)
    assert not summary["warnings"]


def test_one_frequency_serves_where_the_second_has_stopped(faults):
    summary = solve(faults / "l2-stops.07o.gz")
    assert error_m(summary) < min(0.06, 1.5 * summary["position_sigma_m"])
    assert ["second frequency" in warning for warning in summary["warnings"]] == [True]


@pytest.mark.parametrize(
    ("gone", "limit_m"),
    [
        (lambda name, hour, prn: (name[1] == "2") & (hour > 1.5), 0.08),
        (lambda name, hour, prn: (name[1] == "2") & (prn % 2 == 0), 0.04),
        (lambda name, hour, prn: (name[0] == "L") & (hour > 3) & (hour < 5), 0.06),
        (lambda name, hour, prn: (name[:2] != "C1") & ((prn % 3 == 0) | (hour > 7)), 0.04),
    ],
    ids=["L2 stops early", "every other satellite lacks L2", "no phase for two hours", "L1 code"],
)
def test_passes_of_each_kind_mix(altered, gone, limit_m):
    summary = solve(altered(lambda name, value, *rows: np.where(gone(name, *rows), np.nan, value)))
    assert error_m(summary) < min(limit_m, 2 * summary["position_sigma_m"])
    assert (summary["verdict"], summary["manoeuvres"]) == ("good", [])


def test_a_slow_drift_of_the_phase_is_named_and_costs_nothing(faults, clean):
    summary = solve(faults / "phase-drifts.07o.gz")
    assert error_m(summary) < 1.05 * error_m(clean)
    assert ["different clocks" in warning for warning in summary["warnings"]] == [True]


@pytest.mark.parametrize(
    ("lead_m", "said"),
    [
        (lambda hour: -0.002 * 3600 * hour, "drifts from the code by about -2 mm/s"),
        (lambda hour: -1e-4 * 3600 * hour, "drifts from the code by about -0.1 mm/s"),
        (lambda hour: 3.0 * 3600 * hour, "drifts from the code by about 3e+03 mm/s"),
        (lambda hour: 12.0 * (hour > 2.995), " m at 2007-03-21T03:00:00"),
    ],
    ids=["2 mm/s", "against the code's own slope", "3 m/s", "a step"],
)
def test_other_drifts_and_steps_are_too(altered, clean, lead_m, said):
    def change(name, value, hour, _):
        return value + lead_m(hour) / WAVELENGTH_M[name[1]] if name[0] == "L" else value

    summary = solve(altered(change))
    assert error_m(summary) < 1.03 * error_m(clean)
    assert summary["ambiguities"]["fixed_share"] > 0.8
    assert [said in warning for warning in summary["warnings"]] == [True]


def test_without_whole_wide_lanes_the_slope_gives_a_drift(altered):
    def change(name, value, hour, prn):
        fraction = np.sin(1e3 * prn + 77 * np.floor(hour / 1.5)) * (name[:2] == "L1")
        return value + 7.2 * hour / WAVELENGTH_M[name[1]] + fraction if name[0] == "L" else value

    summary = solve(altered(change))
    assert error_m(summary) < 0.035
    assert ["drifts from the code by about 2" in warning for warning in summary["warnings"]] == [
        True
    ]


def test_the_slope_of_the_code_over_half_passes_is_no_drift(shared, tmp_path):
    inputs = make(Case("B", 6, 900, faults=("half sky",), seed=200), tmp_path)
    assert not any(
        "drifts" in w for w in ekfpod.prepare(inputs.paths, inputs.settings).journal.warnings
    )


@pytest.mark.parametrize(
    "lead_m",
    [
        lambda hour: 0.2 * hour**2,
        lambda hour: 5 * np.sin(hour),
        lambda hour: 7 * (hour - 5).clip(0),
    ],
    ids=["ever faster", "to and fro", "from midway"],
)
def test_a_drift_that_changes_gets_a_clock_of_its_own(altered, lead_m):
    def change(name, value, hour, _):
        return value + lead_m(hour) / WAVELENGTH_M[name[1]] if name[0] == "L" else value

    sparse = [altered(change), flight.ORBITS, flight.ANTENNAS]
    summary = ekfpod.smooth(sparse, flight.GRACE, reference=flight.REFERENCE).summary
    assert error_m(summary) < min(0.04, 1.5 * summary["position_sigma_m"])
    assert any("rate that changes" in warning for warning in summary["warnings"])
