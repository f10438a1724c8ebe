"""A prepared arc: everything that estimation needs and that noise settings do not change."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ekfpod.base.arrays import Bytes, Floats
from ekfpod.base.constants import SPEED_OF_LIGHT_M_S
from ekfpod.base.errors import InputError
from ekfpod.base.journal import Journal
from ekfpod.dynamics.model import build_forces
from ekfpod.dynamics.trajectory import ForceModel, Trajectory
from ekfpod.earth.frames import Earth
from ekfpod.earth.orientation import shortcoming
from ekfpod.earth.time import after
from ekfpod.estimation.first_orbit import FirstOrbit, first_orbit
from ekfpod.estimation.links import Links, form_links
from ekfpod.formats.antex import SatelliteAntenna
from ekfpod.formats.observations import Observations
from ekfpod.gnss.editing import (
    Passes,
    PhaseSeries,
    code_noise_m,
    epoch_residuals,
    phase_noise_m,
    screen_code,
    screen_phase,
)
from ekfpod.gnss.point_positions import point_positions
from ekfpod.gnss.products import Products
from ekfpod.gnss.ranges import Ranges, elevation_weighting, model_ranges
from ekfpod.gnss.reasons import Reason, count_reasons, reject
from ekfpod.gnss.receiver import Antenna
from ekfpod.scenario.settings import NOMINAL_CODE_SIGMA_M, NOMINAL_PHASE_SIGMA_M, Settings

CODE, PHASE = 0, 1
"""The columns of arrays that hold both."""

_FEWEST_POSITIONS = 5
_LONGEST_DROPOUT_S = 60.0


@dataclass(frozen=True)
class Edits:
    status: Bytes
    """(links, code or phase): a `Reason`."""
    passes: Passes
    noise_m: tuple[float, float]
    """The zenith sigmas of code and phase that the data show."""


@dataclass(frozen=True)
class Arc:
    settings: Settings
    journal: Journal
    marker: str
    frame: str
    model: ForceModel
    antenna: Antenna
    links: Links
    first: FirstOrbit
    nominal: Trajectory
    """What the problem is linearised about: the first orbit, or a better one."""
    clock_m: Floats
    """The nominal receiver clock at each node; zero where there is none."""
    ranges: Ranges
    edits: Edits

    @property
    def reception_s(self) -> Floats:
        return self.links.node_tag_s - self.clock_m / SPEED_OF_LIGHT_M_S

    def observed_less_nominal(self) -> Floats:
        """(links, code or phase), with the nominal clock and biases taken off."""
        misfit = _misfit(self.links, self.ranges) - self.clock_m[self.links.tracking.node, None]
        misfit[:, PHASE] -= self.edits.passes.start_bias_m
        return misfit

    def relinearised(self, correction: Floats) -> "Arc":
        """About the corrected nominal, with the forces tabulated along it anew."""
        nominal = self.nominal.moved_by(correction).retabulated(self.model)
        ranges = _ranges(self.links, self.antenna, nominal, self.clock_m)
        return replace(self, nominal=nominal, ranges=ranges)


def prepare_arc(
    observations: Observations,
    origin: np.datetime64,
    products: Products,
    antennas: Sequence[SatelliteAntenna],
    frame: str,
    settings: Settings,
    journal: Journal,
) -> Arc:
    """Kernel times count from `origin`, a midnight."""
    journal.stage("Sampling the GPS products")
    earth, links = form_links(observations, origin, products, antennas, settings, journal)
    time_s, tracking = links.node_s, links.tracking
    if warning := shortcoming(after(origin, time_s)[-1]):
        journal.warn(warning)

    journal.stage("Point positions")
    code_m = np.where(links.status == Reason.USED, tracking.code_m, np.nan)
    fixes = point_positions(links.transmitters, tracking.node, tracking.tag_s, code_m, time_s.size)
    if (found := np.count_nonzero(~np.isnan(fixes.time_s))) < _FEWEST_POSITIONS:
        most = np.bincount(tracking.node[~np.isnan(code_m)], minlength=1).max()
        raise InputError(
            f"Too few satellites: only {found} of {time_s.size} epochs give a position, which "
            f"takes four that agree, and the best epoch has {most} usable. Rejected: "
            f"{count_reasons(links.status) or 'none'}. Give more complete observations or products."
        )

    journal.stage("First orbit")
    model = _force_model(earth, time_s, settings, journal)
    antenna = _antenna(settings, journal)
    first = first_orbit(model, time_s, fixes, antenna)

    journal.stage("Editing")
    clock_m = np.nan_to_num((links.node_tag_s - fixes.time_s) * SPEED_OF_LIGHT_M_S)
    for _ in range(3):  # the clock decides when the signal arrived, and so the range
        ranges = _ranges(links, antenna, first.trajectory, clock_m)
        usable = _visible(links, ranges, settings) == Reason.USED
        misfit = np.where(usable, _misfit(links, ranges)[:, CODE], np.nan)
        median = epoch_residuals(tracking.node, misfit, time_s.size)[0]
        if not (np.abs(median - clock_m) > 30.0).any():  # 100 ns, or under a millimetre of flight
            break
        clock_m = np.where(np.isnan(median), clock_m, median)
    edits = _edit(links, ranges, clock_m, first.motion_m, settings)
    if not (edits.status == Reason.USED).any():
        raise InputError(
            f"No measurement survives editing: {count_reasons(edits.status)}. Check "
            "measurements.elevation_mask_deg and spacecraft.antenna_boresight."
        )
    nominal, marker = first.trajectory, observations.marker
    return Arc(
        settings, journal, marker, frame, model, antenna, links, first, nominal, clock_m, ranges, edits
    )


def zenith_sigmas_m(settings: Settings, noise_m: tuple[float, float]) -> tuple[float, float]:
    """Code and phase sigmas: as set, or nominal unless the data are clearly noisier."""
    given = settings.measurements.code_sigma_m, settings.measurements.phase_sigma_m
    code, phase = (
        sigma or (measured if measured > 1.3 * nominal else nominal)
        for sigma, measured, nominal in zip(
            given, noise_m, (NOMINAL_CODE_SIGMA_M, NOMINAL_PHASE_SIGMA_M), strict=True
        )
    )
    return code, phase


def _force_model(earth: Earth, time_s: Floats, settings: Settings, journal: Journal) -> ForceModel:
    forces = build_forces(settings, earth.origin, (time_s[0], time_s[-1]), journal)
    return ForceModel(earth, forces, settings.dynamics.max_substep_s)


def _antenna(settings: Settings, journal: Journal) -> Antenna:
    craft = settings.spacecraft
    if craft.antenna_offset_m is None:
        journal.warn(
            "No antenna offset is set, so the antenna is taken to be at the centre of mass, which "
            "can cost decimetres. Set spacecraft.preset or spacecraft.antenna_offset_m."
        )
    return Antenna(craft.antenna_offset_m or (0.0, 0.0, 0.0), craft.antenna_boresight)


def _ranges(links: Links, antenna: Antenna, trajectory: Trajectory, clock_m: Floats) -> Ranges:
    reception_s = links.node_tag_s - clock_m / SPEED_OF_LIGHT_M_S
    received = antenna.along(reception_s, trajectory.at(reception_s))
    return model_ranges(links.transmitters, received, links.tracking.node, links.tracking.satellite)


def _misfit(links: Links, ranges: Ranges) -> Floats:
    tracking = links.tracking
    phase_m = tracking.phase_m - tracking.wind_up_m * ranges.wind_up_cycles
    return np.column_stack([tracking.code_m, phase_m]) - ranges.range_m[:, None]


def _visible(links: Links, ranges: Ranges, settings: Settings) -> Bytes:
    status = links.status.copy()
    mask_rad = np.radians(settings.measurements.elevation_mask_deg)
    reject(status, ranges.elevation_rad < mask_rad, Reason.LOW_ELEVATION)
    reject(status, links.tracking.weak, Reason.WEAK_SIGNAL)
    return status


def _edit(links: Links, ranges: Ranges, clock_m: Floats, motion_m: Floats, settings: Settings) -> Edits:
    tracking, nodes = links.tracking, links.node_s.size
    status = np.repeat(_visible(links, ranges, settings)[:, None], 2, axis=1)
    status[np.isnan(np.column_stack([tracking.code_m, tracking.phase_m]))] = Reason.NOT_OBSERVED
    misfit = _misfit(links, ranges) - clock_m[tracking.node, None]
    weighting = elevation_weighting(ranges.elevation_rad)

    def usable(kind: int) -> Floats:
        return np.where(status[:, kind] == Reason.USED, misfit[:, kind], np.nan)

    residual_m = epoch_residuals(tracking.node, usable(CODE), nodes)[1]
    code_noise = code_noise_m(residual_m, weighting)
    code_sigma_m = max(zenith_sigmas_m(settings, (code_noise, 0.0))[CODE], code_noise)
    # The margin covers the error of the median and of the first orbit.
    limit_m = settings.measurements.screening_sigmas * code_sigma_m * np.sqrt(weighting + 0.5)
    lonely = screen_code(status[:, CODE], tracking.node, residual_m, limit_m, nodes)
    reject(status, lonely[:, None], Reason.TOO_FEW_SATELLITES)

    series = PhaseSeries(
        tracking.node, tracking.satellite, usable(PHASE), weighting, tracking.lost_lock, ranges.sight_gcrf
    )
    noise_m = code_noise, phase_noise_m(series, weighting, nodes)
    phase_sigma_m = max(zenith_sigmas_m(settings, noise_m)[PHASE], noise_m[PHASE])
    series = series._replace(variance_m2=phase_sigma_m**2 * weighting)
    max_gap = max(round(_LONGEST_DROPOUT_S / settings.arc.step_s), links.nodes_per_epoch)
    passes = screen_phase(status[:, PHASE], series, 2 * motion_m + 1e-3, max_gap)
    return Edits(status, passes, noise_m)
