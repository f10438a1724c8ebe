"""A prepared arc: everything that estimation needs and that noise settings do not change."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Floats, runs
from ekfpod.base.constants import SPEED_OF_LIGHT_M_S
from ekfpod.base.display import first_few
from ekfpod.base.errors import InputError
from ekfpod.base.journal import Journal, Topic
from ekfpod.dynamics.attitude import Attitude
from ekfpod.dynamics.model import build_forces
from ekfpod.dynamics.thrust import Thrust, own_manoeuvres, planned_thrust
from ekfpod.dynamics.trajectory import ForceModel, Trajectory
from ekfpod.earth.orientation import warn_of_rotation
from ekfpod.earth.time import after, describe_span
from ekfpod.estimators.edits import Edits, edit
from ekfpod.estimators.first_orbit import FirstOrbit, first_orbit
from ekfpod.formats.series import Accelerations
from ekfpod.measurements.editing import epoch_residuals
from ekfpod.measurements.observables import (
    CODE,
    PHASE,
    Observables,
    Sources,
    Tracks,
    form_observables,
    ranges_along,
)
from ekfpod.measurements.phase_clock import on_one_clock
from ekfpod.measurements.phase_map import find_pattern
from ekfpod.measurements.point_positions import PointPositions, point_positions
from ekfpod.measurements.pointing import warn_of_pointing
from ekfpod.measurements.ranges import Ranges, elevation_weighting
from ekfpod.measurements.reasons import Reason, count_reasons
from ekfpod.measurements.receiver import Antenna, describe_antenna, warn_of_spacecraft
from ekfpod.measurements.signal_groups import (
    for_point_positions,
    ranked_groups,
    without_group_offsets,
)
from ekfpod.measurements.tracking import form_tracking
from ekfpod.navigator.error_sizes import SMOOTH_FROM_M, ErrorSizes
from ekfpod.navigator.integers.biases import Learned
from ekfpod.navigator.motion import Bridge
from ekfpod.navigator.system import Estimate
from ekfpod.scenario.settings import Settings

_FEWEST_POSITIONS = 5
_CLOCK_TOLERANCE_M = 30.0
"""100 ns, or under a millimetre of flight."""


@dataclass(frozen=True, repr=False)
class Arc:
    """Made by `ekfpod.prepare`, to be given to the estimators. Its fields are not public."""

    settings: Settings
    journal: Journal
    sources: Sources
    model: ForceModel
    antenna: Antenna
    links: Observables
    thrust: Thrust
    """The manoeuvres that the settings name."""
    first: FirstOrbit
    nominal: Trajectory
    """What the problem is linearised about: the first orbit, or a better one."""
    clock_m: Floats
    """The nominal receiver clock at each node; zero where there is none."""
    ranges: Ranges
    edits: Edits
    errors: ErrorSizes
    """As the data have told them so far."""
    prior: Estimate | None = None
    """The orbit and force parameters at the first node, if an earlier run knows them."""
    learned: Learned | None = None
    """The satellites' phase biases, if an earlier run has learned them."""
    readings: Accelerations | None = None
    """An accelerometer's, until they have taken the place of the surface-force models."""
    bridge: Bridge | None = None
    """From then on: where it has none."""

    def __repr__(self) -> str:
        return f"<Arc of {self.marker!r}, {self.nominal.time_s.size} epochs>"

    @property
    def marker(self) -> str:
        return self.sources.observations.marker

    @property
    def frame(self) -> str:
        return self.sources.products.frame

    @property
    def sizes(self) -> ErrorSizes:
        """The errors in force."""
        return self.errors.under(self.settings)

    @property
    def range_error_m(self) -> float:
        """The sigma of the products' slowly varying errors."""
        return self.sizes.range_error(self.settings)[0]

    def expecting(self, range_error_m: float) -> "Arc":
        """With the estimate of the products' errors starting from what another run found."""
        if self.settings.products.range_error_m is not None or range_error_m < SMOOTH_FROM_M:
            return self
        level_m = max(self.errors.level_m, range_error_m)
        return replace(
            self, errors=self.errors.with_range_error(range_error_m)._replace(level_m=level_m)
        )

    @property
    def drag_m_s2(self) -> float:
        return self.first.drag_m_s2(self.model, self.nominal)

    @cached_property
    def in_sight(self) -> Tracks:
        """The spells in which a satellite gives any measurement."""
        return self.links.tracks((self.edits.status == Reason.USED).any(axis=1))

    @property
    def reception_s(self) -> Floats:
        return self.links.reception_s(self.clock_m)

    def observed_less_nominal(self) -> Floats:
        """(links, code or phase), with the nominal clock and biases taken off."""
        misfit = (
            self.links.observed_less(self.ranges) - self.clock_m[self.links.tracking.node, None]
        )
        misfit[:, PHASE] -= self.edits.passes.start_bias_m
        return misfit

    def moved_by(self, correction: Floats) -> "Arc":
        """Linearised about the corrected nominal, with the same force table and edits."""
        nominal = self.nominal.moved_by(correction)
        ranges = ranges_along(self.links, self.antenna, nominal, self.clock_m)
        return replace(self, nominal=nominal, ranges=ranges)

    def redone_along(self, correction: Floats, motion_m: Floats) -> "Arc":
        """Tabulated and edited anew along the corrected nominal."""
        nominal = self.nominal.moved_by(correction).retabulated(self.model)
        clock_m, ranges = _clock_and_ranges(
            self.links, self.antenna, nominal, self.clock_m, self.settings
        )
        edits = edit(self.links, ranges, clock_m, motion_m, self.settings)[0]
        return replace(self, nominal=nominal, clock_m=clock_m, ranges=ranges, edits=edits)


