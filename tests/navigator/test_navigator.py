"""The navigator as a Python program meets it."""

import copy
import datetime
import gc
import tracemalloc
from dataclasses import replace

import h5py
import numpy as np
import pytest

import ekfpod
from benchmarks import flight
from benchmarks.navigator import errors_m

MINUTE = np.timedelta64(60, "s")


@pytest.fixture(scope="module")
def epochs(simulated):
    return list(ekfpod.epochs(simulated / "observations.rnx"))


@pytest.fixture(scope="module")
def real_epochs(shared):
    return [epoch for _, epoch in zip(range(720), ekfpod.epochs(flight.OBSERVATIONS), strict=False)]


def table(navigator, epochs):
    states = [state for state in map(navigator.step, epochs) if state]
    numbers = [np.r_[s.position_itrf_m, s.velocity_itrf_m_s, s.sigma_rtn_m] for s in states]
    return [(s.time_gps, s.quality) for s in states], np.array(numbers)


def assert_same(one, other):
    assert one[0] == other[0]
    np.testing.assert_array_equal(one[1], other[1])


def test_stepping_gives_the_orbit_of_filter(real_epochs):
    labels, numbers = table(ekfpod.Navigator(flight.PRODUCTS, flight.GRACE), real_epochs)
    solution = ekfpod.filter(flight.DAY, flight.GRACE | {"arc.end": "2007-03-21T01:59:30"})
    assert labels == list(zip(solution.time_gps, solution.epochs["quality"], strict=True))[1:]
    own = np.hstack([solution.position_itrf_m, solution.velocity_itrf_m_s, solution.sigma_rtn_m])
    np.testing.assert_array_equal(numbers, own[1:])
    assert [quality for _, quality in labels[119:121]] == ["converging", "nominal"]


@pytest.mark.parametrize(
    ("cut", "more"), [(0, {}), (2, {}), (401, {}), (200, {"dynamics.strategy": "dynamic"})]
)
def test_a_save_and_load_in_the_middle_changes_nothing(real_epochs, tmp_path, cut, more):
    products = [flight.ORBITS, flight.ANTENNAS]
    navigator = ekfpod.Navigator(products, flight.GRACE | more)
    table(navigator, real_epochs[:cut])
    navigator.save(tmp_path / "saved.h5")
    loaded = ekfpod.Navigator.load(tmp_path / "saved.h5", products)
    assert_same(table(loaded, real_epochs[cut:]), table(navigator, real_epochs[cut:]))


def test_a_record_is_smoothed_to_the_orbit_of_smooth_even_after_a_load(simulated, epochs, tmp_path):
    navigator = ekfpod.Navigator(simulated, record=True)
    table(navigator, epochs[:100])
    navigator.save(tmp_path / "saved.h5")
    navigator = ekfpod.Navigator.load(tmp_path / "saved.h5", simulated)
    table(navigator, epochs[100:])
    figures = ekfpod.compare(navigator.smooth(), ekfpod.smooth(simulated))
    assert (figures["epochs"], figures["max_3d_m"] < 0.002) == (len(epochs), True)
    with pytest.raises(ekfpod.InputError, match="record=True"):
        ekfpod.Navigator(simulated).smooth()


def test_a_refused_epoch_and_a_prediction_leave_it_as_it_was(simulated, epochs):
    plain, troubled = ekfpod.Navigator(simulated), ekfpod.Navigator(simulated)
    with pytest.raises(ekfpod.SolutionError, match="not started"):
        troubled.predict(epochs[0].time_gps)
    assert_same(table(plain, epochs[:50]), table(troubled, epochs[:50]))
    later = epochs[60].time_gps
    for epoch, words in [
        (epochs[49], "not after the last one"),
        (epochs[3], "in order of time"),
        (ekfpod.Epoch(later, {"G05": {"C1": 2e7}}), "'C1' is not a RINEX 3"),
        (ekfpod.Epoch(later, {5: {"C1W": 2e7}}), "5 is not a satellite"),
        (ekfpod.Epoch(later, {"G05": {"C1W": "far"}}), "fault in its observations"),
        (ekfpod.Epoch(later, [1, 2]), "Give a dictionary"),
        (ekfpod.Epoch(later, {}, {"G05": True}), "lost_lock"),
        ({"G05": {}}, "takes an ekfpod.Epoch"),
    ]:
        with pytest.raises(ekfpod.InputError, match=words):
            troubled.step(epoch)
    troubled.predict(later + 100 * MINUTE)
    assert_same(table(plain, epochs[50:90]), table(troubled, epochs[50:90]))


