"""What the navigator knew at each node, for those who want more than its state."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Bools, Bytes, Floats, Ints
from ekfpod.dynamics.rk4 import ForceTable
from ekfpod.measurements.editing import Passes
from ekfpod.measurements.observables import PHASE
from ekfpod.measurements.tracking import Tracking
from ekfpod.navigator.error_model import ErrorModel
from ekfpod.navigator.flight import Flight
from ekfpod.navigator.innovations import Innovations
from ekfpod.navigator.layout import BEND, CLOCK, CORRELATED, DRIFT, RANGE_ERROR
from ekfpod.navigator.links import Links
from ekfpod.navigator.receiver import Edited
from ekfpod.navigator.record import Step
from ekfpod.navigator.state import State
from ekfpod.navigator.system import Estimate
from ekfpod.navigator.update import Belief, Update, screened


class Workings(NamedTuple):
    """A row for each of a step's links. Arrays of two columns hold the code and the phase."""

    status: Bytes
    opens_pass: Bools
    """These two are after screening."""
    elevation_rad: Floats
    azimuth_rad: Floats
    residual_m: Floats
    innovation: Floats
    range_error_m: Floats
    bias_m: Floats
    bias_sigma_m: Floats
    fixed: Bools
    """Its integers went into this epoch's state."""


class Entry(NamedTuple):
    state: State
    estimate: Estimate
    """Of the orbit in GCRF, the force parameters and the clock."""
    surface_force_rtn_m_s2: Floats
    step: Step
    model: ErrorModel
    workings: Workings | None = None
    chi_square: float = 0.0
    freedom: int = 0


@dataclass
class Log:
    entries: list[Entry] = field(default_factory=list)
    bare_table: ForceTable | None = None
    """Of the first day, to carry a state into nodes that have none."""
    sigma_scale: float = 1.0
    """The latest."""
    unused: list[Tracking] = field(default_factory=list)
    """The epochs that went into a start, or came before one."""

    def add(self, state: State, flight: Flight, belief: Belief) -> None:
        """`belief` is the flight's own or a follower's."""
        step, horizon, core = flight.window[-1], flight.horizon, belief.column[CLOCK] + 1
        (x, P, _), row = belief.carried, step.node - horizon.seed.first
        a_priori = [parameter.a_priori for parameter in horizon.model.parameters][: core - 7]
        clock_m = flight.receiver.clock_m if state.satellites else np.nan
        absolute = x[:core] + np.concatenate([step.nominal_gcrf, a_priori, [clock_m]])
        if not a_priori:  # kinematic, with the flight's velocity and perhaps no position
            absolute[3:6] += flight.belief.carried.state[3:6]
            absolute += 0 * state.position_itrf_m[0]
        values = absolute[6:-4]  # all but the empirical accelerations
        force = horizon.axes[row] @ (values @ horizon.surface_partials[row, : values.size])
        estimate = Estimate(absolute, P[:core, :core].copy())
        self.bare_table = self.bare_table or horizon.model.bare_table()
        self.sigma_scale = flight.watch.scale.usual
        self.entries.append(Entry(state, estimate, force, step, flight.model))

    def add_links(self, edited: Edited, edits: Update, own: Update, fixed: Bools | None) -> None:
        """To the last entry. `edits` is the flight's update, and `own` that of the belief."""
        links, (x, P, _) = screened(edited.links, edits.forward), own.belief.carried
        tracking, ranges, bias = edited.tracking, edited.ranges, own.rows.bias_column[PHASE::2]
        found = Innovations.of(own.process, own.rows, own.forward, tracking.combination)
        workings = Workings(
            links.status,
            links.opens_pass,
            ranges.elevation_rad,
            ranges.azimuth_rad,
            # The correlated error is an error of the measurement, so it stays in the residual.
            (own.forward.run.residual + own.share(CORRELATED)).reshape(-1, 2),
            found.normalised.reshape(-1, 2),
            (own.share(RANGE_ERROR) + own.share(DRIFT) + own.share(BEND))[PHASE::2],
            links.start_bias_m + x[bias],
            np.sqrt(P[bias, bias]),
            np.zeros(bias.size, dtype=bool) if fixed is None else fixed,
        )
        self.entries[-1] = self.entries[-1]._replace(
            workings=workings, chi_square=found.chi_square[0], freedom=found.freedom[0]
        )


def joined_workings(entries: Sequence[Entry]) -> tuple[Links, Workings, Ints]:
    """Of all the entries' links. Also their passes after screening, numbered from 0."""
    worked = [entry for entry in entries if entry.workings]
    links = Links.join([entry.step.links for entry in worked])
    columns = zip(*(entry.workings or () for entry in worked), strict=True)
    found = Workings._make(map(np.concatenate, columns))
    return links, found, pass_numbers(links, found.opens_pass)


def pass_numbers(links: Links, opens_pass: Bools) -> Ints:
    """From 0. Each start counts its passes anew, but a satellite has only one at a time."""
    passes = Passes(np.where(links.pass_number >= 0, links.satellite, -1), links.start_bias_m)
    return passes.split(opens_pass).number
