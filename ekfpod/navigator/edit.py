"""Modelling epochs from the navigator's prediction, and editing them: clock, tracks and passes.

This finds what is too large for a linear filter. The update finds the outliers and the small slips.
"""

import math
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Bools, Bytes, Floats, Ints
from ekfpod.base.compiled import helper, kernel, routine
from ekfpod.base.constants import SPEED_OF_LIGHT_M_S
from ekfpod.base.medians import median_of
from ekfpod.base.satellites import SATELLITE_IDS
from ekfpod.dynamics.rk4 import ForceTable, advance
from ekfpod.measurements.editing import MILLISECOND_M
from ekfpod.measurements.observables import CODE, PHASE
from ekfpod.measurements.products import Products
from ekfpod.measurements.ranges import Ranges, model_link
from ekfpod.measurements.reasons import Reason
from ekfpod.measurements.receiver import Receivers
from ekfpod.measurements.transmitters import Transmitters
from ekfpod.navigator.forward import RESTART_VARIANCE

_CLOCK_TOLERANCE_M = 10.0
"""A quarter of a millimetre of flight."""
_FURTHEST_PHASE_M = 3 * math.sqrt(RESTART_VARIANCE)
_SAME_PRODUCT_M = 0.01
"""A smaller change of a satellite's orbit or clock is lost in the noise of the phase."""
_USED, _NOT_OBSERVED, _MISSING = map(int, (Reason.USED, Reason.NOT_OBSERVED, Reason.MISSING_SIGNAL))
_LOW, _WEAK, _FEW = map(int, (Reason.LOW_ELEVATION, Reason.WEAK_SIGNAL, Reason.TOO_FEW_SATELLITES))
OFFER, SOLUTION, STRETCH, SENT_S, PLACE = 0, 1, 2, 3, 4
"""The columns of a mark. The place is a satellite's Earth-fixed position and then its clock."""


class Channels(NamedTuple):
    """What is remembered of each satellite while it is in sight, by its identifier."""

    track: Ints
    pass_number: Ints
    """-1 if its next phase opens a pass."""
    rose_s: Floats
    seen_s: Floats
    phase_s: Floats
    wound_cycles: Floats
    bias_m: Floats
    """The value from which the pass's bias is counted."""
    misfit_m: Floats
    """Of its last phase."""
    mark: Floats
    """What the products said of its last link."""
    opened: Ints
    """(1,): it counts the tracks and the passes."""

    @classmethod
    def none(cls) -> "Channels":
        n = SATELLITE_IDS
        numbers, times_s, values = np.full((2, n), -1), np.full((3, n), -np.inf), np.zeros((3, n))
        return cls._make([*numbers, *times_s, *values, np.zeros((n, 8)), np.zeros(1, np.int64)])

    def held(self, since_s: float) -> Ints:
        return (self.seen_s >= since_s).nonzero()[0]

    def change_products(self, products: Products, since_s: float) -> None:
        """A track goes on only if the new products say of its last link what the old ones did."""
        if not (held := self.held(since_s)).size:
            return
        states = products.sample(held, self.mark[held, SENT_S])
        place = np.column_stack([states.state_itrf[:, :3], states.clock_m])
        same = (np.abs(place - self.mark[held, PLACE:]) < _SAME_PRODUCT_M).all(axis=1)
        numbers = states.offer, states.solution, states.error_stretch
        self.mark[held, :SENT_S], self.seen_s[held[~same]] = np.column_stack(numbers), -np.inf


class Observed(NamedTuple):
    """One epoch or several. Each link has a `row` in the tables of the products."""

    starts: Ints
    """The first link of each epoch, and then their count."""
    tag_s: Floats
    satellite: Ints
    row: Ints
    code_m: Floats
    """Less its group's offset."""
    phase_m: Floats
    wind_up_m: Floats
    lost_lock: Bools
    weak: Bools
    has_phase: bool


class Tabled(NamedTuple):
    sent: Transmitters
    status: Bytes
    mark: Floats


class Predicted(NamedTuple):
    forces: ForceTable
    node_s: Floats
    state_gcrf: Floats
    lever_m: Floats
    antenna_axes: Floats
    """These four have a row for each epoch, and are in GCRF."""
    clock_m: float
    """Of the epoch before."""


