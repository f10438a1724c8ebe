"""Which signals serve each stretch of a satellite's tracking, since signals come and go."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Bools, Floats, Ints, runs
from ekfpod.formats.observations import Observations
from ekfpod.measurements.signals import Signal, choose_signals

SETTLING_S = 300.0
"""A signal is gone once it has been missing for this long. A receiver locks in a minute or two."""
_OUT_OF_SIGHT_S = 600.0


class Needs(NamedTuple):
    frequencies: int
    has_phase: bool


def is_complete(
    observations: Observations, rows: Ints, signals: list[Signal], needs: Needs
) -> Bools:
    needed = signals[: needs.frequencies]
    names = [own.code for own in needed] + [own.phase for own in needed if needs.has_phase]
    if len(needed) < needs.frequencies or not all(names):
        return np.zeros(rows.size, dtype=bool)
    return ~np.isnan(sum(observations.observables[name or ""].value[rows] for name in names))


def signals_by_stretch(
    observations: Observations,
    rows: Ints,
    tag_s: Floats,
    usual: list[Signal],
    choices: Sequence[Needs],
) -> dict[tuple[Signal, ...], Bools]:
    """For one satellite's rows: each set of signals, and where it serves. The usual ones lead.

    They serve wherever they meet the first of the `choices`, and through short lapses. Each longer
    lapse takes the first choice that other signals meet there. Too few usual ones count as none.
    """
    system, count = chr(observations.satellite[rows[0]] // 100), choices[0].frequencies
    served = {tuple(usual[:count]) if len(usual) >= count else (): np.ones(rows.size, dtype=bool)}
    lapses = list(_long_runs(~is_complete(observations, rows, usual, choices[0]), tag_s))
    while lapses:
        lapse = lapses.pop()
        signals = choose_signals(observations, rows[lapse], system)
        for needs in choices:
            complete = is_complete(observations, rows[lapse], signals, needs)
            if not any(_long_runs(complete, tag_s[lapse])) and complete.mean() <= 0.5:
                continue
            chosen = signals[: needs.frequencies]
            key = tuple(s if needs.has_phase else s._replace(phase=None) for s in chosen)
            for where in served.values():
                where[lapse] = False
            served.setdefault(key, np.zeros(rows.size, dtype=bool))[lapse] = True
            rests = _long_runs(~complete, tag_s[lapse])
            lapses += [slice(lapse.start + r.start, lapse.start + r.stop) for r in rests]
            break
    return served


def _long_runs(chosen: Bools, tag_s: Floats) -> Iterator[slice]:
    """Each within one spell in sight."""
    for first, last in runs(chosen):
        if tag_s[last] - tag_s[first] >= SETTLING_S:
            breaks = first + 1 + np.flatnonzero(np.diff(tag_s[first : last + 1]) > _OUT_OF_SIGHT_S)
            for start, stop in zip([first, *breaks], [*breaks, last + 1], strict=True):
                if tag_s[stop - 1] - tag_s[start] >= SETTLING_S:
                    yield slice(int(start), int(stop))
