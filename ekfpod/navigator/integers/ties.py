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
from ekfpod.navigator.forward import Run
from ekfpod.navigator.integers.floats import bias_rows
from ekfpod.navigator.integers.piece import Piece
from ekfpod.navigator.integers.rounding import Checked
from ekfpod.navigator.layout import first_rows, gauss_markov, slots
from ekfpod.navigator.problem import Problem
from ekfpod.navigator.system import Process, Rows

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
        (epochs, n), node = process.decay.shape, problem.links.node[ties.anchor]
        opens = first_rows(ties.span)
        block, slot = slots("", epochs, node, ties.span, 1.0 - opens, _RECEIVER_SIGMA_M**2 * opens)
        more = bias_rows(problem, ties.anchor)._replace(
            value=ties.value_m, variance=ties.variance_m2
        )
        # These take the places of the orbit's x and y.
        more.columns[:, 0], more.partials[:, 0] = n + 1 + slot, 1.0
        more.columns[:, 1], more.partials[:, 1] = n, ties.sideways_m
        constant = gauss_markov(np.arange(epochs, dtype=float), 1.0, np.inf)
        at = rows.starts[node + 1]
        parts = (
            np.insert(old, at, new, axis=0) for old, new in zip(rows[1:], more[1:], strict=True)
        )
        process = process._replace(
            decay=np.hstack([process.decay, constant[0], block.decay]),
            noise=np.hstack([process.noise, constant[1], block.noise]),
        )
        own = np.arange(rows.value.size)
        own += np.searchsorted(at, own, side="right")
        return cls(process, Rows._make([rows.starts + more.starts, *parts]), n, own)

    def untied(self, run: Run) -> Run:
        """With the system's own states and rows alone."""
        state, variance = run.state[:, : self.states], run.variance[:, : self.states]
        return Run(state, variance, run.covariance, run.residual[self.own], run.explained[self.own])
