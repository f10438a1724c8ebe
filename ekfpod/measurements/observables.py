"""The grid of an arc, and the links from navigation satellites that fall on it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Bools, Bytes, Floats, Ints
from ekfpod.base.constants import SPEED_OF_LIGHT_M_S
from ekfpod.base.errors import InputError
from ekfpod.base.journal import Journal, Topic
from ekfpod.base.satellites import SATELLITE_IDS
from ekfpod.dynamics.trajectory import Trajectory
from ekfpod.earth.frames import Earth
from ekfpod.earth.limb import meets_the_air
from ekfpod.earth.orientation import Rotation
from ekfpod.earth.time import after, describe_span, seconds_since
from ekfpod.formats.antex import Antenna, SatelliteAntenna
from ekfpod.formats.bias_sinex import CodeBiases
from ekfpod.formats.observations import Observations
from ekfpod.formats.orbex import TransmitterAttitudes
from ekfpod.formats.series import Accelerations, Attitudes
from ekfpod.measurements.broadcast import BroadcastProducts
from ekfpod.measurements.coverage import (
    in_served_systems,
    reject_unknown_antennas,
    reject_unused_blocks,
    report_coverage,
)
from ekfpod.measurements.products import Products, SatelliteStates
from ekfpod.measurements.ranges import Ranges, model_ranges
from ekfpod.measurements.reasons import Reason, reject
from ekfpod.measurements.receiver import Antenna as ReceiverAntenna
from ekfpod.measurements.tracking import Bands, Tracking, without_group_delays
from ekfpod.measurements.transmitters import TYPICAL_LIGHT_TIME_S, Transmitters, locate_transmitters
from ekfpod.measurements.yaw import with_yaw
from ekfpod.scenario.sections.orbit import ArcSpan
from ekfpod.scenario.settings import Settings

CODE, PHASE = 0, 1
"""The columns of arrays that hold both."""
KINDS = "code", "phase"
MAX_NODES = 1_000_000
MAX_DAYS = 40
_OUT_OF_SIGHT_S = 600.0


@dataclass(frozen=True)
class ProductSet:
    """What the files say, apart from the observations."""

    origin: np.datetime64
    """The midnight from which kernel times count."""
    products: Products
    antennas: Sequence[Antenna]
    broadcast: BroadcastProducts | None
    """For its group delays, whatever the products are."""
    attitudes: Attitudes | None = None
    readings: Accelerations | None = None
    biases: CodeBiases | None = None
    yaw: TransmitterAttitudes | None = None
    rotation: Rotation | None = None


@dataclass(frozen=True)
class Sources(ProductSet):
    observations: Observations = field(kw_only=True)


class Tracks(NamedTuple):
    """Unbroken runs of one satellite's links."""

    number: Ints
    """For each link; -1 if it belongs to none."""
    previous: Ints
    """The link before it in its track, or -1."""
    elapsed_s: Floats
    """Since that one; zero if there is none."""


