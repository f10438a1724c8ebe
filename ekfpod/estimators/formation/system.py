"""A formation as one linear system: the reference's states, and the others' less those.

It comes in two forms. The real-time filter takes code and phase on each frequency, with an
ionospheric delay on each link that is new at every epoch. That delay leaves the orbit only what the
ionosphere-free combination tells, so once the integers are known the smoother takes that.
"""

from dataclasses import dataclass

import numpy as np

from ekfpod.base.arrays import Bools, Floats, Ints, group_starts, norm
from ekfpod.estimators.formation.noise import Noise
from ekfpod.estimators.formation.observables import Formation, Table
from ekfpod.measurements.observables import CODE, PHASE
from ekfpod.measurements.reasons import Reason
from ekfpod.measurements.signals import ionosphere_free_weights
from ekfpod.navigator.forward import RESTART_VARIANCE
from ekfpod.navigator.layout import Block, StateLayout, first_rows, slots, white
from ekfpod.navigator.motion import MotionNoise, motion_blocks
from ekfpod.navigator.system import Process, Rows

_LOOSE_M = 100.0
# Of the reference's priors, for the differences of the drag and radiation parameters.
_DIFFERENTIAL_SHARE = 0.2
# A GPS satellite's range error, which all members share. The reference's own multipath is in it.
_SHARED_SIGMA_M, _SHARED_TAU_S, _SHARED_STEP_M = 0.04, 3600.0, 0.004
# A GPS orbit's sideways error is about three times its range error, and shows with the parallax.
_SIDEWAYS, _GPS_RANGE_M = 1.5, 2.2e7
_OUT_OF_SIGHT_S = 600.0


@dataclass(frozen=True)
class System:
    process: Process
    rows: Rows
    """So many to a link: code and phase, or code on each frequency and then phase on each."""
    bias_columns: Ints
    """(links, frequencies)"""
    forces: list[slice]
    """The force parameters of each member."""


def build_system(formation: Formation, table: Table, noise: Noise, *, combined: bool) -> System:
    """`table` is the formation's, or that with further edits."""
    epochs, members, links = formation.time_s.size, len(formation.fits), table.node.size
    weights = np.array(ionosphere_free_weights(*formation.frequency_hz))
    kinds = np.array([CODE, PHASE] if combined else [CODE, CODE, PHASE, PHASE])
    used = table.status[:, kinds] == Reason.USED
    alive, is_other = used.any(axis=1), (table.member > 0)[:, None]

    blocks, dense, offset = _motion(formation, noise.differential_nm_s2)
    width = len(blocks[members].labels)
    forces = [slice(6 * members + width * m, 6 * members + width * (m + 1)) for m in range(members)]
    entries: list[tuple[Ints | int, Floats | Bools | float]] = []
    for axis in range(6):
        toward = table.by_state[:, axis, None]
        entries += [(axis, toward), (6 * table.member + axis, toward * is_other)]

    def add(block: Block, slot: Ints, partial: Floats | Bools) -> Ints:
        column = sum(len(earlier.labels) for earlier in blocks) + slot
        blocks.append(block)
        entries.append((column, partial))
        return column

    def add_slots(name: str, owner: Ints, decay: Floats, noise: Floats, partial: Floats) -> Ints:
        has, slot = owner >= 0, np.zeros(links, np.int64)
        block, slot[has] = slots(name, epochs, table.node[has], owner[has], decay[has], noise[has])
        return add(block, slot, has[:, None] * partial)

    labels = [f"clock_{member}" for member in range(members)]
    add(white("clock", labels, "m", epochs, _LOOSE_M), table.member, np.ones(1))
    if not combined:
        delay = (formation.frequency_hz[0] / formation.frequency_hz) ** 2
        each = np.where(alive, np.arange(links), -1)
        add_slots(
            "ionosphere", each, np.zeros(links), np.full(links, _LOOSE_M**2), np.r_[delay, -delay]
        )
    add(*_shared_errors(table, alive, epochs), alive[:, None])
    add_slots("own_error", *_own_errors(formation, table, noise))
    entries[-1] = entries[-1][0], entries[-1][1] * (kinds == PHASE)
    prior = RESTART_VARIANCE * first_rows(table.number)
    bias_columns = np.column_stack(
        [
            add_slots(f"bias_{row}", table.number, np.ones(links), prior, np.eye(kinds.size)[row])
            for row in np.flatnonzero(kinds == PHASE)
        ]
    )

    columns = np.empty((links, kinds.size, len(entries)), np.int64)
    partials = np.empty(columns.shape)
    for index, (column, partial) in enumerate(entries):
        columns[..., index], partials[..., index] = np.reshape(column, (-1, 1)), partial
    variance = np.outer(table.weighting, np.square([noise.code_m, noise.phase_m]))
    variance += _unshared_clock_m2(formation, table)[:, None]
    value_m = table.misfit_m.reshape(-1, 2, 2) @ weights if combined else table.misfit_m
    variance = variance[:, kinds] / (1.0 if combined else weights @ weights)
    rows = Rows(
        kinds.size * group_starts(table.node, epochs),
        columns.reshape(-1, len(entries)),
        partials.reshape(-1, len(entries)),
        value_m.ravel(),
        np.where(used, variance, np.inf).ravel(),
        np.full(used.size, -1),
    )
    layout = StateLayout(blocks)
    return System(Process(dense, offset, layout.decay, layout.noise), rows, bias_columns, forces)


