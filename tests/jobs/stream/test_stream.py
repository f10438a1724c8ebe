import gzip
import json
import shutil
import time

import h5py
import numpy as np
import pytest

import ekfpod
from benchmarks import flight
from benchmarks.streaming import DOWNLINKS, RTG, batches, delivered, score, streamed
from ekfpod.base.arrays import norm
from ekfpod.formats.rtcm import format_message
from ekfpod.formats.source import open_source
from ekfpod.formats.sp3 import read_sp3
from ekfpod.jobs.stream.state import State

DAY = "2020-06-01T"


class Station:
    """An inbox, a stream's folder, and a store of hourly files to deliver at will."""

    def __init__(self, folder, inputs, replay=None, settings=None):
        self.store, self.inbox, self.out = (folder / name for name in ("store", "inbox", "out"))
        self.settings = flight.GRACE | (settings or {})
        self.inbox.mkdir()
        for _ in batches(inputs, {"replay.batch_s": 3600, **(replay or {})}, self.store):
            pass
        self.deliver("*atx*")

    def deliver(self, *patterns):
        for path in (path for pattern in patterns for path in sorted(self.store.glob(pattern))):
            shutil.copy(path, self.inbox)

    def run(self, *patterns, **settings):
        self.deliver(*patterns)
        return list(
            ekfpod.stream((), self.settings | settings, inbox=self.inbox, out=self.out, once=True)
        )

    def error_m(self, truth):
        return ekfpod.compare(self.out / "orbit.sp3", truth)["rms_3d_m"]

    @property
    def status(self):
        return json.loads((self.out / "status.json").read_text())


@pytest.fixture(scope="module")
def half_day(simulate):
    return simulate(settings={"arc.end": DAY + "11:59:30"})


@pytest.fixture
def station(half_day, tmp_path):
    return Station(tmp_path, half_day)


@pytest.fixture
def real_station(shared, tmp_path):
    return Station(tmp_path, flight.DAY, {"arc.end": "2007-03-21T07:59:59"})


def test_real_two_hour_downlinks_with_five_minute_clocks(shared, tmp_path):
    records = delivered(flight.DAY, DOWNLINKS, tmp_path)
    figures = score(records)
    assert figures["rms_3d_m"] < min(0.04, 3 * figures["sigma_m"])
    assert [record["sequence"] for record in records] == list(range(2851))
    assert {record["quality"] for record in records} == {"nominal"}


def test_simulated_errors_of_rtg_size_are_estimated_and_widen_the_sigma(shared, tmp_path):
    figures = score(streamed(flight.DAY, RTG | {"arc.end": "2007-03-21T11:59:59"}, tmp_path))
    assert figures["rms_3d_m"] < 0.076
    assert ekfpod.compare(tmp_path / "out/orbit.sp3", flight.REFERENCE)["rms_3d_m"] < 0.055
    assert 0.5 < figures["sigma_m"] / figures["rms_3d_m"] < 2
    assert 0.08 <= json.loads((tmp_path / "out/status.json").read_text())["range_error_m"] <= 0.32


def test_carrying_on_is_as_good_as_smoothing_the_whole_and_leaves_no_steps(station, half_day):
    for hour in range(1, 13):
        station.run(f"*T{hour:02}*")
    whole = ekfpod.smooth(half_day)
    orbit = read_sp3(open_source(station.out / "orbit.sp3"))
    apart_m = orbit.position_m[:, 0] - whole.position_itrf_m
    assert np.sqrt(np.mean(norm(apart_m) ** 2)) < 0.005
    assert norm(np.diff(apart_m, axis=0)).max() < 0.002  # SP3 rounds to a millimetre
    assert not orbit.orbit_predicted.any()


def test_the_prediction_is_marked_and_good_to_decimetres(station, half_day):
    station.run("*T0[1-6]*")
    ahead = read_sp3(open_source(station.out / "predicted.sp3"))
    assert (ahead.time.size, ahead.time[0]) == (120, np.datetime64(DAY + "06:00"))
    assert ahead.orbit_predicted.all()
    assert ekfpod.compare(station.out / "predicted.sp3", half_day / "truth.sp3")["max_3d_m"] < 0.3


def test_segments_hold_each_epoch_once_and_load_like_any_log(station):
    records = [record for hour in range(1, 5) for record in station.run(f"*T{hour:02}*")]
    paths = sorted((station.out / "segments").iterdir())
    times = np.concatenate([ekfpod.load(path).time_gps for path in paths])
    np.testing.assert_equal(times, np.array([r["time"] for r in records], "datetime64[ns]"))
    with h5py.File(paths[-1]) as file:
        assert file["quality"].asstr()[0] == "nominal"


