"""Time tags that part from the ranges by whole milliseconds.

A receiver may step its clock, in the tags or in the ranges, and measure a millisecond earlier or
later from then on. Only if the tags lie does the satellite seem to jump 7.6 m along its track. So
each step is a suspicion, and the motion across it decides.
"""

from collections import Counter
from dataclasses import replace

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
from ekfpod.earth.time import SECOND, after, iso
from ekfpod.formats.observations import Observations
from ekfpod.measurements.sanity.fits import (
    FIT_M,
    Fits,
    Sky,
    Solved,
    batches,
    solve_robustly,
    thinned,
)
from ekfpod.measurements.sanity.steps import (
    MILLISECOND_M,
    Finding,
    Steps,
    carried,
    whole_milliseconds,
)
from ekfpod.measurements.tracking import weighted

_MS = 1e-3
_SURE_MS, _NEAR_MS = 0.17, 0.4
"""The largest sigma and miss of a step that counts as measured. None is then 3.5 sigmas away."""
_WINDOW_S, _WINDOW_EPOCHS = 250.0, 8
"""On each side. The forces beyond J2 move a satellite by a metre or two in that time."""
_PHASE_M, _CODE_M = 0.15, 0.7
"""The least error of a position that is carried along by each."""
_HABIT = 5
"""A receiver whose steps were honest so many times in a row is not asked again."""
_STEERED_S = 2e-6
_MOST_MS = 100


def _with_tags(steps: Steps, shift_s: Floats) -> Steps:
    own: Observations = steps.observations
    return Steps(replace(own, time=after(own.time, shift_s)))


def _suspicions(steps: Steps) -> tuple[Floats, Floats]:
    """The whole milliseconds by which the tags, and the ranges, step into each epoch."""
    interval_s = np.diff(steps.tag_s, prepend=np.nan)
    odd_ms = (interval_s - 0.1 * np.rint(interval_s / 0.1)) / _MS
    tags = np.where((np.abs(odd_ms - np.rint(odd_ms)) < 0.1) & (interval_s > 0.09), odd_ms, 0)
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
    return np.rint(tags), np.where(np.abs(ranges) <= _MOST_MS, ranges, 0.0)


def mend_steps(steps: Steps, sky: Sky | None, causal: bool) -> tuple[Steps, list[Finding]]:
    """The tags are taken to be right before the first step."""
    tags, ranges = _suspicions(steps)
    events, late_ms = np.flatnonzero(tags != ranges).tolist(), np.zeros(tags.size)
    honest, untold, carriers = Counter[tuple[float, float]](), list[int](), None
    for index, k in enumerate(events):
        if honest[habit := (abs(tags[k]), abs(ranges[k]))] >= _HABIT:
            continue
        tag_s, found_ms = steps.tag_s, np.nan
        window = np.arange(max(k - _WINDOW_EPOCHS, 0), min(k + _WINDOW_EPOCHS, tag_s.size))
        window = window[np.abs(tag_s[window] - tag_s[k]) < _WINDOW_S]
        window = window[window < (k + 1 if causal else [*events[index + 1 :], tag_s.size][0])]
        window = window[window >= max(untold, default=0)]
        if sky and np.count_nonzero(window < k) >= 2:
            carriers = carriers or _carriers(steps)
            shift_s = -_MS * np.cumsum(late_ms)[window]
            found_ms = _step_ms(steps, sky, window, shift_s, k, carriers)
        if found_ms == 0:
            honest[habit] += 1
        elif found_ms == tags[k] - ranges[k]:
            late_ms[k], honest[habit] = found_ms, 0
        elif tags[k] and tag_s[k] - tag_s[k - 1] < _WINDOW_S:
            untold.append(k)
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
    return _with_tags(steps, -_MS * np.cumsum(late_ms)) if mended.size else steps, findings


def _carriers(steps: Steps) -> list[tuple[Floats, float]]:
    """Ionosphere-free phase, the first phase and the code, each with its least error."""
    free_m, first_m = np.full((2, steps.system.size), np.nan)
    for letter in steps.systems:
        own, signals = steps.system == ord(letter), steps.signals(letter)
        parts = (
            [weight * steps.metres(s.phase) for s, weight in weighted(signals) if s.phase]
            if signals
            else []
        )
        if signals and signals[0].phase:
            first_m[own] = steps.metres(signals[0].phase)[own]
        if len(parts) == 2:
            free_m[own] = np.add(*parts)[own]
    return [(free_m, _PHASE_M), (first_m, 2 * _PHASE_M), (steps.code_m, _CODE_M)]


def _changes(steps: Steps, earlier: Fits, later: Fits, values: tuple[Floats, Floats]) -> Floats:
    """From one epoch to the next, for each satellite of the later; NaN where it is new."""
    same = steps.before[later.rows][:, :, None] == earlier.rows[:, None, :]
    same &= (later.rows >= 0)[:, :, None] & (earlier.rows >= 0)[:, None, :]
    change = values[1] - np.take_along_axis(values[0], same.argmax(axis=2), axis=1)
    return np.where(same.any(axis=2), change, np.nan)


def _moves(steps: Steps, earlier: Fits, later: Fits, range_m: Floats, limit_m: float) -> Solved:
    """How much further the receiver moved than the coarse positions say."""
    misfits = range_m[earlier.rows] - earlier.modelled_m, range_m[later.rows] - later.modelled_m
    change_m = _changes(steps, earlier, later, misfits)
    return solve_robustly(later.sight, np.nan_to_num(change_m), ~np.isnan(change_m), limit_m)