def test_an_epoch_takes_the_usual_forms_of_time_and_no_time_zone():
    noon = np.datetime64("2020-06-01T12:00", "ns")
    for time in (
        noon.astype("datetime64[m]"),
        "2020-06-01T12:00",
        datetime.datetime(2020, 6, 1, 12),
    ):
        assert ekfpod.Epoch(time, {}).time_gps == noon
    for time in (43200.0, "noon", np.datetime64("NaT"), "2020-06-01T12:00Z", [noon, noon], None):
        with pytest.raises(ekfpod.InputError, match="time"):
            ekfpod.Epoch(time, {})


def test_a_decoder_may_give_bare_values_and_reuse_its_dictionary(simulated, epochs):
    navigator, buffer, states = ekfpod.Navigator(simulated, record=True), {}, []
    for epoch in epochs[:200]:
        buffer.clear()
        buffer |= copy.deepcopy(epoch.observations) | {"R07": {"C1C": 2e7}, "G33": {"C1W": None}}
        states.append(navigator.step(ekfpod.Epoch(epoch.time_gps, buffer)))
    assert states[0] is None
    assert errors_m(states[120:], simulated / "truth.sp3").max() < 0.06
    assert ekfpod.compare(navigator.smooth(), simulated / "truth.sp3")["rms_3d_m"] < 0.02


def test_a_prediction_lies_within_its_growing_sigma(simulated, epochs):
    navigator = ekfpod.Navigator(simulated)
    last = [navigator.step(epoch) for epoch in epochs[:220]][-1]
    now, *ahead = (
        navigator.predict(last.time_gps + np.timedelta64(s, "s")) for s in (0, 907, 3600)
    )
    np.testing.assert_allclose(now.position_itrf_m, last.position_itrf_m, rtol=0, atol=1e-6)
    sigma_m = np.linalg.norm([state.sigma_rtn_m for state in (now, *ahead)], axis=1)
    assert (np.diff(sigma_m) > 0).all()
    assert (errors_m(ahead, simulated / "truth.sp3") < 3 * sigma_m[1:]).all()
    with pytest.raises(ekfpod.InputError, match="smooth"):
        navigator.predict(last.time_gps - 10 * MINUTE)


def test_added_products_take_over_from_broadcast_and_a_repeat_changes_nothing(real_epochs):
    once, twice = (ekfpod.Navigator(flight.BROADCAST, flight.GRACE) for _ in range(2))
    for navigator in (once, twice):
        table(navigator, real_epochs[:90])
        navigator.add(flight.PRODUCTS)
        table(navigator, real_epochs[90:300])
    twice.add(flight.PRODUCTS)
    assert_same(table(once, real_epochs[300:600]), table(twice, real_epochs[300:600]))
    assert errors_m(filter(None, map(once.step, real_epochs[600:]))).max() < 0.1


def test_it_coasts_past_the_end_of_its_products_and_says_so_once(real_epochs, tmp_path, caplog):
    def part(name, early):
        def change(second, _, clock):
            return clock if (second <= 3600) == early else None

        return flight.rewrite_clocks(tmp_path / name, change)

    navigator = ekfpod.Navigator(
        [flight.ORBITS, flight.ANTENNAS, part("a.clk", True)], flight.GRACE
    )
    labels, _ = table(navigator, real_epochs[:450])
    assert {quality for _, quality in labels[120:]} == {"propagated"}
    assert caplog.text.count("cannot use the epoch") == 1
    navigator.add(part("b.clk", False))
    assert errors_m(filter(None, map(navigator.step, real_epochs[450:])))[-30:].max() < 0.1


def test_after_weeks_of_silence_it_starts_anew_at_once(simulated, epochs):
    navigator = ekfpod.Navigator(simulated)
    table(navigator, epochs[:20])
    assert navigator.step(replace(epochs[20], time_gps=np.datetime64("2021-06-01"))) is None


def test_its_memory_is_flat(simulate):
    folder = simulate(settings={"arc.end": "2020-06-01T13:00", "arc.step_s": 120})
    navigator, held = ekfpod.Navigator(folder, {"arc.step_s": 120}), []
    for index, epoch in enumerate(list(ekfpod.epochs(folder / "observations.rnx"))):
        if index == 90:
            tracemalloc.start()
        navigator.step(epoch)
        if index in (200, 380):  # at the same place in its three-hourly tables
            gc.collect()
            held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[1] - held[0] < 180 * 1000  # a step's record is six times that kilobyte


def test_a_file_that_is_no_whole_navigator_is_refused_by_name(simulated, epochs, tmp_path):
    navigator, path = ekfpod.Navigator(simulated), tmp_path / "saved.h5"
    table(navigator, epochs[:5])
    navigator.save(path)
    (tmp_path / "cut.h5").write_bytes(path.read_bytes()[:3000])
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99
    for name, words in (("saved", "Upgrade"), ("cut", "not a whole"), ("none", "does not exist")):
        with pytest.raises(ekfpod.InputError, match=rf"{name}\.h5.*{words}"):
            ekfpod.Navigator.load(tmp_path / f"{name}.h5", simulated)
