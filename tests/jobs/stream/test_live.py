"""Epochs that go through the navigator, and what a stream leaves behind when it fails."""

import errno
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import ekfpod
from benchmarks import flight, prediction
from benchmarks.streaming import score, trickled
from ekfpod.base.arrays import rms
from ekfpod.formats.rinex_obs_text import format_observations
from ekfpod.jobs.stream.fixes import FixPlanner
from ekfpod.jobs.stream.lines import LineLog
from ekfpod.jobs.stream.replay import Recording
from ekfpod.jobs.stream.state import State

CAUSAL = {"stream.smoothing_s": 0}
END = {"arc.end": "2007-03-21T02:59:59"}


class Station:
    """All products of the real day, and its observations to hand out by their seconds."""

    def __init__(self, folder, observations):
        self.inbox, self.out, self.observations = folder / "inbox", folder / "out", observations
        self.inbox.mkdir()
        for path in flight.PRODUCTS:
            shutil.copy(path, self.inbox)

    def deliver(self, start_s, end_s, name=None):
        second = (self.observations.time - self.observations.time[0]) / np.timedelta64(1, "s")
        part = self.observations.at_epochs((second >= start_s) & (second < end_s))
        (self.inbox / (name or f"from {start_s}")).write_text(format_observations(part, []))

    def once(self, settings=None):
        given = flight.GRACE | (settings or {})
        return list(ekfpod.stream((), given, inbox=self.inbox, out=self.out, once=True))

    def trickle(self, start_s, end_s, name=None):
        feed = (
            self.deliver(start_s if name else s, s + 30, name) for s in range(start_s, end_s, 30)
        )
        return trickled(feed, {}, self.inbox, self.out)

    @property
    def status(self):
        return json.loads((self.out / "status.json").read_text())


@pytest.fixture(scope="module")
def observations(shared):
    return Recording.read(flight.DAY, END).observations


@pytest.fixture
def station(observations, tmp_path):
    return Station(tmp_path, observations)


def test_without_smoothing_the_lines_are_those_of_filter_however_the_data_are_cut(station):
    lines = []
    for span_s in ((0, 10), (10, 40), (40, 3000), (3000, 3010), (4200, 7210)):
        station.deliver(*span_s)
        lines += station.once(CAUSAL)
    wanted = ekfpod.filter(station.inbox, flight.GRACE)
    assert [line["sequence"] for line in lines] == list(range(241))
    for key in ("position_itrf_m", "sigma_rtn_m"):
        np.testing.assert_allclose([line[key] for line in lines], getattr(wanted, key), 0, 6e-5)
    assert [line["quality"] for line in lines] == wanted.epochs["quality"].tolist()
    assert ekfpod.compare(station.out / "orbit.sp3", wanted)["max_3d_m"] < 0.001
    assert ekfpod.compare(station.out / "predicted.sp3", flight.REFERENCE)["max_3d_m"] < 1.0


def test_without_smoothing_late_observations_change_nothing_and_are_named(station, caplog):
    station.deliver(0, 600)
    station.deliver(900, 1500)
    station.once(CAUSAL)
    before = (station.out / "orbit.sp3").read_bytes()
    station.deliver(600, 900)
    assert station.once(CAUSAL) == []
    assert (station.out / "orbit.sp3").read_bytes() == before
    assert "from 600 came after its epochs went out" in caplog.text


@pytest.mark.parametrize("name", [None, "one growing file"])
def test_single_epochs_are_stepped_and_smoothed_later(station, monkeypatch, name):
    station.deliver(0, 7200)
    first, runs, solve = station.once(), [], FixPlanner.solve
    monkeypatch.setattr(FixPlanner, "solve", lambda *given: runs.append(1) or solve(*given))
    monkeypatch.setattr("ekfpod.jobs.stream.inbox.THOROUGH_SCAN_S", 0)
    lists = station.trickle(7200, 7200 + 23 * 30, name)
    lines = [line for own in lists for line in own]
    assert [len(own) for own in lists] == [1] * 23
    assert len(runs) <= 3
    assert lines[0].keys() == first[0].keys()
    assert {line["quality"] for line in lines} == {"nominal"}
    assert score(lines)["rms_3d_m"] < min(0.05, 2 * score(lines)["sigma_m"])
    figures = ekfpod.compare(station.out / "orbit.sp3", flight.REFERENCE)
    assert (figures["epochs"], figures["rms_3d_m"] < 0.03) == (132, True)  # a minute apart
    assert station.status["last_epoch"] == lines[-1]["time"]

    station.deliver(7200 + 23 * 30, 9000)
    lines = first + lines + station.once()
    filed = [ekfpod.load(path).time_gps for path in sorted((station.out / "segments").iterdir())]
    np.testing.assert_equal(
        np.concatenate(filed), np.array([line["time"] for line in lines], "datetime64[ns]")
    )
    assert LineLog(station.out / "lines").since(0) == lines


