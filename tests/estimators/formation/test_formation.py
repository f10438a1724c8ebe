import csv
import dataclasses
import importlib
import os
import subprocess
import sys

import numpy as np
import pytest
from typer.testing import CliRunner

import ekfpod
from benchmarks import flight, formation, twin
from ekfpod.estimators.formation import realtime, stages
from ekfpod.estimators.formation.signals import with_common_signals
from ekfpod.formats.readers import read_observations
from ekfpod.formats.rinex_obs_text import format_observations
from ekfpod.formats.source import open_source
from ekfpod.measurements.signals import choose_signals
from ekfpod.ui.cli.commands import app

PRODUCTS = ("gps.sp3", "gps.clk", "gps.atx", "spacecraft.toml")


def assert_as_asked(found):
    live, best = found["realtime"], found["smoothed"]
    assert live["fixed_share"] > 0.85
    assert live["first_fix_s"] <= 600
    assert live["rms_length_m"] < 0.005
    assert live["rms_3d_m"] < 0.014
    assert live["max_3d_m"] < 0.05  # half of the least that a wrong narrow lane makes
    assert best["rms_3d_m"] < 0.006


def read_csv(path):
    with path.open() as file:
        rows = list(csv.DictReader(file))
    return rows, np.array([[float(row[f"d{axis}_m"]) for axis in "xyz"] for row in rows])


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pair")
    settings = formation.WHITE | {"arc.end": "2020-06-01T04:00"}
    return folder, formation.simulated(folder, "formation.toml", settings)


@pytest.fixture(scope="module")
def real_twin(shared, tmp_path_factory):
    return twin.make_twin(tmp_path_factory.mktemp("twin"), 200, noise=twin.WHITE)


def test_a_twin_of_the_real_observations(real_twin):
    inputs, truths = (
        [flight.OBSERVATIONS, real_twin[0], *flight.PRODUCTS],
        [flight.REFERENCE, real_twin[1]],
    )
    settings = flight.GRACE | {"arc.end": "2007-03-21T08:00"}
    summary = ekfpod.formation(inputs, settings, reference=truths).summary
    assert_as_asked(summary["formation"]["satellites"]["TWIN"])


def test_a_twin_of_another_receiver_with_sparse_clocks(shared, tmp_path):
    summary = formation.twinned(tmp_path, 227, twin.EVEN, day=twin.GRACE_B).summary["formation"]
    found = summary["satellites"]["TWIN"]
    assert found["realtime"]["fixed_share"] > 0.95
    assert found["realtime"]["rms_3d_m"] < 0.009
    assert found["smoothed"]["rms_3d_m"] < 0.004
    assert 0 < summary["failure_rate"] < 0.01


def test_receivers_use_the_signals_that_all_have(shared):
    both = read_observations(open_source(flight.OBSERVATIONS_B))
    lacking = {name: own for name, own in both.observables.items() if name not in ("L1C", "C1W")}
    receivers = with_common_signals([both, dataclasses.replace(both, observables=lacking)])
    before, *after = (choose_signals(r, np.arange(500), "G")[0] for r in (both, *receivers))
    assert (before.code, before.phase) == ("C1W", "L1C")
    assert [(own.code, own.phase) for own in after] == [("C1C", "L1W")] * 2


def test_along_the_real_orbits_of_2016_and_against_the_real_k_band(shared, tmp_path, monkeypatch):
    monkeypatch.setenv("EKFPOD_DATA", str(shared))
    settings = formation.WHITE | {"arc.end": "2016-02-14T08:00"}
    solution = formation.simulated(tmp_path, "grace-2016-045.toml", settings, formation.K_BAND)
    found = solution.summary["formation"]["satellites"]["GRACE B"]
    assert_as_asked(found)
    assert 0.002 < found["smoothed"]["k_band_rms_m"] < 0.005  # the orbits themselves have 3.6 mm


def test_three_satellites_with_unequal_time_tags_and_a_burn(tmp_path):
    partners = [
        {"marker": "=B", "tag_offset_s": 7},
        {"marker": "C", "behind_km": -90, "aside_km": 20},
    ]
    burn = {"start": "2020-06-01T01:30", "delta_v_m_s": [0, 0.004, 0], "satellite": "C"}
    chosen = {
        "arc.end": "2020-06-01T03:00",
        "simulation.partners": partners,
        "simulation.manoeuvres": [burn],
    }
    files = ekfpod.simulate(
        formation.SCENARIOS / "formation.toml", formation.WHITE | chosen, out=tmp_path
    )
    truths = [f"--reference={path}" for role, path in files.items() if role.startswith("truth")]
    out = tmp_path / "run"
    result = CliRunner().invoke(app, ["formation", str(tmp_path), *truths, "--out", str(out)])
    assert result.exit_code == 0, result.stderr
    solution = ekfpod.load(out)
    for found in solution.summary["formation"]["satellites"].values():
        assert found["realtime"]["fixed_share"] > 0.85
        assert found["smoothed"]["rms_3d_m"] < 0.008
    rows, vector_m = read_csv(out / "baseline_realtime.csv")
    assert {row["satellite"] for row in rows} == {"'=B", "C"}
    np.testing.assert_allclose(vector_m, solution.baselines["realtime_vector_itrf_m"], atol=1e-5)
    ekfpod.report(out, out / "page.html")
    assert "<h2>Baseline to C</h2>" in (out / "page.html").read_text()


