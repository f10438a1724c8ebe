"""Proving a burn against the other things that look like one.

The evidence is a ratio of marginal likelihoods, with the burn over without it. It must hold when
every pass is free to step (a seam or a receiver reset), when any one satellite is left out, and
against the likeliest amount of further drag.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ekfpod.base.arrays import Floats
from ekfpod.base.constants import NANO
from ekfpod.dynamics.surface import EMPIRICAL
from ekfpod.estimation.fit import Fit
from ekfpod.estimation.problem import BIAS, build_problem
from ekfpod.estimation.smoother import RESTART_VARIANCE, cut_out, run_forward
from ekfpod.estimation.thrust import Kicks, Thrust, least_evidence

Window = tuple[int, int]

_CONTEXT_S = 5400.0
"""Of tracking on each side: a revolution, which shows all that a burn does to an orbit."""
_NEAR_S = 600.0
"""Kicks closer than this can stand in for one step in position, and are also judged together."""
_STORM_S = 900.0
"""Half the time in which an orbiter crosses a polar cap, where a storm heats the air."""
_WORST_STORM = 10.0
"""The greatest storms raise the density about eightfold (Sutton, Forbes and Nerem 2005)."""


def proven_thrust(fit: Fit) -> Thrust:
    """The fit's thrust, less the burns that were found and cannot be proven."""
    assert fit.noise is not None
    thrust, dispersion = fit.noise.thrust, Kicks.of(fit.smoothed).dispersion
    limit = dispersion * least_evidence(fit.arc.settings.arc.step_s)
    while groups := _suspects(thrust, fit.arc.settings.arc.step_s):
        trial = _Trial(fit, thrust)
        evidence = [trial.evidence(group, limit) for group in groups]
        if min(evidence) >= limit:
            break
        weakest = groups[int(np.argmin(evidence))]
        thrust = thrust.without([window in weakest for window in thrust.windows])
    return thrust


def _suspects(thrust: Thrust, step_s: float) -> list[list[Window]]:
    found = [(a, b) for a, b in thrust.windows if not thrust.given[a : b + 1].any()]
    groups: list[list[Window]] = []
    for window in found:
        if groups and (window[0] - groups[-1][-1][1]) * step_s < _NEAR_S:
            groups[-1].append(window)
        else:
            groups.append([window])
    return [[window] for window in found] + [group for group in groups if len(group) > 1]


class _Trial:
    def __init__(self, fit: Fit, thrust: Thrust) -> None:
        assert fit.noise is not None
        self._arc, self._noise = fit.screened, replace(fit.noise, thrust=thrust, white_m_s=0.0)
        self._problem = build_problem(self._arc, self._noise)
        self._step_s = self._arc.settings.arc.step_s

    def evidence(self, windows: Sequence[Window], enough: float) -> float:
        """The least log-likelihood ratio, or the first that is not `enough`."""
        least = np.inf
        for ratio in self._ratios(windows):
            if (least := min(least, ratio)) < enough:
                break
        return least

    def _ratios(self, windows: Sequence[Window]) -> Iterator[float]:
        problem, links = self._problem, self._arc.links
        opens, closes = windows[0][0], windows[-1][1]
        span = self._context(opens, closes)
        process, rows = cut_out(problem.process, problem.rows, span)
        node = np.arange(span.start, span.stop)
        burning = np.any([(node >= a) & (node <= b) for a, b in windows], axis=0)
        burning[0] = False  # that row holds the prior

        def likelihoods(noise: Floats, variance: Floats) -> Floats:
            coasting = noise.copy()
            coasting[burning, :6] = 0.0
            cases = (process._replace(noise=own) for own in (noise, coasting))
            seen = rows._replace(variance=variance)
            return np.array([run_forward(case, seen, core=0).log_likelihood for case in cases])

        stepping = process.noise.copy()
        stepping[burning, problem.layout[BIAS]] += RESTART_VARIANCE
        yield -np.diff(likelihoods(stepping, rows.variance)).item()

        storms = [
            likelihoods(noise, rows.variance) for noise in self._storms(process.noise, burning)
        ]
        yield -np.diff(np.max(storms, axis=0)).item()

        own = slice(*problem.rows.starts[[span.start, span.stop]] // 2)
        satellite, link_node = links.tracking.satellite[own], links.tracking.node[own]
        used = np.isfinite(rows.variance).reshape(-1, 2).any(axis=1)
        apart = np.maximum(opens - link_node, link_node - closes)
        near = used & (apart <= apart[used].min(initial=node.size) + _NEAR_S / self._step_s)
        for suspect in np.unique(satellite[near]):
            variance = np.where(np.repeat(satellite == suspect, 2), np.inf, rows.variance)
            yield -np.diff(likelihoods(process.noise, variance)).item()

    def _context(self, opens: int, closes: int) -> slice:
        links = self._arc.links
        tracked = np.unique(links.tracking.node[self._arc.in_sight.number >= 0])
        reach = round(_CONTEXT_S / (self._step_s * links.nodes_per_epoch))
        places = np.searchsorted(tracked, [opens, closes]) + np.array([-reach, reach])
        first, last = tracked[np.clip(places, 0, tracked.size - 1)].tolist()
        return slice(max(min(first, opens - 1), 0), max(last, closes) + 1)

    def _storms(self, noise: Floats, burning: np.ndarray) -> Iterator[Floats]:
        """The process noise with ever larger accelerations, near the burn and all around it."""
        yield noise
        columns = [self._problem.layout.labels.index(name) for name in EMPIRICAL]
        inside, reach = np.flatnonzero(burning), round(_STORM_S / self._step_s)
        local = slice(max(inside[0] - reach, 0), inside[-1] + reach) if inside.size else slice(0)
        usual_m_s2 = max(self._noise.empirical_nm_s2[1], 1.0) * NANO
        most = _WORST_STORM * max(self._arc.drag_m_s2 / usual_m_s2, 1.0)
        for factor in np.geomspace(1, most, int(np.log(most)) + 2)[1:]:
            for epochs in (local, slice(None)):
                stormy = noise.copy()
                stormy[epochs, columns] *= factor**2
                yield stormy
