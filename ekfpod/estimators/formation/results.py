"""From the members' own fits to the tables and figures of their baselines."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ekfpod.base.arrays import Bools, Ints, norm, rms
from ekfpod.base.errors import InputError
from ekfpod.base.journal import Journal
from ekfpod.base.satellites import satellite_names
from ekfpod.earth.frames import Earth, orbit_axes
from ekfpod.earth.time import after, describe_span, iso
from ekfpod.estimators.arc import Arc, ArcParts
from ekfpod.estimators.formation.members import Member
from ekfpod.estimators.formation.noise import Noise, judge_noise
from ekfpod.estimators.formation.observables import (
    FEWEST_SHARED,
    Formation,
    Table,
    first_band,
    join,
    no_common_span,
    require_shared_satellites,
)
from ekfpod.estimators.formation.realtime import Fix, Track
from ekfpod.estimators.formation.smoothed import Smoothed, smooth_baselines
from ekfpod.estimators.formation.stages import MOST_ROUNDS, RealTime, run_real_time
from ekfpod.estimators.from_record import trace_navigator
from ekfpod.estimators.smoother import SmootherRun
from ekfpod.measurements.editing import Passes
from ekfpod.measurements.observables import CODE, PHASE
from ekfpod.measurements.reasons import Reason, count_reasons, reject
from ekfpod.navigator.layout import first_rows

PRODUCTS = {"smoothed": "", "realtime": "realtime_"}
"""The prefix of each product's columns."""
_POOR_SHARE = 0.5


class Baselines(NamedTuple):
    table: dict[str, np.ndarray]
    """A row for each other member and epoch."""
    links: dict[str, np.ndarray]
    summary: dict[str, Any]


def solve_baselines(fits: Sequence[SmootherRun], journal: Journal) -> Baselines:
    """`fits` are the members' own. They have no part in the real-time baseline."""
    arcs = [fit.arc for fit in fits]
    causal = causal_formation(arcs, [navigated(arc) for arc in arcs])
    hindsight = hindsight_formation(fits, causal)
    return baselines_of(fits, causal, run_real_time(causal), hindsight, journal)


def navigated(arc: Arc | ArcParts) -> Member:
    trace, first = trace_navigator(arc), _nodes(arc).start
    if not trace.links or trace.links[-1].node[-1] < first:
        marker = arc.sources.observations.marker
        raise InputError(f'The navigator of "{marker}" never started. Give more epochs.')
    return Member.navigated(trace, first, arc.settings.arc.step_s)


def causal_formation(arcs: Sequence[Arc | ArcParts], members: Sequence[Member]) -> Formation:
    """Of the `navigated` members, on the grid that they and their arcs all have."""
    spans = [*(member.nodes for member in members), *map(_nodes, arcs)]
    nodes = range(max(span.start for span in spans), min(span.stop for span in spans))
    if len(nodes) < 2:
        markers = [arc.sources.observations.marker for arc in arcs]
        ends = (after(arc.model.earth.origin, arc.links.node_s[[0, -1]]) for arc in arcs)
        raise no_common_span(markers, [describe_span(*own) for own in ends])
    return join(members, arcs[0].settings, arcs[0].model.parameters, nodes, first_band(members))


def _nodes(arc: Arc | ArcParts) -> range:
    first = round(arc.links.node_s[0] / arc.settings.arc.step_s)
    return range(first, first + arc.links.node_s.size)


def hindsight_formation(fits: Sequence[SmootherRun], causal: Formation) -> Formation:
    """Of the members' own fits, on the same grid."""
    common = causal.settings, causal.parameters, causal.nodes, causal.band
    hindsight = join([Member.smoothed(fit) for fit in fits], *common)
    require_shared_satellites(hindsight, [fit.arc.marker for fit in fits])
    return hindsight


def baselines_of(
    fits: Sequence[SmootherRun],
    causal: Formation,
    live: RealTime,
    hindsight: Formation,
    journal: Journal,
) -> Baselines:
    markers, earth = np.array([fit.arc.marker for fit in fits]), fits[0].arc.model.earth
    noise, edited, best = _smoothed(causal, live, hindsight)

    times = after(earth.origin, causal.time_s)
    table = {"time": np.repeat(times, len(fits) - 1), "satellite": np.tile(markers[1:], times.size)}
    products = (hindsight, best.track), (causal, live.track)
    for prefix, (formation, track) in zip(PRODUCTS.values(), products, strict=True):
        table |= {
            prefix + name: column for name, column in _columns(earth, formation, track).items()
        }
    links = {
        "time": times[edited.node],
        "receiver": markers[edited.member],
        "satellite": satellite_names(edited.satellite),
        "code_status": edited.status[:, CODE],
        "phase_status": edited.status[:, PHASE],
        "fixed": best.tied.astype(np.uint8),
    }
    members = {}
    for member, marker in enumerate(markers.tolist()[1:], 1):
        own = {name: column[table["satellite"] == marker] for name, column in table.items()}
        members[marker] = {
            "distance_m": float(norm(own["vector_itrf_m"]).mean()),
            **{name: _figures(own, prefix) for name, prefix in PRODUCTS.items()},
            "rejected": count_reasons(edited.status[edited.member == member]),
        }
        if fits[0].arc.settings.formation.fix_integers:
            _warn(marker, members[marker], journal)
    summary = {
        "reference": fits[0].arc.marker,
        "differential_sigma_nm_s2": noise.differential_nm_s2.tolist(),
        "code_sigma_m": noise.code_m,
        "phase_sigma_m": noise.phase_m,
        "multipath_sigma_m": noise.multipath_m,
        "fixes": len(live.fixes),
        "failure_rate": sum(fix.failure_rate for fix in live.fixes) / max(len(live.fixes), 1),
        "fixes_dropped_in_smoothing": best.dropped,
        "released": [iso(times[node]) for node in live.undone],
        "satellites": members,
    }
    if live.undone:
        journal.warn(
            f"The data contradicted the fixes, so all were released {len(live.undone)} times, "
            f"first at {iso(times[live.undone[0]])}. Doubt the real-time baseline just before."
        )
    return Baselines(table, links, summary)


