"""The transmitters' yaw, against CODE's attitude, Kouba's routine and a slew flown step by step."""

import numpy as np
import pytest

from ekfpod.analysis.simulation.constellation import state_from_elements
from ekfpod.base.arrays import rotate, unit
from ekfpod.base.constants import ASTRONOMICAL_UNIT_M, EARTH_GM_M3_S2
from ekfpod.base.satellites import satellite_id
from ekfpod.earth.frames import Earth
from ekfpod.earth.time import after
from ekfpod.formats.antex import ALWAYS, SatelliteAntenna, read_antennas
from ekfpod.formats.orbex import TransmitterAttitudes, read_orbex
from ekfpod.formats.series import matrices_of, quaternions_of
from ekfpod.formats.source import open_source
from ekfpod.formats.states import earth_around
from ekfpod.measurements.transmitters import Transmitters
from ekfpod.measurements.yaw import with_yaw
from ekfpod.systems.registry import why_skipped

RADIUS_M = {"G": 26_560e3, "E": 29_600e3, "C": 27_906e3}
BLOCKS = ["BLOCK IIA", "BLOCK IIR-M", "BLOCK IIF", "BLOCK IIIA", "GALILEO-1", "GALILEO-2"]
BLOCKS += ["BEIDOU-3M-CAST", "BEIDOU-3M-SECM-A"]
NOON, MIDNIGHT = 180.0, 0.0


def wrap(degrees):
    return (degrees + 180) % 360 - 180


def transmitters(time_s, state, sun):
    count = len(time_s)
    tables = np.ones(count, dtype=np.int64), np.zeros((2, 3)), np.zeros((2, 61))
    return Transmitters(time_s, state, np.zeros(count), ASTRONOMICAL_UNIT_M * sun, *tables)


def forward(sent):
    up = unit(sent.state_gcrf[:, :3])
    return unit(np.cross(up, np.cross(sent.sun_gcrf_m, up)))


def yaw_deg(sent, x=None):
    position, x = sent.state_gcrf[:, :3], forward(sent) if x is None else x
    normal = unit(np.cross(position, sent.state_gcrf[:, 3:]))
    along = np.cross(normal, unit(position))
    return np.degrees(np.arctan2(-(x * normal).sum(axis=1), (x * along).sum(axis=1)))


def letter_of(block):
    return {"GAL": "E", "BEI": "C"}.get(block[:3], "G")


def orbit(block, beta_deg, from_midnight_deg, eccentricity=0.0, drifts=False):
    """The Sun stands near +X. Unless it `drifts`, the orbit lies in the ecliptic, about."""
    angle, axis_m = np.radians(from_midnight_deg), RADIUS_M[letter_of(block)]
    tilt, beta = np.radians([-60.0 if drifts else 23.44, beta_deg])
    state = np.array(
        [state_from_elements(axis_m, eccentricity, tilt, 0, np.pi - 1.5, a + 1.5) for a in angle]
    )
    rate = np.sqrt(EARTH_GM_M3_S2 * axis_m * (1 - eccentricity**2)) / (state[:, :3] ** 2).sum(1)
    time_s = np.append(0, np.cumsum(np.diff(angle) * (1 / rate[1:] + 1 / rate[:-1]) / 2))
    sun = np.tile([np.cos(beta), -np.sin(beta) * np.sin(tilt), np.sin(beta) * np.cos(tilt)], (1, 1))
    motion = 1.991e-7 * np.cross([0, -0.3978, 0.9175], sun) * drifts
    return transmitters(time_s, state, unit(sun + (time_s - time_s.mean())[:, None] * motion))


def steer(block, sent, vehicle="G034", earth=None, given=None):
    satellite = np.full(sent.time_s.size, satellite_id(f"{letter_of(block)}01"))
    entry = SatelliteAntenna(satellite[0], block, *ALWAYS, np.zeros(0), {}, "", vehicle)
    return with_yaw(earth, sent, satellite, [None, entry], given)[:2]


