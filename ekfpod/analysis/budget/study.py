"""A mission's budget under each strategy, the best sigma, and sweeps."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ekfpod.analysis.budget.bins import adjust_gravity
from ekfpod.analysis.budget.covariance import Variances, analyse, effects, rms_m
from ekfpod.analysis.budget.estimator import STRATEGIES, build_estimator, data_types
from ekfpod.analysis.budget.mission import Mission
from ekfpod.analysis.budget.monte_carlo import monte_carlo_rms_m
from ekfpod.analysis.budget.result import Budget
from ekfpod.base.arrays import Floats, norm
from ekfpod.base.display import AXES
from ekfpod.base.errors import InputError
from ekfpod.base.parallel import threads
from ekfpod.scenario.sections.orbit import NOMINAL_ACCELERATION_SIGMA_NM_S2

_RUNG, _MOST_RUNGS = 4.0, 8


class Study:
    def __init__(self, mission: Mission) -> None:
        if not (mission.links.receiver == 0).any():
            raise InputError(
                "The orbit is unobservable: the receiver tracks nothing. Lower "
                "measurements.elevation_mask_deg, or add satellites or stations."
            )
        self.mission, self._effects = mission, effects(mission)
        given = mission.settings.process_noise.sigma_nm_s2
        self.sigma_nm_s2 = np.array(given or NOMINAL_ACCELERATION_SIGMA_NM_S2)
        self.variances = functools.cache(self._variances)

    def _variances(self, strategy: str, factor: float) -> Variances | None:
        """With the sigmas times `factor`; None if the strategy has no data."""
        if not data_types(self.mission.settings, strategy):
            return None
        return analyse(
            build_estimator(self.mission, strategy, factor * self.sigma_nm_s2), self._effects
        )

    def rms_m(self, strategy: str, factor: float = 1.0) -> Floats:
        found = self.variances(strategy, factor)
        return rms_m(found.smoothed) if found else np.full(3, np.nan)

    def best_factor(self, score: Callable[[Floats], Any]) -> float | None:
        """By a parabola through the best three rungs of a ladder; None if it leads off the end."""
        rung = 0
        while abs(rung) < _MOST_RUNGS:
            low, at, high = (
                score(self.rms_m("reduced", _RUNG**k)) for k in (rung - 1, rung, rung + 1)
            )
            if at < min(low, high):
                return float(_RUNG ** (rung + (low - high) / (2 * (low - 2 * at + high))))
            if not abs(low - high) > 1e-3 * at:
                return None
            rung += 1 if high < low else -1
        return None


def by_axis(figures: dict[str, Floats]) -> dict[str, dict[str, float | None]]:
    """From radial, along and cross by name, to each of those and 3D by name. JSON has no NaN."""
    keys = [*(f"{axis}_rms_m" for axis in AXES), "rms_3d_m"]
    rows = {name: np.append(rtn_m, norm(rtn_m)).tolist() for name, rtn_m in figures.items()}
    return {
        key: {name: None if np.isnan(row[index]) else row[index] for name, row in rows.items()}
        for index, key in enumerate(keys)
    }


def make_budget(mission: Mission) -> Budget:
    study, given = Study(mission), mission.settings.budget
    jobs = [(name, 1.0) for name in STRATEGIES] + [("reduced", _RUNG**k) for k in (-1, 1)]
    with threads() as pool:
        found = dict(
            zip(STRATEGIES, pool.map(lambda job: study.variances(*job), jobs), strict=False)
        )
    totals = {name: study.rms_m(name) for name in STRATEGIES}
    solved = {name: own for name, own in found.items() if own and np.isfinite(totals[name]).all()}
    unobservable = {name: _why(mission, own) for name, own in found.items() if name not in solved}
    if not solved:
        raise InputError(f"The orbit is unobservable by any strategy: {unobservable['reduced']}")
    best = {"radial": study.best_factor(lambda rtn_m: rtn_m[0]), "3d": study.best_factor(norm)}
    summary: dict[str, Any] = {
        **by_axis(totals),
        "unobservable": unobservable,
        "by_source_m": {
            name: {s: np.sqrt(v.mean(axis=0)).tolist() for s, v in own.smoothed.items() if v.any()}
            for name, own in solved.items()
        },
        "filtered_at_end_m": {
            name: np.sqrt(sum(v[-1] for v in own.filtered.values())).tolist()
            for name, own in solved.items()
        },
        "sigma_nm_s2": study.sigma_nm_s2.tolist(),
        "best_sigma_nm_s2": {
            k: (f * study.sigma_nm_s2).tolist() if f else None for k, f in best.items()
        },
        "satellites_tracked": float(
            np.mean(mission.links.receiver == 0) * mission.links.node.size / mission.time_s.size
        ),
    }
    if given.monte_carlo_runs:
        estimators = {name: build_estimator(mission, name, study.sigma_nm_s2) for name in solved}
        drawn = monte_carlo_rms_m(mission, estimators, given.monte_carlo_runs)
        summary["monte_carlo_m"] = {name: rtn_m.tolist() for name, rtn_m in drawn.items()}
    bins_m = {}
    for step in adjust_gravity(mission, given.repeat_arcs) if given.repeat_arcs else ():
        figures = {key: own["all"] for key, own in by_axis({"all": rms_m(step.variances)}).items()}
        shares = {name: float(np.sqrt(np.nanmean(v[:, 0]))) for name, v in step.variances.items()}
        simulated_m = np.sqrt(np.mean(step.simulated_error_rtn_m**2, axis=0)).tolist()
        entry = {
            "arcs": step.arcs,
            **figures,
            "radial_by_source_m": shares,
            "simulated_m": simulated_m,
        }
        summary.setdefault("bins", []).append(entry)
        bins_m = {"estimated": step.estimated_bins_rtn_m, "true": step.true_bins_rtn_m}
    smoothed_m, filtered_m = (
        {name: _errors_m(getattr(own, kind)) for name, own in solved.items()}
        for kind in ("smoothed", "filtered")
    )
    return Budget(mission.time_s - mission.time_s[0], smoothed_m, filtered_m, bins_m, summary)


def _errors_m(shares: dict[str, Floats]) -> dict[str, Floats]:
    every = {"total": np.sum(list(shares.values()), axis=0)} | shares
    return {name: np.sqrt(variance) for name, variance in every.items()}


def _why(mission: Mission, found: Variances | None) -> str:
    if found is None:
        return "Epoch by epoch, biased phase tells nothing. It takes code or carrier range."
    links, open_epochs = mission.links, np.isnan(next(iter(found.smoothed.values()))[:, 0])
    tracked = np.bincount(links.node[links.receiver == 0], minlength=open_epochs.size)[open_epochs]
    return (
        f"The data leave the position open at {open_epochs.sum()} of {open_epochs.size} epochs, "
        f"where {tracked.min()} to {tracked.max()} usable satellites are tracked. Add channels, "
        "satellites or stations, or lengthen the arc."
    )
