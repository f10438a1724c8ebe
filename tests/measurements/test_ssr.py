"""What real correction streams mean, against orbits, biases and a decoder that others made."""

import io
from itertools import pairwise

import numpy as np
import pytest
from pyrtcm import RTCMReader

from ekfpod.base.arrays import norm, rms
from ekfpod.base.constants import SPEED_OF_LIGHT_M_S
from ekfpod.base.interpolation import lagrange
from ekfpod.base.satellites import in_system, satellite_id
from ekfpod.earth.frames import Earth
from ekfpod.earth.time import SECOND, seconds_since
from ekfpod.formats.antex import SatelliteAntenna, read_antennas
from ekfpod.formats.bias_sinex import read_biases
from ekfpod.formats.rinex_nav import read_navigation
from ekfpod.formats.rtcm import format_message, read_rtcm
from ekfpod.formats.source import open_source
from ekfpod.formats.sp3 import read_sp3
from ekfpod.measurements.broadcast import BroadcastProducts
from ekfpod.measurements.choice import BestProducts, Offer
from ekfpod.measurements.code_biases import code_biases_m
from ekfpod.measurements.products import Point, SatelliteStates
from ekfpod.measurements.reasons import Reason
from ekfpod.measurements.signals import ionosphere_free_weights
from ekfpod.measurements.ssr import CorrectedProducts, accuracy_m, stream_biases
from ekfpod.measurements.transmitters import locate_transmitters

DAY, NOW_S, NOW = np.datetime64("2026-07-07", "ns"), 50_860.0, {"second": 223_660}
HAS_DAY = np.datetime64("2023-08-17", "ns")
DUAL = tuple(zip((1, 2), ionosphere_free_weights(1575.42, 1227.6), strict=True))


@pytest.fixture(scope="module")
def folder(shared):
    return shared / "formats/rtcm_ssr"


def igs03(folder, point=Point.PHASE_CENTRE, more=b""):
    stream = read_rtcm(next(folder.glob("SSRA03*")).read_bytes() + more, DAY)
    records = read_navigation(open_source(next(folder.glob("BRDC*"))))
    return CorrectedProducts(BroadcastProducts(DAY, records, 1.0, 0.0), stream, 120.0, point)


def has(data):
    stream = read_rtcm(data, HAS_DAY)
    broadcast = BroadcastProducts(HAS_DAY, stream.ephemerides, 1.0, 0.0)
    return CorrectedProducts(broadcast, stream, 120.0, Point.PHASE_CENTRE)


def messages(data, identity):
    return (m for _, m in RTCMReader(io.BytesIO(data), quitonerror=0) if m.identity == identity)


def test_the_igs_stream_leads_to_the_l1_centre(folder):
    """The radius of the phase centre that the range model uses, against the IGS's own orbits."""
    ultra = read_sp3(open_source(next(folder.glob("IGS0OPSULT*"))))
    ultra = ultra.only(np.isin(ultra.satellite, igs03(folder).stream.orbits.satellite))
    antennas = read_antennas(open_source(next(folder.parent.glob("antex/igs20_pasa*"))))
    antennas = [own for own in antennas if isinstance(own, SatelliteAntenna)]
    satellite, time_s = ultra.satellite, np.full(ultra.satellite.size, NOW_S)
    earth, bands = Earth(DAY, NOW_S - 60, NOW_S + 60), dict.fromkeys(satellite.tolist(), DUAL)

    def seen(states):
        sent, entries = locate_transmitters(earth, satellite, time_s, states, antennas, bands)
        radius_m = norm(sent.state_gcrf[:, :3]) - sent.offset_m[sent.antenna, 2]
        blocks = np.array([entry.block if entry else "" for entry in entries])
        return radius_m, sent.variation_m[sent.antenna], blocks[sent.antenna]

    # Seven nodes are too few for the orbit itself, but not for its difference from the ephemeris.
    broadcast, nodes_s = igs03(folder).broadcast, seconds_since(DAY, ultra.time)
    issue = broadcast.records["issue"][broadcast.choose(satellite, time_s)]
    rough = [broadcast.sample_issue(satellite, 0 * time_s + t, issue).state_itrf for t in nodes_s]
    apart_m = (ultra.position_m - np.array(rough)[..., :3]).reshape(7, -1)
    true = SatelliteStates.missing(satellite.size)
    true.state_itrf[:] = broadcast.sample_issue(satellite, time_s, issue).state_itrf
    between_m = lagrange(nodes_s, apart_m, time_s[:1], np.zeros(1, np.int64), 7)[0]
    true.state_itrf[:, :3] += between_m.reshape(-1, 3)
    true_m, true_variation_m, block = seen(true)
    is_new = block == "BLOCK IIIA"
    assert is_new.sum() == 8

    radius_m, variation_m, _ = seen(states := igs03(folder).sample(satellite, time_s))
    assert np.abs(radius_m - true_m)[is_new].max() < 0.05  # the predicted orbits' own error
    assert rms(radius_m - true_m) < 0.05
    np.testing.assert_array_equal(variation_m, true_variation_m)
    assert np.abs(variation_m).max() > 0.005
    assert not states.at_phase_centre.any()  # which the filter takes to mean broadcast ephemeris

    wrong_m = seen(igs03(folder, Point.IONOSPHERE_FREE).sample(satellite, time_s))[0] - true_m
    np.testing.assert_allclose(np.abs(wrong_m[is_new]), 0.77, atol=0.06)
    np.testing.assert_allclose(wrong_m[~is_new], (radius_m - true_m)[~is_new], atol=1e-6)


