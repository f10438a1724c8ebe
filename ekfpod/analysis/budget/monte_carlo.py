"""Simulated measurements for a budget's estimator.

They owe nothing to the analysis: the orbits are integrated under the drawn errors, and the ranges
are distances.
"""

import numpy as np

from ekfpod.analysis.budget.estimator import Estimator, data_types, gps_sigmas, passes
from ekfpod.analysis.budget.mission import Flight, Mission
from ekfpod.analysis.budget.srif import run_srif
from ekfpod.analysis.simulation.truth import draw_gauss_markov
from ekfpod.base.arrays import Floats, norm, rotate, rotate_back
from ekfpod.dynamics.trajectory import fill_between
from ekfpod.earth.frames import orbit_axes

_ANY_M = 10.0
"""Of clocks, biases and the user's first position: whatever they are, the estimator finds them."""


def _flown_m(flight: Flight, start: Floats, parameters: Floats) -> Floats:
    """Positions with those changes, less the same integration without them."""
    nominal, ends = flight.nominal, []
    for share in (1.0, 0.0):
        states = np.full_like(nominal.state_gcrf, np.nan)
        states[0] = nominal.state_gcrf[0] + share * start
        forces = share * parameters @ nominal.table.values[:, 1:]
        table = nominal.table._replace(values=forces[:, None])
        ends.append(fill_between(table, nominal.time_s, states).state_gcrf[:, :3])
    return ends[0] - ends[1]


def simulate_ranges(
    mission: Mission, lasting: np.random.Generator, passing: np.random.Generator
) -> tuple[Floats, Floats]:
    """For each link the true range less the nominal, and the true orbit's departure (epochs, rtn).

    `lasting` draws the errors that every arc shares: gravity, GM and the stations.
    """
    given, links, user = mission.settings.budget, mission.links, mission.user
    forever = np.isin(user.sources, ["gravity", "gm"])
    parameters = np.where(
        forever, lasting.normal(size=forever.size), passing.normal(size=forever.size)
    )
    parameters[: mission.estimated] = 0.0
    moved_m = _flown_m(user, passing.normal(0, _ANY_M, 6) * np.repeat([0.1, 1e-4], 3), parameters)
    places_m = np.concatenate([user.nominal.state_gcrf[:, None, :3], mission.stations_gcrf_m], 1)
    gps_m = np.stack([flight.nominal.state_gcrf[:, :3] for flight in mission.gps], axis=1)
    path_m = gps_m[links.node, links.satellite] - places_m[links.node, links.receiver]
    change_m = -moved_m[links.node] * (links.receiver == 0)[:, None]
    clocks_m = passing.normal(0, _ANY_M, places_m.shape[:2])
    extra_m = clocks_m[links.node, links.receiver]
    if count := len(given.stations):
        mass = parameters[user.sources.index("gm")]
        gps = [
            _flown_m(
                flight,
                passing.normal(0, gps_sigmas(mission.settings)),
                np.array([mass, passing.normal()]),
            )
            for flight in mission.gps
        ]
        shifts_m = np.vstack([np.zeros(3), lasting.normal(0, given.station_sigma_m, (count, 3))])
        change_m += np.array(gps)[links.satellite, links.node]
        change_m -= rotate_back(mission.to_itrf[links.node], shifts_m[links.receiver])
        zenith_m = np.append(0, passing.normal(0, given.troposphere_sigma_m, count))
        extra_m += zenith_m[links.receiver] / np.sin(np.maximum(links.elevation_rad, 0.05))
        extra_m -= passing.normal(0, _ANY_M, gps_m.shape[:2])[links.node, links.satellite]
    else:
        sigma_m = np.full(
            len(mission.gps), np.hypot(given.gps_orbit_error_m, given.gps_clock_error_m)
        )
        errors_m = draw_gauss_markov(mission.time_s, sigma_m, given.gps_error_tau_s, passing)
        extra_m += errors_m[links.node, links.satellite]
    range_m = norm(path_m + change_m) - norm(path_m) + extra_m
    return range_m, rotate(orbit_axes(user.nominal.state_gcrf), moved_m)


def measure(
    mission: Mission,
    strategy: str,
    estimator: Estimator,
    range_m: Floats,
    random: np.random.Generator,
) -> Floats:
    """A value for each row: the range, with noise and a bias for each pass of phase."""
    number = passes(mission)
    biased = [own[1] for own in data_types(mission.settings, strategy)]
    bias_m = np.outer(random.normal(0, _ANY_M, number.max() + 1)[number], biased).ravel()
    return range_m[estimator.link] + bias_m + random.normal(0, np.sqrt(estimator.rows.variance))


def monte_carlo_rms_m(
    mission: Mission, estimators: dict[str, Estimator], runs: int
) -> dict[str, Floats]:
    random = np.random.default_rng(mission.settings.simulation.seed)
    ranges_m, truths_m = zip(
        *(simulate_ranges(mission, random, random) for _ in range(runs)), strict=True
    )
    found = {}
    for strategy, own in estimators.items():
        values = np.column_stack([measure(mission, strategy, own, r, random) for r in ranges_m])
        estimate = run_srif(own.process, own.rows, values, own.wanted).smoothed.estimate
        found[strategy] = np.sqrt(
            np.mean((estimate - np.stack(truths_m, axis=2)) ** 2, axis=(0, 2))
        )
    return found
