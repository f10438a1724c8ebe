"""From the members' own fits to the tables and figures of their baselines."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ekfpod.base.arrays import Bools, norm, rms
from ekfpod.base.journal import Journal
from ekfpod.base.satellites import satellite_name
from ekfpod.earth.frames import orbit_axes
from ekfpod.earth.time import after, iso
from ekfpod.estimators.formation.noise import Noise, judge_noise
from ekfpod.estimators.formation.observables import FEWEST_SHARED, Formation, join
from ekfpod.estimators.formation.realtime import RealTime, Track, run_real_time
from ekfpod.estimators.formation.smoothed import Smoothed, smooth_baselines
from ekfpod.estimators.smoother import SmootherRun
from ekfpod.measurements.observables import CODE, PHASE
from ekfpod.measurements.reasons import count_reasons

PRODUCTS = {"smoothed": "", "realtime": "realtime_"}
"""The prefix of each product's columns."""
_POOR_SHARE = 0.5
_MOST_ROUNDS, _MISMATCH = 4, 2.0


class Baselines(NamedTuple):
    table: dict[str, np.ndarray]
    """A row for each other member and epoch."""
    links: dict[str, np.ndarray]
    summary: dict[str, Any]


def solve_baselines(fits: Sequence[SmootherRun], journal: Journal) -> Baselines:
    formation = join(fits)
    noise, live, best = _both_products(formation, journal)

    markers = np.array([fit.arc.marker for fit in fits])
    times = after(fits[0].arc.model.earth.origin, formation.time_s)
    table = {"time": np.repeat(times, len(fits) - 1), "satellite": np.tile(markers[1:], times.size)}
    for prefix, track in zip(PRODUCTS.values(), (best.track, live.track), strict=True):
        table |= {prefix + name: column for name, column in _columns(formation, track).items()}
    satellites, index = np.unique(live.table.satellite, return_inverse=True)
    links = {
        "time": times[live.table.node],
        "receiver": markers[live.table.member],
        "satellite": np.array([satellite_name(s) for s in satellites])[index],
        "code_status": live.table.status[:, CODE],
        "phase_status": live.table.status[:, PHASE],
        "fixed": best.tied.astype(np.uint8),
    }
    members = {}
    for member, marker in enumerate(markers.tolist()[1:], 1):
        own = {name: column[table["satellite"] == marker] for name, column in table.items()}
        members[marker] = {
            "distance_m": float(norm(own["vector_itrf_m"]).mean()),
            **{name: _figures(own, prefix) for name, prefix in PRODUCTS.items()},
            "rejected": count_reasons(live.table.status[live.table.member == member]),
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


def _both_products(formation: Formation, journal: Journal) -> tuple[Noise, RealTime, Smoothed]:
    """Again with more differential process noise, if that is left to data that ask for it."""
    noise = judge_noise(formation)
    automatic = formation.fits[0].arc.settings.formation.differential_sigma_nm_s2 is None
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        journal.stage("Fixing integers")
        live = run_real_time(formation, noise)
        journal.stage("Smoothing the baselines")
        best = smooth_baselines(formation, live.table, live.fixes, noise)
        if not (automatic and rounds_left and best.wanted.max() > _MISMATCH):
            break
        noise = noise._replace(
            differential_nm_s2=noise.differential_nm_s2 * np.clip(best.wanted, 1, 30)
        )
    return noise, live, best


def _columns(formation: Formation, track: Track) -> dict[str, np.ndarray]:
    others, earth = track.fixed.shape[1], formation.fits[0].arc.model.earth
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
