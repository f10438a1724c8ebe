"""Gravity adjustment over a repeat ground track: Yunck, Wu and Wu, section IV B.

Gravity's error moves the satellite alike on every repeat, so a position correction at each epoch
of the track, a bin, is common to all arcs. Each arc's own states are eliminated as it is read, and
only a triangle for the bins is kept. So time grows with the number of arcs, and memory does not.
"""

from collections.abc import Iterator
from typing import NamedTuple

import erfa
import numpy as np

from ekfpod.analysis.budget.covariance import GPS_START, NOISE, by_source, effects, is_open
from ekfpod.analysis.budget.estimator import BINS, Estimator, build_estimator
from ekfpod.analysis.budget.mission import Mission, plan
from ekfpod.analysis.budget.monte_carlo import measure, simulate_ranges
from ekfpod.analysis.budget.srif import run_srif, triangle
from ekfpod.base.arrays import Floats, rotate
from ekfpod.base.errors import InputError
from ekfpod.dynamics.trajectory import Trajectory
from ekfpod.earth.frames import orbit_axes

_LASTING = "gravity", "gm", "stations"
_MOST_EPOCHS = 300
# Between repeats the constellation has moved on, and turned against the ground, by no round share.
_GPS_PERIOD_S, _ADVANCE, _TURN = 43_082.0, 0.754_877_666, 0.569_840_291


class Adjustment(NamedTuple):
    """Of the first arc's orbit, given so many arcs."""

    arcs: int
    variances: dict[str, Floats]
    simulated_error_rtn_m: Floats
    estimated_bins_rtn_m: Floats
    true_bins_rtn_m: Floats
    """These two less what a change of the first state could do."""


class _Arc(NamedTuple):
    estimator: Estimator
    source: np.ndarray
    values: Floats
    """A column for each error that lasts, one for the simulated measurements, and the arc's own."""
    orbit_rtn_m: Floats


def adjust_gravity(mission: Mission, arcs: int) -> Iterator[Adjustment]:
    """After 1, 2, 5, 10, 20 … arcs, and after the last."""
    if (size := 3 * mission.time_s.size) > 3 * _MOST_EPOCHS:
        raise InputError(
            f"Bins take {_MOST_EPOCHS} epochs at most. Shorten the arc, or raise arc.step_s."
        )
    scored = _arc(mission, 0)
    shared = size + np.count_nonzero(np.isin(scored.source, [*_LASTING, "simulated"]))
    known: Floats = np.zeros((size, shared))
    passing: dict[str, Floats] = {}
    for count in range(1, arcs + 1):
        if count > 1:
            arc = _arc(_repeat(mission, count - 1), count - 1)
            prior, source = _prior(known, passing, arc)
            process = arc.estimator.process
            # The bins' loose prior is counted once, with the arc that is scored.
            process.noise[0, arc.estimator.layout[BINS]] *= 1e6
            values = np.pad(arc.values, ((0, 0), (0, source.size - arc.source.size)))
            rows = run_srif(process, arc.estimator.rows, values, None, prior).information[-size:]
            rows = rows[:, -size - source.size :]
            known = rows[:, :shared]
            passing = {
                name: triangle(rows[:, size:][:, source == name].T).T
                for name in dict.fromkeys(source[shared - size :].tolist())
            }
        if count == arcs or str(count).rstrip("0") in ("1", "2", "5"):
            yield _score(mission, scored, count, *_prior(known, passing, scored))


def _prior(known: Floats, passing: dict[str, Floats], arc: _Arc) -> tuple[Floats, np.ndarray]:
    """[R Z] with room for this arc's own errors, and the source of each column of Z."""
    room = np.zeros((len(known), len(known) + arc.source.size - known.shape[1]))
    names = [name for name, columns in passing.items() for _ in columns.T]
    return np.hstack([known, room, *passing.values()]), np.append(arc.source, names)


def _repeat(mission: Mission, index: int) -> Mission:
    first = np.array([flight.nominal.state_gcrf[0] for flight in mission.gps])
    table, later_s = (
        mission.user.model.bare_table(),
        np.array([index * _ADVANCE % 1 * _GPS_PERIOD_S]),
    )
    table = table._replace(max_substep_s=300.0)
    states = np.array(
        [Trajectory(np.zeros(1), state[None], table).at(later_s)[0] for state in first]
    )
    turned = states.reshape(-1, 3) @ erfa.rz(2 * np.pi * index * _TURN, np.eye(3))
    return plan(mission.settings, mission.user, mission.estimated, turned.reshape(-1, 6))


def _arc(mission: Mission, index: int) -> _Arc:
    estimator, considered = (
        build_estimator(mission, "dynamic", np.zeros(3), bins=True),
        effects(mission),
    )
    seed = mission.settings.simulation.seed
    passing = np.random.default_rng([seed, 1 + index])
    range_m, true_m = simulate_ranges(mission, np.random.default_rng(seed), passing)
    lasts = np.isin(considered.source, _LASTING)
    own = ~lasts & (considered.source != GPS_START)  # that one is in the formal variance

    def joined(columns: np.ndarray, simulated: np.ndarray) -> np.ndarray:
        return np.concatenate([columns[..., lasts], simulated[..., None], columns[..., own]], -1)

    return _Arc(
        estimator,
        joined(considered.source, np.array("simulated")),
        joined(
            considered.range_m[estimator.link],
            measure(mission, "dynamic", estimator, range_m, passing),
        ),
        joined(considered.orbit_rtn_m, true_m),
    )


def _score(
    mission: Mission, arc: _Arc, count: int, prior: Floats, source: np.ndarray
) -> Adjustment:
    more = source.size - arc.source.size
    run = run_srif(
        arc.estimator.process,
        arc.estimator.rows,
        np.pad(arc.values, ((0, 0), (0, more))),
        arc.estimator.wanted,
        prior,
    )
    true_m = np.pad(arc.orbit_rtn_m, ((0, 0), (0, 0), (0, more)))
    variances = by_source(run.smoothed, source, true_m) | {NOISE: run.smoothed.variance}
    del variances["simulated"]
    variances[NOISE][is_open(run.smoothed)] = np.nan
    column, size = source.tolist().index("simulated"), len(prior)
    last = run.information[-size:, -size - source.size :]
    axes = orbit_axes(mission.user.nominal.state_gcrf)
    bins_m = rotate(axes, np.linalg.solve(last[:, :size], last[:, size + column]).reshape(-1, 3))
    free = (axes @ mission.user.departures[..., :6]).reshape(-1, 6)
    both = np.column_stack([bins_m.ravel(), true_m[..., column].ravel()])
    both -= free @ np.linalg.lstsq(free, both)[0]
    error_m = (run.smoothed.estimate - true_m)[..., column]
    return Adjustment(count, variances, error_m, *both.T.reshape(2, -1, 3))
