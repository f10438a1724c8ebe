"""A formation as one linear system: the reference's states, and the others' less those.

Each link has code and phase on two frequencies, and an ionospheric delay that is new at every
epoch. In place of that state and four rows stand the three independent combinations that are free
of it. The first two are the ionosphere-free code and phase, which are all that the smoother needs
once the integers are known. The third has the rest of what code and phase tell of the biases.
"""

from dataclasses import dataclass
from typing import NamedTuple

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


@dataclass(frozen=True)
class System:
    process: Process
    rows: Rows
    """Three to a link or, if combined, the first two."""
    bias_columns: Ints
    """(links, frequencies) or, if combined, one ionosphere-free bias."""
    datum_columns: Ints
    """(members, frequencies), in the real-time form. The reference's row is of no use."""
    forces: list[slice]
    """The force parameters of each member."""
    in_use: Ints
    """For each epoch: no state beyond so many has had a part yet. Neither this nor the place of
    any state depends on later epochs, and so the real-time filter's rounding does not."""


class _Term(NamedTuple):
    """States that come and go. The arrays have a row for each link."""

    source: Ints
    """The link whose state it sees."""
    owner: Ints
    decay: Floats
    noise: Floats
    partial: Floats


def build_system(formation: Formation, table: Table, noise: Noise, *, combined: bool) -> System:
    """`table` is the formation's, or that with further edits."""
    epochs, members, links = formation.time_s.size, len(formation.members), table.node.size
    code, phase = _combinations(formation.frequency_hz)[:, : 2 if combined else 3]
    used = table.status == Reason.USED
    alive, is_other, geometry = (
        used.any(axis=1),
        (table.member > 0)[:, None],
        (code + phase).sum(axis=1),
    )
    used = np.column_stack([used, used.all(axis=1)])[:, : len(code)]
    by_bias = np.eye(2)[[PHASE]] if combined else phase.T

    blocks, dense, offset = _motion(formation, noise)
    width = len(blocks[members].labels)
    forces = [slice(6 * members + width * m, 6 * members + width * (m + 1)) for m in range(members)]
    entries: list[tuple[Ints | int, Floats | float]] = []
    for axis in range(6):
        toward = table.by_state[:, axis, None] * geometry
        entries += [(axis, toward), (6 * table.member + axis, toward * is_other)]

    width = sum(len(block.labels) for block in blocks)
    blocks.append(white("clock", [f"clock_{m}" for m in range(members)], "m", epochs, _LOOSE_M))
    entries.append((width + table.member, geometry))

    width, datums = width + members, 0 if combined else 2 * (members - 1)
    constant = np.ones((epochs, datums)), np.zeros((epochs, datums))
    blocks.append(Block("datum", ["datum"] * datums, ["m"] * datums, *constant))
    datum_columns = width + np.arange(-2, datums).reshape(-1, 2)
    width += datums

    opens, every = first_rows(table.number), np.arange(links)
    dropout = formation.dropout
    owner, decay, added, partial = _own_errors(formation, table, noise)
    terms = [
        _shared_errors(table, alive, dropout)._replace(partial=geometry),
        _Term(every, owner, decay, added, partial * phase.sum(axis=1)),
        *(
            _Term(every, table.number, 1.0 - opens, RESTART_VARIANCE * opens, own)
            for own in by_bias
        ),
    ]
    pool, slot = _pooled(terms, table.node, epochs, 0 if combined else dropout)
    blocks.append(pool)
    pooled = width + np.maximum(slot, 0)
    entries += [(pooled[t], (slot[t, :, None] >= 0) * term.partial) for t, term in enumerate(terms)]
    bias_columns = pooled[-len(by_bias) :].T.copy()
    in_use = np.zeros(epochs, np.int64)
    np.maximum.at(in_use, table.node, pooled.max(axis=0) + 1)
    in_use = np.maximum.accumulate(np.maximum(in_use, width))

    columns = np.empty((links, len(code), len(entries)), np.int64)
    partials = np.empty(columns.shape)
    for index, (column, by_it) in enumerate(entries):
        columns[..., index], partials[..., index] = np.reshape(column, (-1, 1)), by_it
    variance = np.outer(table.weighting, np.square([noise.code_m, noise.phase_m]))
    variance += _unshared_clock_m2(formation, table)[:, None]
    shares = np.square([code, phase]).sum(axis=2) / (code[CODE] @ code[CODE])
    variance = variance[:, :1] * shares[CODE] + variance[:, 1:] * shares[PHASE]
    value_m = (table.misfit_m[:, None] * np.hstack([code, phase])).sum(axis=2)
    rows = Rows(
        len(code) * group_starts(table.node, epochs),
        columns.reshape(-1, len(entries)),
        partials.reshape(-1, len(entries)),
        value_m.ravel(),
        np.where(used, variance, np.inf).ravel(),
        np.full(used.size, -1),
    )
    layout = StateLayout(blocks)
    process = Process(dense, offset, layout.decay, layout.noise)
    return System(process, rows, bias_columns, datum_columns, forces, in_use)


def _combinations(frequency_hz: Floats) -> Floats:
    """(code or phase, row, frequency). The delay's own direction is orthogonal to the first two."""
    free, none = np.array(ionosphere_free_weights(*frequency_hz)), np.zeros(2)
    delay = (frequency_hz[0] / frequency_hz) ** 2
    return np.array([[free, none, delay], [none, free, delay]])


