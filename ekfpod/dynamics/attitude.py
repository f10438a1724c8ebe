"""How the spacecraft is turned: as measured where it is, and by a law elsewhere."""

from dataclasses import dataclass
from typing import NamedTuple

import erfa
import numpy as np

from ekfpod.base.arrays import Bools, Floats, Ints, unit
from ekfpod.base.errors import InputError
from ekfpod.earth.frames import Earth, orbit_axes
from ekfpod.earth.time import seconds_since
from ekfpod.formats.series import Attitudes, matrices_of
from ekfpod.scenario.sections.spacecraft import Spacecraft

_SHORT_GAP_S = 60.0


class _Samples(NamedTuple):
    time_s: Floats
    to_body: Floats
    earth_fixed: Bools
    joined: Bools
    """The attitude may be interpolated from this sample to the next."""


@dataclass(frozen=True)
class Attitude:
    earth: Earth
    law: str
    """If it is unknown, the axes are those of `nadir_forward`, and give only the local horizon."""
    held: Floats
    """The body's axes under the inertial law."""
    samples: _Samples | None

    @classmethod
    def of(cls, earth: Earth, craft: Spacecraft, measured: Attitudes | None = None) -> "Attitude":
        held = matrices_of(np.array([craft.inertial_quaternion]))[0]
        law = craft.attitude or "nadir_forward"
        if law == "unknown" or measured is None or np.count_nonzero(good := ~measured.flagged) < 2:
            return cls(earth, law, held, None)
        time_s = seconds_since(earth.origin, measured.time[good])
        spacing_s = np.diff(time_s)
        joined = spacing_s <= max(_SHORT_GAP_S, 1.5 * float(np.median(spacing_s)))
        joined &= np.diff(np.cumsum(measured.opens)[good]) == 0
        samples = _Samples(time_s, measured.to_body[good], measured.earth_fixed[good], joined)
        return cls(earth, law, held, samples)

    def is_measured(self, time_s: Floats) -> Bools:
        if self.samples is None:
            return np.zeros(time_s.size, dtype=bool)
        nodes_s, before = self.samples.time_s, _interval(self.samples.time_s, time_s)
        beyond_s = np.maximum(nodes_s[before] - time_s, time_s - nodes_s[before + 1])
        return self.samples.joined[before] & (beyond_s <= 1.0)

    def axes(self, time_s: Floats, state_gcrf: Floats) -> Floats:
        """The body's axes as rows in GCRF (n, 3, 3), along a track in time order.

        Across a gap the measured departure from the law is interpolated, so there is no jump, and
        a satellite that flies backward stays so.
        """
        by_law, known = self._by_law(time_s, state_gcrf), self.is_measured(time_s)
        if self.samples is None or not known.any():
            return by_law
        axes, at_s = by_law.copy(), time_s[known]
        axes[known] = turning_evenly(self.samples.time_s, self.samples.to_body, at_s)
        turning = np.flatnonzero(known)[
            self.samples.earth_fixed[_interval(self.samples.time_s, at_s)]
        ]
        axes[turning] = axes[turning] @ self.earth.gcrf_to_itrf(time_s[turning])
        if not known.all():
            departure = axes[known] @ by_law[known].transpose(0, 2, 1)
            inside_s = np.clip(time_s[~known], at_s[0], at_s[-1])
            axes[~known] = turning_evenly(at_s, departure, inside_s) @ by_law[~known]
        return axes

    def _by_law(self, time_s: Floats, state_gcrf: Floats) -> Floats:
        if self.law == "inertial":
            return np.tile(self.held, (time_s.size, 1, 1))
        if self.law == "yaw_steering":
            z = -unit(state_gcrf[:, :3])
            y = unit(np.cross(z, self.earth.sun_gcrf_m(time_s)))
            return np.stack([np.cross(y, z), y, z], axis=1)
        way = -1 if self.law == "nadir_backward" else 1
        return nadir_axes(state_gcrf) * np.array([[way], [way], [1]])


def require_attitude(law: str | None, who: str) -> None:
    if law == "unknown":
        raise InputError(
            f"{who} needs the attitude, and spacecraft.attitude is unknown. Set it to the law that "
            "the satellite flies, or unset it and give an attitude file."
        )


def nadir_axes(state_gcrf: Floats) -> Floats:
    """X forward and Z to nadir."""
    radial, along, cross = orbit_axes(state_gcrf).transpose(1, 0, 2)
    return np.stack([along, -cross, -radial], axis=1)


def _interval(nodes_s: Floats, time_s: Floats) -> Ints:
    """A time on a node, to within a receiver clock's error, counts as after it."""
    return np.clip(np.searchsorted(nodes_s, time_s + 0.01) - 1, 0, max(nodes_s.size - 2, 0))


def turning_evenly(nodes_s: Floats, matrices: Floats, time_s: Floats) -> Floats:
    """About one axis and at a steady rate from each node to the next, the short way."""
    before = _interval(nodes_s, time_s)
    after = np.minimum(before + 1, nodes_s.size - 1)
    share = (time_s - nodes_s[before]) / np.maximum(nodes_s[after] - nodes_s[before], 1e-9)
    turn = erfa.rm2v(matrices[after] @ matrices[before].transpose(0, 2, 1))
    return erfa.rv2m(share[:, None] * turn) @ matrices[before]
