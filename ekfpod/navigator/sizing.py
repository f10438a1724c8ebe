"""Letting the data size the errors that the settings leave at auto."""

from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Bools, Floats, Ints, rms
from ekfpod.base.chance import chi_square_limit, normal_limit
from ekfpod.base.constants import NANO
from ekfpod.dynamics.priors import SHARE_OF_DRAG
from ekfpod.dynamics.surface import EMPIRICAL
from ekfpod.measurements.noise import PASS_S
from ekfpod.measurements.observables import CODE, PHASE
from ekfpod.measurements.tracking import Combination
from ekfpod.navigator.error_sizes import SMOOTH_FROM_M, ErrorSizes, walk_is_free
from ekfpod.navigator.layout import BEND, BRIDGE, CORRELATED, DRIFT, RANGE_ERROR
from ekfpod.navigator.motion import Bridge
from ekfpod.navigator.problem import Problem, Solved
from ekfpod.navigator.variances import Components, Evidence, weigh

_CODE, _PHASE, _CORRELATED, _LEVEL, _WALK, _DRIFT, _BEND, _RADIAL = range(8)
_FORCES, _CLOCKS = slice(_RADIAL, _RADIAL + 3), slice(_RADIAL + 3, None)

_FALSE_ALARM = 1e-3
"""That a size leaves its least value, or a pass is called faulty, for no reason."""
_SETTLED = 1.25**2
"""Sigmas within a quarter of the best ones change an orbit by about a percent."""
_STEEPEST, _MOST_FALL = 8, 30.0
"""In one step. A variance that falls to zero takes its states, and their evidence, with it."""
# RINEX rounds code to a millimetre and phase to a thousandth of a cycle. The ionosphere-free
# combination triples that.
_LEAST_CODE_M, _LEAST_PHASE_M = 0.003, 0.0005
_NEGLIGIBLE_M = 0.005
"""A change of range over a pass that the best GPS orbits leave anyway."""
_FAULT_M = 0.03
"""The least change over a pass that is a fault: twice the range error of final products."""
_GOOD_ENOUGH_M = 0.015
"""Below this formal sigma, the antenna's errors outweigh what tighter dynamics would gain."""
CALMEST_AIR = 5.0
"""A fifth of the usual along-track sigma is what the gravity field and the tides leave alone."""
_MOST_NM_S2 = 1e6
"""Beyond this the orbit is kinematic."""


class Sizes(NamedTuple):
    errors: ErrorSizes
    empirical_nm_s2: Floats


def better_sizes(fit: Solved, usual_nm_s2: Floats | None, bridge: Bridge | None) -> Sizes | None:
    """One step towards the likeliest sizes, unless the fit's own are as good.

    The empirical accelerations started from `usual_nm_s2`, and are held if it is None.
    """
    now = fit.problem.conditions.sizes
    satellite = np.unique(fit.problem.links.satellite, return_inverse=True)[1]
    clocks = satellite.max() + 1 if BRIDGE in fit.problem.layout else 0
    value = np.ones(_CLOCKS.start + clocks)
    value[:_WALK] = np.square([now.code_m, now.phase_m, now.correlated_m, now.level_m])
    value[_WALK:_RADIAL] = now.walk_m2_s, now.drift_m**2, now.bend_m**2
    value[_FORCES] = (NANO * fit.noise.empirical_nm_s2) ** 2 if fit.noise else 0.0
    if clocks:
        value[_CLOCKS][satellite] = now.clock_factor
    least = value / _MOST_FALL
    least[[_CODE, _PHASE]] = np.maximum(least[:2], np.square([_LEAST_CODE_M, _LEAST_PHASE_M]))
    least[_WALK] = 0.0
    least[_FORCES] = (
        value[_FORCES] if usual_nm_s2 is None else _least_m2_s4(fit, usual_nm_s2, bridge)
    )

    parts = _components(fit, value, satellite, now.own_walk_m2_s == 0, bridge)
    evidence = weigh(fit.problem.process, fit.problem.rows, fit.forward, fit.smoothed, parts)
    best, sigma = _step(evidence, _free(fit, value.size, usual_nm_s2 is not None), value, least)
    slack = _slack(fit, value, least)
    far = np.maximum(best, value) + slack > _SETTLED * (np.minimum(best, value) + slack)
    settled = not (far & (np.abs(best - value) > sigma)).any()
    own_walk_m2_s = _own_walks_m2_s(fit, settled)
    if settled and own_walk_m2_s is now.own_walk_m2_s:
        return None
    if (own_walk_m2_s > now.own_walk_m2_s).any():
        # A fault that is not yet allowed for also bends the orbit, and the other passes with it.
        best[_WALK : _FORCES.stop] = value[_WALK : _FORCES.stop]

    if best[_CORRELATED] < slack[_CORRELATED] / 4:
        best[_CORRELATED] = 0.0
    if not best[_DRIFT] and best[_WALK] * PASS_S > SMOOTH_FROM_M**2:
        best[_WALK] /= 2  # so large an error may well be smooth, which takes states of its own
        best[[_DRIFT, _BEND]] = best[_WALK] * PASS_S * np.array([4, 1])
    code_m, phase_m, correlated_m, level_m, _, *smooth_m = np.sqrt(best[:_RADIAL]).tolist()
    factor = best[_CLOCKS][satellite] if clocks else now.clock_factor
    errors = ErrorSizes(
        code_m,
        phase_m,
        correlated_m,
        level_m,
        best[_WALK],
        smooth_m[0],
        smooth_m[1],
        factor,
        own_walk_m2_s,
    )
    forces_nm_s2 = np.minimum(np.sqrt(best[_FORCES]) / NANO, _MOST_NM_S2).round(6)
    if usual_nm_s2 is not None and not _tells_all_axes(fit.problem, errors):
        forces_nm_s2 = np.maximum(usual_nm_s2, forces_nm_s2[1] * SHARE_OF_DRAG / SHARE_OF_DRAG[1])
    return Sizes(errors, forces_nm_s2)


