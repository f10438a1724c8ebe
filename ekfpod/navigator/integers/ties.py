"""Fixed integers as measurements: one more row for each pass, on its bias.

The satellites' biases are not states of the filter, which would make it four times as slow. They
are solved among the passes alone. Each row then gets the value that, with an independent error,
pulls the fit exactly as the joint solution does. Its variance has all that is unknown of the
satellite's bias, so that the covariance does not flatter. The receiver's bias is a state, and so is
the antenna's error along Y, which the orbit could not tell from a shift across its track.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Floats, Ints
from ekfpod.navigator.backward import run_backward
from ekfpod.navigator.forward import Carried, Run, run_forward, stretches
from ekfpod.navigator.integers.floats import bias_rows
from ekfpod.navigator.integers.piece import Piece
from ekfpod.navigator.integers.rounding import Checked
from ekfpod.navigator.layout import first_rows, gauss_markov, slots
from ekfpod.navigator.problem import Problem
from ekfpod.navigator.system import Process, Rows, Stretch

_RECEIVER_SIGMA_M = 1.0
_OF_SATELLITE = 2.0
"""How many times a pass's own variance its row has, where its satellite's bias is learned."""


class Ties(NamedTuple):
    """A row for each fixed pass, in time order."""

    anchor: Ints
    span: Ints
    value_m: Floats
    variance_m2: Floats
    sideways_m: Floats
    """What one sigma of the antenna's error along Y adds to the value."""
    misfit_m: Floats
    failure: Floats
    """The chance that either integer is wrong."""


def make_ties(pieces: Sequence[Piece]) -> tuple[Ties, int]:
    """Of the pieces that are proven. Also how many integers the last check released."""
    none, nothing = np.zeros(0, np.int64), np.zeros(0)
    parts, spans, released = [Ties(none, none, *[nothing] * 5)], 0, 0
    for piece in (piece for piece in pieces if piece.is_proven):
        found = piece.narrow.checked()
        parts.append((ties := _ties(piece, found))._replace(span=spans + ties.span))
        spans, released = spans + int(ties.span.max(initial=-1)) + 1, released + found.released
    return Ties._make(map(np.concatenate, zip(*parts, strict=True))), released


def _ties(piece: Piece, found: Checked) -> Ties:
    floated, narrow = piece.floated, piece.narrow
    failure = found.failure if piece.guide_failure is None else piece.guide_failure
    lanes = floated.lanes.take(rows := narrow.rows[found.tied])
    pull = found.pull[found.tied] / lanes.narrow_m
    variance_m2 = (narrow.sigma * lanes.narrow_m) ** 2
    variance_m2 *= np.where(piece.sharing.row[rows] >= 0, _OF_SATELLITE, 1.0)
    sideways_m = floated.antenna_m[1] * lanes.sight_body[:, 1]
    miss_m = floated.covariance_m2[np.ix_(rows, rows)] @ pull
    miss_m += variance_m2 * pull + sideways_m * (sideways_m @ pull)
    return Ties(
        lanes.anchor,
        np.unique(lanes.span, return_inverse=True)[1],
        floated.bias_m[rows] - miss_m,
        variance_m2,
        sideways_m,
        piece.misfit_m(found.pull)[found.tied],
        (piece.failure + failure)[found.tied],
    )


class Tied(NamedTuple):
    """A linear system with its ties. Their states come last."""

    process: Process
    rows: Rows
    states: int
    own: Ints
    """The count of the system's own states, and the places of its own rows."""

    @classmethod
    def of(cls, problem: Problem, process: Process, rows: Rows, ties: Ties) -> "Tied":
        """`process` and `rows` are the problem's, perhaps as screened."""
        if not ties.anchor.size:
            return cls(process, rows, process.decay.shape[1], np.arange(rows.value.size))
        widened, more = _tying(problem, process, ties)
        return cls.joined(widened, rows, more, process.decay.shape[1])

    @classmethod
    def joined(cls, widened: Process, rows: Rows, more: Rows, states: int) -> "Tied":
        at = np.repeat(rows.starts[1:], np.diff(more.starts))
        parts = (
            np.insert(old, at, new, axis=0) for old, new in zip(rows[1:], more[1:], strict=True)
        )
        own = np.arange(rows.value.size)
        own += np.searchsorted(at, own, side="right")
        return cls(widened, Rows._make([rows.starts + more.starts, *parts]), states, own)

    def untied(self, run: Run) -> Run:
        """With the system's own states and rows alone."""
        state, variance = run.state[:, : self.states], run.variance[:, : self.states]
        return Run(state, variance, run.covariance, run.residual[self.own], run.explained[self.own])


def _tying(problem: Problem, process: Process, ties: Ties) -> tuple[Process, Rows]:
    """The process with the ties' states, and the ties' rows."""
    (epochs, n), node = process.decay.shape, problem.links.node[ties.anchor]
    opens = first_rows(ties.span)
    block, slot = slots("", epochs, node, ties.span, 1.0 - opens, _RECEIVER_SIGMA_M**2 * opens)
    more = bias_rows(problem, ties.anchor)._replace(value=ties.value_m, variance=ties.variance_m2)
    # These take the places of the orbit's x and y.
    more.columns[:, 0], more.partials[:, 0] = n + 1 + slot, 1.0
    more.columns[:, 1], more.partials[:, 1] = n, ties.sideways_m
    constant = gauss_markov(np.arange(epochs, dtype=float), 1.0, np.inf)
    decay = np.hstack([process.decay, constant[0], block.decay])
    noise = np.hstack([process.noise, constant[1], block.noise])
    return process._replace(decay=decay, noise=noise), more


def smoothed_with_ties(problem: Problem, process: Process, rows: Rows, ties: Ties) -> Run:
    """A long system is tied a stretch at a time, so that there is no second copy of it."""
    (epochs, n), (widened, more) = process.decay.shape, _tying(problem, process, ties)
    parts = stretches(widened, rows)

    def tied(part: Stretch) -> Tied:
        same = Stretch.between(more, part.epochs.start, part.epochs.stop)
        return Tied.joined(*part.of(widened, rows), same.of(widened, more)[1], n)

    entering: list[Carried | None] = [None]
    for own in map(tied, parts[:-1]):
        entering.append(run_forward(own.process, own.rows, 0, before=entering[-1], keep=False).last)
    whole = Run.empty(epochs, n, problem.core, rows.value.size) if len(parts) > 1 else None
    later = np.zeros((widened.decay.shape[1] + 1, widened.decay.shape[1]))
    for part, before in zip(parts[::-1], entering[::-1], strict=True):
        own = tied(part)
        forward = run_forward(own.process, own.rows, problem.core, before=before)
        run = own.untied(run_backward(own.process, own.rows, forward, later=later).run)
        for target, found in zip(whole.within(part), run, strict=True) if whole else ():
            target[:] = found
    return whole or run
