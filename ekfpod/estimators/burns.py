"""Measuring the burns of a fit: the changes of velocity that the forces do not explain."""

from typing import NamedTuple, Protocol

import numpy as np

from ekfpod.base.arrays import Floats, rotate
from ekfpod.dynamics.trajectory import Trajectory
from ekfpod.earth.frames import orbit_axes
from ekfpod.navigator.backward import Smoothed, as_screened, run_backward
from ekfpod.navigator.forward import Forward, run_forward
from ekfpod.navigator.motion import MotionNoise
from ekfpod.navigator.system import Process, Rows

_SUM, _VELOCITY = slice(6, 9), slice(3, 6)


class System(Protocol):
    @property
    def process(self) -> Process: ...
    @property
    def rows(self) -> Rows: ...


class Fit(Protocol):
    """A run of the smoother, whatever it has measured."""

    @property
    def nominal(self) -> Trajectory: ...
    @property
    def noise(self) -> MotionNoise | None: ...
    @property
    def problem(self) -> System: ...
    @property
    def forward(self) -> Forward: ...
    @property
    def smoothed(self) -> Smoothed: ...


class Burn(NamedTuple):
    opens_s: float
    closes_s: float
    centre_s: float
    delta_v_rtn_m_s: Floats
    given: bool


def measure_burns(fit: Fit) -> list[Burn]:
    """One for each window."""
    if fit.noise is None:
        return []
    nominal, run = fit.nominal, fit.smoothed.run
    miss, partials = nominal.steps
    burns = []
    for first, last in fit.noise.thrust.windows:
        k = np.arange(first, last + 1)
        carried = rotate(partials[k], run.state[k - 1, : partials.shape[2]]) + miss[k]
        moved, kick = np.hsplit(run.state[k, :6] - carried, 2)
        opens_s, closes_s = nominal.time_s[[first - 1, last]]
        # The displacement that came with the kicks tells when they happened.
        total = kick.sum(axis=0)
        along_total = total / max(total @ total, 1e-20)
        centre_s = (kick * nominal.time_s[k, None] - moved).sum(axis=0) @ along_total
        centre_s = float(np.clip(centre_s, opens_s, closes_s))
        # The axes turn by two degrees a step, so each step is resolved on its own.
        when_s = nominal.time_s[k] + centre_s - nominal.time_s[k] @ (kick @ along_total)
        axes = orbit_axes(nominal.at(np.clip(when_s, nominal.time_s[0], nominal.time_s[-1])))
        given = bool(fit.noise.thrust.given[k].any())
        burns.append(Burn(opens_s, closes_s, centre_s, rotate(axes, kick).sum(axis=0), given))
    return burns


def delta_v_sigmas_m_s(fit: Fit, burns: list[Burn]) -> list[Floats]:
    """The formal sigmas of each delta-v: radial, along-track, cross-track.

    The errors of the velocity before and after a burn are nearly the same, and those of its steps
    nearly cancel. So three more states add up the steps, and the smoother gives their covariance.
    """
    if not burns:
        return []
    assert fit.noise is not None
    process, rows = as_screened(fit.problem.process, fit.problem.rows, fit.forward)
    process = _with_sums(process)
    for first, last in fit.noise.thrust.windows:
        steps = process.dense[first : last + 1]
        steps[:, _SUM] = -steps[:, _VELOCITY]
        steps[1:, _SUM, _VELOCITY] += np.eye(3)
        steps[1:, _SUM, _SUM] = np.eye(3)
    rows = rows._replace(columns=rows.columns + 3 * (rows.columns >= _SUM.start))
    covariance = run_backward(process, rows, run_forward(process, rows, _SUM.stop)).run.covariance
    axes = orbit_axes(fit.nominal.at(np.array([burn.centre_s for burn in burns])))
    total = np.concatenate([0 * axes, axes, axes], axis=2)
    ends = covariance[[last for _, last in fit.noise.thrust.windows]]
    return list(np.sqrt(np.abs(np.einsum("bij,bjk,bik->bi", total, ends, total))))


def _with_sums(process: Process) -> Process:
    """With three states after the orbit, which are zero throughout."""

    def widened(values: Floats, *axes: int) -> Floats:
        for axis in axes if values.size else ():
            values = np.insert(values, [_SUM.start] * 3, 0.0, axis=axis)
        return values

    return Process(
        widened(process.dense, 1, 2),
        widened(process.offset, 1),
        widened(process.decay, 1),
        widened(process.noise, 1),
        widened(process.first_state, 0),
        widened(process.first_covariance, 0, 1),
    )