def _least_m2_s4(fit: Solved, usual_nm_s2: Floats, bridge: Bridge | None) -> Floats:
    """Only the along-track sigma may fall below its start, and only where an orbit stands to gain.

    A steady radial or cross-track force just displaces the orbit, so the data cannot rule it out.
    """
    assert fit.noise is not None
    least_nm_s2, formal_m = (
        usual_nm_s2.copy(),
        np.sqrt(fit.smoothed.run.variance[:, :3].sum(axis=1)),
    )
    fallen = fit.noise.empirical_nm_s2[1] < usual_nm_s2[1]
    if (
        _tells_all_axes(fit.problem, fit.problem.conditions.sizes)
        and not bridge
        and (fallen or rms(formal_m) > _GOOD_ENOUGH_M)
    ):
        least_nm_s2[1] /= CALMEST_AIR
    return (NANO * least_nm_s2) ** 2


def _step(evidence: Evidence, free: Bools, value: Floats, least: Floats) -> tuple[Floats, Floats]:
    """The new values and their standard errors.

    A size at its least stays there, and one that the data cannot tell stays as it is, unless they
    clearly ask for another.
    """
    clearly, ratio = normal_limit(_FALSE_ALARM), evidence.ratio
    moving = free & (value > least)
    for resting in np.flatnonzero(free & ~moving & (ratio > 1)):
        change, sigma = evidence.step(moving | (np.arange(free.size) == resting), least - value)
        moving[resting] = change[resting] > clearly * sigma[resting]
    # The step is linear. So that one gross error cannot drive the other sizes to nothing, a size
    # falls only as far as its own ratio bears out.
    least = np.maximum(least, value * np.minimum(ratio, 1.0) ** _STEEPEST / _SETTLED)
    change, sigma = evidence.step(moving, least - value)
    moving &= (np.abs(change) > clearly * sigma) | (sigma < value / 2)
    return value + evidence.step(moving, least - value)[0], sigma


def _slack(fit: Solved, value: Floats, least: Floats) -> Floats:
    """How much of each component makes no difference to an orbit."""
    slack = np.zeros(value.size)
    slack[_WALK:_RADIAL] = _NEGLIGIBLE_M**2 / np.array([PASS_S, 1, 1])
    # A lasting error matters against what is left of the white one after a pass's averaging.
    slack[_CORRELATED] = (
        value[_PHASE if fit.problem.conditions.leading_kind == PHASE else _CODE] / 100
    )
    slack[_LEVEL] = value[_CODE] / 100
    # An orbit hardly changes when its nominal process noise is doubled (Montenbruck et al. 2005).
    slack[_FORCES] = least[_FORCES] * (2**2 - _SETTLED) / (_SETTLED - 1)
    return slack


def _tells_all_axes(problem: Problem, sizes: ErrorSizes) -> bool:
    """The errors of code and of coarse products repeat from pass to pass, like a force.

    With those, only the along-track accelerations are told, and the others follow as drag's do.
    """
    coarse = problem.links.at_phase_centre.all() or sizes.drift_m > SMOOTH_FROM_M
    return problem.conditions.combination.has_phase and not coarse


def _free(fit: Solved, count: int, forces: bool) -> Bools:
    given, free = fit.problem.conditions.settings.measurements, np.ones(count, dtype=bool)
    has_code = fit.problem.conditions.combination != Combination.GRAPHIC
    free[_CODE] = given.code_sigma_m is None and has_code
    free[_PHASE] = given.phase_sigma_m is None
    free[_CORRELATED] = given.correlated_sigma_m is None
    free[_LEVEL] = given.code_bias_sigma_m is None and has_code
    free[_WALK:_RADIAL] = walk_is_free(fit.problem.conditions.settings)
    free[_FORCES] = forces and fit.noise and fit.noise.empirical_nm_s2.max() < _MOST_NM_S2
    if not _tells_all_axes(fit.problem, fit.problem.conditions.sizes):
        free[[_RADIAL, _RADIAL + 2]] = False
    return free