def test_files_in_any_order_and_twice_give_the_whole_orbit_and_each_epoch_once(station, half_day):
    paths = np.random.default_rng(0).permutation(sorted(station.store.glob("*_2020*")))
    records = [record for path in paths for record in station.run(path.name)]
    for path in paths[:5]:
        shutil.copy(path, station.inbox / f"again {path.name}")
    assert station.run() == []
    assert len({record["time"] for record in records}) == len(records) == 1440
    assert station.error_m(half_day / "truth.sp3") < 0.012


def test_half_written_and_bad_files_are_reported_kept_and_taken_once_whole(station, half_day):
    station.run("*T0[1-3]*")
    whole = next(station.store.glob("obs*T04*")).read_bytes()
    junk = {
        "downlink": whole[:20_011],
        "empty": b"",
        "picture": b"\x89PNG",
        "cut.gz": gzip.compress(whole)[:900],
    }
    junk |= {
        "other": whole.replace(b"SIMULATED", b"THE OTHER"),
        "truth": (half_day / "truth.sp3").read_bytes(),
    }
    for name, content in junk.items():
        (station.inbox / name).write_bytes(content)
    assert station.run("real*T04*") == []
    assert len(station.status["refused"]) == 6
    assert all((station.inbox / name).read_bytes() == content for name, content in junk.items())
    (station.inbox / "downlink").write_bytes(whole)
    assert len(station.run()) == 120


def test_a_refused_file_is_looked_at_again_under_new_settings(station):
    correction = format_message(1057, {"second": 90_000}, [[5, 1, 0, 0, 0, 0, 0, 0]])
    (station.inbox / "corrections").write_bytes(correction)
    station.run("*T01*")
    assert "products.ssr_reference" in station.status["refused"][0]
    station.run(**{"products.ssr_reference": "phase_centre"})
    assert station.status["refused"] == []


def test_files_may_leave_the_inbox_once_taken(station, half_day):
    for hour in range(1, 7):
        station.run(f"*T{hour:02}*")
        for path in station.inbox.iterdir():
            path.unlink()
    assert station.error_m(half_day / "truth.sp3") < 0.012


def test_observations_wait_for_their_products(station):
    station.run("*T0[1-3]*")
    assert len(station.run("obs*T04*")) == 1  # the epoch on which the products end
    assert len(station.run("real*T04*")) == 119


def test_a_revised_product_mends_the_past(station, half_day):
    right = next(station.store.glob("*T03*.sp3"))
    station.deliver("*T0[1-9]*")
    lines = right.read_text().splitlines()
    moved = [
        f"{s[:4]}{float(s[4:18]) + 1e-4 * int(s[2:4]) / 10:14.6f}{s[18:]}" if s[0] == "P" else s
        for s in lines
    ]
    (station.inbox / right.name).write_text("\n".join(moved) + "\n")
    station.run()
    before_m = station.error_m(half_day / "truth.sp3")
    assert station.run(right.name) == []
    assert station.error_m(half_day / "truth.sp3") < min(0.01, 0.8 * before_m)


def test_broadcast_serves_only_after_the_wait_and_without_a_kick(real_station):
    shutil.copy(flight.BROADCAST, real_station.inbox)
    before = real_station.run("*T0[1-4]*")
    assert [r["time"][11:] for r in real_station.run("obs*T05*")] == ["04:00:00"]
    time.sleep(0.05)
    degraded = real_station.run(**{"stream.wait_s": 0.01})
    assert {(r["product"], r["quality"]) for r in degraded} == {("broadcast", "degraded")}
    assert score(before[-2:] + degraded[:4])["max_3d_m"] < 0.08
    assert score(degraded)["rms_3d_m"] < min(0.3, 3 * score(degraded)["sigma_m"])
    real_station.run("real*T05*")
    assert real_station.error_m(flight.REFERENCE) < 0.035


def test_with_nothing_but_broadcast_there_is_nothing_to_wait_for(real_station):
    shutil.copy(flight.BROADCAST, real_station.inbox)
    assert {record["quality"] for record in real_station.run("obs*T0[1-3]*")} == {"degraded"}


def test_the_best_product_wins_and_predicted_clocks_are_never_used(real_station):
    lines = gzip.decompress(flight.ORBITS.read_bytes()).decode().splitlines()
    after_five = next(i for i, line in enumerate(lines) if line.startswith("*  2007  3 21  5 15"))
    flagged = [f"{s:75}P   P" if s[0] == "P" and i > after_five else s for i, s in enumerate(lines)]
    flight.write(real_station.inbox / "some orbits", flagged)
    records = real_station.run("obs*", "real*T0[1-3]*", **{"stream.wait_s": 0})
    products = {record["time"][11:]: record["product"] for record in records}
    assert (products["02:00:00"], products["04:00:00"], max(products)) == (
        "real-time",
        "ultra-rapid",
        "05:00:00",
    )
    for path in (flight.ORBITS, flight.CLOCKS):
        shutil.copy(path, real_station.inbox)
    assert {record["product"] for record in real_station.run()} == {"final"}


