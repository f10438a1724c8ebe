"""Flight data with a fault put in come out as they were, or are refused by the fault's name."""

from dataclasses import replace

import numpy as np
import pytest

import ekfpod
from benchmarks import flight
from ekfpod.base.journal import Journal
from ekfpod.earth.time import after
from ekfpod.estimators.arc import prepare_arc
from ekfpod.estimators.time_tags import with_true_tags
from ekfpod.formats.readers import read_observations
from ekfpod.formats.source import open_source
from ekfpod.measurements.sanity.fits import Sky
from ekfpod.measurements.sanity.mend import diagnose, mended

FAULTS = flight.DATA / "faults"
MS_M, L1_M, L2_M = 299_792.458, 299.792458 / 1575.42, 299.792458 / 1227.6
CODES, PHASES = ("C1C", "C1W", "C2W"), ("L1C", "L2W")
MS = dict.fromkeys(CODES, MS_M) | {"L1C": 1575420, "L2W": 1227600}


@pytest.fixture(scope="module")
def sky(real_arc):
    return Sky(real_arc.sources.products, real_arc.sources.origin)


@pytest.fixture(scope="module")
def clean(shared):
    return read_observations(open_source(FAULTS / "clean.07o.gz"))


def changed(own, names, change, rows=True):
    columns = dict(own.observables)
    for name in names:
        value = columns[name].value
        columns[name] = columns[name]._replace(value=np.where(rows, change(value, name), value))
    return replace(own, observables=columns)


def scaled(own, rows=True, **factors):
    return changed(own, factors, lambda value, name: value * factors[name], rows)


def stepped(own, names, rows, count=1):
    return changed(own, names, lambda value, name: value + count * MS[name], rows)


def swapped(own, *names):
    return changed(own, names, lambda _, name: own.observables[names[name == names[0]]].value)


def late(own, seconds, first=0, last=9999):
    epoch = np.arange(own.time.size)
    return replace(own, time=after(own.time, seconds * ((epoch >= first) & (epoch < last))))


def only(own, *names):
    return replace(own, observables={name: own.observables[name] for name in names})


def of_one(own, first=300, last=320):
    """From the middle of one satellite's pass."""
    chosen = own.satellite == own.satellite[own.epoch == 300][4]
    return chosen & (own.epoch >= first) & (own.epoch <= last)


MENDED = {
    "sign": (lambda o: scaled(o, L1C=-1, L2W=-1), "opposite sign"),
    "sign of L2 from midway": (lambda o: scaled(o, o.epoch >= 333, L2W=-1), "L2W has the opposite"),
    "metres": (lambda o: scaled(o, L1C=L1_M, L2W=L2_M), "in metres"),
    "negative millimetres": (lambda o: scaled(o, L1C=-1e3 * L1_M), "and is in milli"),
    "L2 in cycles of L1": (lambda o: scaled(o, L2W=L2_M / L1_M), "cycles of L1C"),
    "ms in all phases": (lambda o: stepped(o, PHASES, o.epoch >= 200), "millisecond"),
    "ms in one phase": (lambda o: stepped(o, ["L2W"], of_one(o, 305, 999), -2), "millisecond"),
    "ms in one satellite's codes": (lambda o: stepped(o, CODES, of_one(o)), "millisecond"),
    "ms in the second code": (lambda o: stepped(o, ["C2W"], o.epoch >= 0), "millisecond"),
    "UTC": (lambda o: late(o, -14), "in UTC"),
    "UTC at first": (lambda o: late(o, -14, 0, 25), "in UTC"),
    "TAI": (lambda o: late(o, 19), "in TAI"),
    "Moscow": (lambda o: late(o, 10_800 - 14), "UTC+3"),
    "a second from midway": (lambda o: late(o, 1, 500), "whole seconds"),
    "seven seconds": (lambda o: late(o, 7), "7 s earlier"),
    "tags step": (lambda o: late(o, 1e-3, 123), "time tags step"),
    "tags step by a part of a millisecond": (lambda o: late(o, 7e-4, 123), "+0.7 ms at"),
    "tags step far": (lambda o: late(o, -0.02, 123), "-20 ms at"),
    "tags step back and forth": (lambda o: late(late(o, -3e-3, 77, 401), 1e-3, 650), "-3 ms at"),
}  # fmt: skip


