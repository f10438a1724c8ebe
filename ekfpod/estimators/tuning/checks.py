"""Judging noise settings by data that the orbit has not seen: held-out satellites, and overlaps."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ekfpod.base.arrays import Floats, rotate
from ekfpod.base.parallel import threads
from ekfpod.earth.frames import orbit_axes
from ekfpod.estimators.problem import build_problem
from ekfpod.estimators.smoother import SmootherRun
from ekfpod.estimators.tuning.values import problem_with
from ekfpod.navigator.backward import cut_out, run_backward
from ekfpod.navigator.forward import Run, run_forward
from ekfpod.navigator.layout import ANTENNA, ORBIT
from ekfpod.navigator.system import Process, Rows

_FOLDS = 4
_BLOCK_S = 2700.0
"""Longer than a pass, so that the scores of two blocks are nearly independent."""


class HeldOut(NamedTuple):
    """How badly each satellite's measurements fit an orbit that was made without it."""

    chi_square: Floats
    """For each block of time."""
    rms_m: float
    """The same in all, as the white noise at zenith that would score as much."""

    def gain_sigmas(self, other: "HeldOut") -> float:
        """By how many standard errors this score is the better one."""
        gain = other.chi_square - self.chi_square
        spread = float(np.std(gain, ddof=1)) if gain.size > 2 else 0.0
        return float(gain.mean() * np.sqrt(gain.size) / spread) if spread else 0.0


def smoothed(process: Process, rows: Rows) -> Run:
    """Without screening, and without covariances."""
    return run_backward(process, rows, run_forward(process, rows, core=0)).run


def held_out(fit: SmootherRun, keys: Mapping[str, Any]) -> HeldOut:
    """Score the orbits that those settings give, each without a quarter of the passes.

    Every orbit is judged by the phase alone, under the fit's own model of its errors. So an orbit
    gains nothing by following the code's errors, and the errors of the GPS clocks do not drown the
    orbit's. Without phase, the code serves.
    """
    arc, problem = fit.screened, problem_with(fit, keys)
    kind, node = arc.links.leading_kind, arc.links.tracking.node
    # Dealt out in the order of rising, so that each fold takes a like share of every epoch.
    _, rises, track = np.unique(arc.in_sight.number, return_index=True, return_inverse=True)
    fold = np.repeat(np.argsort(np.argsort(rises))[track] % _FOLDS, 2)
    judge = build_problem(arc, None)
    noise, judged = judge.process.noise.copy(), judge.rows.variance.copy()
    noise[:, judge.layout[ORBIT]], judged[1 - kind :: 2] = 0.0, np.inf
    placing = ORBIT, *(f"{ANTENNA}_{letter}" for letter in "xyz")

    def unseen(index: int) -> Floats:
        variance = np.where(fold == index, np.inf, problem.rows.variance)
        state = smoothed(problem.process, problem.rows._replace(variance=variance)).state
        value = judge.rows.value - sum(problem.share(block, state) for block in placing)
        whole, rest = (
            run_forward(
                judge.process._replace(noise=noise),
                judge.rows._replace(value=value, variance=own),
                0,
                keep=False,
            ).chi_square
            for own in (judged, np.where(fold == index, np.inf, judged))
        )
        return whole - rest

    with threads() as pool:
        chi_square = np.sum(list(pool.map(unseen, range(_FOLDS))), axis=0)
    used = np.isfinite(judged[kind::2])
    block = (arc.nominal.time_s - arc.nominal.time_s[0]) // _BLOCK_S
    totals = np.bincount(block.astype(np.int64), chi_square)[
        np.unique(block[node[used]]).astype(int)
    ]
    sigma_m = np.hypot((arc.sizes.code_m, arc.sizes.phase_m)[kind], arc.sizes.correlated_m)
    return HeldOut(totals, float(sigma_m * np.sqrt(totals.sum() / used.sum())))


def overlap_differences_m(fit: SmootherRun, length: int, shared: int) -> Floats:
    """The later orbit less the earlier (epochs, radial along cross), NaN outside the overlaps.

    The arc is cut into pieces of `length` epochs that share `shared`; each starts from nothing.
    """
    problem = build_problem(fit.screened, fit.noise)
    process, rows = problem.process, problem.rows
    epochs = len(process.noise)
    difference, earlier = np.full((epochs, 3), np.nan), None
    for first in range(0, epochs - shared - (length - shared) // 2, length - shared):
        position = smoothed(*cut_out(process, rows, slice(first, first + length))).state[:, :3]
        if earlier is not None:
            difference[first : first + shared] = position[:shared] - earlier[-shared:]
        earlier = position
    return rotate(orbit_axes(fit.arc.nominal.state_gcrf), difference)