def _components(
    fit: Solved, value: Floats, satellite: Ints, sound: Bools, bridge: Bridge | None
) -> Components:
    """`sound` leaves out the links of faulty passes."""
    problem, noise = fit.problem, fit.problem.process.noise
    owner, share = np.full(noise.shape, -1), np.zeros(noise.shape)

    def claim(cells: tuple[Ints, Ints | int], component: Ints | int) -> None:
        owner[cells], share[cells] = component, noise[cells] / value[component]

    everywhere = np.ones(satellite.size, dtype=bool)
    claim(problem.cells(CORRELATED, everywhere)[1], _CORRELATED)
    claim(problem.cells(DRIFT, sound)[1], _DRIFT)
    claim(problem.cells(BEND, sound)[1], _BEND)
    links, cells = problem.cells(BRIDGE, sound & ~problem.links.at_phase_centre)
    claim(cells, _CLOCKS.start + satellite[links])
    links, cells = problem.cells(RANGE_ERROR, sound)
    elapsed_s = problem.links.elapsed_s[links]
    owner[cells] = np.where(elapsed_s > 0, _WALK, _LEVEL)
    share[cells] = np.where(elapsed_s > 0, elapsed_s * problem.process.decay[cells], 1.0)
    # In an accelerometer's gaps the accelerations are another process.
    epochs = np.flatnonzero(~bridge.unmeasured) if bridge else np.arange(len(noise))
    for axis, name in enumerate(EMPIRICAL):
        if value[_RADIAL + axis]:
            claim((epochs, problem.layout.labels.index(name)), _RADIAL + axis)
    row_owner = np.empty((satellite.size, 2), np.int64)
    row_owner[:, CODE], row_owner[:, PHASE] = _CODE, _PHASE
    weighting = problem.links.weighting
    return Components(owner, share, row_owner.ravel(), np.repeat(weighting, 2), value.size)


def _own_walks_m2_s(fit: Solved, settled: bool) -> Floats:
    """A faster walk for each pass that clearly needs it, if it is the worst of its time.

    Returns the fit's own array if none does. A sound pass's ratio of observed to expected is a
    weighted mean of chi-squares, whose tail is no heavier than that of one (Székely and Bakirov
    2003).
    """
    table, walks = fit.problem.links, fit.problem.conditions.sizes.own_walk_m2_s
    links, cells = fit.problem.cells(RANGE_ERROR, table.elapsed_s > 0)
    if not links.size:
        return walks
    track, elapsed_s = table.track[links], table.elapsed_s[links]
    observed = np.bincount(track, elapsed_s * fit.smoothed.jump_pull[cells] ** 2)
    expected = np.bincount(track, elapsed_s * fit.smoothed.jump_information[cells])
    seen = expected > 0
    ratio = np.divide(observed, expected, out=np.zeros(seen.size), where=seen)
    ratio /= max(np.median(ratio[seen]), 1.0) if seen.any() else 1.0
    span_s, now = np.bincount(track, elapsed_s), np.zeros(seen.size)
    now[track] = walks[links]
    best = now * ratio + np.divide(ratio - 1, expected, out=np.zeros(seen.size), where=seen)
    best = np.maximum(best, now / _MOST_FALL)
    # While the common sizes may be wrong by as much again, a fault must be gross or recur.
    satellite, clear = np.zeros(seen.size, np.int64), chi_square_limit(_FALSE_ALARM, 1)
    satellite[track] = table.satellite[links]
    recurs = np.bincount(satellite, ratio > clear)[satellite] > 1
    limit = np.where(now > 0, 2 * _SETTLED, np.where(settled | recurs, clear, clear**2))
    faulty = np.flatnonzero((ratio > limit) & (best * ratio * span_s > _FAULT_M**2))
    for calmer in np.flatnonzero((now > 0) & seen & (ratio < 1 / limit)).tolist():
        kept_m2_s = best[calmer] * (best[calmer] * span_s[calmer] > _NEGLIGIBLE_M**2)
        walks = np.where(table.track == calmer, kept_m2_s, walks)
    taken, node = np.zeros(len(fit.smoothed.jump_pull), dtype=bool), table.node
    for worst in faulty[np.argsort(-ratio[faulty])].tolist():
        own = table.track == worst
        if not taken[node[own]].any():
            walks = np.where(own, best[worst], walks)
        taken[node[own]] = True
    return walks