class ArcParts(NamedTuple):
    """What an arc is made of before it has an orbit."""

    sources: Sources
    settings: Settings
    journal: Journal
    links: Observables
    model: ForceModel
    antenna: Antenna
    thrust: Thrust


def prepare_arc(sources: Sources, settings: Settings, journal: Journal) -> Arc:
    return arc_from_fixes(set_up(sources, settings, journal))


def arc_from_fixes(parts: ArcParts) -> Arc:
    parts.journal.stage("Point positions")
    links, fixes = parts.links, _point_positions(parts.links)
    parts.journal.stage("First orbit")
    first = first_orbit(parts.model, links.node_s, fixes, parts.antenna, parts.thrust)
    clock_m = np.nan_to_num((links.node_tag_s - fixes.time_s) * SPEED_OF_LIGHT_M_S)
    return edited_arc(parts, first, clock_m)


def set_up(sources: Sources, settings: Settings, journal: Journal) -> ArcParts:
    journal.stage("Sampling the GPS products")
    tracking = form_tracking(
        sources.observations,
        sources.origin,
        settings.arc.step_s,
        settings.measurements,
        journal,
        sources.biases,
    )
    earth, links = form_observables(tracking, sources, settings, journal)
    time_s, craft, marker = links.node_s, settings.spacecraft, sources.observations.marker
    warn_of_rotation(sources.rotation, after(earth.origin, time_s), journal)
    forces = build_forces(settings, earth.origin, (time_s[0], time_s[-1]), journal)
    attitude = Attitude.of(earth, craft, sources.attitudes)
    if sources.attitudes is not None and attitude.law != "unknown":
        _warn_of_attitude_gaps(attitude, time_s, journal)
    model = ForceModel(earth, forces, settings.dynamics.max_substep_s, attitude)
    warn_of_spacecraft(craft, tracking.combination.frequencies, journal)
    pattern = find_pattern(sources.antennas, craft.antenna, marker, journal)
    antenna = describe_antenna(craft, attitude, pattern, tracking.combination, tracking.bands)
    thrust = planned_thrust(
        own_manoeuvres(settings.manoeuvres, marker), earth.origin, time_s, journal
    )
    return ArcParts(sources, settings, journal, links, model, antenna, thrust)