def test_an_outage_of_hours_is_bridged_and_one_of_days_starts_afresh(simulate, tmp_path):
    gaps = [[DAY + "03:00", DAY + "09:00"], [DAY + "12:00", "2020-06-03T00:00"]]
    data = simulate(gaps=gaps, settings={"arc.end": "2020-06-03T03:00", "arc.step_s": 60})
    station = Station(tmp_path, data, settings={"arc.step_s": 60})
    station.run("*0601T0[1-3]*")
    bridged = station.run("*0601T*")
    assert [record["quality"] for record in bridged].count("propagated") == 360
    assert score(bridged, data / "truth.sp3")["max_3d_m"] < 1.0
    afresh = station.run("*0603T*")
    assert read_sp3(open_source(station.out / "orbit.sp3")).time[0] == np.datetime64("2020-06-03")
    shutil.copy(next(station.store.glob("obs*0601T01*")), station.inbox / "far too late")
    assert station.run() == []
    assert (afresh[0]["time"], score(afresh, data / "truth.sp3")["rms_3d_m"] < 0.02) == (
        "2020-06-03T00:00:00",
        True,
    )


def test_changing_the_spacecraft_makes_the_orbit_anew_and_logs_nothing_twice(station, half_day):
    station.run(
        "*T0[1-5]*", **{"spacecraft.antenna_offset_m": [0.1, 0, -0.414], "dynamics.drag": False}
    )
    assert station.error_m(half_day / "truth.sp3") > 0.03
    assert station.run() == []
    assert station.error_m(half_day / "truth.sp3") < 0.012


def test_a_diverged_filter_recovers_by_itself(station, half_day):
    station.run("*T0[1-5]*")
    state = State.load(station.out / "checkpoint.h5")
    state.prior_state[:, :6] += [3e3, -2e3, 1e3, 1.0, 2.0, -1.0]
    state.save(station.out / "checkpoint.h5")
    assert score(station.run("*T06*"), half_day / "truth.sp3")["rms_3d_m"] < 0.02
    assert station.error_m(half_day / "truth.sp3") < 0.02


def test_hours_of_nonsense_are_left_out_and_the_stream_goes_on(real_station):
    random = np.random.default_rng(0)

    def scramble(second, records):
        for fields in records.values() if 3 * 3600 <= second < 5 * 3600 else ():
            flight.add(fields, **dict.fromkeys(flight.TYPES, random.uniform(0, 1e5)))
        return records if 3 * 3600 <= second < 5 * 3600 else {}

    real_station.run("*T0[1-3]*")
    flight.rewrite_observations(real_station.inbox / "nonsense", scramble)
    assert not any(record["quality"] == "nominal" for record in real_station.run("real*T0[45]*"))
    records = real_station.run("*T0[6-8]*")
    assert score([r for r in records if r["quality"] == "nominal"])["rms_3d_m"] < 0.05
    assert records[-1]["time"] == "2007-03-21T07:59:30"


def test_a_manoeuvre_is_followed_and_flagged(simulate, tmp_path):
    burn = {"start": DAY + "03:20", "end": DAY + "03:21", "delta_v_m_s": [0, 0.05, 0]}
    data = simulate(manoeuvres=[burn], settings={"arc.end": DAY + "05:00"})
    records = streamed(data, {}, tmp_path)
    assert score(records, data / "truth.sp3")["rms_3d_m"] < 0.05
    assert {r["time"][11:15] for r in records if r["quality"] == "manoeuvre"} <= {"03:1", "03:2"}
    assert any(record["quality"] == "manoeuvre" for record in records)


def test_what_is_held_stays_bounded_over_days(simulate, tmp_path):
    data = simulate(settings={"arc.end": "2020-06-04T00:00", "arc.step_s": 120})
    held = []
    for _ in batches(data, {"replay.batch_s": 6 * 3600}, tmp_path / "inbox"):
        list(
            ekfpod.stream(
                data / "spacecraft.toml",
                {"arc.step_s": 120},
                inbox=tmp_path / "inbox",
                out=tmp_path / "out",
                once=True,
            )
        )
        state = State.load(tmp_path / "out/checkpoint.h5")
        held.append(
            (len(state.orbit), state.prior_node.size, len(list((tmp_path / "out/spool").iterdir())))
        )
    assert held[11] == held[7]
    assert held[11][0] * 120 > 86_400


def test_a_second_stream_another_step_or_a_damaged_checkpoint_is_refused(station):
    station.deliver("*T0[1-3]*")
    running = ekfpod.stream((), station.settings, inbox=station.inbox, out=station.out)
    assert next(running)["sequence"] == 0
    with pytest.raises(ekfpod.InputError, match="Another stream"):
        station.run()
    running.close()
    with pytest.raises(ekfpod.InputError, match=r"arc\.step_s=30"):
        station.run(**{"arc.step_s": 60})
    assert station.run()[0]["sequence"] == 1
    (station.out / "checkpoint.h5").write_bytes(b"?")
    with pytest.raises(ekfpod.InputError, match="damaged"):
        station.run()
