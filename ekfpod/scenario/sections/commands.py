"""The keys that belong to one command each."""

from typing import Annotated, Literal

from pydantic import AfterValidator

from ekfpod.scenario.options import (
    Direction,
    NotNegative,
    Number,
    OrAuto,
    Positive,
    Section,
    Switch,
    ThreeNotNegative,
    Vector,
    Whole,
    option,
)
from ekfpod.scenario.sections.spacecraft import Law

TunedKey = Literal[
    "sigma_nm_s2",
    "tau_s",
    "code_sigma_m",
    "phase_sigma_m",
    "correlated_sigma_m",
    "correlated_tau_s",
]


class Tune(Section):
    """Settings of `ekfpod tune`."""

    hold: tuple[TunedKey, ...] = option(
        (),
        "",
        "Keys to exclude from the search: any of `sigma_nm_s2`, `tau_s`, `code_sigma_m`, "
        "`phase_sigma_m`, `correlated_sigma_m` and `correlated_tau_s`.",
    )


def _none_or_an_hour(seconds: float) -> float:
    if 0 < seconds < 3600:
        raise ValueError("should be 0, or 3600 or more")
    return seconds


class Streaming(Section):
    """Settings of `ekfpod stream`."""

    wait_s: NotNegative = option(
        900.0,
        "s",
        "How long observations wait for the usual products before poorer ones are used.",
    )
    smoothing_s: Annotated[Number, AfterValidator(_none_or_an_hour)] = option(
        7200.0,
        "s",
        "Span of past data that each run smooths again; at least 3600. With 0, nothing is "
        "smoothed.",
        ge=0,
        le=86_400,
    )
    predict_s: Number = option(3600.0, "s", "Span of `predicted.sp3`.", ge=0, le=259_200)
    keep_s: Number = option(
        90_000.0,
        "s",
        "Span of `orbit.sp3`, and the longest delay with which a file is accepted.",
        ge=86_400,
        le=864_000,
    )
    keep_segments_s: NotNegative | None = option(
        None, "s", "Age at which files in `segments/` are removed. If unset, all are kept."
    )
    marker: str | None = option(
        None, "", "Marker name of the receiver. If unset, that of the first file."
    )
    partners: tuple[str, ...] = option(
        (), "", "Marker names of other satellites in the inbox, for which to compute baselines."
    )
    caster: str | None = option(
        None, "", "Source of SSR corrections: `ntrip://HOST:PORT/MOUNT`, or `ntrips://` for TLS."
    )
    ntrip_version: Whole = option(2, "", "NTRIP version, 1 or 2.", ge=1, le=2)


class Replay(Section):
    """Settings of `ekfpod replay`."""

    batch_s: Number = option(900.0, "s", "Span of each delivery.", ge=30, le=86_400)
    clock_step_s: NotNegative = option(
        0.0, "s", "Thin the GPS clocks to this interval; 0 keeps all."
    )
    orbit_error_m: NotNegative = option(
        0.0, "m", "Signal-in-space range error of simulated errors added to the GPS orbits."
    )
    range_error_m: NotNegative = option(
        0.0, "m", "Total range error, reached by also adding clock errors."
    )
    error_periods_h: tuple[Positive, Positive] = option(
        (2.0, 24.0), "h", "Shortest and longest period of the simulated errors."
    )
    seed: Whole = option(1, "", "Random seed of the simulated errors.", ge=0)


class LaserRanging(Section):
    """Settings of `ekfpod slr`."""

    reflector_range_m: Number = option(
        0.0, "m", "Centre-of-mass correction for a spherical satellite; 0.251 for LAGEOS."
    )
    reflector_offset_m: Vector | None = option(
        None,
        "m",
        "Vector from the centre of mass to the reflector, in the body frame. If unset, that of a "
        "VSL1B file, or zero.",
    )
    target: str | None = option(
        None,
        "",
        "The satellite's name in the CRD files. If unset, the one whose ranges match the orbit.",
    )
    elevation_mask_deg: Number = option(3.0, "°", "Elevation mask of the stations.", ge=3, le=89)
    max_residual_m: Annotated[Positive | None, OrAuto] = option(
        None,
        "m",
        "Larger residuals are rejected. `auto` is ten times their median size, and at least 0.3.",
    )


class Member(Section):
    """How one satellite of a formation differs from `spacecraft`."""

    marker: str = option(..., "", "Marker name of the satellite.")
    attitude: Law | None = option(None, "", "Pointing law.")
    antenna_offset_m: Vector | None = option(
        None, "m", "Vector from the centre of mass to the phase centre."
    )
    antenna_boresight: Direction | None = option(None, "", "Direction in which the antenna points.")
    antenna: str | None = option(None, "", "Name of the antenna's ANTEX entry.")
    mass_kg: Positive | None = option(None, "kg", "Mass.")
    drag_area_m2: Positive | None = option(None, "m²", "Cross-section for drag.")
    radiation_area_m2: Positive | None = option(None, "m²", "Cross-section for radiation pressure.")


class FormationSettings(Section):
    """Settings of `ekfpod formation`."""

    differential_sigma_nm_s2: Annotated[ThreeNotNegative | None, OrAuto] = option(
        None,
        "nm/s²",
        "Sigma of each satellite's empirical accelerations relative to the reference's: radial, "
        "along, cross. `auto` starts at 20, 10 and 10, and rises if the data require it.",
    )
    differential_tau_s: Positive = option(600.0, "s", "Correlation time of those accelerations.")
    multipath_sigma_m: Annotated[NotNegative | None, OrAuto] = option(
        None,
        "m",
        "Multipath at zenith in the difference of two receivers' ionosphere-free phase, or `auto`.",
    )
    multipath_tau_s: Positive = option(300.0, "s", "Correlation time of that multipath.")
    fix_integers: Switch = option(True, "", "Fix the double-difference ambiguities.")
    least_success_rate: Number = option(
        0.99, "", "Minimum probability that a set of integers is right.", ge=0, le=1
    )
    least_ratio: Number = option(
        1.0, "", "Minimum ratio of the second-best to the best set's squared distance.", ge=1
    )
    wide_lane_cycles: Positive = option(
        0.3, "", "Largest distance of a float wide lane from its integer."
    )
    ionosphere_free_m: Positive = option(
        0.02, "m", "Largest such distance in the ionosphere-free combination."
    )
    max_sigma_m: Positive = option(
        0.2, "m", "Nothing is fixed while the baseline's sigma exceeds this on any axis."
    )
    satellites: tuple[Member, ...] = option((), "", "Properties of single satellites; see below.")


class Flown(Section):
    """The spacecraft of one satellite in a campaign."""

    marker: str = option(..., "", "Marker name of the satellite.")
    preset: str = option(
        ..., "", "A preset or spacecraft file, which replaces the whole `spacecraft` section."
    )


class Campaign(Section):
    """Settings of `ekfpod campaign`."""

    arc_hours: Number = option(
        24.0, "h", "Time from one arc to the next; also set by `--arc-hours`.", ge=0.5, le=480
    )
    overlap_hours: Annotated[NotNegative | None, OrAuto] = option(
        None, "h", "How much earlier each arc starts. `auto` is 2, or half the arc if that is less."
    )
    phase_map_rounds: Whole = option(
        0,
        "",
        "Number of preliminary runs of all arcs that estimate the phase maps.",
        ge=0,
        le=5,
    )
    wait_s: NotNegative = option(300.0, "s", "How long to wait when the cluster has no worker.")
    satellites: tuple[Flown, ...] = option((), "", "Spacecraft of single satellites; see below.")
