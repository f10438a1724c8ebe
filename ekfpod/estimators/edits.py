"""The one editing stage: which measurements of an arc to use, and where its passes break."""

from dataclasses import dataclass, replace

import numpy as np

from ekfpod.base.arrays import Bools, Bytes, Floats
from ekfpod.measurements.editing import (
    Passes,
    PhaseSeries,
    change_rms_m,
    code_noise_m,
    epoch_residuals,
    phase_noise_m,
    screen_code,
    screen_phase,
    wander_factors,
)
from ekfpod.measurements.ionosphere import slant_factor
from ekfpod.measurements.noise import IONOSPHERE_SIGMA_M, LONGEST_DROPOUT_S, NOMINAL_SIGMAS_M
from ekfpod.measurements.observables import CODE, PHASE, Observables
from ekfpod.measurements.ranges import Ranges, elevation_weighting
from ekfpod.measurements.reasons import Reason, reject
from ekfpod.measurements.receiver import lever_m
from ekfpod.measurements.tracking import Combination
from ekfpod.navigator.error_sizes import QUIETEST, ErrorSizes, first_sizes
from ekfpod.scenario.settings import Settings


@dataclass(frozen=True)
class Edits:
    status: Bytes
    """(links, code or phase): a `Reason`."""
    passes: Passes
    single_factor: float = 1.0
    """The variance of GRAPHIC over that of the phase, where one frequency is mixed with two."""

    def after_screening(self, rejected: Bools, slipped: Bools) -> "Edits":
        """With an estimator's findings: rows to reject, and links at which a new pass starts."""
        status = self.status.copy()
        reject(status, rejected.reshape(-1, 2), Reason.INNOVATION)
        return replace(self, status=status, passes=self.passes.split(slipped))


def edit(
    links: Observables, ranges: Ranges, clock_m: Floats, motion_m: Floats, settings: Settings
) -> tuple[Edits, ErrorSizes]:
    """Also a first idea of the errors' sizes.

    `motion_m` is the sigma of the orbit's error in the step into each node.
    """
    tracking, nodes, given = links.tracking, links.node_s.size, settings.measurements
    misfit = links.observed_less(ranges) - clock_m[tracking.node, None]
    status = links.screened(ranges, misfit, settings)
    weighting = elevation_weighting(ranges.elevation_rad, settings.spacecraft.is_oriented)
    nominal_code_m, nominal_phase_m = NOMINAL_SIGMAS_M[tracking.combination]
    product_m2 = links.products.error_variance_m2

    wander_m2 = links.products.error_rate_m2_s * (product_m2 > 0) * settings.arc.step_s

    def usable(kind: int) -> Floats:
        return np.where(status[:, kind] == Reason.USED, misfit[:, kind], np.nan)

    def series(values: Floats) -> PhaseSeries:
        return PhaseSeries(
            tracking.node,
            tracking.satellite,
            values,
            weighting,
            wander_m2,
            links.product_steps_m2,
            tracking.lost_lock,
            ranges.sight_gcrf,
        )

    def dual(values: Floats) -> Floats:
        return np.where(tracking.single, np.nan, values)

    residual_m = epoch_residuals(tracking.node, usable(CODE), nodes)[1]
    # The margin covers the error of the median and of the first orbit.
    spread_m = max(
        code_noise_m(dual(residual_m), weighting), given.code_sigma_m or 0, nominal_code_m
    )
    variance = spread_m**2 * (weighting + 0.5) + product_m2 + tracking.code_bias_sigma_m**2
    if tracking.single.any():
        variance += tracking.single * (IONOSPHERE_SIGMA_M * slant_factor(ranges.elevation_rad)) ** 2
    limit_m = given.screening_sigmas * np.sqrt(variance)
    lonely = screen_code(status[:, CODE], tracking.node, residual_m, limit_m, nodes)
    reject(status, lonely[:, None], Reason.TOO_FEW_SATELLITES)

    phase, factor = series(dual(usable(PHASE))), np.ones(wander_m2.size)
    if (between_nodes := (wander_m2 > 0) & ~links.products.at_phase_centre).any():
        typical = phase._replace(variance_m2=(QUIETEST * nominal_phase_m) ** 2 * weighting)
        factor[between_nodes] = wander_factors(typical, nodes)[between_nodes]
        phase = phase._replace(wander_m2=np.maximum(factor, 1.0) * wander_m2)
    kept = (status[:, CODE] == Reason.USED) & ~tracking.single
    scatter_m2 = (residual_m**2 - product_m2)[kept] / weighting[kept]
    code_m = float(np.sqrt(max(scatter_m2.sum() / max(scatter_m2.size, 1), 0.0)))
    # Changes between epochs lack the code's lasting errors, and residuals add the first orbit's.
    code_m = float(
        np.clip(code_m, *change_rms_m(series(dual(usable(CODE))), nodes) * np.array([1, 1.5]))
    )
    phase_m = phase_noise_m(phase, nodes)
    sigma_m = max(phase_m, given.phase_sigma_m or 0, nominal_phase_m)
    single_m, nominal_single_m = phase_m, NOMINAL_SIGMAS_M[Combination.GRAPHIC][PHASE]
    if tracking.single.any():
        graphic = series(np.where(tracking.single, usable(PHASE), np.nan))
        single_m = phase_noise_m(graphic, nodes) or nominal_single_m
    own_m = np.where(tracking.single, max(single_m, sigma_m, nominal_single_m), sigma_m)
    phase = phase._replace(residual_m=usable(PHASE), variance_m2=own_m**2 * weighting)
    max_gap = max(round(LONGEST_DROPOUT_S / settings.arc.step_s), links.nodes_per_epoch)
    motion_m = motion_m + lever_m(settings.spacecraft) / 2
    passes = screen_phase(status[:, PHASE], phase, 2 * motion_m + 1e-3, max_gap)
    interval_s = settings.arc.step_s * links.nodes_per_epoch
    sizes = first_sizes(tracking.combination, settings, interval_s, code_m, phase_m, factor)
    single_factor = (single_m / max(phase_m, QUIETEST * nominal_phase_m)) ** 2
    return Edits(status, passes, single_factor), sizes
