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
from ekfpod.dynamics.thrust import Thrust, least_evidence
from ekfpod.estimators.kicks import Kicks
from ekfpod.estimators.problem import build_problem
from ekfpod.estimators.smoother import SmootherRun
from ekfpod.navigator.backward import cut_out
from ekfpod.navigator.forward import RESTART_VARIANCE, run_forward
from ekfpod.navigator.layout import BIAS
from ekfpod.navigator.motion import motion_blocks

Window = tuple[int, int]

_CONTEXT_S = 5400.0
"""Of tracking on each side: a revolution, which shows all that a burn does to an orbit."""
_NEAR_S = 600.0
"""Kicks closer than this can stand in for one step in position, and are also judged together."""
_STORM_S = 900.0
"""Half the time in which an orbiter crosses a polar cap, where a storm heats the air."""
_STORM_STEP = 3.0
_WORST_STORM = 10.0
"""The greatest storms raise the density about eightfold (Sutton, Forbes and Nerem 2005)."""


def proven_thrust(fit: SmootherRun) -> Thrust:
    """The fit's thrust, less the burns that were found and cannot be proven."""
    assert fit.noise is not None
    thrust, dispersion = fit.noise.thrust, Kicks.of(fit.smoothed).dispersion
    limit = dispersion * least_evidence(fit.arc.settings.arc.step_s)
    while groups := _groups(thrust, fit.arc.settings.arc.step_s):
        trial, closed = _Trial(fit, thrust), []
        for group in groups:
            # Of two that each make the other needless, only the weaker goes.
            suspects = [[window] for window in group] + [group] * (len(group) > 1)
            evidence = [trial.evidence(suspect, limit) for suspect in suspects]
            if min(evidence) < limit:
                closed += suspects[int(np.argmin(evidence))]
        if not closed:
            break
        thrust = thrust.without([window in closed for window in thrust.windows])
    return thrust


def _groups(thrust: Thrust, step_s: float) -> list[list[Window]]:
    """The windows that the settings do not give, with those near each other together."""
    groups: list[list[Window]] = []
    for first, last in thrust.windows:
        if thrust.given[first : last + 1].any():
            continue
        if not groups or (first - groups[-1][-1][1]) * step_s >= _NEAR_S:
            groups.append([])
        groups[-1].append((first, last))
    return groups


class _Trial:
    def __init__(self, fit: SmootherRun, thrust: Thrust) -> None:
        assert fit.noise is not None
        self._arc, self._noise = fit.screened, replace(fit.noise, thrust=thrust)
        self._problem = build_problem(self._arc, self._noise)
        self._step_s = self._arc.settings.arc.step_s
        nodes = self._arc.nominal.time_s
        coasting = replace(self._noise, thrust=Thrust.none(nodes.size))
        self._coasting_m2 = motion_blocks(nodes, (), coasting)[0].noise
        self._empirical = [self._problem.layout.labels.index(name) for name in EMPIRICAL]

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

        calm_m2 = self._coasting_m2[span]

        def likelihoods(noise: Floats, variance: Floats) -> Floats:
            coasting = noise.copy()
            coasting[burning, :6] = calm_m2[burning]
            cases = (process._replace(noise=own) for own in (noise, coasting))
            seen = rows._replace(variance=variance)
            return np.array(
                [run_forward(case, seen, 0, keep=False).log_likelihood for case in cases]
            )

        calm = best = likelihoods(process.noise, rows.variance)
        usual_m_s2 = max(self._noise.empirical_nm_s2[1], 1.0) * NANO
        most = _WORST_STORM * max(self._arc.drag_m_s2 / usual_m_s2, 1.0)
        near = (node > opens - _STORM_S / self._step_s) & (node < closes + _STORM_S / self._step_s)
        for epochs in (near, np.ones(node.size, dtype=bool)):
            stormy, factor, last = process.noise.copy(), 1.0, calm
            while (factor := factor * _STORM_STEP) <= most:
                stormy[np.ix_(epochs, np.array(self._empirical))] *= _STORM_STEP**2
                before, last = last, likelihoods(stormy, rows.variance)
                best = np.maximum(best, last)
                if not (last > before).any():
                    break
        yield -np.diff(best).item()

        stepping = process.noise.copy()
        stepping[burning, problem.layout[BIAS]] += RESTART_VARIANCE
        yield -np.diff(likelihoods(stepping, rows.variance)).item()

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
