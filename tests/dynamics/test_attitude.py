import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import ekfpod
from ekfpod.dynamics.attitude import Attitude
from ekfpod.earth.frames import Earth
from ekfpod.earth.time import after, iso, seconds_since
from ekfpod.formats.readers import read_attitudes, read_orbits
from ekfpod.formats.source import open_source
from ekfpod.scenario.sections.spacecraft import Spacecraft

ORIGIN = np.datetime64("2016-02-14", "ns")
TIME_S = np.arange(0, 86_000, 10.0)


def angle_deg(a, b):
    cosine = np.sum(a * b, axis=1) / np.linalg.norm(a, axis=1) / np.linalg.norm(b, axis=1)
    return np.degrees(np.arccos(np.clip(cosine, -1, 1)))


@pytest.fixture(scope="module")
def pair(shared):
    earth, found = Earth(ORIGIN, 0, 86_400), {}
    for letter in "AB":
        orbit, camera = (
            open_source(
                shared / "data" / "grace-2016-045" / f"{name}_2016-02-14_{letter}_02.dat.gz"
            )
            for name in ("GNV1B", "SCA1B")
        )
        orbit = read_orbits(orbit)
        rows = np.isin(seconds_since(ORIGIN, orbit.time), TIME_S)
        state = np.hstack([orbit.position_m[rows, 0], orbit.velocity_m_s[rows, 0]])
        found[letter] = earth.state_to_gcrf(TIME_S, state), read_attitudes(camera)
    return earth, found


def test_each_grace_points_z_to_nadir_and_x_to_its_partner(pair):
    earth, found = pair
    forward = []
    for own, other in ("AB", "BA"):
        state, measured = found[own]
        axes = Attitude.of(earth, Spacecraft(), measured).axes(TIME_S, state)
        assert angle_deg(axes[:, 2], -state[:, :3]).max() < 3
        assert angle_deg(axes[:, 0], (found[other][0] - state)[:, :3]).max() < 0.5
        forward.append(angle_deg(axes[:, 0], state[:, 3:]).mean() < 90)
    assert sorted(forward) == [False, True]


@pytest.mark.parametrize("letter", "AB")
def test_a_long_gap_is_bridged_whichever_way_it_flies(pair, letter):
    earth, (state, measured) = pair[0], pair[1][letter]
    gap = (measured.time > after(ORIGIN, 4000)) & (measured.time < after(ORIGIN, 9000))
    whole, holed = (
        Attitude.of(earth, Spacecraft(), series)
        for series in (measured, measured._replace(flagged=gap))
    )
    assert np.count_nonzero(~holed.is_measured(TIME_S)) == pytest.approx(500, abs=2)
    true, bridged = whole.axes(TIME_S, state), holed.axes(TIME_S, state)
    # Pointing at the partner, it yaws by ±1.7° about the law, and that much is not known.
    assert angle_deg(true[:, 0], bridged[:, 0]).max() < 3.5
    assert angle_deg(true[:, 2], bridged[:, 2]).max() < 1


def test_yaw_steering_keeps_y_across_the_sun_and_x_towards_it(pair):
    earth, (state, _) = pair[0], pair[1]["A"]
    axes = Attitude.of(earth, Spacecraft(attitude="yaw_steering")).axes(TIME_S, state)
    np.testing.assert_allclose(angle_deg(axes[:, 1], earth.sun_gcrf_m(TIME_S)), 90)
    assert angle_deg(axes[:, 0], earth.sun_gcrf_m(TIME_S)).max() < 90
    np.testing.assert_allclose(np.linalg.det(axes), 1)


def aem(path, rows, **meta):
    meta = {"REF_FRAME_A": "EME2000", "REF_FRAME_B": "SC_BODY_1", "TIME_SYSTEM": "GPS"} | meta
    lines = [f"{key} = {value}" for key, value in ({"ATTITUDE_TYPE": "QUATERNION"} | meta).items()]
    head = ["CCSDS_AEM_VERS = 1.0", "META_START", *lines, "META_STOP", "DATA_START"]
    path.write_text("\n".join([*head, *rows, "DATA_STOP"]))
    return path


