"""Links as a filter sees them: edited, modelled, and reduced to the numbers that its rows need."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ekfpod.base.arrays import Bools, Bytes, Floats, Ints
from ekfpod.measurements.noise import further_variance_m2, has_code_alone
from ekfpod.measurements.observables import CODE, PHASE
from ekfpod.measurements.products import SatelliteStates
from ekfpod.measurements.ranges import Ranges, elevation_weighting
from ekfpod.measurements.receiver import Antenna
from ekfpod.measurements.tracking import Combination, Tracking
from ekfpod.navigator.error_sizes import ErrorSizes
from ekfpod.scenario.settings import Settings


class Traits(NamedTuple):
    """What the products say of each link's errors. `Links` describes them."""

    turning: Bools
    unplaced: Bools
    product_m2: Floats
    product_rate_m2_s: Floats
    tied_in_s: Floats
    at_phase_centre: Bools

    @classmethod
    def of(cls, states: SatelliteStates, turning: Bools, unplaced: Bools) -> "Traits":
        errors = states.error_variance_m2, states.error_rate_m2_s, states.tied_in_s
        return cls(turning, turning | unplaced, *errors, states.at_phase_centre)

    def take(self, rows: Ints) -> "Traits":
        return Traits._make([column[rows] for column in self])


class Links(NamedTuple):
    """A row for each satellite at each epoch, of one epoch or of many in time order.

    Arrays of two columns hold the code and then the phase.
    """

    node: Ints
    satellite: Ints
    status: Bytes
    """(links, 2): a `Reason`."""
    misfit_m: Floats
    """(links, 2): observed less modelled, less the nominal clock and the pass's nominal bias."""
    further_m2: Floats
    """(links, 2): white errors beyond the receiver's own noise."""
    sight_gcrf: Floats
    sight_body: Floats
    """The unit vector to the satellite. Where the products have none, it is any finite one."""
    elevation_rad: Floats
    weighting: Floats
    """The variance of the receiver's noise over that at zenith."""
    late_s: Floats
    """From the node to the reception."""
    track: Ints
    """Numbers the spells in which a satellite is in sight under one solution of the products."""
    elapsed_s: Floats
    """Since the previous link of the track; zero for its first."""
    since_rise_s: Floats
    pass_number: Ints
    """Numbers the stretches of unbroken phase. Like the track, it is -1 for a link in none."""
    opens_pass: Bools
    turning: Bools
    """The satellite's yaw is not known."""
    group: Ints
    """Of signals that share the receiver's bias. The clock is that of group 0."""
    code_bias_sigma_m: Floats
    opens_stretch: Bools
    product_m2: Floats
    product_rate_m2_s: Floats
    tied_in_s: Floats
    at_phase_centre: Bools
    """These five are as `SatelliteStates` describes them."""
    signals_m: Floats
    wind_up_m: Floats
    """These two are as in `Tracking`. With two frequencies, the second is the narrow lane."""
    single: Bools
    code_alone: Bools
    """It has one frequency among links with two; it has one code and no phase."""
    start_bias_m: Floats
    """The value from which the pass's bias is counted."""

    @classmethod
    def of(
        cls, tracking: Tracking, ranges: Ranges, antenna: Antenna, traits: Traits, **edited: Any
    ) -> "Links":
        """`edited` has the fields that depend on the links before."""
        if np.isnan(ranges.range_m).any():
            ranges = Ranges._make(map(np.nan_to_num, ranges))
        elevation_rad = ranges.elevation_rad
        return cls(
            node=tracking.node,
            satellite=tracking.satellite,
            further_m2=further_variance_m2(tracking, traits.unplaced, elevation_rad),
            sight_gcrf=ranges.sight_gcrf,
            sight_body=antenna.sight_body(elevation_rad, ranges.azimuth_rad),
            elevation_rad=elevation_rad,
            weighting=elevation_weighting(elevation_rad, antenna.is_oriented),
            turning=traits.turning,
            code_bias_sigma_m=tracking.code_bias_sigma_m,
            product_m2=traits.product_m2 * (edited["track"] >= 0),
            product_rate_m2_s=traits.product_rate_m2_s,
            tied_in_s=traits.tied_in_s,
            at_phase_centre=traits.at_phase_centre,
            signals_m=tracking.signals_m,
            wind_up_m=tracking.wind_up_m,
            single=tracking.single,
            code_alone=has_code_alone(tracking),
            **edited,
        )

    @classmethod
    def none(cls) -> "Links":
        shapes = {"status": 2, "misfit_m": 2, "further_m2": 2, "sight_gcrf": 3, "sight_body": 3}
        shapes["signals_m"] = 4
        types: dict[Any, type] = {Ints: np.int64, Bytes: np.uint8, Bools: bool, Floats: float}
        return cls._make(
            np.zeros((0, shapes[name]) if name in shapes else 0, types[kind])
            for name, kind in cls.__annotations__.items()
        )

    def take(self, rows: Bools | slice) -> "Links":
        return Links._make(column[rows] for column in self)

    @classmethod
    def join(cls, parts: Sequence["Links"]) -> "Links":
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))


class Conditions(NamedTuple):
    """What sets the links' errors, besides the links themselves."""

    settings: Settings
    combination: Combination
    sizes: ErrorSizes
    groups: Sequence[str]
    """The names of the groups from 1 on."""
    interval_s: float
    """Between the epochs that are used."""
    two_clocks: bool = False
    """As in `Tracking`."""

    @property
    def leading_kind(self) -> int:
        return PHASE if self.combination.has_phase else CODE