def _pooled(terms: list[_Term], node: Ints, epochs: int, hold: int) -> tuple[Block, Ints]:
    """All terms' states as one block, and each term's slot in it for each link, or -1.

    A state is kept for `hold` epochs after a link, since a causal filter cannot know its last.
    """
    owner = np.array(
        [np.where(t.owner >= 0, t.owner * len(terms) + i, -1) for i, t in enumerate(terms)]
    )
    source = np.array([term.source for term in terms])
    link, term = np.nonzero(((owner >= 0) & (source == np.arange(node.size))).T)
    decay, noise = np.array([(own.decay, own.noise) for own in terms])[term, :, link].T.copy()
    owners = np.unique(owner[term, link], return_inverse=True)[1]
    slot = np.full(owner.shape, -1)
    block, slot[term, link] = slots(
        "pool", epochs, node[link], owners, decay, noise, np.full(link.size, hold)
    )
    return block, np.where(owner >= 0, np.take_along_axis(slot, source, axis=1), -1)


def _motion(formation: Formation, given: Noise) -> tuple[list[Block], Floats, Floats]:
    """All orbits and then all force parameters, with the transition that the paper derives."""
    time_s, members, parameters = formation.time_s, len(formation.members), formation.parameters
    count, own = len(parameters), formation.settings.process_noise
    shares = {key: _DIFFERENTIAL_SHARE * value for key, value in own if key.endswith("_sigma")} | {
        "tau_s": (formation.settings.formation.differential_tau_s,) * 3
    }
    dense = np.zeros((time_s.size, 6 * members, (6 + count) * members))
    offset, forces = np.zeros(dense.shape[:2]), []
    orbits: list[Block] = []
    for member, satellite in enumerate(formation.members):
        span, rows = satellite.rows(formation.nodes), slice(6 * member, 6 * member + 6)
        noise = MotionNoise(own, given.reference_nm_s2, satellite.thrust.part(span))
        if member:
            noise = MotionNoise(
                own.model_copy(update=shares), given.differential_nm_s2, noise.thrust
            )
        orbit, force = motion_blocks(time_s, parameters, noise)
        partials, offset[:, rows] = satellite.dense[span], satellite.offset[span]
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


def _tracks(key: Ints, table: Table, chosen: Bools, dropout: int) -> tuple[Ints, Floats]:
    """For the chosen links: the time in sight of that key, and the time since its last link."""
    rows = np.flatnonzero(chosen)
    rows = rows[np.argsort(key[rows], kind="stable")]
    since_s = np.diff(table.time_s[rows], prepend=-np.inf)
    opens = (np.diff(key[rows], prepend=-1) != 0) | (np.diff(table.node[rows], prepend=0) > dropout)
    owner, elapsed_s = np.full(key.size, -1), np.full(key.size, np.inf)
    owner[rows], elapsed_s[rows] = np.cumsum(opens) - 1, np.where(opens, np.inf, since_s)
    return owner, elapsed_s


def _shared_errors(table: Table, alive: Bools, dropout: int) -> _Term:
    """The first link of a satellite at an epoch has the state, and the other members see it."""
    rows, source = np.flatnonzero(alive), np.arange(alive.size)
    key = table.node[rows] * 10_000 + table.satellite[rows]
    _, first, index = np.unique(key, return_index=True, return_inverse=True)
    source[rows] = rows[first][index]
    owner, elapsed_s = _tracks(
        table.satellite, table, alive & (source == np.arange(alive.size)), dropout
    )
    decay = np.exp(-elapsed_s / _SHARED_TAU_S)
    noise = (_SHARED_SIGMA_M**2 + table.product_m2) * (1 - decay**2) + table.step_m2
    noise += table.wander_m2_s * np.where(np.isinf(elapsed_s), 0.0, elapsed_s)
    noise += _SHARED_STEP_M**2 * table.weighting
    return _Term(source, owner[source], decay, noise, np.ones(1))


def _own_errors(
    formation: Formation, table: Table, noise: Noise
) -> tuple[Ints, Floats, Floats, Floats]:
    """What lasts of the difference from the reference's phase, as states of unit variance."""
    given = formation.settings.formation
    chosen = table.has_phase & (table.member > 0)
    owner, elapsed_s = _tracks(
        table.satellite * 100 + table.member, table, chosen, formation.dropout
    )
    decay = np.exp(-elapsed_s / given.multipath_tau_s)
    places = np.array([formation.nominal_gcrf(m)[:, :3] for m in range(len(formation.members))])
    parallax = norm(places - places[0])[table.member, table.node] / _GPS_RANGE_M
    variance = noise.multipath_m**2 * table.weighting
    variance += (_SIDEWAYS * parallax) ** 2 * table.product_m2
    return owner, decay, 1 - decay**2, np.sqrt(variance)[:, None]


def _unshared_clock_m2(formation: Formation, table: Table) -> Floats:
    """A GPS clock's error changes between the members' time tags."""
    partner = formation.reference_links
    apart_s = np.abs(table.time_s - table.time_s[partner]) * (partner >= 0)
    return np.maximum(table.wander_m2_s, table.wander_m2_s[partner]) * apart_s
