"""Seams: where one solution of the orbits and clocks gives way to the next.

Every satellite steps at a seam. That is how seams are found, so it does not matter whether they
lie between files or inside one, and files that were cut from one solution have none. A seam's time
is that of the later solution's first node.
"""

from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Bools, Floats, norm, unit
from ekfpod.base.chance import count_limit
from ekfpod.earth.frames import with_spin, without_spin

FALSE_SEAMS_PER_DAY = 0.01
_LARGE_SIGMAS, _CHANCE_OF_LARGE = 2.0, 0.1
"""A Gaussian step is that large half as often; the rest allows for heavy tails."""
_SIDE = 6
"""Nodes on each side of an interval. Between them a polynomial fits an orbit to its rounding."""
_FEWEST_BESIDE = 4
"""With fewer nodes between it and an end, rounding hides where a step of centimetres lies."""
_SIDEWAYS = 1 / 7
"""The share of an error along or across a satellite's track that shows in a range."""
_ROUNDING_M = 1e-3
"""What the millimetres of an SP3 file make of the estimate of a step."""


class OrbitSeams(NamedTuple):
    time_s: Floats
    step_itrf_m: Floats
    """(seams, satellites, 3); zero where a satellite lacks the nodes to tell."""


def all_step(sigmas: Floats, interval_s: Floats) -> Bools:
    """The intervals in which more steps (intervals, series) are large than chance allows."""
    known = np.count_nonzero(~np.isnan(sigmas), axis=1)
    chance = FALSE_SEAMS_PER_DAY * float(np.median(interval_s)) / 86_400
    limits = {n: count_limit(chance, n, _CHANCE_OF_LARGE) for n in set(known.tolist())}
    large = np.count_nonzero(np.abs(sigmas) > _LARGE_SIGMAS, axis=1)
    return large >= np.array([limits[n] for n in known.tolist()])


def find_orbit_seams(node_s: Floats, position_itrf_m: Floats) -> OrbitSeams:
    """From positions (nodes, satellites, 3). A seam needs four nodes on each side."""
    found: dict[float, Floats] = {}
    if node_s.size >= 2 * _SIDE:
        position_m, weights = position_itrf_m, _weights(node_s)
        step_m, range_m = _steps_m(node_s, position_m, weights)
        sigma_m = np.fmax(_robust_sigmas(range_m), _ROUNDING_M)
        # A step also shows in the intervals beside its own, so the largest is taken out first.
        while (stepping := all_step(range_m / sigma_m, np.diff(node_s))).any():
            window = int(np.argmax(np.nansum(norm(step_m) / sigma_m, axis=1) * stepping))
            tried = []
            for place in _places(window, len(weights)):
                time_s, share = float(node_s[window + place]), weights[window, place:].sum()
                own_m = np.nan_to_num(with_spin(step_m[window], np.array([time_s]))) / share
                rest_m = position_m - own_m * (node_s >= time_s)[:, None, None]
                left = _steps_m(node_s, rest_m, weights)
                tried.append((np.nansum(left[1] / sigma_m), time_s, own_m, rest_m, left))
            _, time_s, own_m, position_m, (step_m, range_m) = min(tried, key=lambda own: own[0])
            if time_s in found:
                break
            found[time_s] = own_m
    steps = np.array([found[time_s] for time_s in sorted(found)])
    return OrbitSeams(np.array(sorted(found)), steps.reshape(-1, *position_itrf_m.shape[1:]))


def _places(window: int, windows: int) -> range:
    """The nodes of a window at which its step may lie: the middle one, or those towards an end."""
    first = _FEWEST_BESIDE if window == 0 else _SIDE
    last = 2 * _SIDE - _FEWEST_BESIDE if window == windows - 1 else _SIDE
    return range(first, last + 1) if windows > _SIDE else range(_SIDE, _SIDE + 1)


def _weights(node_s: Floats) -> Floats:
    """Of each window's highest divided difference, over that of a step in its middle."""
    times = np.lib.stride_tricks.sliding_window_view(node_s, 2 * _SIDE)
    weights = 1 / (times[:, :, None] - times[:, None, :] + np.eye(2 * _SIDE)).prod(axis=2)
    return weights / weights[:, _SIDE:].sum(axis=1, keepdims=True)


def _steps_m(node_s: Floats, position_itrf_m: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The step amid each window that leaves a polynomial through it, and its size in range."""
    windows = np.lib.stride_tricks.sliding_window_view
    still = without_spin(position_itrf_m, node_s[:, None])
    step_m = np.einsum("ksaj,kj->ksa", windows(still, 2 * _SIDE, axis=0), weights)
    up = unit((still[:-1] + still[1:])[_SIDE - 1 : 1 - _SIDE])
    radial_m2 = np.sum(step_m * up, axis=2) ** 2
    return step_m, np.sqrt(radial_m2 + _SIDEWAYS**2 * np.abs(norm(step_m) ** 2 - radial_m2))


def _robust_sigmas(size_m: Floats) -> Floats:
    """For each satellite; NaN where it has no steps."""
    middle = np.count_nonzero(~np.isnan(size_m), axis=0) // 2
    return 1.4826 * np.take_along_axis(np.sort(size_m, axis=0), middle[None], axis=0)[0]