@pytest.mark.parametrize(
    ("system", "codes"), [("G", ["C1C", "C1W", "C2W", "C2L"]), ("E", ["C1C", "C5Q"])]
)
def test_the_streams_code_biases_are_codes_of_two_months_before(folder, system, codes):
    stream = igs03(folder).stream
    heard = stream_biases(stream.biases)
    written = read_biases(open_source(next(folder.parent.glob("bias_sinex/COD0OPS*"))))
    satellites = np.unique(heard.satellite[in_system(heard.satellite, system)]).tolist()
    ours_m, theirs_m = (
        np.vstack([code_biases_m(biases, satellite, codes, time) for satellite in satellites])
        for biases, time in ((heard, stream.orbits.time[:1]), (written, written.start[:1] + SECOND))
    )
    assert (np.nanstd(theirs_m, axis=0) > 1.0).all()
    assert (np.nanmedian(np.abs(ours_m - theirs_m), axis=0) < 0.3).all()  # a nanosecond


@pytest.mark.parametrize(
    ("name", "identity", "fields"),
    [
        ("idd2023229c.rtc", "1059", "DF068 DF379 DF380 DF383"),
        ("idd2023229c.rtc", "1242", "DF252 DF379 DF382 DF383"),
        ("pygpsdata-NTRIP-4076.log", "4076_025", "IDF011 IDF023 IDF024 IDF025"),
        ("pygpsdata-NTRIP-4076.log", "4076_065", "IDF011 IDF023 IDF024 IDF025"),
    ],
)
def test_real_code_biases_equal_pyrtcms(folder, name, identity, fields):
    message = next(messages((folder / name).read_bytes(), identity))
    number, count, signal, bias = fields.split()
    theirs, found = vars(message), read_rtcm(message.serialize(), DAY).biases
    first = satellite_id("G00" if identity in ("1059", "4076_025") else "E00")
    expected = [
        [
            first + theirs[f"{number}_{i:02}"],
            *(theirs[f"{f}_{i:02}_{j:02}"] for f in (signal, bias)),
        ]
        for i in range(1, 64)
        for j in range(1, 1 + theirs.get(f"{count}_{i:02}", 0))
    ]
    assert len(expected) > 50
    np.testing.assert_allclose(np.column_stack([found.satellite, found.values]), expected)


def test_a_bias_holds_until_the_next_and_p_code_stands_for_w():
    frames = [
        format_message(1059, {"second": 223_200 + 900 * k}, [[5, 2, 10, value_m, 12, 9.0]])
        for k, value_m in enumerate([1.0, 1.0, 1.5])
    ]
    biases = stream_biases(read_rtcm(b"".join(frames), DAY).biases)
    times = DAY + np.array([50_000, 51_500, 52_300, 130_000, 260_000]) * SECOND
    found_m = code_biases_m(biases, satellite_id("G05"), ["C2W"], times)[:, 0]
    np.testing.assert_allclose(found_m, [np.nan, -1.0, -1.5, -1.5, np.nan])
    assert set(biases.code) == {"C2P", "C2W"}  # 12 is a reserved number