@dataclass(frozen=True)
class Observables:
    node_s: Floats
    """The times of the grid."""
    tracking: Tracking
    products: SatelliteStates
    transmitters: Transmitters
    turning: Bools
    """The satellite's yaw is not known."""
    unplaced: Bools
    """Nor is its phase centre."""
    group_offsets_m: dict[str, float] = field(default_factory=dict)
    """What was taken from the code of each group of signals but the leading one."""

    @property
    def leading_kind(self) -> int:
        """What the orbit rests on: the phase or, if there is none, the code."""
        return PHASE if self.tracking.combination.has_phase else CODE

    def reception_s(self, clock_m: Floats) -> Floats:
        return self.node_tag_s - clock_m / SPEED_OF_LIGHT_M_S

    def observed_less(self, ranges: Ranges) -> Floats:
        """(links, code or phase)."""
        tracking, misfit_m = self.tracking, np.empty((ranges.range_m.size, 2))
        phase_m = tracking.phase_m - tracking.wind_up_m * ranges.wind_up_cycles
        misfit_m[:, CODE], misfit_m[:, PHASE] = (
            tracking.code_m - ranges.range_m,
            phase_m - ranges.range_m,
        )
        return misfit_m

    def tracks(self, chosen: Bools, stretch: Ints | None = None) -> Tracks:
        """Group the chosen links by channel, products' solution, stretch and time in sight."""
        rows = np.flatnonzero(chosen)
        rows = rows[np.argsort(self.tracking.satellite[rows], kind="stable")]
        follows = np.diff(self.tracking.channel[rows]) == 0
        if stretch is not None:
            follows &= np.diff(stretch[rows]) == 0
        follows &= ~self.products.steps_between(rows)
        follows &= np.diff(self.tracking.tag_s[rows]) <= _OUT_OF_SIGHT_S
        group, previous = np.full((2, chosen.size), -1)
        group[rows] = np.append(0, np.cumsum(~follows))[: rows.size]
        previous[rows[1:][follows]] = rows[:-1][follows]
        tag_s = self.tracking.tag_s
        return Tracks(group, previous, (tag_s - tag_s[previous]) * (previous >= 0))

    def in_view(self, ranges: Ranges, settings: Settings) -> Bytes:
        """For each link, the reason that holds for its code and its phase alike."""
        status = self.products.status.copy()
        low = ranges.elevation_rad < math.radians(settings.measurements.elevation_mask_deg)
        if not settings.spacecraft.is_oriented:
            sent_m = self.transmitters.state_gcrf[:, :3]
            low = (ranges.elevation_rad < 0) & meets_the_air(sent_m, ranges.sight_gcrf)
        reject(status, low, Reason.LOW_ELEVATION)
        reject(status, self.tracking.weak, Reason.WEAK_SIGNAL)
        return status

    def screened(self, ranges: Ranges, misfit_m: Floats, settings: Settings) -> Bytes:
        """(links, code or phase): the reasons that need no look at a value."""
        status = self.in_view(ranges, settings)[:, None].repeat(2, axis=1)
        code_only = (self.tracking.wind_up_m == 0) & ~np.isnan(self.tracking.code_m)
        reject(status[:, PHASE], code_only, Reason.NOT_OBSERVED)
        reject(status, np.isnan(misfit_m), Reason.MISSING_SIGNAL)
        if not self.tracking.combination.has_phase:
            status[:, PHASE] = Reason.NOT_OBSERVED
        return status

    @property
    def product_steps_m2(self) -> Floats:
        """The variance of the step in range where a new issue of products takes over."""
        untied = np.isinf(self.products.tied_in_s)
        opens = self.tracks(untied, self.products.stretch).previous < 0
        return 2 * self.products.error_variance_m2 * (untied & opens)

    @property
    def node_tag_s(self) -> Floats:
        """The time tag of each node's epoch; the node's own time where it has none."""
        tag_s = self.node_s.copy()
        tag_s[self.tracking.node] = self.tracking.tag_s
        return tag_s

    @property
    def nodes_per_epoch(self) -> int:
        """More than one where the grid is finer than the data."""
        spacing = np.diff(self.tracking.node)
        return int(np.median(spacing[spacing > 0])) if spacing.any() else 1


def form_observables(
    tracking: Tracking, sources: ProductSet, settings: Settings, journal: Journal
) -> tuple[Earth, Observables]:
    """The grid that the settings and the products allow, with its nodes counted from zero."""
    origin, step_s = sources.origin, settings.arc.step_s
    first, last = requested_nodes(settings.arc, origin)
    if not (inside := (tracking.node >= first) & (tracking.node <= last)).any():
        raise InputError(
            "No observations lie between arc.start and arc.end: they span "
            f"{describe_span(*after(origin, tracking.tag_s[[0, -1]]))}. Change those keys."
        )
    tracking = tracking.take(inside)
    states = sources.products.sample(tracking.satellite, tracking.tag_s - TYPICAL_LIGHT_TIME_S)
    if not (served := in_served_systems(tracking, states.status, journal)).all():
        tracking, states = tracking.take(served), states.take(served)
    covered = states.status == Reason.USED
    report_coverage(tracking, states.status, origin, journal)
    first = int(first if np.isfinite(first) else tracking.node[covered][0])
    last = int(last if np.isfinite(last) else tracking.node[covered][-1])
    check_size(last - first + 1, step_s)
    inside = (tracking.node >= first) & (tracking.node <= last)
    tracking, states = tracking.take(inside), states.take(inside)
    tracking = replace(tracking, node=tracking.node - first)
    tracking = replace(tracking, lost_lock=tracking.lost_lock | _crosses_seam(tracking, states))

    node_s = np.arange(first, last + 1) * step_s
    earth = Earth(origin, node_s[0], node_s[-1], sources.rotation)
    sent_s = tracking.tag_s - TYPICAL_LIGHT_TIME_S
    located = locate(earth, tracking.channel, sent_s, tracking.bands, states, sources, journal)
    if sources.broadcast and (tracking.combination.frequencies == 1 or tracking.single.any()):
        delay_m = sources.broadcast.group_delay_m(tracking.satellite, sent_s)
        due = tracking.single | (tracking.combination.frequencies == 1)
        tracking = without_group_delays(tracking, np.where(due, delay_m, np.nan))
    return earth, Observables(node_s, tracking, states, *located)


