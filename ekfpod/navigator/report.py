"""What the navigator says of each node: a state and, if it keeps a record, its workings."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Floats
from ekfpod.formats.epoch import Checked
from ekfpod.measurements.observables import PHASE
from ekfpod.measurements.tracking import Tracking
from ekfpod.navigator.edit import Edited
from ekfpod.navigator.error_model import ErrorModel
from ekfpod.navigator.flight import Flight
from ekfpod.navigator.innovations import Innovations
from ekfpod.navigator.layout import BEND, CLOCK, CORRELATED, DRIFT, RANGE_ERROR
from ekfpod.navigator.links import Links
from ekfpod.navigator.record import Step
from ekfpod.navigator.system import Estimate
from ekfpod.navigator.update import Belief, Update, screened

_FEWEST = 4
"""Satellites, for a position without the forces."""
_CONVERGED_S = 3600.0


@dataclass(frozen=True, eq=False)
class State:
    """The centre of mass at one instant, from the observations up to then."""

    time_gps: np.datetime64
    position_itrf_m: Floats
    velocity_itrf_m_s: Floats
    sigma_rtn_m: Floats
    """Of the position: radial, along-track, cross-track."""
    quality: str
    """The first that applies of ``propagated``, ``manoeuvre``, ``converging`` and ``degraded``, or
    else ``nominal``."""
    satellites: int
    """How many were used at this epoch."""


class Workings(NamedTuple):
    """Of an epoch whose links the filter has seen. Arrays of two columns are of code and phase."""

    edited: Edited
    links: Links
    """After screening."""
    residual_m: Floats
    range_error_m: Floats
    bias_m: Floats
    bias_sigma_m: Floats
    innovations: Innovations


class Entry(NamedTuple):
    """One node, as it was known then."""

    state: State
    estimate: Estimate
    """Of the orbit in GCRF, the force parameters and the clock."""
    surface_force_rtn_m_s2: Floats
    workings: Workings | None
    step: Step
    model: ErrorModel
    began_s: float
    """Steps that share this can be replayed together."""


@dataclass
class Record:
    entries: list[Entry] = field(default_factory=list)
    epochs: list[Checked] = field(default_factory=list)
    unused: list[Tracking] = field(default_factory=list)
    """The epochs that went into a start, or came before one."""


def describe(flight: Flight, belief: Belief, update: Update | None, miss_m: float) -> State:
    """`belief` is the flight's own or a follower's, and `miss_m` a known error of it."""
    step, horizon, settings = flight.window[-1], flight.horizon, flight.model.settings
    row, node_s = step.node - horizon.seed.first, step.node * settings.arc.step_s
    used = np.zeros((0, 2), dtype=bool)
    if update:
        used = (np.isfinite(update.rows.variance) & ~update.forward.rejected).reshape(-1, 2)
    satellites = int(np.count_nonzero(used.any(axis=1)))
    x, P, _ = belief.carried
    departure, axes, more_m = x[:6].copy(), horizon.axes[row], horizon.offset_error_m[row]
    if settings.dynamics.strategy == "kinematic":
        departure[3:] = flight.belief.carried.state[3:6]
        if np.count_nonzero(used[:, int(flight.model.combination.has_phase)]) < _FEWEST:
            departure[:] = more_m = np.nan
    elif belief is not flight.belief:  # its error is of the forces, and shows against the leader
        lead, P, _ = flight.belief.carried
        more_m = np.hypot(more_m, axes @ (x[:3] - lead[:3]))
    itrf = horizon.to_itrf[row] @ (step.nominal_gcrf + departure)
    sigma_m = np.sqrt(((axes @ P[:3, :3]) * axes).sum(axis=1) + more_m**2 + miss_m**2 / 3)
    quality = "nominal"
    if not satellites and (update or len(flight.window) > 1):
        quality = "propagated"
    elif step.planned_m2_s2 or any(recent.found_m2_s2 for recent in flight.window[-3:]):
        quality = "manoeuvre"
    elif node_s - flight.watch.began_s < _CONVERGED_S:
        quality = "converging"
    elif (
        miss_m
        or satellites < _FEWEST
        or (step.links.at_phase_centre & (step.links.product_m2 > 0)).any()
    ):
        quality = "degraded"
    time = horizon.model.earth.origin + np.timedelta64(round(node_s * 1e9), "ns")
    return State(time, itrf[:3], itrf[3:], sigma_m, quality, satellites)


def entry_of(
    state: State,
    flight: Flight,
    belief: Belief,
    edited: Edited | None,
    edits: Update | None,
    own: Update | None,
) -> Entry:
    """`edits` is the flight's own update, and `own` that of the belief."""
    step, horizon, core = flight.window[-1], flight.horizon, belief.column[CLOCK] + 1
    x, P, _ = belief.carried
    a_priori = [parameter.a_priori for parameter in horizon.model.parameters][: core - 7]
    clock_m = edited.clock_m if edited and state.satellites else np.nan
    absolute = x[:core] + np.concatenate([step.nominal_gcrf, a_priori, [clock_m]])
    if core == 7:  # kinematic
        absolute[3:6] += flight.belief.carried.state[3:6]
        absolute += 0 * state.position_itrf_m[0]
    row = step.node - horizon.seed.first
    values = absolute[6:-4]
    force = horizon.axes[row] @ (values @ horizon.surface_partials[row, : values.size])
    workings = _workings(edited, edits, own) if edited and edits and own else None
    estimate = Estimate(absolute, P[:core, :core].copy())
    return Entry(state, estimate, force, workings, step, flight.model, flight.watch.began_s)


def _workings(edited: Edited, edits: Update, own: Update) -> Workings:
    links, (x, P, _) = screened(edited.links, edits.forward), own.belief.carried
    # The correlated error is an error of the measurement, so it stays in the residual.
    residual_m = own.forward.run.residual + own.share(CORRELATED)
    lasting_m = own.share(RANGE_ERROR) + own.share(DRIFT) + own.share(BEND)
    bias = own.rows.bias_column[PHASE::2]
    innovations = Innovations.of(
        own.process, own.rows, own.forward, edited.seen.tracking.combination
    )
    return Workings(
        edited,
        links,
        residual_m.reshape(-1, 2),
        lasting_m[PHASE::2],
        edited.bias_m + x[bias],
        np.sqrt(P[bias, bias]),
        innovations,
    )