class Limits(NamedTuple):
    mask_rad: float
    dropout_s: float
    reset_m: float
    """Phases that all move by more than this against the codes were reset."""


class Modelled(NamedTuple):
    ranges: Ranges
    status: Bytes
    misfit_m: Floats
    """Observed less modelled, less the clock."""
    clock_m: Floats
    late_s: Floats


class Followed(NamedTuple):
    """As `Links` has them, and then the value from which each bias is counted."""

    track: Ints
    elapsed_s: Floats
    since_rise_s: Floats
    opens_stretch: Bools
    pass_number: Ints
    opens_pass: Bools
    bias_m: Floats


def model_epochs(seen: Observed, tabled: Tabled, predicted: Predicted, limits: Limits) -> Modelled:
    n = seen.satellite.size
    table = np.full((6, n), np.nan)
    ranges = Ranges(table[0], table[1], np.full((n, 3), np.nan), table[2], table[3])
    out = Modelled(ranges, np.zeros((n, 2), np.uint8), np.empty((n, 2)), table[4], table[5])
    _model_epochs(seen, tabled, predicted, limits.mask_rad, out)
    return out


@kernel
def _model_epochs(
    seen: Observed, tabled: Tabled, predicted: Predicted, mask_rad: float, out: Modelled
) -> None:
    """The code gives the clock, which says when the signal arrived, which sets the range."""
    r, status, misfit_m, clock_m = out.ranges, out.status, out.misfit_m, predicted.clock_m
    code_m = np.empty(seen.satellite.size)
    for k in range(seen.starts.size - 1):
        first, after = seen.starts[k], seen.starts[k + 1]
        for _ in range(3):
            time_s, count = seen.tag_s[first] - clock_m / SPEED_OF_LIGHT_M_S, 0
            received = _received(predicted, k, time_s)
            for link in range(first, after):
                model_link(tabled.sent, seen.row[link], received, 0, r, link)
                phase_m = seen.phase_m[link] - seen.wind_up_m[link] * r.wind_up_cycles[link]
                misfit_m[link, CODE] = seen.code_m[link] - r.range_m[link]
                misfit_m[link, PHASE] = phase_m - r.range_m[link]
                _screen(seen, link, tabled, r.elevation_rad[link] < mask_rad, misfit_m, status)
                if status[link, CODE] == _USED:
                    code_m[count], count = misfit_m[link, CODE], count + 1
            guess_m = clock_m
            median_m = median_of(code_m[:count]) if count else clock_m
            clock_m = median_m if abs(median_m) < SPEED_OF_LIGHT_M_S else clock_m
            if abs(clock_m - guess_m) < _CLOCK_TOLERANCE_M:
                break
        for link in range(first, after):
            out.clock_m[link], out.late_s[link] = clock_m, time_s - predicted.node_s[k]
            for kind in range(2):
                misfit_m[link, kind] -= clock_m
                if count < 2 and status[link, kind] == _USED:
                    status[link, kind] = _FEW


@routine
def _received(predicted: Predicted, k: int, time_s: float) -> Receivers:
    state, position_m = np.empty(6), np.empty((1, 3))
    for i in range(6):
        state[i] = predicted.state_gcrf[k, i]
    node_s = predicted.node_s[k]
    advance(predicted.forces, node_s, time_s, state, np.zeros((6, 0)), np.empty((3, 3)))
    for axis in range(3):
        position_m[0, axis] = predicted.lever_m[k, axis] + state[axis]
    return Receivers(np.full(1, time_s), position_m, predicted.antenna_axes[k : k + 1])


@helper
def _screen(
    seen: Observed, link: int, tabled: Tabled, low: bool, misfit_m: Floats, status: Bytes
) -> None:
    reason = int(tabled.status[seen.row[link]])
    if reason == _USED:
        reason = _LOW if low else _WEAK if seen.weak[link] else _USED
    for kind in range(2):
        missing = reason == _USED and np.isnan(misfit_m[link, kind])
        status[link, kind] = _MISSING if missing else reason
    if not seen.has_phase:
        status[link, PHASE] = _NOT_OBSERVED


