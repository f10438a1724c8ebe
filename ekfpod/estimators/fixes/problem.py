"""Fixes as the rows of the linear system, of one step or of a whole arc.

On each of the axes radial, along-track and cross-track,

    fix = antenna + Σ Gauss–Markov errors + a cos ωt + b sin ωt + white noise,

and the radial one has a constant besides. The lasting errors are those of the broadcast ephemeris,
of multipath and of the ionosphere. A sum over a few fixed correlation times stands for any mixture
of them, and is linear in its variances. They step when a satellite rises or sets, and drift
smoothly in between. No such sum is smooth, so the drift is a swing, with Gauss–Markov a and b.
Without it a few minutes of fixes would seem to tell the velocity far better than they do.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Bools, Floats, Ints, group_starts, rotate
from ekfpod.base.display import AXES
from ekfpod.dynamics.force import Parameter
from ekfpod.dynamics.priors import usual_empirical_nm_s2
from ekfpod.dynamics.thrust import Thrust
from ekfpod.earth.frames import orbit_axes
from ekfpod.measurements.noise import PASS_S
from ekfpod.measurements.receiver import Antenna
from ekfpod.navigator.backward import Smoothed, run_backward
from ekfpod.navigator.forward import Forward, Run, run_forward
from ekfpod.navigator.layout import Block, StateLayout, gauss_markov
from ekfpod.navigator.motion import MotionNoise, motion_blocks
from ekfpod.navigator.problem import share
from ekfpod.navigator.system import Estimate, Process, Rows
from ekfpod.scenario.settings import Settings

HEIGHT_BIAS, LASTING = "height_bias", "fix_error"
USUAL_SIGMA_M = 5.0
"""Of a single-frequency fix on one axis. It is only where the estimate starts."""
_SWING_PERIOD_S, _SWING_TAU_S = PASS_S, 3 * PASS_S
_BIAS_WANDER = 0.02
"""Of its a priori sigma in an hour, where a run may last for months of changing ionosphere."""


class Misfits(NamedTuple):
    """By node; NaN where it has no fix."""

    rtn_m: Floats
    """The fix less the nominal place of the antenna."""
    axes: Floats
    late_s: Floats
    """From the node to the fix."""

    @classmethod
    def none(cls, nodes: int) -> "Misfits":
        return cls(*(np.full((nodes, *shape), np.nan) for shape in ((3,), (3, 3), ())))

    @classmethod
    def of(
        cls, time_s: Floats, fix_gcrf_m: Floats, nominal: Floats, node_s: Floats, antenna: Antenna
    ) -> "Misfits":
        """Of nodes that all have one. `nominal` is the state at the time of each fix."""
        axes, modelled_m = orbit_axes(nominal), antenna.along(time_s, nominal).position_gcrf_m
        return cls(rotate(axes, fix_gcrf_m - modelled_m), axes, time_s - node_s)


def first_variances_m2(settings: Settings, sigma_m: float) -> Floats:
    """(white noise, then each correlation time, then the swing; axes)."""
    given = settings.fixes
    count = len(given.correlated_tau_s) + 1
    lasting_m2 = np.square(given.correlated_sigma_m or (sigma_m,) * 3) / count
    return np.vstack([np.square(given.sigma_m or (sigma_m,) * 3), *[lasting_m2] * count])


def first_noise(settings: Settings, drag_m_s2: float, thrust: Thrust) -> MotionNoise:
    given = settings.process_noise.sigma_nm_s2
    sigma_nm_s2 = usual_empirical_nm_s2(drag_m_s2) if given is None else np.array(given)
    return MotionNoise(settings.process_noise, sigma_nm_s2, thrust)


@dataclass(frozen=True)
class FixProblem:
    settings: Settings
    parameters: Sequence[Parameter]
    drag_m_s2: float
    time_s: Floats
    steps: tuple[Floats, Floats]
    """The `dense` and `offset` of the process."""
    misfits: Misfits
    used: Bools
    """By node."""
    variance_m2: Floats
    """As `first_variances_m2` has them."""
    noise: MotionNoise
    prior: Estimate | None = None
    """Of the leading states at the first node."""

    @cached_property
    def nodes(self) -> Ints:
        """Those with a fix, each of which has three rows."""
        return np.flatnonzero(~np.isnan(self.misfits.late_s))

    @property
    def terms(self) -> Ints:
        """The row of `variance_m2` for each three lasting states. The swing has a and b."""
        return np.r_[1 : len(self.variance_m2), len(self.variance_m2) - 1]

    @cached_property
    def layout(self) -> StateLayout:
        given, time_s = self.settings.fixes, self.time_s
        decay, added = gauss_markov(time_s, given.height_bias_sigma_m, np.inf)
        added[1:, 0] += self.noise.endless * _BIAS_WANDER**2 * added[0] * np.diff(time_s) / 3600
        labels = [f"{LASTING}_{axis}_{i}" for i in range(self.terms.size) for axis in AXES]
        sigma_m = np.sqrt(self.variance_m2[self.terms]).ravel()
        tau_s = np.repeat([*given.correlated_tau_s, _SWING_TAU_S, _SWING_TAU_S], 3)
        return StateLayout(
            [
                *motion_blocks(time_s, self.parameters, self.noise),
                Block(HEIGHT_BIAS, [HEIGHT_BIAS], ["m"], decay, added),
                Block(LASTING, labels, ["m"] * len(labels), *gauss_markov(time_s, sigma_m, tau_s)),
            ]
        )

    @property
    def core(self) -> int:
        """The number of leading states that a solution keeps."""
        return self.layout[HEIGHT_BIAS].stop

    @cached_property
    def process(self) -> Process:
        return Process(*self.steps, self.layout.decay, self.layout.noise, *(self.prior or ()))

    @cached_property
    def rows(self) -> Rows:
        rtn_m, axes, late_s = (part[self.nodes] for part in self.misfits)
        lasting = np.arange(self.core, len(self.layout.labels)).reshape(-1, 3).T
        columns = np.hstack([np.tile([*range(6), self.core - 1], (3, 1)), lasting])
        partials = np.ones((self.nodes.size, *columns.shape))
        partials[..., :3], partials[..., 3:6] = axes, axes * late_s[:, None, None]
        partials[:, 1:, 6] = 0.0
        angle_rad = 2 * np.pi / _SWING_PERIOD_S * self.time_s[self.nodes, None]
        partials[..., -2], partials[..., -1] = np.cos(angle_rad), np.sin(angle_rad)
        return Rows(
            3 * group_starts(self.nodes, self.time_s.size),
            np.tile(columns, (self.nodes.size, 1)),
            partials.reshape(-1, columns.shape[1]),
            rtn_m.ravel(),
            np.where(self.used[self.nodes, None], self.variance_m2[0], np.inf).ravel(),
            np.full(rtn_m.size, -1),
        )

    def with_kicks(self, variance_m2_s2: Floats) -> "FixProblem":
        thrust = replace(self.noise.thrust, variance_m2_s2=variance_m2_s2)
        return replace(self, noise=replace(self.noise, thrust=thrust))

    def with_forces(self, empirical_nm_s2: Floats) -> "FixProblem":
        return replace(self, noise=replace(self.noise, empirical_nm_s2=empirical_nm_s2))

    def forward(self, core: int = 0) -> Forward:
        return run_forward(self.process, self.rows, core)

    def solved(self) -> "FixFit":
        forward = self.forward(self.core)
        smoothed = run_backward(self.process, self.rows, forward, jumps=True)
        return FixFit(self, forward, smoothed)

    def errors_m(self, run: Run) -> Floats:
        """(fixes, axes): each fix less that run's antenna, with all of its error left in."""
        own = slice(self.core - 1, len(self.layout.labels))
        return (run.residual + share(self.rows, own, run.state)).reshape(-1, 3)

    def normalised(self, run: Run, step_share: float = 0.0) -> Floats:
        """(fixes, axes): each against what all else says of it, in sigmas (Baarda's w).

        The lasting errors may step besides, by `step_share` of their sigma.
        """
        further_m2 = step_share**2 * self.variance_m2[1:].sum(axis=0)
        white_m2, explained_m2 = self.variance_m2[0], run.explained.reshape(-1, 3)
        used = self.used[self.nodes, None]
        kept = np.where(used, np.maximum(1 - explained_m2 / white_m2, 1e-9), 1.0)
        spread_m2 = np.where(used, white_m2 / kept, white_m2 + explained_m2)
        return run.residual.reshape(-1, 3) / kept / np.sqrt(spread_m2 + further_m2)


class FixFit(NamedTuple):
    problem: FixProblem
    forward: Forward
    smoothed: Smoothed
