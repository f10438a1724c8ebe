"""How good a fit is, judged without a reference orbit."""

from dataclasses import dataclass

import numpy as np

from ekfpod.base.arrays import Bools, Floats, Ints, norm
from ekfpod.base.constants import EARTH_GM_M3_S2
from ekfpod.dynamics.surface import EMPIRICAL
from ekfpod.estimators.smoother import SmootherRun
from ekfpod.measurements.observables import KINDS
from ekfpod.measurements.reasons import Reason
from ekfpod.measurements.tracking import Combination
from ekfpod.navigator.forward import Run
from ekfpod.navigator.problem import antenna_correction_m
from ekfpod.navigator.sigma_scale import CHANCE
from ekfpod.navigator.system import Estimate

# At three times its sigma, screening at five cuts off a tenth of a Gaussian error.
_WORST_MISFIT = 3.0
# Even a single Gaussian value is five sigmas out less than once in a million arcs.
POOR_CONSISTENCY = 5.0
_WORST_CONSISTENCY = _WORST_MISFIT * POOR_CONSISTENCY
# A phase centre lies within a decimetre of its antenna, and an antenna on its spacecraft.
_WORST_OFFSET_M, _POOR_OFFSET_M = 2.0, 0.1
# What screening cuts off if the errors are three and five times their sigma.
_WORST_SHARE_LOST, _POOR_SHARE_LOST = 0.3, 0.1
# Phase that misfits by more than its longest wavelength is no longer phase. Code is bounded by
# a tenth of a C/A chip, and GRAPHIC by half the 10 m of multipath in a narrow correlator.
_WORST_SIGMA_M = {
    Combination.DUAL: 0.25,
    Combination.GRAPHIC: 5.0,
    Combination.DUAL_CODE: 30.0,
    Combination.L1_CODE: 30.0,
}
_MISFITS = (Reason.CODE_RESIDUAL, Reason.PHASE_JUMP, Reason.SHORT_PASS, Reason.INNOVATION)


@dataclass(frozen=True)
class Quality:
    misfit: float
    """The residuals over what their sigmas lead to expect; 1 when the weights are right."""
    correlated_epochs: float
    """How many successive residuals of a satellite are worth one independent one."""
    consistency: float
    """The forward position less the backward one, in their formal sigmas; ideally 1."""
    radial_offset_m: float
    """How far above its stated place the antenna must be for the orbit's size to suit its period.
    Zero unless that is too far to be a force."""
    warnings: list[str]
    failures: list[str]

    @property
    def sigma_scale(self) -> float:
        """What formal sigmas are multiplied by: the larger of two pieces of evidence."""
        scale = max(max(self.misfit, 1.0) * np.sqrt(self.correlated_epochs), self.consistency)
        return float(scale) if scale > CHANCE else 1.0


def judge(fit: SmootherRun) -> Quality:
    """By the phase or, if there is none, the code."""
    tracking, rows, run = fit.arc.links.tracking, fit.problem.rows, fit.smoothed.run
    kind = fit.arc.links.leading_kind
    name = KINDS[kind]
    status = fit.screened.edits.status[:, kind]
    used = status == Reason.USED
    if not used.any():
        return Quality(np.nan, 1.0, 1.0, 0.0, [], [f"no {name} measurement passes screening"])
    variance = rows.variance[kind::2][used]
    scaled = run.residual[kind::2][used] / np.sqrt(variance)
    redundancy = np.sum(1 - run.explained[kind::2][used] / variance)
    misfit = float(np.sqrt(np.sum(scaled**2) / max(redundancy, 1.0)))
    track = fit.arc.links.tracks(used)[0][used]
    consistency = consistency_of(fit.forward.run, fit.backward(), np.unique(tracking.node[used]))

    lost = np.count_nonzero(np.isin(status, _MISFITS))
    share = lost / (lost + np.count_nonzero(used))
    warnings, failures = findings_of_fit(name, share, consistency, misfit)
    sizes = fit.arc.sizes
    sigma_m = misfit * np.hypot((sizes.code_m, sizes.phase_m)[kind], sizes.correlated_m)
    if sigma_m > _WORST_SIGMA_M[tracking.combination]:
        failures.append(f"the {name} fits only to {sigma_m:.2f} m at zenith")
    unmended_m = _radial_offset_m(fit)
    if abs(offset_m := unmended_m + _mended_offset_m(fit)) > _POOR_OFFSET_M:
        way = "higher" if offset_m > 0 else "lower"
        finding = f"the antenna seems to be {abs(offset_m):.2f} m {way} than its offset says"
        (failures if abs(offset_m) > _WORST_OFFSET_M else warnings).append(finding)
    correlated = _correlated_epochs(scaled, track)
    return Quality(misfit, correlated, consistency, unmended_m, warnings, failures)


