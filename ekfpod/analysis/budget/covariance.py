"""The real error of an estimator, source by source.

The estimator is linear, so a considered error's share is its response to that error's effect on the
measurements, less the effect on the true orbit. The share of an error that the estimator does model
is the derivative of the formal variance by the logarithm of that error's variance. What remains of
the formal variance comes from the fictitious process noise and the loose priors, and is no error.
"""

from typing import NamedTuple

import numpy as np

from ekfpod.analysis.budget.estimator import LOOSE_M, PRODUCTS, Estimator, gps_sigmas
from ekfpod.analysis.budget.mission import Mission, toward_station
from ekfpod.analysis.budget.srif import Response, run_srif
from ekfpod.base.arrays import Floats, rotate
from ekfpod.earth.frames import orbit_axes

NOISE, GPS_START = "data_noise", "gps_a_priori"
_NUDGE = 1e-3
_OPEN_M = 0.03 * LOOSE_M


class Effects(NamedTuple):
    """A column for each independent error of unit variance."""

    source: np.ndarray
    range_m: Floats
    """(links, errors)"""
    orbit_rtn_m: Floats
    """(epochs, 3, errors): the true orbit less the nominal."""


class Variances(NamedTuple):
    """By source: (epochs, radial along cross), m². NaN where the data do not yet fix the orbit."""

    filtered: dict[str, Floats]
    smoothed: dict[str, Floats]


def effects(mission: Mission) -> Effects:
    given, links, user = mission.settings.budget, mission.links, mission.user
    moved_m = user.departures[..., 6 + mission.estimated :]
    source, on_board = user.sources[mission.estimated :], (links.receiver == 0)[:, None]
    parts = [-np.einsum("li,lie->le", links.sight * on_board, moved_m[links.node])]
    if count := len(given.stations):
        at_station = links.receiver[:, None] == 1 + np.arange(count)
        shift_m = given.station_sigma_m * toward_station(mission)
        parts.append((at_station[..., None] * shift_m[:, None]).reshape(-1, 3 * count))
        slant = 1 / np.sin(np.maximum(links.elevation_rad, 0.05))
        parts.append(at_station * given.troposphere_sigma_m * slant[:, None])
        source = source + ["stations"] * 3 * count + ["troposphere"] * count
        gps = np.array([flight.departures for flight in mission.gps])[links.satellite, links.node]
        gps_m = rotate(gps.transpose(0, 2, 1), links.sight)
        parts[0][:, source.index("gm")] += gps_m[:, 6]
        own = links.satellite[:, None] == np.arange(len(mission.gps))
        start_m = gps_m[:, :6] * gps_sigmas(mission.settings)
        parts += [own * gps_m[:, 7:], (own[..., None] * start_m[:, None]).reshape(len(own), -1)]
        source += ["radiation"] * own.shape[1] + [GPS_START] * 6 * own.shape[1]
    orbit_m = np.zeros((*moved_m.shape[:2], len(source)))
    orbit_m[..., : moved_m.shape[2]] = orbit_axes(user.nominal.state_gcrf) @ moved_m
    return Effects(np.array(source), np.hstack(parts), orbit_m)


def by_source(response: Response, source: np.ndarray, orbit_rtn_m: Floats) -> dict[str, Floats]:
    squares = (response.estimate - orbit_rtn_m) ** 2
    return {
        name: squares[..., source == name].sum(axis=2) for name in dict.fromkeys(source.tolist())
    }


def analyse(estimator: Estimator, considered: Effects) -> Variances:
    process, rows, wanted = estimator.process, estimator.rows, estimator.wanted
    run = run_srif(process, rows, considered.range_m[estimator.link], wanted)
    shares = [by_source(own, considered.source, considered.orbit_rtn_m) for own in run[1:]]
    nudged = {NOISE: (process, rows._replace(variance=rows.variance * (1 + _NUDGE)))}
    if PRODUCTS in estimator.layout:
        noise = process.noise.copy()
        noise[:, estimator.layout[PRODUCTS]] *= 1 + _NUDGE
        nudged[PRODUCTS] = process._replace(noise=noise), rows
    for name, system in nudged.items():
        other = run_srif(*system, np.zeros((rows.value.size, 0)), wanted)
        for share, before, after in zip(shares, run[1:], other[1:], strict=True):
            share[name] = np.maximum(after.variance - before.variance, 0.0) / _NUDGE
    for share, response in zip(shares, run[1:], strict=True):
        for variance in share.values():
            variance[is_open(response)] = np.nan
    return Variances(*shares)


def is_open(response: Response) -> np.ndarray:
    """The epochs at which the position rests on its prior more than on data."""
    return response.variance.max(axis=1) > _OPEN_M**2


def rms_m(shares: dict[str, Floats]) -> Floats:
    """Radial, along, cross; NaN unless every epoch is determined."""
    return np.sqrt(np.sum(list(shares.values()), axis=0).mean(axis=0))
