"""How each satellite's clock wanders between the nodes of a product, and where it jumps.

A GPS clock is close to a random walk, so the error of a straight line between two nodes is a
Brownian bridge. Its rate comes from the clock's own second differences.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Floats, Ints, median, robust_sigma
from ekfpod.base.constants import SPEED_OF_LIGHT_M_S
from ekfpod.base.display import first_few
from ekfpod.base.journal import Journal, Topic
from ekfpod.base.medians import group_median
from ekfpod.base.satellites import list_satellites, satellite_name
from ekfpod.earth.time import iso, seconds_since
from ekfpod.formats.rinex_clock import Clocks
from ekfpod.measurements.seams import all_step
from ekfpod.systems.registry import why_skipped

# 5.6 cm rms over 15 min, the mean of the constellation in Montenbruck, Gill and Kroes (2005).
TYPICAL_RATE_M2_S = 2e-5
_FEWEST_NODES = 8
_ROUNDING_M = 3e-4
"""The picosecond of an SP3 file."""
# Chance never makes a step of this many sigmas, and clocks have heavy tails.
_JUMP_SIGMAS = 8.0
# A clock's jump is not worth a new pass below one cycle of the ionosphere-free phase.
_LEAST_JUMP_M = 0.1


class ClockSeries(NamedTuple):
    node_s: Floats
    offset_m: Floats
    drift_m_s: float
    rate_m2_s: Floats
    """For each interval; far larger in one that holds a jump."""
    jump_m: Floats
    """For each interval; zero in most."""
    seam_m: Floats
    """The same for the step at a seam, which belongs to the product and not to the clock."""


class ClockStudy(NamedTuple):
    series: dict[int, ClockSeries]
    seams_s: Floats


def study_clocks(
    clocks: Clocks,
    origin: np.datetime64,
    observed: Ints,
    span_s: Floats,
    journal: Journal,
    known_seams_s: Sequence[float] = (),
) -> ClockStudy:
    """The series of every usable or `observed` satellite: no observation decides on a seam.

    Warns of the jumps and missing nodes of the `observed` ones within the span.
    """
    node_s = seconds_since(origin, clocks.time)
    offset_m = clocks.offset_s * SPEED_OF_LIGHT_M_S
    shared_m = _shared_wander_m(node_s, offset_m)
    walks, sigmas = {}, np.full(offset_m.shape, np.nan)
    for column in np.flatnonzero(np.count_nonzero(~np.isnan(offset_m), axis=0) >= 2).tolist():
        if (own := clocks.satellite[column]) in observed or not why_skipped(own, origin):
            nodes = np.flatnonzero(~np.isnan(offset_m[:, column]))
            interval_s = np.diff(node_s[nodes])
            step_m = _less_drift(np.diff((offset_m[:, column] - shared_m)[nodes]), interval_s)
            rate = _walk_rate(step_m, interval_s)
            walks[column] = nodes, step_m, rate
            # Smoothed or predicted clocks do not walk, and their steps are what the drift leaves.
            usual_m = max(robust_sigma(step_m), _ROUNDING_M)
            sigmas[nodes[1:], column] = step_m / np.maximum(np.sqrt(rate * interval_s), usual_m)
    own_seams_s = node_s[all_step(sigmas, np.diff(node_s))] if walks else np.zeros(0)
    seams_s = np.union1d(known_seams_s, own_seams_s)

    series, jumps, holed = {}, [], []
    for column, (nodes, step_m, rate) in walks.items():
        satellite, t = int(clocks.satellite[column]), node_s[nodes]
        offset, interval_s = offset_m[nodes, column], np.diff(t)
        at_seam = np.diff(np.searchsorted(seams_s, t, side="right")) > 0
        jumped = np.abs(step_m) > _JUMP_SIGMAS * np.sqrt(rate * interval_s) + _LEAST_JUMP_M
        jumped &= ~at_seam
        rates = np.where(jumped, 10 * step_m**2 / interval_s, rate)
        drift_m_s = median(np.diff(offset) / interval_s)
        series[satellite] = ClockSeries(
            t, offset, drift_m_s, rates, step_m * jumped, step_m * at_seam
        )
        in_span = (t[1:] > span_s[0]) & (t[:-1] < span_s[1]) & (satellite in observed)
        jumps += [
            (clocks.time[nodes[i]], satellite, step_m[i]) for i in np.flatnonzero(jumped & in_span)
        ]
        if (in_span & (interval_s > 1.5 * median(interval_s))).any():
            holed.append(satellite)
    if jumps:
        listed = first_few(
            [f"{satellite_name(s)} by {size:.2f} m after {iso(t)}" for t, s, size in sorted(jumps)],
            5,
        )
        journal.warn(
            f"GPS clock jumps: {listed}. Ranges between those nodes count for little.",
            Topic.CLOCK_JUMPS,
        )
    if holed:
        journal.warn(
            f"The GPS clocks have missing nodes for {list_satellites(holed)}. Holes of up to "
            "30 min are bridged with a wider variance, and longer ones are dropped.",
            Topic.CLOCK_HOLES,
        )
    return ClockStudy(series, seams_s)


def _shared_wander_m(node_s: Floats, offset_m: Floats) -> Floats:
    """What all clocks do together is the product's time scale, and goes into the receiver clock."""
    slope = np.diff(offset_m, axis=0) / np.diff(node_s)[:, None]
    interval, column = np.nonzero(~np.isnan(slope))
    own = slope[interval, column]
    own -= group_median(column, own, slope.shape[1])[column]
    shared = group_median(interval, own, len(slope))
    enough = np.bincount(interval, minlength=len(slope)) >= 8
    return np.append(0.0, np.cumsum(np.where(enough, shared, 0.0) * np.diff(node_s)))


def _less_drift(step_m: Floats, interval_s: Floats) -> Floats:
    """Each step, less the median rate of the stretch of about fifty intervals that it lies in."""
    stretches = max(step_m.size // 50, 1)
    stretch = np.arange(step_m.size) * stretches // step_m.size
    return step_m - group_median(stretch, step_m / interval_s, stretches)[stretch] * interval_s


def _walk_rate(step_m: Floats, interval_s: Floats) -> float:
    if step_m.size < _FEWEST_NODES - 1:
        return TYPICAL_RATE_M2_S
    scaled = np.diff(step_m / interval_s) / np.sqrt(1 / interval_s[1:] + 1 / interval_s[:-1])
    return float(np.mean(scaled[np.abs(scaled) <= 5 * robust_sigma(scaled)] ** 2))