def flown(block, beta_deg, from_midnight_deg, **more):
    sent, doubt = steer(block, orbit(block, beta_deg, from_midnight_deg, **more))
    return yaw_deg(sent), doubt


def test_the_laws_give_the_attitude_that_code_publishes(shared):
    """G10, of Block IIF, crosses the shadow; so do a IIR and a III, which keep steering."""
    found = read_orbex(open_source(shared / "formats/orbex/COM21684_cut.OBX"))
    antennas = read_antennas(open_source(shared / "formats/antex/igs20_pasa_scoa_gps.atx.gz"))
    entries = {
        own.satellite: own
        for own in antennas
        if isinstance(own, SatelliteAntenna) and own.valid_from < found.time[0] < own.valid_until
    }
    earth, time_s = earth_around(found.time)
    axes = matrices_of(found.quaternion) @ earth.gcrf_to_itrf(time_s)
    modelled, nominal = {}, {}
    for satellite in np.unique(found.satellite).tolist():
        if why_skipped(satellite, found.time[0]):
            continue
        rows, radius_m = found.satellite == satellite, RADIUS_M[chr(satellite // 100)]
        up = -axes[rows, 2]
        along = np.cross(unit(np.cross(up[:-1], up[1:]).sum(axis=0)), up)
        state = np.hstack([radius_m * up, np.sqrt(EARTH_GM_M3_S2 / radius_m) * along])
        sent = transmitters(time_s[rows], state, unit(earth.sun_gcrf_m(time_s[rows])))
        steered, doubt, _ = with_yaw(
            earth, sent, found.satellite[rows], [None, entries.get(satellite)]
        )
        assert not (doubt.any() and satellite in entries)
        for errors, own in ((modelled, steered), (nominal, sent)):
            errors[satellite] = np.abs(wrap(yaw_deg(own) - yaw_deg(sent, axes[rows, 0]))).max()
    assert len(modelled) == 83
    assert max(modelled.values()) < 0.3 < 2 < nominal[satellite_id("G10")]


# From Kouba's eclips routine, as Orekit's test data record it for real orbits of 2014 to 2016:
# beta at the turn, then each angle between the satellite and the Sun's line, and the yaw there.
KOUBA = {
    "IIR at noon": ("BLOCK IIR-A", "", NOON, -1.511, {-2.121: 45.37, 2.123: 116.6, 4.715: 161.19}),
    "IIR at night": ("BLOCK IIR-A", "", MIDNIGHT, -1.506, {-2.11: 134.48, 2.111: 63.35}),
    "IIF at noon": (
        *("BLOCK IIF", "", NOON, -1.519),
        {-2.139: 43.77, 2.136: 83.29, 4.759: 122.82, 7.670: 162.35, 10.636: 171.82},
    ),
    "IIF in shadow": (
        *("BLOCK IIF", "", MIDNIGHT, -1.498),
        {-10.627: 156.66, -4.752: 118.55, 2.122: 80.44, 7.661: 42.33, 16.598: 5.21},
    ),
    "IIA at noon": (
        *("BLOCK IIA", "G040", NOON, -1.483),
        {-2.098: 42.57, 2.095: 77.73, 4.679: 112.90, 7.540: 148.06, 10.451: 171.85},
    ),
    "IIA in shadow": (
        *("BLOCK IIA", "G034", MIDNIGHT, -1.505),
        {-10.788: 209.52, -4.824: 298.33, 2.143: 27.15, 10.813: 160.37},
    ),
    "IOV": (
        *("GALILEO-1", "", MIDNIGHT, -1.496),
        {-9.061: 169.42, -4.111: 153.35, -1.965: 122.68, 1.968: 57.33, 6.56: 15.83},
    ),
}


@pytest.mark.parametrize("case", KOUBA)
def test_turns_are_those_of_koubas_routine(case):
    """Its shadow begins 0.5°, or a minute, after the umbra does."""
    block, vehicle, event, beta_deg, expected = KOUBA[case]
    apart = np.radians(list(expected))
    past = np.sign(apart) * np.arccos(np.cos(apart) / np.cos(np.radians(beta_deg)))
    sent = orbit(block, beta_deg, event + np.degrees(past))
    sent.state_gcrf[:, 3:] *= {"G034": 1.016, "G040": 0.982}.get(vehicle, 1)  # their real rates
    sent, _ = steer(block, sent, vehicle)
    limit_deg = {"IIA in shadow": 8.0, "IIF in shadow": 2.5}.get(case, 1.5)
    assert np.abs(wrap(yaw_deg(sent) - list(expected.values()))).max() < limit_deg


@pytest.mark.parametrize("beta_deg", [-4.0, -2.0, -1.0, 0.3, 1.0, 2.3, 5.0])
@pytest.mark.parametrize(
    ("block", "event", "rate_deg_s"),
    [("BLOCK IIR-M", NOON, 0.2), ("BLOCK IIR-B", MIDNIGHT, 0.2), ("BLOCK IIF", NOON, 0.11)],
)
def test_a_turn_is_the_chase_of_the_nominal_yaw_at_the_greatest_rate(
    block, event, rate_deg_s, beta_deg
):
    sent = orbit(block, beta_deg, event + np.arange(-8, 20, 0.05), eccentricity=0.02, drifts=True)
    wanted = yaw_deg(sent)
    chased = [wanted[0]]
    for goal, most in zip(wanted[1:], rate_deg_s * np.diff(sent.time_s), strict=True):
        chased.append(chased[-1] + np.clip(wrap(goal - chased[-1]), -most, most))
    steered, doubt = steer(block, sent)
    assert np.abs(wrap(yaw_deg(steered) - chased)).max() < 0.3
    assert not doubt.any()


@pytest.mark.parametrize("event", [NOON, MIDNIGHT])
@pytest.mark.parametrize("beta_deg", [-3.0, 0.5])
def test_galileo_turns_as_its_metadata_say(event, beta_deg):
    """Half the published period is 10 s longer than the way from -10° to 10°."""
    sent = orbit("GALILEO-2", beta_deg, event + np.linspace(-10, 10, 41))
    first = yaw_deg(sent)[0]
    middle = 90 * np.sign(first)
    published = middle + (first - middle) * np.cos(2 * np.pi / 5656 * sent.time_s)
    assert np.abs(yaw_deg(steer("GALILEO-2", sent)[0]) - published).max() < 1


@pytest.mark.parametrize(
    ("block", "beta_deg", "contrary"),
    [
        *(("BLOCK IIF", -1.0, False), ("BLOCK IIF", -0.3, True), ("BLOCK IIF", 0.3, False)),
        *(("BLOCK IIA", 1.0, False), ("BLOCK IIA", 0.2, True), ("BLOCK IIA", -0.2, False)),
    ],
)
def test_a_yaw_bias_sends_a_noon_turn_the_other_way_round(block, beta_deg, contrary):
    yaw, doubt = flown(block, beta_deg, NOON + np.arange(-10, 25, 0.1))
    assert wrap(np.diff(yaw)).sum() == pytest.approx(
        180 * np.sign(beta_deg) * (1 if contrary else -1), abs=10
    )
    assert not doubt.any()


@pytest.mark.parametrize(
    ("block", "rate_deg_s"),
    list(zip(BLOCKS, [0.124, 0.2, 0.11, 0.09, 0.21, 0.11, 0.19, 0.15], strict=True)),
)
def test_no_law_jumps_or_outruns_the_wheels(block, rate_deg_s):
    """All round the orbit, even while the Sun passes through its plane."""
    circle = orbit(block, 0, np.arange(-100, 260, 0.2), drifts=True)
    normal = unit(np.cross(circle.state_gcrf[0, :3], circle.state_gcrf[0, 3:]))
    for beta in np.radians([-14, -13, -9, -4, -0.6, -0.1, -0.01, 0.003, 0.11, 0.4, 2, 5.7, 12]):
        sun = circle.sun_gcrf_m + ASTRONOMICAL_UNIT_M * np.tan(beta) * normal
        yaw = yaw_deg(steer(block, circle._replace(sun_gcrf_m=sun))[0])
        too_fast = np.abs(wrap(np.diff(yaw))) > 1.1 * rate_deg_s * np.diff(circle.time_s)
        changes_sides = "SECM" in block and abs(beta) < np.radians(0.3)  # by 6°, and in doubt
        assert too_fast.sum() <= changes_sides, beta


@pytest.mark.parametrize(
    ("block", "beta_deg", "event", "span_deg"),
    [
        ("BLOCK IIA", 8.0, MIDNIGHT, (-11, 23)),
        ("BLOCK IIA", 2.0, NOON, None),
        ("BLOCK IIR-M", 0.05, NOON, (0, 8)),
        ("BLOCK IIF", 8.0, MIDNIGHT, None),
        ("BLOCK IIF", -0.7, NOON, (-1.5, 15)),
        ("BLOCK IIIA", 1.0, MIDNIGHT, None),
        ("GALILEO-1", -0.05, MIDNIGHT, (-15, 15)),
        ("GALILEO-2", 1.0, NOON, None),
        ("BEIDOU-3M-CAST", 1.0, NOON, None),
        ("BEIDOU-3M-SECM-B", 0.2, NOON, (-40, 40)),
        ("BLOCK V", 1.0, NOON, (-15, 15)),
        ("BLOCK V", 8.0, MIDNIGHT, (-11, 11)),
        ("GALILEO-9", 8.0, MIDNIGHT, None),
    ],
)
def test_the_yaw_is_in_doubt_only_where_no_law_tells_it(block, beta_deg, event, span_deg):
    past = np.arange(-40, 40, 0.25)
    doubted = past[flown(block, beta_deg, event + past)[1]]
    assert (
        tuple(doubted[[0, -1]]) == pytest.approx(span_deg, abs=1) if span_deg else not doubted.size
    )


def test_galileos_turn_is_in_doubt_in_the_two_eccentric_orbits():
    assert flown("GALILEO-2", 1.0, np.arange(-12.0, 12), eccentricity=0.16)[1].any()


@pytest.mark.parametrize("block", BLOCKS)
def test_each_link_gets_the_same_bits_alone_as_among_others(block):
    sent = orbit(block, 1.3, np.arange(-20, 200, 2.9), eccentricity=0.01, drifts=True)
    alone = [steer(block, sent.take(np.array([row])))[0] for row in range(sent.time_s.size)]
    together = steer(block, sent)[0].sun_gcrf_m
    np.testing.assert_array_equal(np.vstack([own.sun_gcrf_m for own in alone]), together)
    assert (together != sent.sun_gcrf_m).any()


@pytest.mark.parametrize(
    ("step_s", "true_block", "doubted"),
    [(30, "BLOCK IIIA", False), (900, "BLOCK IIF", False), (900, "BLOCK IIIA", True)],
)
def test_close_orbex_records_overrule_the_law_and_sparse_ones_lean_on_it(
    step_s, true_block, doubted
):
    sent = orbit("BLOCK IIF", 1.0, NOON + np.arange(-30, 30, 0.08357), drifts=True)
    earth = Earth(np.datetime64("2020-03-20", "ns"), 0.0, sent.time_s[-1])
    true, up = steer(true_block, sent)[0], unit(sent.state_gcrf[:, :3])
    x, z = (rotate(earth.gcrf_to_itrf(sent.time_s), own) for own in (forward(true), -up))
    nodes = slice(None, None, step_s // 10)
    quaternion = quaternions_of(np.stack([x, np.cross(z, x), z], axis=1)[nodes])
    satellite = np.full(len(quaternion), satellite_id("G01"))
    given = TransmitterAttitudes(after(earth.origin, sent.time_s[nodes]), satellite, quaternion)
    steered, doubt = steer("BLOCK IIF", sent, earth=earth, given=given)
    error_deg = np.abs(wrap(yaw_deg(steered) - yaw_deg(true)))
    assert doubt.any() == doubted
    assert error_deg[~doubt].max() < (15 if doubted else 0.2)