def _motion(formation: Formation, differential_nm_s2: Floats) -> tuple[list[Block], Floats, Floats]:
    """All orbits and then all force parameters, with the transition that the paper derives."""
    fits, time_s, members = formation.fits, formation.time_s, len(formation.fits)
    parameters, first = fits[0].arc.model.parameters, fits[0].noise
    assert first is not None
    count, own = len(parameters), first.settings
    shares = {key: _DIFFERENTIAL_SHARE * value for key, value in own if key.endswith("_sigma")} | {
        "tau_s": (fits[0].arc.settings.formation.differential_tau_s,) * 3
    }
    dense = np.zeros((time_s.size, 6 * members, (6 + count) * members))
    offset, forces = np.zeros(dense.shape[:2]), []
    orbits: list[Block] = []
    for member, (fit, span) in enumerate(zip(fits, formation.spans, strict=True)):
        assert fit.noise is not None
        noise = MotionNoise(own, first.empirical_nm_s2, fit.noise.thrust.part(span))
        if member:
            noise = MotionNoise(own.model_copy(update=shares), differential_nm_s2, noise.thrust)
        orbit, force = motion_blocks(time_s, parameters, noise)
        miss, partials = (part[span] for part in fit.arc.nominal.steps)
        rows = slice(6 * member, 6 * member + 6)
        offset[:, rows] = miss + fit.noise.thrust.planned_change(fit.arc.nominal)[span]
        for index in {0, member}:
            at = 6 * members + count * index
            dense[:, rows, 6 * index : 6 * index + 6] = partials[..., :6]
            dense[:, rows, at : at + count] = partials[..., 6:]
        if member:
            dense[:, rows] -= dense[:, :6]
            offset[:, rows] -= offset[:, :6]
            orbit.noise[1:] += orbits[0].noise[1:]  # the reference's burns move the baseline too
        orbits.append(orbit)
        forces.append(force)
    return [*orbits, *forces], dense, offset


def _tracks(key: Ints, tag_s: Floats, chosen: Bools) -> tuple[Ints, Floats]:
    """For rows in time order: the time in sight of that key, and the time since its last row."""
    rows = np.flatnonzero(chosen)
    rows = rows[np.argsort(key[rows], kind="stable")]
    since_s = np.diff(tag_s[rows], prepend=-np.inf)
    opens = (np.diff(key[rows], prepend=-1) != 0) | (since_s > _OUT_OF_SIGHT_S)
    owner, elapsed_s = np.full(key.size, -1), np.full(key.size, np.inf)
    owner[rows], elapsed_s[rows] = np.cumsum(opens) - 1, np.where(opens, np.inf, since_s)
    return owner, elapsed_s


def _shared_errors(table: Table, alive: Bools, epochs: int) -> tuple[Block, Ints]:
    rows = np.flatnonzero(alive)
    _, first, index = np.unique(
        table.node[rows] * 10_000 + table.satellite[rows], return_index=True, return_inverse=True
    )
    at = rows[first]
    owner, elapsed_s = _tracks(table.satellite[at], table.tag_s[at], alive[at])
    decay = np.exp(-elapsed_s / _SHARED_TAU_S)
    noise = (_SHARED_SIGMA_M**2 + table.product_m2[at]) * (1 - decay**2) + table.step_m2[at]
    noise += table.wander_m2_s[at] * np.minimum(elapsed_s, _OUT_OF_SIGHT_S)
    noise += _SHARED_STEP_M**2 * table.weighting[at]
    block, column = slots("shared_error", epochs, table.node[at], owner, decay, noise)
    slot = np.zeros(alive.size, np.int64)
    slot[rows] = column[index]
    return block, slot


def _own_errors(
    formation: Formation, table: Table, noise: Noise
) -> tuple[Ints, Floats, Floats, Floats]:
    """What lasts of the difference from the reference's phase, as states of unit variance."""
    given = formation.fits[0].arc.settings.formation
    chosen = table.has_phase & (table.member > 0)
    owner, elapsed_s = _tracks(table.satellite * 100 + table.member, table.tag_s, chosen)
    decay = np.exp(-elapsed_s / given.multipath_tau_s)
    places = np.array([formation.nominal_gcrf(m)[:, :3] for m in range(len(formation.fits))])
    parallax = norm(places - places[0])[table.member, table.node] / _GPS_RANGE_M
    variance = noise.multipath_m**2 * table.weighting
    variance += (_SIDEWAYS * parallax) ** 2 * table.product_m2
    return owner, decay, 1 - decay**2, np.sqrt(variance)[:, None]


def _unshared_clock_m2(formation: Formation, table: Table) -> Floats:
    """A GPS clock's error changes between the members' time tags."""
    partner = formation.reference_links()
    apart_s = np.abs(table.tag_s - table.tag_s[partner]) * (partner >= 0)
    return np.maximum(table.wander_m2_s, table.wander_m2_s[partner]) * apart_s
