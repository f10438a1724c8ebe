"""One receiver's integers: on flight data, on data that have none, and against simulated ones."""

from dataclasses import replace

import numpy as np
import pytest

import ekfpod
from benchmarks import flight, integers
from benchmarks.integers import OFF, SIMULATION
from ekfpod.analysis.results import assemble
from ekfpod.base.journal import Journal
from ekfpod.base.satellites import satellite_id, satellite_name
from ekfpod.estimators.methods import estimate
from ekfpod.formats.bias_sinex import read_biases
from ekfpod.formats.source import Source
from ekfpod.jobs.prepare import as_arc
from ekfpod.measurements.phase_biases import lane_biases_cycles
from ekfpod.navigator.integers import fixing


def error_m(solution, reference=flight.REFERENCE):
    return ekfpod.compare(solution, reference)["rms_3d_m"]


def test_the_flight_day_has_integers_without_any_bias_product(real_solution):
    found = real_solution.summary["ambiguities"]
    assert (found["biases"], found["reason"], found["half_cycles"]) == ("self", None, False)
    assert found["fixed_share"] > 0.8
    assert found["fixed"] == real_solution.passes["fixed"].sum()
    assert found["expected_wrong"] < 1e-3 * found["fixed"]
    for lane in ("wide_lane", "narrow_lane"):
        assert sum(found[lane]["histogram"][5:15]) > 0.9 * sum(found[lane]["histogram"])
    assert error_m(real_solution) < 0.0227


def test_integers_bring_the_kinematic_orbit_nearer(real_arc):
    assert error_m(ekfpod.smooth(real_arc, {"dynamics.strategy": "kinematic"})) < 0.033


def test_a_second_receiver_gains_even_with_sparse_clocks(shared):
    arc = ekfpod.prepare([flight.OBSERVATIONS_B, *flight.ORBITS_B, flight.ANTENNAS_B], flight.GRACE)
    runs = ekfpod.smooth(arc, OFF), ekfpod.smooth(arc), ekfpod.batch(arc)
    loose_m, *fixed_m = (error_m(run, flight.REFERENCE_B) for run in runs)
    assert max(fixed_m) < 0.8 * loose_m


@pytest.mark.parametrize(
    ("name", "words"),
    list(zip(integers.FRACTIONS, ["wide lanes", "narrow lanes"], strict=False)),
)
def test_phases_without_whole_cycles_stay_float_and_say_why(shared, tmp_path, name, words):
    changed = integers.with_fractions(tmp_path / "changed.rnx", integers.FRACTIONS[name], 8)
    arc = ekfpod.prepare([changed, *flight.PRODUCTS], flight.GRACE)
    tried, loose = ekfpod.smooth(arc, {"ambiguities.fix": "self"}), ekfpod.smooth(arc, OFF)
    found = tried.summary["ambiguities"]
    assert (found["fixed_share"], found["half_cycles"]) == (0, False)
    assert words in found["reason"]
    assert any(found["reason"] in warning for warning in tried.summary["warnings"])
    np.testing.assert_array_equal(tried.position_itrf_m, loose.position_itrf_m)
    np.testing.assert_array_equal(tried.sigma_rtn_m, loose.sigma_rtn_m)


def test_half_cycles_are_detected_and_fixed_as_such(tmp_path):
    wanted = {
        "half_cycles": True,
        "phase_biases": True,
        "code_sigma_m": 0.3,
        "phase_sigma_m": 0.002,
    }
    settings = {"simulation": wanted, "arc.end": "2020-06-01T03:00"}
    true = integers.simulated_with_integers(tmp_path, settings)
    outcome = estimate(ekfpod.prepare(tmp_path), "smoothed")
    found = assemble(outcome).summary["ambiguities"]
    assert found["half_cycles"]
    assert found["fixed_share"] > 0.5
    assert integers.wrong_fixes(outcome, true) == 0


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"arc.end": "2020-06-01T00:30"}, "too few"),
        ({"ambiguities.fix": "products"}, "no phase biases"),
        ({"measurements.mode": "graphic"}, "two frequencies"),
        ({"dynamics.strategy": "dynamic"}, "dynamic orbit"),
    ],
)
def test_the_summary_says_what_rules_integers_out(simulated, settings, words):
    found = ekfpod.smooth(simulated, settings).summary["ambiguities"]
    assert found["fixed_share"] == 0
    assert words in found["reason"]


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    folder = tmp_path_factory.mktemp("integers")
    wanted = SIMULATION | {"systems": ["gps", "galileo"], "channels": 7, "resets_per_day": 6}
    settings = {"simulation": wanted, "arc.end": "2020-06-01T08:00"}
    return folder, integers.simulated_with_integers(folder, settings), ekfpod.prepare(folder)


@pytest.mark.parametrize(("fix", "most"), [("auto", 600), ("self", 600), ("self", 200)])
def test_the_integers_of_both_systems_are_the_true_ones(day, monkeypatch, fix, most):
    folder, true, arc = day
    monkeypatch.setattr(fixing, "_MOST_PASSES", most)
    solution = assemble(outcome := estimate(as_arc(arc, {"ambiguities.fix": fix}), "smoothed"))
    found = solution.summary["ambiguities"]
    assert found["biases"] == {"auto": "products"}.get(fix, fix)
    assert len(outcome.integers.fixing.pieces) == 1 + (most < 600)
    assert found["fixed_share"] > 0.7
    assert set(solution.passes["satellite"][solution.passes["fixed"]].astype("U1")) == {"G", "E"}
    assert integers.wrong_fixes(outcome, true) == 0
    truth = folder / "truth.sp3"
    assert error_m(solution, truth) < 0.8 * error_m(ekfpod.smooth(arc, OFF), truth)