def test_real_accuracies_equal_pyrtcms(folder):
    message = next(messages((folder / "20210101jaxamdc.rtcm").read_bytes(), "1061"))
    stated = read_rtcm(message.serialize(), DAY).accuracies.values[:, 0]
    assert stated.tolist() == [getattr(message, f"DF389_{i:02}") for i in range(1, 27)]
    assert accuracy_m(np.array([0, 63])) == pytest.approx([0, 6.01325])
    assert accuracy_m(np.array([62])) == pytest.approx(5.4665)  # the standard's largest bound


def test_a_satellite_that_states_a_poor_accuracy_counts_for_less_or_not_at_all(folder):
    stated = [[2, 24], [3, 24], [5, 24], [6, 40], [7, 63], [8, 0], [9, 24]]
    asked = satellite_id("G00") + np.array([row[0] for row in stated]), np.full(7, NOW_S + 5)
    plain = igs03(folder).sample(*asked)
    told = igs03(folder, more=format_message(1061, NOW, stated)).sample(*asked)
    added_m2 = (told.error_variance_m2 - plain.error_variance_m2)[told.status == Reason.USED]
    np.testing.assert_allclose(added_m2, [0, 0, 0, 0.242**2 - 0.026**2, 0, 0], atol=1e-12)
    assert (plain.status[4], told.status[4]) == (Reason.USED, Reason.UNHEALTHY)


@pytest.mark.parametrize("identity", ["1045", "1046"])
def test_galileos_ephemerides_equal_pyrtcms(folder, identity):
    message = next(messages((folder / "RTCM3EPH01.dat").read_bytes(), identity))
    found = read_rtcm(message.serialize(), np.datetime64("2019-02-06", "ns")).ephemerides
    names = "issue", "clock_drift", "sqrt_a", "toe", "crc", "group_delay"
    expected = [getattr(message, f"DF{number}") for number in (290, 295, 303, 304, 309, 312)]
    assert [found[name][0] for name in names] == expected
    assert (found.satellite[0] % 100, found.is_inav[0]) == (message.DF252, identity == "1046")


def test_galileos_clock_corrections_are_to_the_inav_clock_as_sent(folder):
    sent = next(messages((folder / "idd2023229c.rtc").read_bytes(), "1046"))
    assert sent.DF312 != sent.DF313
    zero = [[sent.DF252, sent.DF290 % 256, *[0] * 9]]
    products = has(sent.serialize() + format_message(63, {"second": sent.DF293}, zero))
    asked = np.array([satellite_id("E00") + sent.DF252]), np.array([sent.DF293 % 86_400.0])
    clock_m = products.sample(*asked).clock_m[0]
    assert clock_m == pytest.approx(sent.DF296 * SPEED_OF_LIGHT_M_S, abs=1e-4)


def test_real_corrections_take_the_steps_out_of_galileos_ephemerides(folder):
    products = has((folder / "idd2023229c.rtc").read_bytes())
    table, steps_m = products.stream.orbits, []
    for satellite in np.unique(table.satellite[in_system(table.satellite, "E")]):
        own = np.flatnonzero(table.satellite == satellite)
        for before, row in pairwise(own[:-1]):
            if (issues := table.values[[before, row], 0])[0] != issues[1]:
                now_s = seconds_since(HAS_DAY, table.time[[row, row]])
                both = np.full(2, satellite)
                rough = products.broadcast.sample_issue(both, now_s, issues).state_itrf
                fine = products.sample(both, now_s - [0.51, 0.49]).state_itrf
                moved_m = fine[1, :3] - fine[0, :3] - 0.02 * fine[:, 3:].mean(axis=0)
                steps_m.append([norm(rough[1, :3] - rough[0, :3]), norm(moved_m)])
    rough_m, fine_m = rms(np.array(steps_m)[:, 0]), rms(np.array(steps_m)[:, 1])
    assert len(steps_m) > 30
    assert fine_m < rough_m / 5


def test_broadcast_does_not_displace_a_gps_product_by_its_galileo(folder):
    both = has((folder / "idd2023229c.rtc").read_bytes())
    satellite = np.unique(both.stream.orbits.satellite)

    class OfGps:
        def sample(self, satellite, time_s):
            states = both.sample(satellite, time_s)
            states.status[in_system(satellite, "E")] = Reason.NO_ORBIT
            return states

    best = BestProducts([Offer("ssr", 0, OfGps()), Offer("broadcast", 2, both.broadcast)])
    assert not best.sample(satellite, np.full(satellite.size, 9000.0)).offer.any()