def findings_of_fit(
    name: str, share: float, consistency: float, misfit: float
) -> tuple[list[str], list[str]]:
    """The warnings and the failures. `share` is that of the measurements which were rejected."""
    warnings: list[str] = []
    failures: list[str] = []
    if share > _POOR_SHARE_LOST:
        finding = f"{share:.0%} of the {name} measurements do not fit and were rejected"
        (failures if share > _WORST_SHARE_LOST else warnings).append(finding)
    if consistency > POOR_CONSISTENCY:
        finding = f"the forward and backward runs differ by {consistency:.0f} formal sigmas"
        (failures if consistency > _WORST_CONSISTENCY else warnings).append(finding)
    if misfit > _WORST_MISFIT:
        failures.append(f"the {name} residuals are {misfit:.1f} times their sigma")
    return warnings, failures


def _mended_offset_m(fit: SmootherRun) -> float:
    """How far the orbit moved the antenna against Z, if that is clear and was not asked for."""
    correction_m, sigma_m = antenna_correction_m(fit.problem, fit.smoothed.run)
    asked = fit.arc.settings.spacecraft.antenna_offset_sigma_m[2]
    return 0.0 if asked or abs(correction_m[2]) < 3 * sigma_m[2] else float(-correction_m[2])


def _radial_offset_m(fit: SmootherRun) -> float:
    """Flying too high by h with the same period takes a steady radial push of -3 n² h."""
    if fit.noise is None:
        return 0.0
    radius_m = np.mean(norm(fit.arc.nominal.state_gcrf[:, :3]))
    push = fit.smoothed.run.state[:, fit.problem.layout.labels.index(EMPIRICAL[0])]
    # The mean of a noisy push is only as good as the number of revolutions in it.
    revolutions = np.ptp(fit.arc.nominal.time_s) / 6000
    offset_m = float(-push.mean() * radius_m**3 / (3 * EARTH_GM_M3_S2))
    clear = abs(push.mean()) > 3 * push.std() / np.sqrt(revolutions)
    return offset_m if clear and abs(offset_m) > _POOR_OFFSET_M else 0.0


def _correlated_epochs(scaled: Floats, track: np.ndarray) -> float:
    """The integrated autocorrelation, summed up to its first zero (Geyer 1992)."""
    order = np.argsort(track, kind="stable")
    scaled, track = scaled[order], track[order]
    power, total, lag, width = float(scaled @ scaled) or 1.0, 1.0, 1, 1
    while lag < scaled.size:
        same: Bools = track[lag:] == track[:-lag]
        correlation = np.sum(scaled[lag:] * scaled[:-lag], where=same) / power
        if correlation <= 0.01:
            break
        total += 2 * width * correlation
        lag, width = lag + width, 1 + lag // 8  # ever wider steps, for 1 Hz data
    return float(total)


def consistency_of(forward: Run, backward: Estimate, epochs: Ints) -> float:
    difference = (forward.state[:, :3] - backward.state[:, :3])[..., None]
    covariance = forward.covariance[:, :3, :3] + backward.covariance[:, :3, :3]
    squares = np.sum(difference * np.linalg.solve(covariance, difference), axis=(1, 2))
    return float(np.sqrt(squares[epochs].mean() / 3))
