"""Our RTCM codec against pyrtcm, and corrections against real orbits."""

import io

import numpy as np
import pytest
from pyrtcm import RTCMReader

from ekfpod.base.arrays import rms, rotate
from ekfpod.base.interpolation import lagrange
from ekfpod.base.satellites import in_system, satellite_id, satellite_names
from ekfpod.earth.frames import orbit_axes_itrf
from ekfpod.earth.time import seconds_since
from ekfpod.formats.rinex_nav import read_navigation
from ekfpod.formats.rtcm import format_ephemeris, format_message, read_rtcm, split_frames
from ekfpod.formats.source import Kind, identify, open_source
from ekfpod.formats.sp3 import read_sp3
from ekfpod.measurements.broadcast import BroadcastProducts
from ekfpod.measurements.products import Point
from ekfpod.measurements.reasons import Reason
from ekfpod.measurements.ssr import CorrectedProducts

NEAR = np.datetime64("2026-07-07", "ns")
G05 = satellite_id("G05")


@pytest.fixture
def folder(shared):
    return shared / "formats/rtcm_ssr"


def corrected(stream, records, origin, max_age_s=120.0):
    broadcast = BroadcastProducts(origin, records, 1.0, 0.0)
    return CorrectedProducts(broadcast, stream, max_age_s, Point.PHASE_CENTRE)


def with_pyrtcm(data, identity):
    return next(m for _, m in RTCMReader(io.BytesIO(data), quitonerror=0) if m.identity == identity)


@pytest.mark.parametrize(
    ("name", "identity", "table", "fields"),
    [
        ("idd2023229c.rtc", "1060", "orbits", "DF365 DF366 DF367 DF368 DF369 DF370"),
        ("idd2023229c.rtc", "1060", "clocks", "DF376 DF377 DF378"),
        ("20210101jaxamdc.rtcm", "1057", "orbits", "DF365 DF366 DF367 DF368 DF369 DF370"),
        ("20210101jaxamdc.rtcm", "1058", "clocks", "DF376 DF377 DF378"),
        ("20210101jaxamdc.rtcm", "1062", "high_rate", "DF390"),
        (
            "pygpsdata-NTRIP-4076.log",
            "4076_023",
            "orbits",
            "IDF013 IDF014 IDF015 IDF016 IDF017 IDF018",
        ),
        ("pygpsdata-NTRIP-4076.log", "4076_023", "clocks", "IDF019 IDF020 IDF021"),
        ("idd2023229c.rtc", "1243", "orbits", "DF365 DF366 DF367 DF368 DF369 DF370"),
        ("idd2023229c.rtc", "1243", "clocks", "DF376 DF377 DF378"),
        ("pygpsdata-NTRIP-1300-1302.log", "1240", "orbits", "DF368 DF369 DF370"),
        ("pygpsdata-NTRIP-1300-1302.log", "1241", "clocks", "DF376 DF377 DF378"),
        ("pygpsdata-NTRIP-4076.log", "4076_063", "orbits", "IDF016 IDF017 IDF018"),
        ("pygpsdata-NTRIP-4076.log", "4076_063", "clocks", "IDF019 IDF020 IDF021"),
    ],
)
def test_real_corrections_equal_pyrtcms(folder, name, identity, table, fields):
    assert identify(folder / name) == Kind.CORRECTIONS
    data = (folder / name).read_bytes()[:20_000]
    found, theirs = getattr(read_rtcm(data, NEAR), table), with_pyrtcm(data, identity)
    is_galileo = identity.startswith(("12", "4076_06"))
    ours = found.values[in_system(found.satellite, "E") == is_galileo]
    count = 20 if is_galileo else 25
    expected_mm = [
        [getattr(theirs, f"{f}_{row:02}") for f in fields.split()] for row in range(1, count + 1)
    ]
    np.testing.assert_allclose(1e3 * ours[:count, -len(fields.split()) :], expected_mm, atol=1e-9)


def test_every_correction_of_the_real_hour_finds_its_issue_among_the_streams_ephemerides(folder):
    stream = read_rtcm((folder / "idd2023229c.rtc").read_bytes(), NEAR)
    orbits, origin = stream.orbits, np.datetime64("2023-08-17", "ns")
    of_gps = orbits.satellite[in_system(orbits.satellite, "G")]
    assert (of_gps.size, np.unique(of_gps).size) == (10_189, 29)
    assert np.unique(orbits.satellite).size >= 29 + 22  # with Galileo
    assert orbits.time[0] == np.datetime64("2023-08-17T01:59:12")
    states = corrected(stream, stream.ephemerides, origin).sample(
        orbits.satellite, seconds_since(origin, orbits.time)
    )
    lacking = states.status == Reason.NO_ORBIT
    # The recording ends between one of Galileo's corrections and the ephemeris that it is for.
    assert list(satellite_names(orbits.satellite[lacking])) == ["E03"]
    assert orbits.time[lacking] == orbits.time[-1]


