"""Time tags that step against the ranges.

A receiver may step its clock, in the tags or in the ranges, and measure a millisecond earlier or
later from then on. Only if the tags lie does the satellite seem to jump along its track, by 7.6 m
for each millisecond. So each step is a suspicion, and the motion across it decides.
"""

from collections import Counter

import numpy as np

from ekfpod.base.arrays import Floats, Ints, norm
from ekfpod.base.constants import (
    EARTH_GM_M3_S2,
    EARTH_J2,
    EARTH_RADIUS_M,
    EARTH_RATE_RAD_S,
    SPEED_OF_LIGHT_M_S,
)
from ekfpod.base.display import first_few
from ekfpod.base.medians import group_median
from ekfpod.earth.time import iso
from ekfpod.measurements.sanity.fits import FIT_M, Sky
from ekfpod.measurements.sanity.lateness import Lateness, off_grid_s
from ekfpod.measurements.sanity.moves import carriers_of, moves_between
from ekfpod.measurements.sanity.steps import MILLISECOND_M, Finding, Steps, whole_milliseconds

_MS = 1e-3
_LEAST_MS = 0.2
"""A smaller step is lost in the errors of the positions around it."""
_WHOLE_MS = 0.01
"""A crystal's rate changes far too slowly to put a step this far from its whole milliseconds."""
_WINDOW_S, _WINDOW_EPOCHS = 250.0, 8
"""On each side. The forces beyond J2 move a satellite by a metre or two in that time."""
_HABIT = 5
"""A receiver whose like steps were honest so many times more than not is not asked again."""
_MOST_MS = 100


def _suspicions(steps: Steps) -> tuple[Floats, Floats]:
    """The milliseconds by which the tags, and the ranges, step into each epoch."""
    interval_s = np.diff(steps.tag_s, prepend=np.nan)
    odd_ms = np.where(interval_s > 0.09, off_grid_s(interval_s), 0.0) / _MS
    # Tags that are corrected for the clock drift with it, as they did in the three steps before.
    rates = np.append(np.zeros(3), np.nan_to_num(odd_ms / interval_s))[:-1]
    drift_ms = np.median(np.lib.stride_tricks.sliding_window_view(rates, 3), axis=1) * interval_s
    tags = np.round(odd_ms - drift_ms, 4)
    tags = np.where(np.abs(tags - np.rint(tags)) < _WHOLE_MS, np.rint(tags), tags)
    tags = np.where((np.abs(tags) >= _LEAST_MS) & (np.abs(odd_ms) >= _LEAST_MS), tags, 0.0)
    epoch = steps.observations.epoch
    # A range bends by 10 m/s² at most, which is far from 300 km unless the steps are minutes long.
    bend_m = steps.change(steps.code_change_m / interval_s[epoch]) * interval_s[epoch]
    large = np.abs(bend_m) > 0.7 * MILLISECOND_M
    ranges = whole_milliseconds(
        group_median(epoch[large], bend_m[large], tags.size), 0.3 * MILLISECOND_M
    )
    ranges *= np.bincount(epoch[large], minlength=tags.size) >= 4
    for k in np.flatnonzero(ranges[:-1]):
        ranges[k + 1] *= ranges[k + 1] * ranges[k] > 0  # the bend back is no step
    return tags, np.where(np.abs(ranges) <= _MOST_MS, ranges, 0.0)


def mend_steps(steps: Steps, sky: Sky | None, causal: bool) -> tuple[Steps, list[Finding]]:
    """The tags are taken to be right before the first step."""
    tags, ranges = _suspicions(steps)
    events = np.flatnonzero(np.abs(tags - ranges) >= _LEAST_MS).tolist()
    late_ms = np.zeros(tags.size)
    honest, untold, carriers = Counter[tuple[float, float]](), list[int](), None
    habits = {k: (np.ceil(abs(tags[k])), abs(ranges[k])) for k in events}
    for index, k in enumerate(events):
        if honest[habit := habits[k]] >= _HABIT:
            continue
        tag_s, size_ms, found = steps.tag_s, tags[k] - ranges[k], Lateness()
        window = np.arange(max(k - _WINDOW_EPOCHS, 0), min(k + _WINDOW_EPOCHS, tag_s.size))
        window = window[np.abs(tag_s[window] - tag_s[k]) < _WINDOW_S]
        window = window[window < (k + 1 if causal else [*events[index + 1 :], tag_s.size][0])]
        window = window[window >= max(untold, default=0)]
        if sky and np.count_nonzero(window < k) >= 2:
            carriers = carriers or carriers_of(steps)
            shift_s = -_MS * np.cumsum(late_ms)[window]
            found = _step(steps, sky, window, shift_s, k, size_ms, carriers)
        if found.is_confirmed:
            # The ionosphere can bend one frequency into a step, so its like have a say too.
            honest[habit] -= 1
            late_ms[k] = size_ms * (honest[habit] < 0 or not causal)
        elif found.is_refuted or size_ms % 1:  # only whole milliseconds are suspect in themselves
            honest[habit] += 1
        elif tags[k] and tag_s[k] - tag_s[k - 1] < _WINDOW_S:
            untold.append(k)
    if not causal:
        late_ms[[k for k in events if honest[habits[k]] > 0]] = 0.0
    time, findings = steps.observations.time, []
    if (mended := np.flatnonzero(late_ms)).size:
        listed = first_few([f"{late_ms[k]:+g} ms at {iso(time[k])}" for k in mended])
        fault = f"The time tags step against the ranges by {listed}."
        findings.append(Finding("tag step", fault, "The later tags are moved back into line."))
    if untold:
        listed = first_few([f"{tags[k]:+g} ms at {iso(time[k])}" for k in untold])
        why = "The data there cannot tell" if sky else "Only products can tell"
        fault = (
            f"The time tags step by {listed}, and the ranges do not. {why} whether the receiver "
            "measured that much later; if not, the orbit is off by 7.6 m for each millisecond."
        )
        findings.append(Finding("tag step", fault))
    return steps.with_tags(-_MS * np.cumsum(late_ms)) if mended.size else steps, findings


