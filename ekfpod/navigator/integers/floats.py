"""Each pass's float ambiguities, as a wide lane and a narrow lane.

With N₁ and N₂ whole cycles on the two frequencies, the combination of Melbourne and Wübbena is
N₁ - N₂ wide lanes, free of geometry and ionosphere. The bias of the ionosphere-free phase is

    λₙ (N₁ + (N₁ - N₂) f₂ / (f₁ - f₂)),    λₙ = c / (f₁ + f₂),

so once the wide lane is known, N₁ is a whole number of narrow lanes of 11 cm. Both
hold a bias of the satellite and one of the receiver besides.
"""

from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Bools, Floats, Ints
from ekfpod.base.compiled import routine
from ekfpod.base.constants import EARTH_RATE_RAD_S, SPEED_OF_LIGHT_M_S
from ekfpod.measurements.editing import Passes
from ekfpod.measurements.observables import PHASE
from ekfpod.navigator.layout import BEND, BIAS, DRIFT, RANGE_ERROR
from ekfpod.navigator.problem import Problem, Solved
from ekfpod.navigator.system import Rows
from ekfpod.systems.registry import SYSTEMS

_NARROW_M, _FIRST_M = (
    SPEED_OF_LIGHT_M_S
    / np.array(
        sorted({(sum(pair), pair[0]) for own in SYSTEMS.values() for pair in own.pairs_hz})[::-1]
    ).T.copy()
)
_BETWEEN_M = (_NARROW_M[1:] + _NARROW_M[:-1]) / 2
LASTING = BIAS, RANGE_ERROR, DRIFT, BEND
"""The blocks whose sum the phase tells: its ambiguity, with the slow error of the products."""
FURTHEST_WIDE = 0.25
"""In cycles. A wide lane that lies further from its integer is nearer to a slip of half a cycle."""
NOISIEST_WIDE = 0.1
"""In cycles. With more noise than this, a slip of half a cycle would often come that near."""
_MULTIPATH_S = 30.0
"""Codes that lie closer together than this share their errors."""


class Lanes(NamedTuple):
    """A row for each pass that could be fixed, in the order of their anchors."""

    number: Ints
    anchor: Ints
    """The link at which the pass's bias is taken, near its middle."""
    time_s: Floats
    satellite: Ints
    group: Ints
    track: Ints
    span: Ints
    """Numbers the spells in which some phase of the group is always unbroken."""
    wide_cycles: Floats
    wide_variance: Floats
    """From the code's noise alone."""
    narrow_m: Floats
    """The wavelength."""
    start_bias_m: Floats
    sight_body: Floats
    sight_gcrf: Floats
    """To the satellite, at the anchor."""

    @property
    def sight_itrf(self) -> Floats:
        """But for a constant turn about the pole."""
        x, y, z = self.sight_gcrf.T
        turned = (x + 1j * y) * np.exp(-1j * EARTH_RATE_RAD_S * self.time_s)
        return np.column_stack([turned.real, turned.imag, z])

    def take(self, rows: Bools | Ints | slice) -> "Lanes":
        return Lanes._make(column[rows] for column in self)


@routine
def _first_m(narrow_m: Floats) -> Floats:
    """The first signal's wavelength. No two pairs of frequencies have one narrow lane."""
    return _FIRST_M[np.searchsorted(_BETWEEN_M, narrow_m)]


@routine
def wide_lanes_per_m(narrow_m: Floats) -> Floats:
    return 2 / _first_m(narrow_m) - 1 / narrow_m


@routine
def narrow_lanes_per_wide(narrow_m: Floats) -> Floats:
    """f₂ / (f₁ - f₂)"""
    return (1 / narrow_m - 1 / _first_m(narrow_m)) / wide_lanes_per_m(narrow_m)


@routine
def wide_lane_cycles(
    code_1: Floats, code_2: Floats, phase_1: Floats, phase_2: Floats, narrow_m: Floats
) -> Floats:
    """All are in metres."""
    first_m = _first_m(narrow_m)
    per_m_2 = 1 / narrow_m - 1 / first_m
    code_m = (code_1 / first_m + code_2 * per_m_2) * narrow_m
    return phase_1 / first_m - phase_2 * per_m_2 - code_m * wide_lanes_per_m(narrow_m)