def follow(
    channels: Channels, seen: Observed, marks: Floats, modelled: Modelled, limits: Limits
) -> Followed:
    """The model's wind-up becomes continuous, and its misfit of the phase counts from the bias."""
    n, wound = seen.satellite.size, modelled.ranges.wind_up_cycles
    numbers, values, flags = np.full((2, n), -1), np.zeros((4, n)), np.zeros((2, n), np.bool_)
    out = Followed(numbers[0], values[0], values[1], flags[0], numbers[1], flags[1], values[2])
    _follow(
        channels, seen, marks, modelled.status, modelled.misfit_m, wound, limits, out, values[3]
    )
    return out


@kernel
def _follow(
    c: Channels,
    seen: Observed,
    marks: Floats,
    status: Bytes,
    misfit_m: Floats,
    wind_up_cycles: Floats,
    limits: Limits,
    out: Followed,
    moves_m: Floats,
) -> None:
    for k in range(seen.starts.size - 1):
        tag_s, moves = seen.tag_s[seen.starts[k]], 0
        for link in range(seen.starts[k], seen.starts[k + 1]):
            s, mark = seen.satellite[link], marks[seen.row[link]]
            if seen.lost_lock[link] or tag_s - c.phase_s[s] > limits.dropout_s:
                c.pass_number[s] = -1
            if status[link, CODE] != _USED and status[link, PHASE] != _USED:
                continue
            seam = mark[OFFER] != c.mark[s, OFFER] or mark[SOLUTION] != c.mark[s, SOLUTION]
            if seam or tag_s - c.seen_s[s] > limits.dropout_s:
                c.opened[0] += 1
                c.track[s], c.pass_number[s], c.wound_cycles[s] = c.opened[0], -1, 0.0
                c.rose_s[s] = c.seen_s[s] = tag_s
            out.track[link] = c.track[s]
            out.opens_stretch[link] = mark[STRETCH] != c.mark[s, STRETCH]
            out.elapsed_s[link], out.since_rise_s[link] = tag_s - c.seen_s[s], tag_s - c.rose_s[s]
            turns = np.rint(c.wound_cycles[s] - wind_up_cycles[link])
            wind_up_cycles[link] += turns
            misfit_m[link, PHASE] -= turns * seen.wind_up_m[link]
            c.seen_s[s], c.wound_cycles[s] = tag_s, wind_up_cycles[link]
            for column in range(mark.size):
                c.mark[s, column] = mark[column]
            if status[link, PHASE] == _USED and c.pass_number[s] >= 0:
                moves_m[moves] = misfit_m[link, PHASE] - c.bias_m[s] - c.misfit_m[s]
                moves += 1
        move_m = median_of(moves_m[:moves]) if moves else 0.0
        if abs(move_m) > limits.reset_m:
            _after_common_move(c, move_m, limits)
        for link in range(seen.starts[k], seen.starts[k + 1]):
            out.bias_m[link] = np.nan
            if status[link, PHASE] == _USED:
                s, phase_m = seen.satellite[link], misfit_m[link, PHASE]
                if c.pass_number[s] < 0 or abs(phase_m - c.bias_m[s]) > _FURTHEST_PHASE_M:
                    c.opened[0] += 1
                    c.pass_number[s], c.bias_m[s], out.opens_pass[link] = c.opened[0], phase_m, True
                c.phase_s[s], c.misfit_m[s] = tag_s, phase_m - c.bias_m[s]
                out.pass_number[link], out.bias_m[link] = c.pass_number[s], c.bias_m[s]
            misfit_m[link, PHASE] -= out.bias_m[link]


@helper
def _after_common_move(channels: Channels, move_m: float, limits: Limits) -> None:
    """Some receivers step their code and time tags by a millisecond, and not their phase."""
    whole_m = MILLISECOND_M * np.rint(move_m / MILLISECOND_M)
    for satellite in range(channels.bias_m.size):
        channels.bias_m[satellite] += whole_m
        if abs(move_m - whole_m) > limits.reset_m:
            channels.pass_number[satellite] = -1
