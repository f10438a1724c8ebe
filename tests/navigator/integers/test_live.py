"""The navigator's integers: what they gain, and that they owe nothing to a later epoch."""

import itertools

import h5py
import numpy as np
import pytest

import ekfpod
from benchmarks import flight, integers
from benchmarks.navigator import errors_m
from ekfpod.jobs.navigator_file import get_plain, put_plain


def run(navigator, epochs):
    return [state for state in map(navigator.step, epochs) if state]


def numbers(states):
    return np.array([np.r_[s.position_itrf_m, s.sigma_rtn_m, s.fixed] for s in states])


@pytest.fixture(scope="module")
def day(simulate):
    folder = simulate(**integers.SIMULATION, settings={"arc.end": "2020-06-01T04:00"})
    epochs = list(ekfpod.epochs(folder / "observations.rnx"))
    return folder, epochs, run(ekfpod.Navigator(folder), epochs)


def test_the_products_biases_bring_the_state_nearer_the_truth(day):
    folder, epochs, states = day
    loose = run(ekfpod.Navigator(folder, integers.OFF), epochs)
    fixed = np.array([state.fixed > 0 for state in states])
    assert not any(state.fixed for state in loose)
    assert fixed[len(states) // 2 :].mean() > 0.5
    fixed_m, loose_m = (errors_m(own, folder / "truth.sp3")[fixed] for own in (states, loose))
    assert np.mean(fixed_m**2) < 0.8**2 * np.mean(loose_m**2)
    assert 0.5 < np.mean(fixed_m**2) / np.mean(3 * numbers(states)[fixed, 3:6] ** 2) < 2
    np.testing.assert_array_equal(numbers(states)[~fixed], numbers(loose)[~fixed])


def test_filter_cut_short_has_the_same_integers(day):
    folder, _, states = day
    cut = ekfpod.filter(folder, {"arc.end": "2020-06-01T02:30"})
    own = np.column_stack([cut.position_itrf_m, cut.sigma_rtn_m, cut.epochs["fixed"]])[1:]
    np.testing.assert_array_equal(own, numbers(states)[: len(own)])
    assert own[-20:, -1].any()
    assert cut.summary["ambiguities"]["fixed"] == cut.passes["fixed"].sum() > 10


def test_phases_that_lose_their_integers_go_back_to_float(day):
    folder, epochs, _ = day

    def spoiled(epoch):
        values = {
            name: {
                kind: v + (kind[0] == "L") * np.sin(int(name[1:]) ** 2) for kind, v in own.items()
            }
            for name, own in epoch.observations.items()
        }
        return ekfpod.Epoch(epoch.time_gps, values)

    navigator = ekfpod.Navigator(folder)
    assert any(state.fixed for state in run(navigator, epochs[:340])[-10:])
    later = run(navigator, map(spoiled, epochs[345:]))
    assert np.mean([state.fixed > 0 for state in later]) < 0.2


def test_learned_biases_are_saved_and_loaded(shared, tmp_path):
    epochs = list(itertools.islice(ekfpod.epochs(flight.OBSERVATIONS), 0, 3 * 1080, 3))
    navigator = ekfpod.Navigator(flight.PRODUCTS, flight.GRACE)
    last = run(navigator, epochs[:700])[-1]
    navigator.save(tmp_path / "saved.h5")
    loaded = ekfpod.Navigator.load(tmp_path / "saved.h5", flight.PRODUCTS)
    assert last.fixed
    np.testing.assert_allclose(
        loaded.predict(last.time_gps).position_itrf_m, last.position_itrf_m, rtol=0, atol=1e-4
    )
    went_on = numbers(run(navigator, epochs[700:]))
    np.testing.assert_array_equal(numbers(run(loaded, epochs[700:])), went_on)
    assert np.mean(went_on[:, -1] > 0) > 0.8


def test_a_navigator_saved_without_integers_goes_on_and_finds_them(day, tmp_path):
    folder, epochs, _ = day
    run(navigator := ekfpod.Navigator(folder), epochs[:60])
    navigator.save(path := tmp_path / "saved.h5")
    with h5py.File(path, "r+") as file:
        plain = get_plain(file)
        del plain["ekf"]["integers"], plain["ekf"]["conditioned"], plain["settings"]["ambiguities"]
        for name in ("signals_m", "wind_up_m", "start_bias_m"):
            del plain["ekf"]["flight"]["window"]["links"][name]
        file.clear()
        put_plain(file, plain)
        file.attrs["format_version"] = 1
    assert any(state.fixed for state in run(ekfpod.Navigator.load(path, folder), epochs[60:]))
