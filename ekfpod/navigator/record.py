"""The navigator's steps, and their replay as one linear system."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Bools, Floats, Ints
from ekfpod.dynamics.thrust import Thrust
from ekfpod.formats.epoch import Checked
from ekfpod.measurements.reasons import Reason
from ekfpod.navigator.backward import run_backward
from ekfpod.navigator.error_model import ErrorModel
from ekfpod.navigator.forward import Carried, Forward, run_forward
from ekfpod.navigator.layout import BIAS, first_rows
from ekfpod.navigator.links import Links
from ekfpod.navigator.motion import MotionNoise
from ekfpod.navigator.problem import Problem, Solved, whole_problem
from ekfpod.navigator.states import OF_EACH_SATELLITE
from ekfpod.navigator.update import Belief, own_name

_MOST_LOST = 0.1
"""What screening cuts off if the errors are three times their sigma. It then hides their size."""
_SLIP_COST = 2 * np.log(1000)
"""Against one phase in a thousand that slips."""


@dataclass
class Step:
    """All that a replay needs of one node. A later review may revise the last two fields."""

    node: int
    nominal_gcrf: Floats
    """The predicted state."""
    dense: Floats
    offset: Floats
    planned_m2_s2: float
    unmeasured: bool
    links: Links
    """Before screening."""
    shared: Belief
    """After the update, and without the satellites' own states."""
    found_m2_s2: float = 0.0
    """The variance of a kick that was not planned."""


@dataclass
class Leg:
    """The steps from one start to the next."""

    began_s: float
    model: ErrorModel
    """The latest."""
    steps: list[Step] = field(default_factory=list)


@dataclass
class Record:
    legs: list[Leg] = field(default_factory=list)
    epochs: list[Checked] = field(default_factory=list)

    def add(self, step: Step, model: ErrorModel, began_s: float) -> None:
        if not self.legs or self.legs[-1].began_s != began_s:
            self.legs.append(Leg(began_s, model))
        self.legs[-1].model = model
        self.legs[-1].steps.append(step)


class Replay(NamedTuple):
    """Steps that follow one another. The first gives the prior, which has its links in it."""

    steps: Sequence[Step]
    model: ErrorModel
    noise: MotionNoise
    problem: Problem
    shared: int

    @classmethod
    def of(cls, steps: Sequence[Step], model: ErrorModel, links: Links | None = None) -> "Replay":
        """`links` are those of an earlier replay of the same steps."""
        links = links or _joined(steps)
        time_s = np.array([step.node for step in steps]) * model.settings.arc.step_s
        variance = np.array([step.planned_m2_s2 + step.found_m2_s2 for step in steps])
        noise = model.motion_noise(Thrust.loose(variance))
        motion = model.motion_blocks(time_s, noise, np.array([step.unmeasured for step in steps]))
        dense, offset = (
            np.array([getattr(s, part) for s in steps]) for part in ("dense", "offset")
        )
        given = model.conditions(links.satellite)
        problem = whole_problem(links, given, time_s, motion, (dense, offset))
        names = problem.layout.labels[: problem.layout[BIAS].start]
        state, covariance, _ = steps[0].shared.arranged(names).carried
        new = [name not in steps[0].shared.column for name in names]
        covariance += np.diag(problem.process.noise[0, : len(names)] * new)
        process = problem.process._replace(first_state=state, first_covariance=covariance)
        return cls(steps, model, noise, problem.with_process(process), len(names))

    def forward(self) -> Forward:
        threshold = self.model.settings.measurements.screening_sigmas
        return run_forward(self.problem.process, self.problem.rows, self.shared, threshold)

    def cost(self, forward: Forward) -> float:
        """Twice the negative log-likelihood. A rejected row counts as lying on the limit."""
        threshold, rows = self.model.settings.measurements.screening_sigmas, self.problem.rows
        lost = np.sum(threshold**2 + np.log(rows.variance[forward.rejected]))
        return float(lost + _SLIP_COST * forward.restarted.sum() - 2 * forward.log_likelihood)

    def loses_too_much(self, forward: Forward) -> Bools:
        """Of the code and of the phase: whether most satellites do."""
        links, lost = self.problem.links, (forward.rejected | forward.restarted).reshape(-1, 2)
        found = np.zeros(2, dtype=bool)
        for kind in np.flatnonzero(lost.any(axis=0)):
            offered = links.status[:, kind] == Reason.USED
            track = np.unique(links.track[offered], return_inverse=True)[1]
            shares = np.bincount(track, lost[offered, kind]) / np.bincount(track)
            found[kind] = np.median(shares) > _MOST_LOST
        return found

    def solved(self, forward: Forward) -> Solved:
        smoothed = run_backward(self.problem.process, self.problem.rows, forward, jumps=True)
        return Solved(self.noise, self.problem, forward, smoothed)

    def adopt(self) -> Belief:
        """Write this replay's estimates into the steps, and return its last."""
        forward, problem, links = self.forward(), self.problem, self.problem.links
        names, sound = problem.layout.labels[: self.shared], np.zeros(self.shared, dtype=bool)
        first = Belief.of(names, Carried.nothing(self.shared))
        for step, x, P in zip(self.steps, forward.run.state, forward.run.covariance, strict=True):
            step.shared = first._replace(carried=Carried(x[: self.shared].copy(), P.copy(), sound))
        # A slot is freed with its owner's last link, so only a whole link of the last node has all.
        whole: Bools = (links.node == len(self.steps) - 1) & (links.track >= 0)
        whole &= (links.pass_number >= 0) | (not self.model.combination.has_phase)
        labels, wanted = list(problem.layout.labels), list(names)
        for block in (block for block in OF_EACH_SATELLITE if block in problem.link_columns):
            columns = problem.link_columns[block][whole].tolist()
            for satellite, column in zip(links.satellite[whole].tolist(), columns, strict=True):
                wanted.append(own_name(block, satellite))
                if column >= 0:
                    labels[column] = wanted[-1]
        return Belief.of(labels, forward.last).arranged(wanted)


def _joined(steps: Sequence[Step]) -> Links:
    parts = [Links.none(), *(step.links for step in steps[1:])]
    links = Links.join(parts)
    track, number = _from_zero(links.track), _from_zero(links.pass_number)
    return links._replace(
        node=np.repeat(np.arange(len(parts)), [part.node.size for part in parts]),
        track=track,
        elapsed_s=np.where(first_rows(track), 0.0, links.elapsed_s),
        pass_number=number,
        opens_pass=first_rows(number),
    )


def _from_zero(number: Ints) -> Ints:
    """In the same order. Those that are -1 stay so."""
    return np.unique(np.append(-1, number), return_inverse=True)[1][1:] - 1
