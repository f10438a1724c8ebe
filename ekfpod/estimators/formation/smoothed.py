"""The smoothed baseline: each integer then holds for the whole of its passes."""

from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Bools, Floats, Ints, group_starts
from ekfpod.base.constants import NANO
from ekfpod.estimators.formation.fixing import ionosphere_free_cycle_m
from ekfpod.estimators.formation.noise import Fitted, Noise
from ekfpod.estimators.formation.observables import Formation, Table
from ekfpod.estimators.formation.realtime import Fix, Track
from ekfpod.estimators.formation.system import System, build_system
from ekfpod.measurements.observables import CODE, PHASE
from ekfpod.navigator.backward import run_backward
from ekfpod.navigator.forward import MIN_REDUNDANCY, RESTART_VARIANCE, run_forward
from ekfpod.navigator.layout import slots
from ekfpod.navigator.system import Process, Rows

# Not the filter's micrometre: a fix needs some play to be checked against the data.
_FIX_SIGMA_M = 1e-3
_WRONG_SIGMAS, _WRONG_M = 5.0, 0.04
_MOST_RUNS = 4


class Smoothed(NamedTuple):
    track: Track
    tied: Bools
    """For each link: its single difference is fixed."""
    dropped: int
    """Fixes that the whole of the data contradict."""
    fitted: Fitted


def smooth_baselines(
    formation: Formation, table: Table, fixes: list[Fix], noise: Noise
) -> Smoothed:
    system = build_system(formation, table, noise, combined=True)
    fixes = sorted(fixes, key=lambda fix: fix.link)
    members, offered = len(formation.members), len(fixes)
    for attempt in range(_MOST_RUNS):
        process, rows, own = _with_fixes(formation, table, system, fixes)
        run = run_backward(process, rows, run_forward(process, rows, 6 * members)).run
        spread = np.maximum(_FIX_SIGMA_M**2 - run.explained[own], MIN_REDUNDANCY * _FIX_SIGMA_M**2)
        score = np.abs(run.residual[own]) / np.sqrt(spread)
        miss_m = np.abs(run.residual[own]) * _FIX_SIGMA_M**2 / spread
        score *= (score > _WRONG_SIGMAS) & (miss_m > _WRONG_M)
        if not score.any() or attempt == _MOST_RUNS - 1:
            break
        # A wrong one drags its neighbours along, so the worst go first.
        fixes = [fix for fix, kept in zip(fixes, score < 0.6 * score.max(), strict=True) if kept]
    tied, shared = _tied(formation, table, fixes)
    others = range(1, members)
    counts = [
        np.column_stack(
            [np.bincount(table.node, chosen & (table.member == m), len(run.state)) for m in others]
        ).astype(int)
        for chosen in (tied, shared)
    ]
    track = Track(
        run.state[:, 6 : 6 * members].reshape(-1, members - 1, 6),
        np.stack([run.covariance[:, 6 * m : 6 * m + 3, 6 * m : 6 * m + 3] for m in others], axis=1),
        *counts,
    )
    sigma_nm_s2 = np.maximum(noise.differential_nm_s2, 1e-3)
    empirical = [slice(own.stop - 3, own.stop) for own in system.forces[1:]]
    wanted = [
        _called_for(sigma_nm_s2, run.state[:, own], run.variance[:, own]) for own in empirical
    ]
    orbits = run.state[:, : 6 * members].reshape(-1, members, 6)
    departure = (
        orbits[table.node, 0] + (table.member > 0)[:, None] * orbits[table.node, table.member]
    )
    phase_m = system.rows.value[PHASE::2] - np.sum(table.by_state * departure, axis=1)
    fitted = Fitted(phase_m, np.delete(run.residual, own)[CODE::2], np.max(wanted, axis=0))
    return Smoothed(track, tied, offered - len(fixes), fitted)


def _with_fixes(
    formation: Formation, table: Table, system: System, fixes: list[Fix]
) -> tuple[Process, Rows, Ints]:
    """The system with a state for each datum and a row for each fix, and where those rows are."""
    process, rows, count = system.process, system.rows, len(fixes)
    links = np.array([fix.link for fix in fixes], np.int64)
    datum = np.unique([fix.datum for fix in fixes], return_inverse=True)[1]
    (epochs, width), at = process.decay.shape, table.node[links]
    opens = at == at[np.unique(datum, return_index=True)[1]][datum]
    datums, slot = slots("datum", epochs, at, datum, 1.0 - opens, RESTART_VARIANCE * opens)
    process = process._replace(
        decay=np.hstack([process.decay, datums.decay]),
        noise=np.hstack([process.noise, datums.noise]),
    )
    columns, partials = (
        np.zeros((count, rows.columns.shape[1]), np.int64),
        np.zeros((count, rows.columns.shape[1])),
    )
    columns[:, :2] = system.bias_columns[[links, formation.reference_links[links]], 0].T
    columns[:, 2], partials[:, :3] = width + slot, [1, -1, -1]
    integers = np.array([fix.integers for fix in fixes]).reshape(-1, 2)
    value_m = integers @ ionosphere_free_cycle_m(formation.wavelength_m)
    added = columns, partials, value_m, np.full(count, _FIX_SIGMA_M**2), np.full(count, -1)
    node = np.append(np.repeat(table.node, 2), at)
    order = np.argsort(node, kind="stable")
    joined = (np.concatenate(parts)[order] for parts in zip(rows[1:], added, strict=True))
    own = np.argsort(order)[rows.value.size :]
    return process, Rows._make([group_starts(node[order], epochs), *joined]), own


def _tied(formation: Formation, table: Table, fixes: list[Fix]) -> tuple[Bools, Bools]:
    """The links whose single difference is in a fix, and all that have one."""
    partner = formation.reference_links
    shared = table.has_phase & (table.member > 0) & (partner >= 0) & table.has_phase[partner]
    pair = table.pairs(partner)
    return shared & np.isin(pair, pair[[fix.link for fix in fixes]]), shared


def _called_for(sigma_nm_s2: Floats, state: Floats, variance: Floats) -> Floats:
    """By what factors smoothed accelerations (epochs, 3) would have their sigmas change.

    It is MacKay's (1992) fixed-point step towards the greatest likelihood. Radial and cross-track
    means are no evidence: a centimetre's error in the antenna offset makes 40 nm/s².
    """
    prior = (sigma_nm_s2 * NANO) ** 2
    determined = np.maximum(prior - variance.mean(axis=0), 0.02 * prior)
    varying = state - state.mean(axis=0) * [1, 0, 1]
    return np.sqrt(np.mean(varying**2, axis=0) / determined)