def test_every_way_of_writing_one_attitude_reads_the_same(tmp_path):
    """The quaternion is the first of the standard's example, which is Z, X, Z by 10°, 20°, 30°."""
    last, back = "0.171010 -0.030154 0.336824 0.925417", "-0.171010 0.030154 -0.336824 0.925417"
    for row, meta in (
        (last, {}),
        ("0.925417 0.171010 -0.030154 0.336824", {"QUATERNION_TYPE": "FIRST"}),
        (back, {"ATTITUDE_DIR": "B2A"}),
        (back, {"REF_FRAME_A": "SC_BODY_1", "REF_FRAME_B": "GCRF"}),
        ("10 20 30 1 1 1", {"ATTITUDE_TYPE": "EULER_ANGLE/RATE", "EULER_ROT_SEQ": "313"}),
        ("-80 70 30 1", {"ATTITUDE_TYPE": "SPIN"}),
    ):
        found = read_attitudes(
            open_source(aem(tmp_path / "a", [f"2020-153T00:00:00Z {row}"], **meta))
        )
        expected = Rotation.from_euler("ZXZ", [10, 20, 30], degrees=True).as_matrix().T
        np.testing.assert_allclose(found.to_body[0], expected, atol=3e-6)
        assert found.time[0] == np.datetime64("2020-06-01")


def test_the_aem_samples_read_and_xml_is_refused_by_name(shared):
    folder = shared / "formats" / "ccsds_aem"
    sizes = [read_attitudes(open_source(path)).time.size for path in sorted(folder.glob("*.txt"))]
    assert sizes[:3] == [8, 4, 1]
    with pytest.raises(ekfpod.InputError, match="in XML"):
        read_attitudes(open_source(folder / "AEMExample03.xml"))


@pytest.mark.parametrize("frame", ["EME2000", "ITRF2014"])
def test_a_yaw_steering_satellite_needs_its_law_or_its_quaternions(simulate, tmp_path, frame):
    craft = {"spacecraft.attitude": "yaw_steering", "spacecraft.antenna_offset_m": [0.3, 0.1, -0.4]}
    data = simulate(settings=craft)
    by_law = ekfpod.smooth(data, reference=data / "truth.sp3")
    assert by_law.summary["reference"]["rms_3d_m"] < 0.015
    earth, time_s = Earth(by_law.time_gps[0], 0, 11_000), 30.0 * np.arange(by_law.time_gps.size)
    law = Attitude.of(earth, Spacecraft(attitude="yaw_steering"))
    axes = law.axes(time_s, by_law.estimates["smoothed"].state[:, :6])
    if frame != "EME2000":
        axes = axes @ earth.gcrf_to_itrf(time_s).transpose(0, 2, 1)
    quaternions = Rotation.from_matrix(axes).inv().as_quat()
    quaternions[::3] *= -1
    rows = [
        f"{iso(t)} {' '.join(map(str, q))}"
        for t, q in zip(by_law.time_gps, quaternions, strict=True)
    ]
    wrong = {"spacecraft.attitude": "nadir_forward"}
    measured = ekfpod.smooth([data, aem(tmp_path / "a", rows, REF_FRAME_A=frame)], wrong)
    assert measured.summary["attitude"] == "measured"
    assert ekfpod.compare(measured, by_law)["max_3d_m"] < 1e-4
    assert ekfpod.compare(ekfpod.smooth(data, wrong), by_law)["rms_3d_m"] > 0.1
    inputs = [data / name for name in ("observations.rnx", "gps.sp3", "gps.clk", "gps.atx")]
    (tmp_path / "inbox").mkdir()
    (tmp_path / "a").rename(tmp_path / "inbox" / "a")
    list(
        ekfpod.stream(
            [*inputs, data / "spacecraft.toml"],
            wrong,
            inbox=tmp_path / "inbox",
            out=tmp_path / "out",
            once=True,
        )
    )
    assert ekfpod.compare(tmp_path / "out" / "orbit.sp3", by_law)["rms_3d_m"] < 0.01