def test_phase_biases_of_other_clocks_are_not_believed(day):
    arc = day[2]
    biases = arc.sources.biases
    # A narrow lane's fraction is the same length on both frequencies, which spares the wide lane.
    more_m = np.char.startswith(biases.code, "L") * 0.06 * np.sin(biases.satellite**2.0)
    sources = replace(arc.sources, biases=biases._replace(bias_m=biases.bias_m + more_m))
    found = [
        ekfpod.smooth(replace(arc, sources=sources), {"ambiguities.fix": fix}).summary[
            "ambiguities"
        ]
        for fix in ("products", "auto")
    ]
    assert [own["biases"] for own in found] == [None, "self"]


def test_a_short_arc_is_fixed_with_the_biases_that_an_earlier_one_learned(real_arc):
    time_s = fixing.origin_s(real_arc.sources) + 12 * 3600
    learned = estimate(real_arc, "smoothed").integers.fixing.learned(time_s)
    span = {"arc.start": "2007-03-21T12:00", "arc.end": "2007-03-21T13:30"}
    short = ekfpod.prepare(flight.DAY, flight.GRACE | span)
    wrong = learned._replace(mean=np.random.default_rng(0).random(learned.mean.shape))
    shares = [
        ekfpod.smooth(replace(short, learned=own)).summary["ambiguities"]["fixed_share"]
        for own in (None, wrong, learned)
    ]
    assert shares[:2] == [0, 0]
    assert shares[2] > 0.7


def test_a_real_bias_file_gives_both_lanes(shared):
    (path,) = (shared / "data/sentinel-6a-2024-011").glob("*.BIA.gz")
    satellite = np.array([satellite_id(name) for name in ("G02", "E02", "G02")])
    times = np.array(["2024-01-11T06", "2024-01-11T06", "2024-01-13"], "datetime64[ns]")
    signals = ["GPS C1W C2W", "Galileo C1C C5Q", "GPS C1W C2W"]
    found = lane_biases_cycles(read_biases(Source.open(path, Journal())), satellite, signals, times)
    # The file's nanoseconds, and the frequencies in GHz.
    for column, (first, second, f2) in enumerate(
        [(0.4685, 0.79328, 1.2276), (-0.63676, -1.06521, 1.17645)]
    ):
        f1 = 1.57542
        free_ns = (f1**2 * first - f2**2 * second) / (f1**2 - f2**2)
        np.testing.assert_allclose(
            found[:, column], [f1 * first - f2 * second, free_ns * (f1 + f2)]
        )
    assert np.isnan(found[:, 2]).all()


@pytest.mark.parametrize("with_codes", [False, True])
def test_the_wide_lanes_of_a_clock_file_serve_as_products(day, tmp_path, with_codes):
    """As CNES and CLS give them: to be added, with the narrow lane's bias in the clocks."""
    folder, _, arc = day
    biases, lines, shift_s = arc.sources.biases, [], {}
    for satellite in np.unique(biases.satellite):
        own, name = biases.satellite == satellite, satellite_name(satellite)
        m = dict(zip(biases.code[own], biases.bias_m[own], strict=True))
        first, second, f2 = ("1W", "2W", 1227.6e6) if name[0] == "G" else ("1C", "5Q", 1176.45e6)
        f1, phases = 1575.42e6, (m["L1C"], m[f"L{second}"])
        wide_m = (f1 * phases[0] - f2 * phases[1]) / (f1 - f2)
        wide_m -= (f1 * m[f"C{first}"] + f2 * m[f"C{second}"]) / (f1 + f2)
        cycles = -wide_m * (f1 - f2) / 299_792_458
        shift_s[name] = (f1**2 * phases[0] - f2**2 * phases[1]) / (f1**2 - f2**2) / 299_792_458
        text = f"WL {name}  2020  6  1 12  0  0.000000  1   {cycles:+.6E}  010{second[0]}"
        lines.append(f"{text:60}COMMENT")
    first, *rest = (folder / "gps.clk").read_text().splitlines()
    for line in rest:
        is_clock = line.startswith("AS ")
        lines.append(
            f"{line[:40]}{float(line[40:]) - shift_s[line[3:6]]:19.12E}" if is_clock else line
        )
    paths = [path for path in folder.iterdir() if path.suffix not in (".clk", ".bia")]
    paths.append(flight.write(tmp_path / "whole.clk", [first, *lines]))
    if with_codes:
        kept = (folder / "gps.bia").read_text().splitlines()
        paths.append(
            flight.write(tmp_path / "code.bia", [own for own in kept if own[25:26] != "L"])
        )
    wanted = {"ambiguities.fix": "products", "arc.end": "2020-06-01T03:00"}
    assert ekfpod.smooth(paths, wanted).summary["ambiguities"]["fixed_share"] > 0.7
    flight.write(tmp_path / "whole.clk", [first, lines[0].replace("2020", "year"), *lines[1:]])
    with pytest.raises(ekfpod.InputError, match=r"whole\.clk.*line 2.*wide-lane bias"):
        ekfpod.smooth(paths, wanted)