def assert_same(found, wanted, but=0):
    """Apart from so many epochs."""
    assert np.isin(found.time, wanted.time).all() and found.time.size >= wanted.time.size - but
    wanted = wanted.at_epochs(np.isin(wanted.time, found.time))
    for name, column in wanted.observables.items():
        wrong = np.abs(found.observables[name].value - column.value) > 1e-3
        assert np.unique(wanted.epoch[wrong]).size <= but


@pytest.mark.parametrize("causal", [False, True])
@pytest.mark.parametrize("fault", MENDED)
def test_what_is_certain_is_mended(clean, sky, fault, causal):
    spoil, words = MENDED[fault]
    found, findings = diagnose(spoil(clean), sky, causal=causal)
    assert all(words in str(own) and own.mend for own in findings) and findings, findings
    assert_same(found, clean, but=2 * causal + 9 * ("second code" in fault))


@pytest.mark.parametrize("fault", MENDED)
def test_no_causal_mend_depends_on_a_later_epoch(clean, sky, fault):
    spoilt = MENDED[fault][0](clean)
    whole = diagnose(spoilt, sky, causal=True)[0]
    for count in (124, 306, 505):
        cut = diagnose(spoilt.at_epochs(np.arange(960) < count), sky, causal=True)[0]
        assert_same(cut, whole.at_epochs(whole.time <= cut.time[-1]))


@pytest.mark.parametrize("names", [("C1C", "L1C"), ("C1C",)])
def test_one_frequency_is_enough(clean, sky, names):
    own = only(clean, *names)
    for spoilt in (late(own, -14), late(own, 2e-3, 400)):
        assert_same(diagnose(spoilt, sky, causal=False)[0], own)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda o: late(o, 1e-3),
        lambda o: late(o, -1e-3, 0, 480),
        lambda o: stepped(o, CODES, o.epoch >= 0),
        lambda o: stepped(o, CODES, o.epoch >= 600),
        lambda o: stepped(o, MS, o.epoch >= 600, -1),
    ],
    ids=["all tags", "the first tags", "all codes", "codes step", "ranges step"],
)
def test_the_true_time_of_reception_is_found(clean, sky, spoil):
    found, findings = diagnose(spoil(clean), sky, causal=False)
    assert any("time tags" in own.fault for own in findings)
    later_ms = ((found.time - clean.time) / np.timedelta64(1, "ms"))[clean.epoch]
    longer_ms = (found.observables["C1C"].value - clean.observables["C1C"].value) / MS_M
    assert np.nanmax(np.abs(later_ms - longer_ms)) < 1e-6


def measured_later(clean, seconds):
    """The ranges of a receiver that truly measured so much later at each epoch."""
    rate = {name: np.zeros(clean.epoch.size) for name in MS}
    for satellite in np.unique(clean.satellite):
        rows = np.flatnonzero(clean.satellite == satellite)
        if rows.size > 1:
            own = np.gradient(clean.observables["L1C"].value[rows], 30.0 * clean.epoch[rows])
            for name in MS:
                rate[name][rows] = np.nan_to_num(np.clip(own, -5e4, 5e4)) * MS[name] / MS["L1C"]
    return changed(clean, MS, lambda value, name: value + seconds[clean.epoch] * rate[name])


EPOCH = np.arange(960)
LATE_S = {
    "an offset": np.full(960, 3e-4),
    "a small offset": np.full(960, -2e-5),
    "a small step": 1e-4 * (EPOCH > 500),
    "a slow drift": 30 * EPOCH * 2e-9,
    "a fast drift": 30 * EPOCH * -1e-6,
    "a sawtooth": 30 * EPOCH * 3e-6 % 1e-3,
}


