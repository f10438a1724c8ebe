"""The problem that every estimator solves: dynamics and measurements, linearised.

The state is the departure from a nominal trajectory. Into epoch k,

    x[:d] ← dense[k] x[:c] + offset[k] + noise,    x[i] ← decay[k, i] x[i] + noise  (i ≥ d),

so the orbit is driven by the force parameters, and every other state is a scalar Markov process:
a constant, a Gauss–Markov process, white noise, or a slot that passes take turns to use. Before
the first epoch the state is zero, which makes ``noise[0]`` the a priori variance.
"""

from typing import NamedTuple

from ekfpod.base.arrays import Floats, Ints


class Process(NamedTuple):
    dense: Floats
    """(epochs, d, c)"""
    offset: Floats
    """(epochs, d)"""
    decay: Floats
    """(epochs, states)"""
    noise: Floats
    """(epochs, states): the variance added."""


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