def test_ephemerides_in_rtcm_equal_those_in_rinex(folder):
    origin = np.datetime64("2023-08-17", "ns")
    heard = read_rtcm((folder / "idd2023229c.rtc").read_bytes(), NEAR).ephemerides
    written = read_navigation(open_source(folder / "OBE42023229c.nav"))
    written = written.take(written.is_inav | in_system(written.satellite, "G"))
    asked = written.satellite, np.full(written.satellite.size, 7300.0), written["issue"]
    a, b = (BroadcastProducts(origin, r, 1.0, 0.0).sample_issue(*asked) for r in (heard, written))
    both = (a.status == Reason.USED) & (b.status == Reason.USED)
    assert min(both[in_system(written.satellite, system)].sum() for system in "GE") > 5
    np.testing.assert_allclose(a.state_itrf[both], b.state_itrf[both], atol=2e-3, rtol=0)
    np.testing.assert_allclose(a.clock_m[both], b.clock_m[both], atol=1e-3, rtol=0)


def test_real_corrections_bring_broadcast_orbits_closer_by_the_known_values(folder):
    stream = read_rtcm(next(folder.glob("SSRA03*")).read_bytes(), NEAR)
    products = corrected(stream, read_navigation(open_source(next(folder.glob("BRDC*")))), NEAR)
    ultra = read_sp3(open_source(next(folder.glob("IGS0OPSULT*"))))
    ultra = ultra.only(
        in_system(ultra.satellite, "G") & np.isin(ultra.satellite, stream.orbits.satellite)
    )
    time_s = seconds_since(NEAR, stream.orbits.time[:1])
    flat = ultra.position_m.reshape(7, -1)
    true = np.hstack(
        [
            p.reshape(-1, 3)
            for p in lagrange(
                seconds_since(NEAR, ultra.time), flat, time_s, np.zeros(1, np.int64), 7
            )
        ]
    )
    for source, along_m, cross_m in ((products.broadcast, 0.85, 0.50), (products, 0.17, 0.26)):
        states = source.sample(ultra.satellite, np.repeat(time_s, ultra.satellite.size))
        error_m = rotate(orbit_axes_itrf(true), states.state_itrf[:, :3] - true[:, :3])
        assert (rms(error_m[:, 1]), rms(error_m[:, 2])) == pytest.approx(
            (along_m, cross_m), abs=0.03
        )
        assert -1.5 < np.median(error_m[:, 0]) < -0.5  # no antenna offset is applied


def test_corrections_need_their_issue_their_solution_and_youth(folder):
    records = read_navigation(open_source(next(folder.glob("BRDC*"))))
    row = int(np.flatnonzero(records.satellite == G05)[0])
    header, issue, now_s = {"second": 223_660}, records["issue"][row], 50_860.0

    def sample(*frames, later_s=0.0):
        stream = read_rtcm(format_ephemeris(records, row) + b"".join(frames), NEAR)
        return corrected(stream, stream.ephemerides, NEAR).sample(
            np.array([G05]), np.array([now_s + later_s])
        )

    orbit, clock = (
        format_message(21, header, [[5, issue, 0, 0, 0, 0, 0, 0]]),
        format_message(1058, header, [[5, 0, 0, 0]]),
    )
    plain = sample(orbit, clock, later_s=10)
    assert (plain.status[0], plain.age_s[0]) == (Reason.USED, 10)
    drifting = format_message(22, header, [[5, 1.0, 0.01, 0]])
    refined = sample(
        orbit, drifting, format_message(1062, {"second": 223_665}, [[5, 0.25]]), later_s=10
    )
    assert refined.clock_m[0] - plain.clock_m[0] == pytest.approx(1.35)
    assert sample(orbit, clock, later_s=121).status[0] == Reason.NO_ORBIT
    assert sample(orbit, clock, later_s=-5).status[0] == Reason.NO_ORBIT
    assert (
        sample(format_message(1057, header, [[5, issue + 1, 0, 0, 0, 0, 0, 0]]), clock).status[0]
        == Reason.NO_ORBIT
    )
    assert (
        sample(orbit, format_message(1058, header | {"ssr_issue": 3}, [[5, 0, 0, 0]])).status[0]
        == Reason.NO_CLOCK
    )


def test_pyrtcm_reads_what_we_write():
    message = with_pyrtcm(
        format_message(1060, {"second": 604_799}, [[31, 255, -1.5, 2, 3, 0, 0, 0, -9.25, 0, 0]]),
        "1060",
    )
    assert (message.DF385, message.DF068_01, message.DF071_01) == (604_799, 31, 255)
    assert pytest.approx((-1500, -9250)) == (message.DF365_01, message.DF376_01)


@pytest.mark.parametrize("seed", range(3))
def test_frames_survive_any_chunking_and_noise_between_them(folder, seed):
    random = np.random.default_rng(seed)
    frames = split_frames((folder / "idd2023229c.rtc").read_bytes()[:30_000])[0]
    data = b"".join(frame + random.bytes(random.integers(0, 9)) for frame in frames) + bytes(1100)
    found, tail = [], b""
    for piece in np.split(
        np.frombuffer(data, np.uint8), np.sort(random.integers(0, len(data), 60))
    ):
        whole, tail = split_frames(tail + piece.tobytes())
        found += whole
    assert found == frames