def test_lines_that_the_checkpoint_missed_are_taken_up_and_a_torn_one_is_made_again(station):
    station.deliver(0, 1800)
    station.once(CAUSAL)
    saved = {name: (station.out / name).read_bytes() for name in ("checkpoint.h5", "sent")}
    station.deliver(1800, 2100)
    lines = station.once(CAUSAL)
    for name, content in saved.items():
        (station.out / name).write_bytes(content)
    log = next((station.out / "lines").iterdir())
    log.write_bytes(log.read_bytes()[:-50])
    again = station.once(CAUSAL)
    assert again[:-1] == lines[:-1]
    assert again[-1] | {"latency_s": 0} == lines[-1] | {"latency_s": 0}
    assert len(LineLog(station.out / "lines").since(0)) == 70


def test_the_log_of_lines_spans_files_and_forgets_whole_ones(tmp_path):
    random, log, count = np.random.default_rng(0), LineLog(tmp_path), 0
    for more in random.integers(1, 2500, 8).tolist():
        log.append([{"sequence": k} for k in range(max(count - 3, 0), count + more)])
        log, count = LineLog(tmp_path), count + more
        start = int(random.integers(count))
        assert [line["sequence"] for line in log.since(start)] == list(range(start, count))
    log.forget(5000)
    assert (log.since(2879), len(log.since(2880))) == ([], count - 2880)


def test_old_segments_go_only_if_asked(station):
    for start_s in range(0, 9000, 1800):
        station.deliver(start_s, start_s + 1800)
        station.once()
    assert len(list((station.out / "segments").iterdir())) == 5
    station.once({"stream.keep_segments_s": 4000})
    assert sorted(path.stem[9:] for path in (station.out / "segments").iterdir()) == [
        "010000",
        "013000",
        "020000",
    ]


def test_a_file_dated_a_week_ahead_is_named_and_not_waited_for(station):
    station.deliver(0, 3600)
    station.deliver(3600, 3700, "stray")
    stray = station.inbox / "stray"
    stray.write_text(stray.read_text().replace("2007 03 21", "2007 03 28"))
    states = []
    trickled((states.append(station.status) for _ in range(1)), {}, station.inbox, station.out)
    assert states[0]["state"] == "waiting for observations"
    assert "stray" in states[0]["refused"][0]


@pytest.mark.parametrize("full", [False, True])
def test_after_a_fatal_error_the_status_says_so(station, monkeypatch, full):
    station.deliver(0, 1800)
    station.once()
    station.deliver(1800, 3600)

    def fail(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    def save(*_):
        if full:
            monkeypatch.setattr(Path, "write_text", fail)
        fail()

    monkeypatch.setattr(State, "save", save)
    with pytest.raises(OSError, match="No space"):
        station.once()
    assert station.status["state"] == "failed"
    assert "No space" in station.status["problem"]


def test_a_short_smoothing_is_refused(station):
    with pytest.raises(ekfpod.InputError, match="0, or 3600 or more"):
        station.once({"stream.smoothing_s": 600})


def test_predictions_have_fair_sigmas_from_twenty_starts(shared, tmp_path):
    replay = {"replay.batch_s": 3000, "replay.clock_step_s": 300}
    found = prediction.errors_and_sigmas_m(flight.DAY, flight.REFERENCE, replay, tmp_path)
    for error_m, sigma_m in (own[~np.isnan(own[:, 0])].T for own in found.swapaxes(0, 1)):
        assert error_m.size >= 20
        assert 0.67 < rms(error_m / sigma_m) < 1.5
