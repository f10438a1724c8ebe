"""A trajectory: states at nodes, joined by the forces tabulated along them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ekfpod.base.arrays import Floats, Ints, in_halves, norm, rotate_back
from ekfpod.base.constants import EARTH_RADIUS_M
from ekfpod.base.errors import InputError, SolutionError
from ekfpod.base.interpolation import covering_grid
from ekfpod.base.parallel import meanwhile
from ekfpod.dynamics.attitude import Attitude
from ekfpod.dynamics.force import Force, Parameter, Track
from ekfpod.dynamics.rk4 import (
    STENCIL,
    ForceTable,
    main_field,
    propagate_each,
    propagate_through,
)
from ekfpod.earth.frames import Earth, orbit_axes

TABLE_SPACING_S = 10.0
"""Nearly five rows to the shortest wave of a degree-120 field."""
TABLE_REACH_M = 3.0
"""How far an orbit may stray from the track of its table: about 0.3 nm/s² at 450 km."""


@dataclass(frozen=True)
class ForceModel:
    earth: Earth
    forces: Sequence[Force]
    max_substep_s: float
    attitude: Attitude | None = None

    @property
    def parameters(self) -> list[Parameter]:
        return [parameter for force in self.forces for parameter in force.parameters]

    def bare_table(self) -> ForceTable:
        """The central term and J2 alone, with no parameters: good to a kilometre an orbit."""
        # The spacing is so wide that any time falls inside the one stencil of zeros.
        return self._table(0.0, 1e9, np.zeros((STENCIL, 1, 3)))._replace(max_substep_s=15.0)

    def tabulate(self, time_s: Floats, state_gcrf: Floats) -> ForceTable:
        """Evaluate every force at evenly spaced points."""
        table = self._table(time_s[0], time_s[1] - time_s[0], np.zeros(0))
        values = self._sum(self.forces, Track(self.earth, time_s, state_gcrf, self.attitude))
        values[:, 0] -= main_field(state_gcrf, table.pole)
        return table._replace(values=values)

    def exchange(self, other: "ForceModel", along: "Trajectory") -> ForceTable:
        """This model's table from another's. Only the forces with parameters may differ."""
        table = along.table
        time_s = table_times_s(table)
        a_priori = [parameter.a_priori for parameter in other.parameters]
        forces = [force for force in self.forces if force.parameters]
        values = self._sum(forces, Track(self.earth, time_s, along.at(time_s), self.attitude))
        values[:, 0] += table.values[:, 0] - a_priori @ table.values[:, 1:]
        return table._replace(values=values)

    def partials_along(self, trajectory: "Trajectory", spacing_s: float) -> ForceTable:
        """The partials alone, for a covariance analysis about motion under J2."""
        time_s = covering_grid(trajectory.time_s[0], trajectory.time_s[-1], spacing_s, STENCIL // 2)
        values = self._sum(
            self.forces, Track(self.earth, time_s, trajectory.at(time_s), self.attitude)
        )
        values[:, 0] = 0.0
        return self._table(time_s[0], spacing_s, values)

    def _sum(self, forces: Sequence[Force], track: Track) -> Floats:
        values, column = np.zeros((track.time_s.size, 1 + len(self.parameters), 3)), 1
        # The first is gravity, which takes as long as all the others.
        first = [meanwhile(force.evaluate, track) for force in forces[:1]]
        others = [force.evaluate(track) for force in forces[1:]]
        for force, (fixed, partials) in zip(forces, [*(f() for f in first), *others], strict=True):
            if fixed is not None:
                values[:, 0] += fixed
            for parameter, partial in zip(force.parameters, partials, strict=True):
                values[:, 0] += parameter.a_priori * partial
                values[:, column] = partial
                column += 1
        return values

    def _table(self, start_s: float, spacing_s: float, values: Floats) -> ForceTable:
        x, y, z = self.earth.pole_gcrf.tolist()
        return ForceTable(float(start_s), float(spacing_s), values, (x, y, z), self.max_substep_s)


@dataclass(frozen=True)
class Trajectory:
    """The states need not follow from one another exactly: `steps` says by how much they miss."""

    time_s: Floats
    state_gcrf: Floats
    table: ForceTable

    def at(self, time_s: Floats) -> Floats:
        """States at any times, each integrated from the nearest node."""
        return self._from(np.searchsorted((self.time_s[1:] + self.time_s[:-1]) / 2, time_s), time_s)

    def after_last_node(self, time_s: Floats) -> Floats:
        """The same from the node before, which is right if the velocity jumps on reaching nodes."""
        return self._from(
            np.maximum(np.searchsorted(self.time_s, time_s, side="right") - 1, 0), time_s
        )

    def between_nodes(self, time_s: Floats) -> Floats:
        """States on a smooth path through all nodes: a cubic spreads each step's miss over it."""
        before = np.clip(
            np.searchsorted(self.time_s, time_s, side="right") - 1, 0, self.time_s.size - 2
        )
        step_s = np.diff(self.time_s)[before, None]
        miss = self.state_gcrf[before + 1] - self._from(before, self.time_s[before + 1])
        s, far, fast = (time_s - self.time_s[before])[:, None] / step_s, miss[:, :3], miss[:, 3:]
        position = s**2 * ((3 - 2 * s) * far + (s - 1) * step_s * fast)
        velocity = s * (6 * (1 - s) * far / step_s + (3 * s - 2) * fast)
        states = self._from(before, time_s) + np.hstack([position, velocity])
        for end, node in ((0, before), (1, before + 1)):  # whatever lies beside it
            states = np.where(s == end, self.state_gcrf[node], states)
        return states

    def _from(self, node: Ints, time_s: Floats) -> Floats:
        return propagate_each(self.table, self.time_s[node], time_s, self.state_gcrf[node], False)[
            0
        ]

    @cached_property
    def steps(self) -> tuple[Floats, Floats]:
        """For the step into each node: the integrated state minus the node's, and the partials.

        The step into the first node has no length.
        """
        before = np.maximum(np.arange(self.time_s.size) - 1, 0)
        arrived, partials = in_halves(
            lambda own: propagate_each(
                self.table,
                self.time_s[before[own]],
                self.time_s[own],
                self.state_gcrf[before[own]],
                True,
            ),
            before.size,
        )
        return arrived - self.state_gcrf, partials

    def moved_by(self, correction: Floats) -> "Trajectory":
        return replace(self, state_gcrf=self.state_gcrf + correction)

    def retabulated(self, model: ForceModel) -> "Trajectory":
        """The same states, with the forces evaluated along them."""
        time_s = covering_grid(self.time_s[0], self.time_s[-1], TABLE_SPACING_S, STENCIL // 2)
        return replace(self, table=model.tabulate(time_s, self.at(time_s)))


def table_times_s(table: ForceTable) -> Floats:
    return table.start_s + table.spacing_s * np.arange(len(table.values))


def fill_between(table: ForceTable, time_s: Floats, state_gcrf: Floats) -> Trajectory:
    """Integrate forward into rows that are NaN, and backward into those before the first state."""
    states, no_kicks = state_gcrf.copy(), np.zeros((time_s.size, 3))
    first = int(np.isnan(states[:, 0]).argmin())
    propagate_through(table, time_s[first:], states[first:], no_kicks)
    earlier = states[first::-1].copy()
    propagate_through(table, time_s[first::-1].copy(), earlier, no_kicks)
    states[: first + 1] = earlier[::-1]
    return Trajectory(time_s, states, table)


def integrate(
    model: ForceModel,
    time_s: Floats,
    first_state_gcrf: Floats,
    kicks_rtn_m_s: Floats | None = None,
    tolerance_m: float = 0.01,
) -> Trajectory:
    """The orbit under all forces: tabulate along a guess and integrate, until the two agree.

    The kicks, one for each node, are sudden changes of velocity.
    """
    blank = np.full((time_s.size, 6), np.nan)
    blank[0] = first_state_gcrf
    kicks = np.zeros((time_s.size, 3)) if kicks_rtn_m_s is None else kicks_rtn_m_s
    guess = fill_between(model.bare_table(), time_s, blank)
    for _ in range(40):
        states, table = blank.copy(), guess.retabulated(model).table
        propagate_through(table, time_s, states, rotate_back(orbit_axes(guess.state_gcrf), kicks))
        if not norm(states[:, :3]).min() > EARTH_RADIUS_M + 100e3:
            raise InputError(
                "The orbit decays within the arc. Shorten the arc, or raise the orbit."
            )
        moved_m = norm(states[:, :3] - guess.state_gcrf[:, :3]).max()
        guess = Trajectory(time_s, states, table)
        if moved_m < tolerance_m:
            return guess
    raise SolutionError("The integration does not settle. Shorten the arc.")
