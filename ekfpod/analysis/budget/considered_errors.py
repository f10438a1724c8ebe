"""Errors of the force model, as forces whose parameters have unit variance."""

from dataclasses import dataclass

import numpy as np

from ekfpod.analysis.simulation.truth import draw_gauss_markov
from ekfpod.base.arrays import Floats, norm, rotate_back
from ekfpod.base.constants import EARTH_GM_M3_S2, EARTH_RADIUS_M, NANO
from ekfpod.base.errors import InputError
from ekfpod.base.journal import Journal
from ekfpod.dynamics.force import Acceleration, Force, Parameter, Track
from ekfpod.dynamics.harmonics import harmonic_acceleration
from ekfpod.dynamics.model import gravity_field
from ekfpod.dynamics.tides import PERMANENT_TIDE_C20
from ekfpod.earth.frames import orbit_axes
from ekfpod.scenario.settings import Settings

DRAWS = 96
"""An error with too many independent parts to follow each is stood for by so many random ones."""


def _named(source: str, count: int) -> tuple[Parameter, ...]:
    return (Parameter(source, "1", 0.0),) * count


@dataclass(frozen=True)
class Share:
    """Of a force that is proportional to its first parameter."""

    source: str
    force: Force
    share: float

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return _named(self.source, 1)

    def evaluate(self, track: Track) -> Acceleration:
        whole = self.force.parameters[0].a_priori * self.force.evaluate(track).partials[0]
        return Acceleration(partials=(self.share * whole,))


@dataclass(frozen=True)
class MassError:
    share: float
    parameters = _named("gm", 1)

    def evaluate(self, track: Track) -> Acceleration:
        position = track.position_gcrf_m
        return Acceleration(
            partials=(-self.share * EARTH_GM_M3_S2 * position / norm(position)[:, None] ** 3,)
        )


@dataclass(frozen=True)
class FieldErrors:
    fields: Floats
    """(count, degree, order, C or S)"""

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return _named("gravity", len(self.fields))

    def evaluate(self, track: Track) -> Acceleration:
        at = track.position_itrf_m
        itrf = (harmonic_acceleration(at, f, EARTH_GM_M3_S2, EARTH_RADIUS_M) for f in self.fields)
        return Acceleration(partials=tuple(rotate_back(track.gcrf_to_itrf, part) for part in itrf))


@dataclass(frozen=True)
class RandomForces:
    sigma_nm_s2: tuple[float, float, float]
    tau_s: float
    parameters = _named("other_forces", DRAWS)

    def evaluate(self, track: Track) -> Acceleration:
        sigma = np.tile(self.sigma_nm_s2, DRAWS) * NANO / np.sqrt(DRAWS)
        rtn = draw_gauss_markov(track.time_s, sigma, self.tau_s, np.random.default_rng(0))
        gcrf = rtn.reshape(-1, DRAWS, 3) @ orbit_axes(track.state_gcrf)
        return Acceleration(partials=tuple(gcrf.transpose(1, 0, 2)))


def field_errors(settings: Settings, time: np.datetime64, journal: Journal) -> list[Force]:
    """The difference of two fields, as one lumped error; or fields drawn from degree variances."""
    given = settings.budget
    if given.gravity_file and given.gravity_sigma:
        raise InputError("budget.gravity_file and budget.gravity_sigma are both set. Keep one.")
    size = given.gravity_degree + 1
    degree, order = np.indices((size, size))
    if given.gravity_file:
        fields = np.zeros((1, size, size, 2))
        for sign, path in ((1, given.gravity_file), (-1, settings.dynamics.gravity_file)):
            chosen = settings.changed(dynamics={"gravity_file": path, "gravity_degree": size - 1})
            field = gravity_field(chosen.dynamics, time, journal)
            own = slice(field.degree + 1)
            scale = field.gm_m3_s2 / EARTH_GM_M3_S2 * (field.radius_m / EARTH_RADIUS_M) ** degree
            fields[0, own, own] += sign * scale[own, own, None] * field.coefficients
            fields[0, 2, 0, 0] -= sign * PERMANENT_TIDE_C20 * (field.tide_system == "zero_tide")
    elif given.gravity_sigma:
        sigma = given.gravity_sigma * (np.maximum(degree, 1) / (size - 1)) ** given.gravity_power
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (DRAWS, size, size, 2))
        fields = signs * sigma[..., None] / np.sqrt(DRAWS)
    else:
        return []
    exists = np.stack([order <= degree, (order <= degree) & (order > 0)], axis=-1)
    return [FieldErrors(given.gravity_scale * fields * exists * (degree >= 2)[..., None])]