def test_the_log_loads_back_whole_and_the_command_with_its_forks_gives_the_same(pair, tmp_path):
    solution = ekfpod.formation(pair[0], {"arc.end": "2020-06-01T01:00"}, out=tmp_path)
    np.testing.assert_equal(dataclasses.asdict(ekfpod.load(tmp_path)), dataclasses.asdict(solution))
    options = ["--set", "arc.end=2020-06-01T01:00", "--out", out := tmp_path / "forked"]
    command = [sys.executable, "-m", "ekfpod", "formation", pair[0], *options]
    subprocess.run(command, env=os.environ | {"EKFPOD_FORK": "1"}, check=True, timeout=600)
    np.testing.assert_equal(ekfpod.load(out).baselines, solution.baselines)


@pytest.mark.parametrize(
    "products", [flight.PRODUCTS[::2], [flight.BROADCAST]], ids=["15 min", "nav"]
)
def test_cutting_real_observations_changes_no_earlier_real_time_row(real_twin, tmp_path, products):
    def until(epochs):
        def kept(seen):
            return seen.time[seen.epoch] <= seen.time[0] + np.timedelta64(10 * epochs, "s")

        files = [
            rewritten(path, tmp_path / f"{i}.rnx", kept)
            for i, path in enumerate([flight.OBSERVATIONS, real_twin[0]])
        ]
        solution = ekfpod.formation([*files, *products], flight.GRACE, out=tmp_path / "out")
        return (tmp_path / "out" / "baseline_realtime.csv").read_text(), solution.baselines

    (text, whole), (cut_text, cut) = until(600), until(212)
    assert text.startswith(cut_text)
    assert cut["realtime_fixed"][-10:].all() or products == [flight.BROADCAST]
    for name in (name for name in cut if name.startswith("realtime_")):
        np.testing.assert_array_equal(cut[name], whole[name][: cut["time"].size], name)
    assert np.abs(cut["vector_itrf_m"] - whole["vector_itrf_m"][: cut["time"].size]).max() > 5e-4


@pytest.fixture(scope="module")
def kept():
    return {}


@pytest.fixture
def members_once(kept, monkeypatch):
    """For tests of the pair whose settings bear on neither its navigators nor its own fits."""
    job = importlib.import_module("ekfpod.jobs.formation")

    def remember(name, key):
        function = getattr(job, name)

        def remembered(*arguments):
            if (own := (name, key(arguments[0]))) not in kept:
                kept[own] = function(*arguments)
            return kept[own]

        monkeypatch.setattr(job, name, remembered)

    remember("navigated", lambda parts: parts.sources.observations.marker)
    remember("_fits", len)
    remember("conclude", lambda fit: fit.arc.marker)


@pytest.mark.usefixtures("members_once")
@pytest.mark.parametrize("mistake", [(1, 1), (4, 5), (1, 0)])
@pytest.mark.parametrize("which", [0, 12])
def test_a_wrong_fix_is_found_and_undone(pair, monkeypatch, mistake, which):
    honest, judged, made = realtime.fix_some, stages._judged, []

    def mistaken(*arguments):
        if (found := honest(*arguments)) is not None:
            made.append(found)
            found.integers[0] += np.multiply(mistake, which < len(made) <= which + 6)
        return found

    def judged_honestly(*arguments):  # a mistake in going over the past would be mended unseen
        with monkeypatch.context() as meanwhile:
            meanwhile.setattr(realtime, "fix_some", honest)
            return judged(*arguments)

    monkeypatch.setattr(realtime, "fix_some", mistaken)
    monkeypatch.setattr(stages, "_judged", judged_honestly)
    settings = {"formation.differential_sigma_nm_s2": 10}
    found, right = ekfpod.formation(pair[0], settings).baselines, pair[1].baselines
    apart_m = np.linalg.norm(
        found["realtime_vector_itrf_m"] - right["realtime_vector_itrf_m"], axis=1
    )
    assert apart_m.max() > 0.003, "the mistake did nothing"
    assert np.count_nonzero(found["realtime_fixed"] & (apart_m > 0.02)) <= 10  # six were made
    assert found["realtime_fixed"][-240:].all()
    assert np.abs(found["vector_itrf_m"] - right["vector_itrf_m"]).max() < 0.015