def locate(
    earth: Earth,
    channel: Ints,
    sent_s: Floats,
    bands: Mapping[int, Bands],
    states: SatelliteStates,
    sources: ProductSet,
    journal: Journal | None,
) -> tuple[Transmitters, Bools, Bools]:
    """With antennas and yaw, then `turning` and `unplaced`. A journal is told what they lack."""
    antennas = [antenna for antenna in sources.antennas if isinstance(antenna, SatelliteAntenna)]
    satellite = channel % SATELLITE_IDS
    sent, entries = locate_transmitters(earth, channel, sent_s, states, antennas, bands)
    unplaced = (sent.antenna == 0) & ~states.at_phase_centre & bool(antennas)
    if antennas:
        reject_unused_blocks(states.status, sent.antenna, entries, journal)
        unplaced &= np.isin(channel, list(bands))
        unplaced = reject_unknown_antennas(states.status, unplaced, satellite, antennas, journal)
    sent, turning, served = with_yaw(earth, sent, satellite, entries, sources.yaw)
    if journal and sources.yaw and (share := served[states.status == Reason.USED].mean()) < 0.9:
        journal.warn(
            f"The ORBEX files serve {share:.0%} of the measurements. The rest take the modelled "
            "yaw.",
            Topic.TRANSMITTER_YAW,
        )
    return sent, turning, unplaced


def _crosses_seam(tracking: Tracking, states: SatelliteStates) -> Bools:
    """Each solution has its own errors, so new biases take up the step, and not the orbit."""
    crosses = np.zeros(tracking.node.size, dtype=bool)
    order = np.argsort(tracking.satellite, kind="stable")
    crosses[order[1:]] = states.steps_between(order) & (np.diff(tracking.satellite[order]) == 0)
    return crosses


def requested_nodes(span: ArcSpan, origin: np.datetime64) -> tuple[float, float]:
    start_s, end_s = (
        default if time is None else seconds_since(origin, np.array([time], "datetime64[ns]"))[0]
        for time, default in ((span.start, -np.inf), (span.end, np.inf))
    )
    return np.ceil(start_s / span.step_s - 1e-9), np.floor(end_s / span.step_s + 1e-9)


def check_size(nodes: int, step_s: float) -> None:
    if nodes > MAX_NODES or nodes * step_s > MAX_DAYS * 86_400:
        raise InputError(
            f"The arc has {nodes} epochs over {nodes * step_s / 86_400:.1f} days; the limits are "
            f"{MAX_NODES} and {MAX_DAYS}. Set arc.start and arc.end, or a longer arc.step_s."
        )


def ranges_along(
    links: Observables, antenna: ReceiverAntenna, trajectory: Trajectory, clock_m: Floats
) -> Ranges:
    reception_s = links.reception_s(clock_m)
    received = antenna.along(reception_s, trajectory.at(reception_s))
    satellite = links.tracking.satellite
    ranges = model_ranges(links.transmitters, received, links.tracking.node, satellite)
    angles = ranges.elevation_rad, ranges.azimuth_rad
    ranges.range_m[:] += antenna.correction_m(links.tracking.channel, *angles)
    return ranges