@pytest.mark.parametrize("fault", LATE_S)
def test_tags_on_a_clock_of_their_own_are_mended_and_true_ones_are_not(clean, sky, real_arc, fault):
    def prepared(observations):
        journal = Journal(quiet=True)
        sources = replace(real_arc.sources, observations=mended(observations, sky, journal))
        arc = with_true_tags(prepare_arc(sources, real_arc.settings, journal))
        return arc.sources.observations.time, [w for w in journal.warnings if "time tags" in w]

    time, warnings = prepared(late(clean, LATE_S[fault]))
    assert np.abs(time - clean.time).max() < np.timedelta64(500, "ns") and len(warnings) == 1
    honest = late(measured_later(clean, LATE_S[fault]), LATE_S[fault])
    time, warnings = prepared(honest)
    assert np.array_equal(time, honest.time) and not warnings


def test_a_clock_that_steps_honestly_is_left_alone(clean, sky):
    later = measured_later(clean, 1e-3 * (EPOCH >= 400))
    for own in (
        late(stepped(clean, MS, clean.epoch >= 400), 1e-3, 400),
        late(later, 1e-3, 400),
        stepped(later, MS, clean.epoch >= 400, -1),
    ):
        found, findings = diagnose(own, sky, causal=False)
        assert found is own, findings


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda o: scaled(o, L1C=0.37), "L1C changes 0.37 times"),
        (lambda o: changed(o, PHASES, lambda value, _: value[::-1]), "L1C does not follow"),
        (lambda o: swapped(o, *PHASES), "frequency of band 2"),
        (lambda o: swapped(o, "C1W", "C2W"), "two frequencies are swapped"),
        (lambda o: changed(o, ["L2W"], lambda *_: o.observables["L1C"].value), "of band 1"),
        (lambda o: scaled(o, **dict.fromkeys(CODES, 1e-3)), "not a whole range in metres"),
        (lambda o: scaled(o, **dict.fromkeys(CODES, 1 / L1_M)), "not a whole range in metres"),
        (lambda o: late(o, 0.5), r"time tags are wrong by \+0\.[45]"),
        (lambda o: replace(o, satellite=o.satellite + 1), "agree on no position"),
    ],
)
def test_the_rest_is_refused_by_name(clean, sky, spoil, words):
    with pytest.raises(ekfpod.InputError, match=words):
        diagnose(spoil(clean), sky, causal=False)


def test_flight_data_have_no_finding(real_arc, sky):
    for causal in (False, True):
        assert diagnose(real_arc.sources.observations, sky, causal=causal)[1] == []


@pytest.fixture(scope="module")
def clean_orbit(shared):
    return ekfpod.smooth([FAULTS / "clean.07o.gz", *flight.PRODUCTS], flight.GRACE)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("phase-negated.07o.gz", "sign"),
        ("tags-in-utc.07o.gz", "UTC"),
        ("tags-step.07o.gz", "time tags"),
        ("cut-short.07o.gz", "cut off"),
        ("joined.07o.gz", ""),
        ("observations.zip", ""),
    ],
)
def test_a_troubled_file_gives_the_clean_orbit(clean_orbit, name, words):
    inputs = [FAULTS / name, *flight.PRODUCTS]
    solution = ekfpod.smooth(inputs, flight.GRACE)
    assert ekfpod.compare(solution, clean_orbit)["rms_3d_m"] < 0.002
    new = [
        own for own in solution.summary["warnings"] if own not in clean_orbit.summary["warnings"]
    ]
    assert all(words in own for own in new) and bool(new) == bool(words)
    assert ekfpod.check(inputs)["files"][0]["warnings"] == new


@pytest.mark.parametrize(
    ("name", "words"), [("tags-in-utc", "in UTC"), ("tags-step", "time tags step against")]
)
def test_the_navigator_names_what_it_cannot_mend(shared, caplog, name, words):
    navigator = ekfpod.Navigator(flight.PRODUCTS, flight.GRACE)
    for epoch in list(ekfpod.epochs(FAULTS / f"{name}.07o.gz"))[465:485]:
        navigator.step(epoch)
    assert words in caplog.text and "run filter or smooth" in caplog.text
