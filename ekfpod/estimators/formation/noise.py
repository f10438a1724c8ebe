"""How noisy the differences between the members are.

Much of one receiver's residual is the GPS satellite's error, which all members share. What matters
to a baseline is what is left in the difference.
"""

from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Floats, Ints, robust_sigma
from ekfpod.estimators.formation.observables import Formation, Table
from ekfpod.measurements.observables import CODE, PHASE
from ekfpod.measurements.reasons import Reason
from ekfpod.scenario.sections.orbit import NOMINAL_CODE_SIGMA_M, NOMINAL_PHASE_SIGMA_M

NOMINAL_DIFFERENTIAL_NM_S2 = (20.0, 10.0, 10.0)
# Code, phase and multipath.
_LEAST_M = 0.2, 0.001, 0.001
_UNJUDGED_M = NOMINAL_CODE_SIGMA_M, NOMINAL_PHASE_SIGMA_M, NOMINAL_PHASE_SIGMA_M
_LASTING_OF_CODE = 0.5
"""Multipath over white noise, at the most for a geodetic receiver."""
_FEWEST = 30
_MISMATCH = 1.5
_LAGS_S, _AVERAGED_S = np.array([30.0, 60.0, 120.0, 240.0]), 300.0


class Noise(NamedTuple):
    """Lengths are of the ionosphere-free combination at zenith."""

    code_m: float
    """Of each receiver: the white noise that averages down as slowly as the real one."""
    phase_m: float
    """Of each receiver, white."""
    multipath_m: float
    """Of the difference of two receivers."""
    differential_nm_s2: Floats
    reference_nm_s2: Floats

    def is_near(self, other: "Noise") -> bool:
        """Sigmas within a quarter of each other give the same fixes."""
        own, others = (np.hstack(noise[:4]) + 1e-9 for noise in (self, other))
        return bool((np.abs(np.log(own / others)) < np.log(1.25)).all())


class Fitted(NamedTuple):
    """What a smoothed baseline says of the errors."""

    phase_m: Floats
    """For each link: its ionosphere-free phase, less the smoothed orbit's range."""
    code_residual_m: Floats
    wanted: Floats
    """By what factors the differential sigmas should change, for the neediest member."""


def first_noise(formation: Formation) -> Noise:
    """Before the data have said anything."""
    usual = np.array(NOMINAL_DIFFERENTIAL_NM_S2)
    return _under_settings(formation.until(2), np.array(_UNJUDGED_M), usual)


def judge_noise(formation: Formation, before: Noise, fitted: Fitted) -> Noise:
    """What the settings give, and the rest from the data. `fitted` was made with `before`."""
    settings, stride = formation.settings, formation.stride
    given, step_s = settings.formation, stride * settings.arc.step_s
    lags = stride * np.unique(np.maximum(np.round(_LAGS_S / step_s), [1, 2, 2, 2])).astype(int)
    halves_m2 = _phase_changes_m(formation, fitted.phase_m, lags) ** 2 / 2
    # Half the variance of a change is white² + lasting² × (1 - what is kept over that lag).
    known, white_m2, lasting_m2 = ~np.isnan(halves_m2), np.nan, np.nan
    if known.sum() > 1:
        lost = -np.expm1(-lags[known] * settings.arc.step_s / given.multipath_tau_s)
        lasting_m2 = max(np.polyfit(lost, halves_m2[known], 1)[0], 0.0)
        white_m2 = max(np.mean(halves_m2[known] - lasting_m2 * lost), 0.0)
    found = [
        _averaged_code_m(formation, fitted.code_residual_m, max(round(_AVERAGED_S / step_s), 1))
        / np.sqrt(2),
        np.sqrt(white_m2 / 2),
        np.sqrt(lasting_m2),
    ]
    sigmas_m = np.where(np.isnan(found), _UNJUDGED_M, np.fmax(found, _LEAST_M))
    # Multipath cannot show before it has had time to change, and until then it looks like a move.
    unseen = np.exp(-formation.time_s.size * settings.arc.step_s / (2 * given.multipath_tau_s))
    sigmas_m[2] = np.sqrt(
        sigmas_m[2] ** 2 + unseen * max(_UNJUDGED_M[2] ** 2 - sigmas_m[2] ** 2, 0)
    )
    growth = np.clip(fitted.wanted, 1, 30) if fitted.wanted.max() > _MISMATCH else 1.0
    return _under_settings(formation, sigmas_m, growth * before.differential_nm_s2)