def _step_ms(
    steps: Steps,
    sky: Sky,
    window: Ints,
    shift_s: Floats,
    k: int,
    carriers: list[tuple[Floats, float]],
) -> float:
    """By how many whole milliseconds the tags are later from epoch k on; NaN if that is unsure."""
    earlier, later = (sky.fit(steps, window[own], shift_s[own]) for own in np.s_[:-1, 1:])
    state_m, at = np.vstack([earlier.state_m[:1], later.state_m]), int(np.searchsorted(window, k))
    time_s = steps.tag_s[window] + shift_s - state_m[:, 3] / SPEED_OF_LIGHT_M_S
    for range_m, least_m in carriers:
        moves = _moves(steps, earlier, later, range_m, 2 * least_m)
        broken = np.flatnonzero(~((moves.rms < 10 * least_m) & (later.solved.rms < 3 * FIT_M)))
        first = broken[broken < at].max(initial=-1) + 1
        last = broken[broken >= at].min(initial=window.size - 1)
        if at - first < 2:
            continue
        position_m = state_m[first : last + 1, :3].copy()
        position_m[1:] += np.cumsum(moves.step[first:last, :3], axis=0)
        own_s = time_s[first : last + 1] - time_s[at]
        late_ms, sigma_ms = _jump_ms(own_s, position_m, least_m)
        if sigma_ms < _SURE_MS and abs(late_ms - np.rint(late_ms)) < _NEAR_MS:
            return float(np.rint(late_ms))
    return np.nan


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


def _off_second_ms(steps: Steps, epochs: Ints, fits: Fits) -> Floats:
    """Where the time of reception lies whole milliseconds from a tenth of a second; else 0."""
    time = steps.observations.time[epochs]
    off_s = (time - time.astype("M8[s]")) / SECOND - fits.state_m[:, 3] / SPEED_OF_LIGHT_M_S
    off_m = SPEED_OF_LIGHT_M_S * (off_s - 0.1 * np.rint(off_s / 0.1))
    return whole_milliseconds(off_m, _STEERED_S * SPEED_OF_LIGHT_M_S) * fits.is_sound


def mend_offsets(
    steps: Steps, sky: Sky, sample: Ints, fits: Fits, causal: bool
) -> tuple[Steps, list[Finding]]:
    """A receiver that is steered to GPS time measures on the second, and not a millisecond off it.

    Such an offset has no step to be seen by. But it misplaces the navigation satellites by 4 m,
    and the phase shows that over some hundred epochs.
    """
    off_ms, findings = _off_second_ms(steps, sample, fits), []
    sizes, counts = np.unique(off_ms[off_ms != 0], return_counts=True)
    if not (sizes := sizes[(counts >= 3) & (counts > 0.05 * sample.size)]).size:
        return steps, []
    off_ms, shift_s = np.zeros((2, steps.tag_s.size))
    for epochs in batches(off_ms.size):
        own = _off_second_ms(steps, epochs, found := sky.fit(steps, epochs))
        off_ms[epochs] = np.where(found.is_sound, own, np.nan)
    off_ms = carried(off_ms, off_ms[~np.isnan(off_ms)][0])
    for size in sizes.tolist():
        pairs = np.flatnonzero((off_ms[1:] == size) & (off_ms[:-1] == size))
        late_ms, sigma_ms = _lateness_ms(steps, sky, thinned(pairs, 2000))
        is_sure = sigma_ms < _SURE_MS
        if is_sure and abs(late_ms) < _NEAR_MS:
            continue
        fault = (
            f"The time tags less the clock in the ranges lie {size:+g} ms off the second in "
            f"{steps.span(off_ms == size)}"
        )
        if not (is_sure and abs(late_ms - size) < _NEAR_MS * max(1, abs(size) / 3)):
            fault += ". If the receiver measured on the second, the orbit is off by 7.6 m for each."
            findings.append(Finding("tag offset", fault))
        elif causal:
            fault += ", and the phase shows that they are wrong by that. Only smooth mends it."
            findings.append(Finding("tag offset", fault))
        else:
            fault += ", and the phase shows that they are wrong by that."
            findings.append(Finding("tag offset", fault, "The tags are moved by that much."))
            shift_s[off_ms == size] = -_MS * size
    return _with_tags(steps, shift_s) if shift_s.any() else steps, findings


def _lateness_ms(steps: Steps, sky: Sky, epochs: Ints) -> tuple[float, float]:
    """Of the tags, and its sigma, from the change of phase between each epoch and the next."""
    if epochs.size < 10:
        return 0.0, np.inf
    earlier, later = sky.fit(steps, epochs), sky.fit(steps, epochs + 1)
    moves = _moves(steps, earlier, later, _carriers(steps)[0][0], _PHASE_M)
    rates = _changes(steps, earlier, later, (earlier.rate_m_s, later.rate_m_s))
    partial = -_MS * moves.unexplained(np.nan_to_num(rates))
    good = (moves.rms < _PHASE_M) & earlier.is_sound & later.is_sound
    if good.sum() < 10:
        return 0.0, np.inf
    power, pull = (partial[good] ** 2).sum(axis=1), (partial * moves.residual)[good].sum(axis=1)
    late_ms = pull.sum() / power.sum()
    # Neighbours share the errors of their coarse positions, so the scatter is that of blocks.
    blocks = [own.sum() for own in np.array_split(pull - late_ms * power, 10)]
    return float(late_ms), float(np.sqrt(np.sum(np.square(blocks))) / power.sum())
