"""The integers of a fit's passes, and what they teach of the satellites' biases."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Floats, Ints
from ekfpod.base.memory import hand_back
from ekfpod.earth.time import GPS_EPOCH, SECOND, after
from ekfpod.measurements.observables import ProductSet
from ekfpod.measurements.phase_biases import lane_biases_cycles
from ekfpod.measurements.tracking import Combination
from ekfpod.navigator.integers.biases import Floated, Learned, Sharing, antenna_sigma_m, solutions
from ekfpod.navigator.integers.covariance import joint_covariances
from ekfpod.navigator.integers.floats import NOISIEST_WIDE, Lanes, bias_rows, form_lanes
from ekfpod.navigator.integers.piece import Piece
from ekfpod.navigator.problem import Problem, Solved

_MOST_PASSES = 600
"""In one piece, whose time grows as the cube of this. It is about a day of one system."""
_LOOSEST_M = 1.0
"""A bias with a larger sigma could be taken for one that nothing has told."""


class Fixing(NamedTuple):
    pieces: list[Piece]
    obstacle: str = ""
    """Why no attempt was made."""
    before: Learned | None = None

    def learned(self, time_s: float) -> Learned | None:
        """The biases as of a time from the GPS epoch, for a later run to start from."""
        begun = [piece for piece in self.pieces if piece.floated.lanes.time_s[0] <= time_s]
        return begun[-1].learned(time_s) if begun else self.before


def origin_s(products: ProductSet) -> float:
    return float((products.origin - GPS_EPOCH) / SECOND)


def obstacle(problem: Problem) -> str:
    """What rules integers out from the start, if anything does."""
    given, links = problem.conditions, problem.links
    if given.settings.ambiguities.fix == "off":
        return "ambiguities.fix is off"
    if given.combination != Combination.DUAL:
        return "there is no phase on two frequencies"
    if not given.settings.spacecraft.is_oriented:
        return "without the attitude, the wind-up is not known"
    if given.settings.dynamics.strategy == "dynamic":
        return "a dynamic orbit does not fit the phase to a fraction of a cycle"
    if (np.isinf(links.tied_in_s) & (links.product_m2 > 0))[links.track >= 0].all():
        return "broadcast ephemeris is wrong by many cycles"
    return ""


def fix_passes(
    fit: Solved,
    node_s: Floats,
    products: ProductSet,
    groups: Sequence[str],
    before: Learned | None = None,
) -> Fixing:
    """`groups` names the signals of each of the links' groups.

    The passes that have gone into `before` stay float.
    """
    if why := obstacle(fit.problem):
        return Fixing([], why, before)
    wanted = fit.problem.conditions.settings.ambiguities
    pieces: list[Piece] = []
    known = before and before.renumbered(products.products, origin_s(products))
    since_s = before.time_s - origin_s(products) if before else -np.inf
    lanes = form_lanes(fit, node_s)
    lanes = lanes.take((lanes.time_s > since_s) & (lanes.wide_variance < NOISIEST_WIDE**2))
    for floated in _floated(fit, lanes, products, groups):
        if pieces:
            known = pieces[-1].learned(float(pieces[-1].floated.lanes.time_s[-1]))
        if attempts := list(_attempts(floated, known, wanted.fix, wanted.failure_rate)):
            pieces.append(max(attempts, key=lambda own: own.wide.evidence + own.narrow.evidence))
    if pieces:
        return Fixing(pieces, "", before)
    if wanted.fix == "products":
        return Fixing([], "the inputs hold no phase biases for these signals and times", before)
    return Fixing([], "too few codes of any pass agree to tell its wide lane", before)


def _floated(
    fit: Solved, lanes: Lanes, products: ProductSet, groups: Sequence[str]
) -> Iterator[Floated]:
    if not (count := lanes.anchor.size):
        return
    edges = np.linspace(0, count, -(-count // _MOST_PASSES) + 1).astype(int).tolist()
    pieces = [slice(*ends) for ends in itertools.pairwise(edges)]
    solution = solutions(products.products, lanes.satellite, lanes.time_s)
    signals = np.array(groups)[lanes.group]
    times = after(products.origin, lanes.time_s)
    given = lane_biases_cycles(products.biases, lanes.satellite, signals.tolist(), times)
    lanes = lanes._replace(time_s=lanes.time_s + origin_s(products))
    antenna_m = antenna_sigma_m(fit.problem.conditions.settings.spacecraft)
    hand_back()
    found = _biases(fit, [lanes.anchor[piece] for piece in pieces])
    hand_back()
    for piece, (bias_m, covariance_m2) in zip(pieces, found, strict=True):
        sure = np.flatnonzero(covariance_m2.diagonal() < _LOOSEST_M**2)
        if (rows := piece.start + sure).size:
            own = signals[rows].tolist(), solution[rows], given[:, rows], antenna_m, bias_m[sure]
            yield Floated(lanes.take(rows), *own, covariance_m2[np.ix_(sure, sure)])


def _biases(fit: Solved, anchors: list[Ints]) -> list[tuple[Floats, Floats]]:
    """For each piece: the fit's estimates at those links, and their covariance."""
    anchor, ends = np.concatenate(anchors), np.cumsum([0, *map(len, anchors)]).tolist()
    sums, node = bias_rows(fit.problem, anchor), fit.problem.links.node[anchor]
    bias_m = np.sum(sums.partials * fit.smoothed.run.state[node[:, None], sums.columns], axis=1)
    pieces = list(itertools.starmap(slice, itertools.pairwise(ends)))
    found = joint_covariances(fit, sums, pieces)
    return [(bias_m[piece], own) for piece, own in zip(pieces, found, strict=True)]


def refloated(fixing: Fixing, fit: Solved) -> Fixing:
    """The same integers, for another fit that counts its biases from the same values."""
    found = _biases(fit, [piece.floated.lanes.anchor for piece in fixing.pieces])
    pieces = [piece.with_biases(*own) for piece, own in zip(fixing.pieces, found, strict=True)]
    return fixing._replace(pieces=pieces)


def _attempts(
    floated: Floated, known: Learned | None, fix: str, failure_rate: float
) -> Iterator[Piece]:
    """With the products' biases, with those learned before, and with none."""
    has, nothing = ~np.isnan(floated.given.sum(axis=0)), Learned.nothing()
    everything = np.arange(has.size)
    if fix != "self" and has.any():
        offered = np.flatnonzero(has) if fix == "products" else everything
        yield Piece.of(floated, Sharing.of(floated, known or nothing, has), offered, failure_rate)
    if fix == "products":
        return
    for start in (known, nothing) if known and known.satellite.size else (nothing,):
        sharing = Sharing.of(floated, start, np.zeros(has.size, dtype=bool))
        yield (piece := Piece.of(floated, sharing, everything, failure_rate))
        if piece.is_proven:
            break
