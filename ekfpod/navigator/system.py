"""The problem that every estimator solves: dynamics and measurements, linearised.

The state is the departure from a nominal trajectory. Into epoch k,

    x[:d] ← dense[k] x[:c] + offset[k] + noise,    x[i] ← decay[k, i] x[i] + noise  (i ≥ d),

so the orbit is driven by the force parameters, and every other state is a scalar Markov process:
a constant, a Gauss–Markov process, white noise, or a slot that passes take turns to use. Before
the first epoch the state is zero, which makes ``noise[0]`` the a priori variance.
"""

from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Floats, Ints
from ekfpod.base.memory import drop_pages


class Estimate(NamedTuple):
    state: Floats
    """(epochs, states), in the order of `Solution.state_names`; the orbit is in GCRF."""
    covariance: Floats
    """(epochs, states, states): formal, without the summary's ``sigma_scale``."""


class Process(NamedTuple):
    dense: Floats
    """(epochs, d, c)"""
    offset: Floats
    """(epochs, d)"""
    decay: Floats
    """(epochs, states)"""
    noise: Floats
    """(epochs, states): the variance added."""
    first_state: Floats = np.zeros(0)
    first_covariance: Floats = np.zeros((0, 0))
    """If given, the filter's prior for so many leading states, in place of the above."""


class Rows(NamedTuple):
    """Uncorrelated measurements in time order: value = Σ partials × x[columns] + error."""

    starts: Ints
    """(epochs + 1,): the rows of epoch k are ``starts[k]:starts[k + 1]``."""
    columns: Ints
    """(rows, width)"""
    partials: Floats
    """(rows, width)"""
    value: Floats
    variance: Floats
    """Infinite for a row that gets a residual and no weight."""
    bias_column: Ints
    """The state to start afresh if this row fails screening twice running, or -1."""

    @classmethod
    def none(cls, epochs: int) -> "Rows":
        starts, columns = np.zeros(epochs + 1, np.int64), np.zeros((0, 1), np.int64)
        return cls(
            starts, columns, np.zeros((0, 1)), np.zeros(0), np.zeros(0), np.zeros(0, np.int64)
        )


class Stretch(NamedTuple):
    """Successive epochs of a system, and their rows."""

    epochs: slice
    rows: slice

    @classmethod
    def between(cls, rows: Rows, first: int, after: int) -> "Stretch":
        return cls(slice(first, after), slice(rows.starts[first], rows.starts[after]))

    def of(self, process: Process, rows: Rows) -> tuple[Process, Rows]:
        """Views, for a run that carries on from the epoch before them."""
        drop_pages()  # of the stretch before
        prior = () if self.epochs.start else process[4:]
        starts = rows.starts[self.epochs.start : self.epochs.stop + 1]
        return (
            Process(*[*(part[self.epochs] for part in process[:4]), *prior]),
            Rows._make([starts - starts[0], *(part[self.rows] for part in rows[1:])]),
        )