def code_repeats(interval_s: float) -> float:
    """So many successive codes are worth one."""
    return max(_MULTIPATH_S / interval_s, 1.0)


def used_rows(fit: Solved) -> Bools:
    """(links, code or phase)"""
    return (np.isfinite(fit.problem.rows.variance) & ~fit.forward.rejected).reshape(-1, 2)


def pass_numbers(fit: Solved) -> Ints:
    """For each link, with the slips that the fit's screening found; -1 if its phase is unused."""
    links = fit.problem.links
    passes = Passes(links.pass_number, links.start_bias_m).split(fit.forward.restarted[PHASE::2])
    return np.where(used_rows(fit)[:, PHASE], passes.number, -1)


def form_lanes(fit: Solved, node_s: Floats) -> Lanes:
    """A pass needs two codes, and a moment at which its satellite's yaw is known."""
    links, number = fit.problem.links, pass_numbers(fit)
    count, time_s = number.max(initial=-1) + 1, node_s[links.node]
    weight = 1 / links.weighting

    def total(chosen: Bools, values: Floats) -> Floats:
        return np.bincount(number[chosen], values[chosen], count).astype(float)

    known = (number >= 0) & (links.wind_up_m > 0) & ~links.single
    steady, coded = known & ~links.turning, known & used_rows(fit).all(axis=1)
    codes = np.bincount(number[coded], minlength=count)
    own = np.flatnonzero((total(steady, weight) > 0) & (codes > 1))
    middle_s = total(steady, weight * time_s) / (total(steady, weight) + 1e-30)
    rows = np.flatnonzero(steady)
    rows = rows[np.lexsort((np.abs(time_s[rows] - middle_s[number[rows]]), number[rows]))]
    anchor = np.sort(rows[np.searchsorted(number[rows], own)])
    own, narrow_m = number[anchor], links.wind_up_m[anchor]

    # A step of the receiver's code against its phase moves the start of every bias with it.
    cycles, per_m = np.zeros((2, number.size))
    per_m[coded] = wide_lanes_per_m(links.wind_up_m[coded])
    cycles[coded] = wide_lane_cycles(*np.column_stack([links.signals_m, links.wind_up_m])[coded].T)
    cycles -= per_m * links.start_bias_m
    mean = total(coded, weight * cycles) / (total(coded, weight) + 1e-30)
    scatter = np.sum((weight * (cycles - mean[number]) ** 2)[coded]) if own.size else 0.0
    zenith_variance = scatter / max(np.maximum(codes - 1, 0).sum(), 1)
    repeats = code_repeats(fit.problem.conditions.interval_s)
    return Lanes(
        own,
        anchor,
        time_s[anchor],
        links.satellite[anchor],
        links.group[anchor],
        links.track[anchor],
        _spans(number, links.node, links.group)[own],
        mean[own] + wide_lanes_per_m(narrow_m) * links.start_bias_m[anchor],
        zenith_variance * np.minimum(repeats, codes[own]) / total(coded, weight)[own],
        narrow_m,
        links.start_bias_m[anchor],
        links.sight_body[anchor],
        links.sight_gcrf[anchor],
    )


def _spans(number: Ints, node: Ints, group: Ints) -> Ints:
    """For each pass. When all of them break at once, the receiver's own bias may step too."""
    rows, count = np.flatnonzero(number >= 0), number.max(initial=-1) + 1
    place = (group * (node.max(initial=0) + 1) + node)[rows]
    first, last, span = np.zeros((3, count), np.int64)
    first[number[rows[::-1]]], last[number[rows]] = place[::-1], place
    order = np.argsort(first, kind="stable")
    span[order[1:]] = np.cumsum(first[order[1:]] > np.maximum.accumulate(last[order])[:-1])
    return span


def bias_rows(problem: Problem, anchor: Ints) -> Rows:
    """For each of those links, in time order: the sum of its `LASTING` states."""
    rows, layout, own = problem.rows, problem.layout, 2 * anchor + PHASE
    lasting = np.zeros(len(layout.labels), dtype=bool)
    for block in LASTING:
        if block in layout:
            lasting[layout[block]] = True
    return Rows(
        np.searchsorted(own, rows.starts),
        rows.columns[own],
        rows.partials[own] * lasting[rows.columns[own]],
        np.zeros(own.size),
        np.zeros(own.size),
        np.full(own.size, -1),
    )