def edited_arc(parts: ArcParts, first: FirstOrbit, clock_m: Floats) -> Arc:
    sources, settings, journal, links, model, antenna, thrust = parts
    journal.stage("Editing")
    clock_m, ranges = _clock_and_ranges(links, antenna, first.trajectory, clock_m, settings)
    if len(ranked_groups(links)[0]) > 1:
        links = without_group_offsets(links, _code_misfit_m(links, ranges, settings))
        clock_m, ranges = _clock_and_ranges(links, antenna, first.trajectory, clock_m, settings)
    orbit = first.trajectory.time_s, first.trajectory.state_gcrf
    warn_of_pointing(links.tracking, ranges, sources.products, antenna, orbit, journal)
    weighting = elevation_weighting(ranges.elevation_rad, antenna.is_oriented)
    links = replace(
        links, tracking=on_one_clock(links.tracking, weighting, sources.origin, journal)
    )
    edits, errors = edit(links, ranges, clock_m, first.motion_m, settings)
    if not (edits.status == Reason.USED).any():
        raise InputError(
            f"No measurement survives editing: {count_reasons(edits.status)}. Check "
            "measurements.elevation_mask_deg, spacecraft.antenna_boresight and the attitude."
        )
    return Arc(
        settings,
        journal,
        sources,
        model,
        antenna,
        links,
        thrust,
        first,
        first.trajectory,
        clock_m,
        ranges,
        edits,
        errors,
        readings=sources.readings,
    )


def _warn_of_attitude_gaps(attitude: Attitude, time_s: Floats, journal: Journal) -> None:
    times, missing = after(attitude.earth.origin, time_s), runs(~attitude.is_measured(time_s))
    if gaps := [describe_span(times[a], times[b]) for a, b in missing if b > a]:
        journal.warn(
            f"No measured attitude in {first_few(gaps)}: there the law {attitude.law} stands in, "
            "joined to the measurements on each side.",
            Topic.ATTITUDE_GAPS,
        )


def _point_positions(links: Observables) -> PointPositions:
    tracking, nodes = links.tracking, links.node_s.size
    code_m = np.where(for_point_positions(links), tracking.code_m, np.nan)
    fixes = point_positions(links.transmitters, tracking.node, tracking.tag_s, code_m, nodes)
    if (found := np.count_nonzero(~np.isnan(fixes.time_s))) < _FEWEST_POSITIONS:
        most = np.bincount(tracking.node[~np.isnan(code_m)], minlength=1).max()
        cause = "Too few satellites" if most < 4 or nodes > 2 * found else "Too few epochs"
        raise InputError(
            f"{cause}: {found} of {nodes} epochs give a position, and a first orbit needs "
            f"{_FEWEST_POSITIONS}. A position takes four satellites that agree; the best epoch has "
            f"{most} with code and products. Give fuller observations and products."
        )
    return fixes


def _code_misfit_m(links: Observables, ranges: Ranges, settings: Settings) -> Floats:
    usable = links.in_view(ranges, settings) == Reason.USED
    return np.where(usable, links.observed_less(ranges)[:, CODE], np.nan)


def _clock_and_ranges(
    links: Observables,
    antenna: Antenna,
    trajectory: Trajectory,
    clock_m: Floats,
    settings: Settings,
) -> tuple[Floats, Ranges]:
    """The code gives the clock, which says when the signal arrived, which sets the range."""
    ranges = ranges_along(links, antenna, trajectory, clock_m)
    for _ in range(3):
        misfit = _code_misfit_m(links, ranges, settings)
        median = epoch_residuals(links.tracking.node, misfit, clock_m.size)[0]
        settled = not (np.abs(median - clock_m) > _CLOCK_TOLERANCE_M).any()
        if settled:
            break
        clock_m = np.where(np.abs(median) < SPEED_OF_LIGHT_M_S, median, clock_m)
        ranges = ranges_along(links, antenna, trajectory, clock_m)
    return clock_m, ranges
