import shutil

import numpy as np
import pytest

from benchmarks.streaming import batches
from ekfpod.base.journal import Journal
from ekfpod.formats.rtcm import format_message
from ekfpod.jobs.inputs.gather import gather
from ekfpod.jobs.stream.dating import find_ahead
from ekfpod.jobs.stream.deliveries import Delivery
from ekfpod.jobs.stream.inbox import Inbox
from ekfpod.jobs.stream.state import State
from ekfpod.jobs.stream.window_inputs import WindowInputs

DAY_S, START_S = 86_400, int(np.datetime64("2020-06-01", "s").astype(int))


class Desk:
    """An inbox, and what a stream would make of it."""

    def __init__(self, folder, settings=None):
        self.folder, spool = folder / "inbox", folder / "spool"
        self.folder.mkdir()
        spool.mkdir()
        self.settings = gather((), settings, Journal())[0]
        self.state = State(30.0)
        self.inbox = Inbox([self.folder], [], spool, self.state, self.settings)

    def take(self, *paths):
        for path in paths:
            shutil.copy(path, self.folder)
        self.inbox.scan(patient=False)

    def window(self, start_s=START_S, length_s=7200):
        span_s = start_s, start_s + length_s
        return WindowInputs(self.inbox, self.state, self.settings, span_s, Journal())


@pytest.fixture(scope="module")
def store(simulated, tmp_path_factory):
    folder = tmp_path_factory.mktemp("store")
    for _ in batches(simulated, {"replay.batch_s": 3600}, folder):
        pass
    return folder


def test_a_file_a_week_ahead_is_named_once_and_dates_no_rtcm(store, tmp_path, caplog, capsys):
    desk = Desk(tmp_path, {"products.ssr_reference": "centre_of_mass"})
    text = next(store.glob("obs*T02*")).read_text()
    (desk.folder / "misdated").write_text(text.replace("> 2020 06 01", "> 2020 06 08"))
    (desk.folder / "junk").write_text("?")
    desk.take(*store.glob("*T01*"))
    correction = format_message(1057, {"second": 90_000}, [[5, 1, 0, 0, 0, 0, 0, 0]])
    (desk.folder / "corrections").write_bytes(correction)
    desk.take()
    assert [delivery.name for delivery in desk.inbox.ahead()] == ["misdated"]
    refused, ahead = desk.inbox.complaints
    assert "junk" in refused
    assert "misdated spans 2020-06-08 01:00:00 to 01:59:30, which is 7.0 days ahead" in ahead
    assert (caplog.text + capsys.readouterr().err).count("days ahead") == 1
    assert desk.state.deliveries[-1].end_s == START_S + 3600


def delivery(kind, *days, arrived_day=0.0):
    times = [int(day * DAY_S) for day in days]
    digests = dict.fromkeys(map(str, times), "")
    return Delivery(kind, "", kind, "", times[0], times[-1], 0, arrived_day * DAY_S, digests)


@pytest.mark.parametrize(
    ("later", "ahead"),
    [
        ([delivery("OBSERVATIONS", 7)], 1),
        ([delivery("ORBITS", 7)], 1),
        ([delivery("OBSERVATIONS", 0.1, 7)], 1),  # one epoch of it
        ([delivery("OBSERVATIONS", 0.9)], 0),
        ([delivery("OBSERVATIONS", 7, arrived_day=7)], 0),  # after a week's outage
        ([delivery("OBSERVATIONS", 7), delivery("ORBITS", 7)], 0),
        ([delivery("BIASES", 7), delivery("ORBITS", -7)], 0),
    ],
)
def test_a_leap_is_believed_if_an_outage_or_the_products_bear_it_out(later, ahead):
    present = [delivery("OBSERVATIONS", 0), delivery("ORBITS", 0)]
    assert len(find_ahead(present + later, None)) == ahead


def test_the_products_are_the_same_without_the_observations(store, tmp_path):
    desk = Desk(tmp_path)
    assert desk.window().products() is None
    desk.take(*store.glob("real*"), *store.glob("*atx*"))
    assert desk.window().sources() is None
    alone = desk.window().products()
    desk.take(*store.glob("obs*"))
    sources = desk.window().sources()
    asked = np.unique(sources.observations.satellite)
    first, second = (
        s.products.sample(asked, np.full(asked.size, 3000.0)) for s in (alone, sources)
    )
    np.testing.assert_array_equal(first.state_itrf, second.state_itrf)
    assert np.isfinite(first.clock_m).all()
    assert len(alone.antennas) == len(sources.antennas) > 0