def _smoothed(
    causal: Formation, live: RealTime, hindsight: Formation
) -> tuple[Noise, Table, Smoothed]:
    """The real-time filter's edits and integers, on the links that the members' own fits have."""
    table = hindsight.table
    own_key, live_key = (
        (t.node * 100 + t.member) * 10_000 + t.satellite for t in (table, live.table)
    )
    _, own, theirs = np.intersect1d(own_key, live_key, assume_unique=True, return_indices=True)
    status, slipped = table.status.copy(), np.zeros(table.node.size, dtype=bool)
    failed = np.zeros(status.shape, dtype=bool)
    failed[own] = (live.table.status != causal.table.status)[theirs]
    reject(status, failed, Reason.INNOVATION)
    # An integer holds for as long as both have one pass.
    slipped[own] = (first_rows(live.table.number) & (live.table.number >= 0))[theirs]
    for link in np.flatnonzero(slipped & (table.number < 0)):
        later = (own_key % 1_000_000 == own_key[link] % 1_000_000) & (table.node > table.node[link])
        slipped[np.flatnonzero(later & (table.number >= 0))[:1]] = True
    table = table._replace(
        status=status, number=Passes(table.number, table.time_s).split(slipped).number
    )

    same = np.full(live_key.size, -1)
    same[theirs] = own
    fixes = _carried_over(live, causal.reference_links, table, hindsight.reference_links, same)

    noise = live.noise
    for rounds_left in reversed(range(MOST_ROUNDS)):
        best = smooth_baselines(hindsight, table, fixes, noise)
        judged_noise = judge_noise(hindsight, noise, best.fitted)
        if judged_noise.is_near(noise) or not rounds_left:
            break
        noise = judged_noise
    return noise, table, best


def _carried_over(
    live: RealTime, live_partner: Ints, table: Table, partner: Ints, same: Ints
) -> list[Fix]:
    """Each fix, once for each single difference of `table` that lies within its own.

    `same` has the link of `table` for each real-time link, or -1.
    """
    live_pair, pair = live.table.pairs(live_partner), np.append(table.pairs(partner), -1)[same]
    sound = live.table.has_phase & live.table.has_phase[live_partner]
    links = np.flatnonzero(sound & (live_pair >= 0) & (pair >= 0))
    links = links[np.unique(pair[links], return_index=True)[1]]
    recounted = np.rint(live.table.cycles[links] - table.cycles[same[links]]) - np.rint(
        live.table.cycles[live_partner[links]] - table.cycles[partner[same[links]]]
    )
    return [
        fix._replace(link=int(same[links[index]]), integers=fix.integers + recounted[index])
        for fix in live.fixes
        for index in np.flatnonzero(live_pair[links] == live_pair[fix.link])
    ]


def _columns(earth: Earth, formation: Formation, track: Track) -> dict[str, np.ndarray]:
    others = track.fixed.shape[1]
    nominal = np.stack([formation.nominal_gcrf(m + 1) for m in range(others)], axis=1)
    reference = formation.nominal_gcrf(0)
    inertial = (nominal - reference[:, None] + track.departure_gcrf).reshape(-1, 6)
    time_s, covariance = (
        np.repeat(formation.time_s, others),
        track.covariance_gcrf.reshape(-1, 3, 3),
    )
    state, to_itrf = earth.state_to_itrf(time_s, inertial), earth.gcrf_to_itrf(time_s)
    axes = np.repeat(orbit_axes(reference), others, axis=0)
    return {
        "vector_itrf_m": state[:, :3],
        "rate_itrf_m_s": state[:, 3:],
        "covariance_itrf_m2": to_itrf @ covariance @ to_itrf.transpose(0, 2, 1),
        "sigma_rtn_m": np.sqrt(np.einsum("nij,nij->ni", axes @ covariance, axes)),
        "fixed": (track.fixed >= FEWEST_SHARED).astype(np.uint8).ravel(),
        "satellites_fixed": track.fixed.ravel(),
        "satellites_shared": track.shared.ravel(),
    }


def judged(fixed: np.ndarray) -> Bools:
    """The epochs that figures are taken over: from the first fix on or, without one, all."""
    return np.maximum.accumulate(fixed > 0) | (not fixed.any())


def _figures(own: dict[str, np.ndarray], prefix: str) -> dict[str, Any]:
    fixed, time = own[prefix + "fixed"], own["time"]
    tied, shared = (own[f"{prefix}satellites_{name}"].sum() for name in ("fixed", "shared"))
    first_s = float((time[fixed.argmax()] - time[0]) / np.timedelta64(1, "s"))
    return {
        "fixed_share": float(fixed.mean()),
        "links_fixed_share": float(tied / max(shared, 1)),
        "first_fix_s": first_s if fixed.any() else None,
        "sigma_m": rms(norm(own[prefix + "sigma_rtn_m"][judged(fixed)])),
    }


def _warn(marker: str, figures: dict[str, Any], journal: Journal) -> None:
    if (share := figures["realtime"]["fixed_share"]) < _POOR_SHARE:
        journal.warn(
            f'Integers to "{marker}" are fixed at only {share:.0%} of the epochs. Check the '
            "attitudes and antenna offsets, and give precise GPS products."
        )
