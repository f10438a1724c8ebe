import numpy as np
import pytest

from ekfpod.base.constants import EARTH_RADIUS_M
from ekfpod.dynamics.attitude import Attitude
from ekfpod.dynamics.earthshine import earth_beams
from ekfpod.dynamics.force import Track
from ekfpod.dynamics.shape import Plates
from ekfpod.earth.frames import Earth
from ekfpod.scenario.sections.spacecraft import Plate, Spacecraft

EARTH = Earth(np.datetime64("2020-03-20", "ns"), 0, 60)
HELD = Attitude.of(EARTH, Spacecraft(attitude="inertial"))


def track(direction, height_m=450e3):
    position = (EARTH_RADIUS_M + height_m) * direction / np.linalg.norm(direction)
    return Track(EARTH, np.zeros(1), np.append(position, [0, 0, 7600.0])[None], HELD)


@pytest.mark.parametrize(
    ("specular", "diffuse", "expected"), [(0, 0, 1), (1, 0, 1), (0, 1, 13 / 9)]
)
def test_plates_that_tile_a_sphere_give_its_textbook_coefficients(specular, diffuse, expected):
    z, turn = np.linspace(-0.999, 0.999, 1000), 2.399963 * np.arange(1000)
    normals = np.column_stack(
        [np.sqrt(1 - z**2) * np.cos(turn), np.sqrt(1 - z**2) * np.sin(turn), z]
    )
    ball = Plates(
        [
            Plate(area_m2=0.004, normal=n, specular=specular, diffuse=diffuse)
            for n in normals.tolist()
        ]
    )
    at, flow = track(np.array([1.0, 0, 0])), np.array([[0.6, 0.0, 0.8]])
    np.testing.assert_allclose(ball.in_light(at, flow), expected * flow, atol=2e-3)
    np.testing.assert_allclose(ball.in_air(at, flow), flow, atol=2e-3)


def test_a_mirror_is_pushed_along_its_normal_and_not_from_behind():
    mirror = Plates([Plate(area_m2=1, normal=(0, 0, 1), specular=1)])
    at = track(np.array([1.0, 0, 0]))
    np.testing.assert_allclose(
        mirror.in_light(at, np.array([[0.6, 0, -0.8]])), [[0, 0, -1.28]], atol=1e-12
    )
    assert not mirror.in_light(at, np.array([[0.6, 0, 0.8]])).any()


@pytest.mark.parametrize(("side", "exitance"), [(-1, 0.77 / 4), (1, 0.77 / 4 + 0.195)])
def test_a_plate_over_the_equator_gets_the_flux_of_a_lambertian_sphere(side, exitance):
    at = track(side * EARTH.sun_gcrf_m(np.zeros(1))[0])
    up = at.position_gcrf_m[0] / np.linalg.norm(at.position_gcrf_m)
    flux = sum(share[0] * flow[0] @ up for flow, share in earth_beams(at))
    # The visible cap reaches 21° from the equator, where the Earth is a little different.
    assert flux == pytest.approx(
        exitance * (EARTH_RADIUS_M / (EARTH_RADIUS_M + 450e3)) ** 2, rel=0.01
    )