@pytest.mark.usefixtures("members_once")
def test_integers_taken_far_too_early_agree_on_a_wrong_position_and_are_given_up(pair):
    rash = {"least_success_rate": 0, "least_ratio": 1, "max_sigma_m": 100, "wide_lane_cycles": 9}
    settings = {f"formation.{key}": value for key, value in rash.items()}
    found, right = ekfpod.formation(pair[0], settings).baselines, pair[1].baselines
    apart_m = np.linalg.norm(found["realtime_vector_itrf_m"] - right["vector_itrf_m"], axis=1)
    assert apart_m[found["realtime_fixed"] > 0].max() > 0.3
    assert found["realtime_fixed"][30:].all()
    assert apart_m[30:].max() < 0.03


def rewritten(source, path, keep):
    seen = read_observations(open_source(source))
    kept = seen.take(keep(seen))
    path.write_text(
        format_observations(kept.at_epochs(np.isin(np.arange(kept.time.size), kept.epoch)), [])
    )
    return path


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        (lambda o: o.epoch < 100, lambda o: o.epoch > 200, "no common span.*SIMULATED B"),
        (lambda o: o.satellite % 2 == 0, lambda o: o.satellite % 2 == 1, "no common satellites"),
    ],
)
def test_receivers_that_share_nothing_are_refused(pair, tmp_path, first, second, message):
    names = {"observations.rnx": first, "observations_2.rnx": second}
    files = [rewritten(pair[0] / name, tmp_path / name, keep) for name, keep in names.items()]
    with pytest.raises(ekfpod.InputError, match=message):
        ekfpod.formation([*files, *(pair[0] / name for name in PRODUCTS)])
    with pytest.raises(ekfpod.InputError, match="of one receiver"):
        ekfpod.formation([files[0], *(pair[0] / name for name in PRODUCTS)])


def test_a_stream_gives_the_baseline_across_restarts_and_never_rewrites_real_time(pair, tmp_path):
    (inbox := tmp_path / "inbox").mkdir()
    inputs, earlier = [pair[0] / name for name in PRODUCTS], []
    for step, (first, last) in enumerate([(0, 300), (300, 400), (400, 481)]):
        for name in ("observations.rnx", "observations_2.rnx"):
            rewritten(
                pair[0] / name,
                inbox / f"{step}{name}",
                lambda o, a=first, b=last: (o.epoch >= a) & (o.epoch < b),
            )
        settings = {"stream.partners": ["SIMULATED B"]}
        list(ekfpod.stream(inputs, settings, inbox=inbox, out=tmp_path / "out", once=True))
        rows, vector_m = read_csv(tmp_path / "out" / "baseline_realtime.csv")
        assert rows[: len(earlier)] == earlier
        earlier = rows
    assert len(rows) == 480
    assert np.abs(vector_m - pair[1].baselines["vector_itrf_m"][:480])[30:].max() < 0.03
    smoothed_m = read_csv(tmp_path / "out" / "baseline.csv")[1]
    assert np.abs(smoothed_m - pair[1].baselines["vector_itrf_m"][:480]).max() < 0.01


def test_a_slip_at_the_end_of_a_pass_is_not_taken_for_two_opposite_burns(tmp_path):
    ekfpod.simulate(formation.SCENARIOS / "formation.toml", out=tmp_path)
    settings = {"spacecraft.marker": "SIMULATED A", "products.range_error_m": "auto"}
    assert ekfpod.smooth(tmp_path, settings).summary["manoeuvres"] == []


def test_errors_of_the_products_neither_mimic_nor_hide_a_small_burn(tmp_path):
    burn = {"start": "2020-06-01T12:00:10", "delta_v_m_s": [0, 5e-4, 0]}
    chosen = {"simulation.seed": 5, "simulation.manoeuvres": [burn]}
    ekfpod.simulate(formation.SCENARIOS / "formation.toml", chosen, out=tmp_path)
    settings = {"spacecraft.marker": "SIMULATED A", "products.range_error_m": "auto"}
    (found,) = ekfpod.smooth(tmp_path, settings).summary["manoeuvres"]
    # The kick takes a minute to move the satellite by the orbit's error of 3 cm.
    assert "2020-06-01T11:59:10" < found["time"] < "2020-06-01T12:01:10"
    np.testing.assert_allclose(found["delta_v_m_s"], burn["delta_v_m_s"], atol=1.5e-4)