def _step(
    steps: Steps,
    sky: Sky,
    window: Ints,
    shift_s: Floats,
    k: int,
    size_ms: float,
    carriers: list[tuple[Floats, float]],
) -> Lateness:
    """Whether the tags are so much later from epoch k on."""
    earlier, later = (sky.fit(steps, window[own], shift_s[own]) for own in np.s_[:-1, 1:])
    state_m, at = np.vstack([earlier.state_m[:1], later.state_m]), int(np.searchsorted(window, k))
    time_s = steps.tag_s[window] + shift_s - state_m[:, 3] / SPEED_OF_LIGHT_M_S
    for range_m, least_m in carriers:
        limit_m = least_m * max(1.0, abs(size_ms))  # the step misplaces the satellites too
        moves = moves_between(steps, earlier, later, range_m, 2 * limit_m)
        broken = np.flatnonzero(~((moves.rms < 10 * limit_m) & (later.solved.rms < 3 * FIT_M)))
        first = broken[broken < at].max(initial=-1) + 1
        last = broken[broken >= at].min(initial=window.size - 1)
        if at - first < 2:
            continue
        position_m = state_m[first : last + 1, :3].copy()
        position_m[1:] += np.cumsum(moves.step[first:last, :3], axis=0)
        own_s = time_s[first : last + 1] - time_s[at]
        late_ms, sigma_ms = _jump_ms(own_s, position_m, least_m)
        if (found := Lateness(late_ms / size_ms, sigma_ms / abs(size_ms))).is_decided:
            return found
    return Lateness()


def _jump_ms(time_s: Floats, position_m: Floats, least_m: float) -> tuple[float, float]:
    """The step at time zero, and its sigma, from the motion that gravity does not explain."""
    turn = np.exp(1j * EARTH_RATE_RAD_S * time_s)

    def inertial(fixed: Floats) -> Floats:
        plane = (fixed[:, 0] + 1j * fixed[:, 1]) * turn
        return np.column_stack([plane.real, plane.imag, fixed[:, 2]])

    r, velocity = inertial(position_m), inertial(np.gradient(position_m, time_s, axis=0))
    radius = norm(r)[:, None]
    bulge = (
        1.5 * EARTH_J2 * (EARTH_RADIUS_M / radius) ** 2 * ([1, 1, 3] - 5 * (r[:, 2:] / radius) ** 2)
    )
    gravity = -EARTH_GM_M3_S2 * r / radius**3 * (1 + bulge)
    scale_s = np.abs(time_s).max()
    x, polynomial = time_s / scale_s, np.polynomial.polynomial
    curve = polynomial.polyint(polynomial.polyfit(x, gravity, min(x.size - 1, 5)), 2)
    free_m = (r - scale_s**2 * polynomial.polyval(x, curve).T).ravel()
    # The forces beyond J2 are nearly a constant acceleration, of 0.1 mm/s² or so.
    powers = np.kron(np.column_stack([x**0, x, 0.5e-4 * time_s**2]), np.eye(3))
    design = np.column_stack([powers, (-_MS * velocity * (time_s >= 0)[:, None]).ravel()])
    free_m -= np.tile(free_m[:3], x.size)
    inverse = np.linalg.inv(design.T @ design + np.diag([0] * 6 + [least_m**2] * 3 + [1e-9]))
    solution = inverse @ design.T @ free_m
    scatter_m = np.sqrt(np.sum((free_m - design @ solution) ** 2) / (free_m.size - 7))
    return float(solution[-1]), float(max(scatter_m, least_m) * np.sqrt(inverse[-1, -1]))