def _under_settings(formation: Formation, sigmas_m: Floats, differential_nm_s2: Floats) -> Noise:
    given, measurements = formation.settings.formation, formation.settings.measurements
    reference = formation.members[0]
    code_m, phase_m, multipath_m = sigmas_m.tolist()
    return Noise(
        measurements.code_sigma_m or code_m,
        measurements.phase_sigma_m or phase_m,
        multipath_m if given.multipath_sigma_m is None else given.multipath_sigma_m,
        np.array(given.differential_sigma_nm_s2 or differential_nm_s2),
        reference.empirical_nm_s2[reference.rows(formation.nodes)][-1],
    )


def _single_differences(formation: Formation, kind: int) -> tuple[Ints, Ints]:
    table, partner = formation.table, formation.reference_links
    used = table.status[:, kind] == Reason.USED
    rows = np.flatnonzero(used & (table.member > 0) & (partner >= 0) & used[partner])
    return rows, partner[rows]


def _phase_changes_m(formation: Formation, phase_m: Floats, lags: Ints) -> Floats:
    """The sigma of a single difference's change over each lag in nodes, less any move and clock."""
    table, (rows, partner) = formation.table, _single_differences(formation, PHASE)
    value_m, sigmas_m = phase_m[rows] - phase_m[partner], []
    pair = table.pairs(formation.reference_links)[rows]
    key = pair * (len(formation.nodes) + lags.max()) + table.node[rows]
    order = np.argsort(key)
    for lag in lags:
        before = order[np.searchsorted(key[order], key - lag)]
        later = np.flatnonzero(key[before] == key - lag)
        design = np.column_stack([np.ones(later.size), table.by_state[rows[later], :3]])
        change_m = value_m[later] - value_m[before[later]]
        sigmas_m.append(_unexplained_m(table, rows[later], change_m, design))
    return np.array(sigmas_m)


def _unexplained_m(table: Table, rows: Ints, value_m: Floats, design: Floats) -> float:
    """The zenith sigma of what a fit for each epoch and member leaves of the rising `rows`."""
    if rows.size <= _FEWEST:
        return np.nan
    opens = np.diff(table.node[rows] * 100 + table.member[rows], prepend=-1) != 0
    fit, scale = np.cumsum(opens) - 1, 1 / np.sqrt(table.weighting[rows])
    design, value_m = design * scale[:, None], value_m * scale
    products = np.einsum("ni,nj->nij", design, np.column_stack([design, value_m]))
    normal = np.add.reduceat(products, np.flatnonzero(opens))
    inverse = np.linalg.inv(normal[..., :-1] + 1e-9 * np.eye(design.shape[1]))
    gain = np.einsum("ni,nij->nj", design, inverse[fit])
    free = 1 - np.sum(gain * design, axis=1)
    left_m = (value_m - np.sum(gain * normal[fit, :, -1], axis=1))[free > 0.2]
    return robust_sigma(left_m / np.sqrt(free[free > 0.2])) if left_m.size > _FEWEST else np.nan


def _averaged_code_m(formation: Formation, residual_m: Floats, epochs: int) -> float:
    """The white noise that would leave as much in a mean of so many epochs.

    If the data are too short, it is inferred from the means of fewer.
    """
    table, (rows, partner) = formation.table, _single_differences(formation, CODE)
    value_m = residual_m[rows] - residual_m[partner]
    block = np.unique(table.node[rows], return_inverse=True)[1] // epochs
    key = (block * 100 + table.member[rows]) * 10_000 + table.satellite[rows]
    _, mean, count = np.unique(key, return_inverse=True, return_counts=True)
    sums_m = np.bincount(mean, value_m / np.sqrt(table.weighting[rows]))[count == epochs]
    if sums_m.size > _FEWEST:
        return robust_sigma(sums_m) / np.sqrt(epochs)
    if not (fewer := epochs // 2):
        return np.nan
    growth = (1 + epochs * _LASTING_OF_CODE**2) / (1 + fewer * _LASTING_OF_CODE**2)
    return float(_averaged_code_m(formation, residual_m, fewer) * np.sqrt(growth))
