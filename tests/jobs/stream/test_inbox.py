import gzip
import shutil

import numpy as np
import pytest

import ekfpod
from benchmarks import flight
from benchmarks.streaming import batches
from ekfpod.base.arrays import norm
from ekfpod.base.journal import Journal
from ekfpod.base.satellites import satellite_id
from ekfpod.formats.antex import SatelliteAntenna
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


def seconds(date):
    return int(np.datetime64(date, "s").astype(int))


def offered(desk, date):
    return [offer.name for offer in desk.window(seconds(date)).products().products.offers]


def test_growing_jpl_files_give_the_orbit_of_the_same_products_in_sp3(jpl_day, tmp_path):
    def run(name):
        folders = {"inbox": tmp_path / name, "out": tmp_path / f"{name} out"}
        return list(ekfpod.stream(flight.ANTENNAS, flight.GRACE, once=True, **folders))

    def first_hours(second, records):
        return records if second < 4 * 3600 else {}

    for name in ("jpl", "igs"):
        (tmp_path / name).mkdir()
        flight.rewrite_observations(tmp_path / name / "observations", first_hours)
    records = []
    for hours in (2.6, 3.3, 7.1):
        for path in jpl_day:
            text = path.read_bytes()
            (tmp_path / "jpl" / path.name).write_bytes(text[: int(len(text) * hours / 24)])
        records += (new := run("jpl"))
        assert new
    assert [record["sequence"] for record in records] == list(range(480))
    assert {record["product"] for record in records} == {"real-time"}
    for path in (flight.ORBITS, flight.CLOCKS):
        shutil.copy(path, tmp_path / "igs")
    apart_m = np.subtract(records[-1]["position_itrf_m"], run("igs")[-1]["position_itrf_m"])
    assert norm(apart_m) < 0.01  # the one was solved in three runs, and the other in one


def test_jpl_files_wait_for_an_antex_file_and_keep_their_class_as_they_grow(jpl_day, tmp_path):
    desk = Desk(tmp_path)
    for path in jpl_day:
        (desk.folder / path.name).write_bytes(path.read_bytes()[:80_000])
    desk.take()
    assert desk.window(seconds("2007-03-21")).products() is None
    assert "only an ANTEX file tells their PRNs" in desk.inbox.complaints[0]
    desk.take(flight.ANTENNAS, *jpl_day)
    assert (offered(desk, "2007-03-21"), desk.inbox.complaints) == (["real-time"], [])
    assert len(desk.state.deliveries) == 3


def test_the_content_ranks_products_unless_the_key_says_otherwise(shared, tmp_path):
    desk = Desk(tmp_path)
    for source, name in (("igs16295.sp3", "igu.sp3"), ("igr16295.sp3", "final.sp3")):
        shutil.copy(shared / "formats/sp3_same_day" / source, desk.folder / name)
    desk.take()
    assert offered(desk, "2011-04-01") == ["final", "rapid"]
    desk.settings = gather((), {"products.classes": [["igu*", "real-time"]]}, Journal())[0]
    assert offered(desk, "2011-04-01") == ["rapid", "real-time"]


def test_earth_rotation_and_biases_in_the_inbox_are_used(shared, tmp_path):
    desk, folder = Desk(tmp_path), shared / "data/sentinel-6a-2024-011"
    desk.take(*folder.glob("COD0*ORB*"))
    desk.state.changed_s = None
    desk.take(*folder.glob("COD0*ERP*"))
    assert desk.state.changed_s <= seconds("2024-01-11")
    desk.take(*folder.glob("COD0*BIA*"))
    found = desk.window(seconds("2024-01-11T05")).products()
    assert desk.inbox.complaints == []
    assert found.rotation.covers(np.array(["2024-01-11T05"], "datetime64[ns]"))
    assert found.biases.bias_m.size > 100


def test_a_newer_antex_file_takes_over_and_an_older_one_does_not(shared, tmp_path):
    desk, text = Desk(tmp_path), gzip.decompress(flight.ANTENNAS.read_bytes()).decode()

    def deliver(name, model, vehicle):
        (desk.folder / name).write_text(text.replace("IGS05_1402", model).replace("G058", vehicle))
        desk.take()
        return {
            own.vehicle
            for own in desk.window(seconds("2007-03-21")).products().antennas
            if isinstance(own, SatelliteAntenna) and own.satellite == satellite_id("G12")
            if own.valid_until > np.datetime64("2007-03-21")
        }

    desk.take(flight.ORBITS)
    assert deliver("a", "IGS05_1402", "G058") == {"G058"}
    assert deliver("b", "IGS05_1410", "G158") == {"G158"}
    assert deliver("c", "IGS05_1405", "G258") == {"G158"}
    assert [d.name for d in desk.state.deliveries if d.kind == "ANTENNAS"] == ["b"]
    assert deliver("d", "IGS08_1700", "G358") == {"G158"}  # the orbits are still IGS05's
