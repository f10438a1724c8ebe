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
    """`ekfpod tune`."""

    hold: tuple[TunedKey, ...] = option(
        (),
        "",
        "Keys to leave as they are set: `sigma_nm_s2`, `tau_s`, `code_sigma_m`, `phase_sigma_m`, "
        "`correlated_sigma_m`, `correlated_tau_s`.",
    )


def _none_or_an_hour(seconds: float) -> float:
    if 0 < seconds < 3600:
        raise ValueError("should be 0, or 3600 or more")
    return seconds


class Streaming(Section):
    """`ekfpod stream`."""

    wait_s: NotNegative = option(
        900.0,
        "s",
        "How long new observations wait for the usual products before poorer ones serve.",
    )
    smoothing_s: Annotated[Number, AfterValidator(_none_or_an_hour)] = option(
        7200.0,
        "s",
        "So much of the past is smoothed again by each run: 3600 or more. With 0 nothing is "
        "smoothed, and the orbit is that of `filter`.",
        ge=0,
        le=86_400,
    )
    predict_s: Number = option(3600.0, "s", "The span of `predicted.sp3`.", ge=0, le=259_200)
    keep_s: Number = option(
        90_000.0, "s", "The span of `orbit.sp3`, and how late a file may be.", ge=86_400, le=864_000
    )
    keep_segments_s: NotNegative | None = option(
        None, "s", "Older files in `segments/` are removed. Unset, all are kept."
    )
    marker: str | None = option(
        None, "", "The receiver's marker name. Unset, that of the first file."
    )
    partners: tuple[str, ...] = option(
        (), "", "Marker names of other satellites in the inbox, to give baselines to."
    )
    caster: str | None = option(None, "", "`ntrip://HOST:PORT/MOUNT`, or `ntrips://` for TLS.")
    ntrip_version: Whole = option(2, "", "1 or 2.", ge=1, le=2)


class Replay(Section):
    """`ekfpod replay`."""

    batch_s: Number = option(900.0, "s", "The span of each delivery.", ge=30, le=86_400)
    clock_step_s: NotNegative = option(
        0.0, "s", "Thin the GPS clocks to this interval; 0 keeps all."
    )
    orbit_error_m: NotNegative = option(
        0.0, "m", "Add simulated errors to the GPS orbits, with this signal-in-space range error."
    )
    range_error_m: NotNegative = option(
        0.0, "m", "Add clock errors too, up to this range error in all."
    )
    error_periods_h: tuple[Positive, Positive] = option(
        (2.0, 24.0), "h", "Those errors are waves with periods in this range."
    )
    seed: Whole = option(1, "", "Of those errors.", ge=0)


class LaserRanging(Section):
    """`ekfpod slr`."""

    reflector_range_m: Number = option(
        0.0, "m", "How much nearer than the centre of mass the reflection seems, from any side."
    )
    reflector_offset_m: Vector | None = option(
        None, "m", "Centre of mass to reflector, body frame. Unset, that of a VSL1B file, or none."
    )
    target: str | None = option(
        None, "", "Its name in the CRD files. Unset, the one whose ranges suit the orbit."
    )
    elevation_mask_deg: Number = option(3.0, "°", "At the station.", ge=3, le=89)
    max_residual_m: Annotated[Positive | None, OrAuto] = option(
        None, "m", "Larger ones are rejected. `auto`: ten times the median size, or 0.3 if more."
    )


class Member(Section):
    """Where one satellite of a formation differs from `spacecraft`: `[[formation.satellites]]`."""

    marker: str = option(..., "", "Its marker name.")
    attitude: Law | None = option(None, "", "As in `spacecraft`, like the rest.")
    antenna_offset_m: Vector | None = option(None, "m", "Centre of mass to phase centre.")
    antenna_boresight: Direction | None = option(None, "", "Where the antenna points.")
    antenna: str | None = option(None, "", "Its entry in an ANTEX file.")
    mass_kg: Positive | None = option(None, "kg", "Mass.")
    drag_area_m2: Positive | None = option(None, "m²", "Area that faces the flow.")
    radiation_area_m2: Positive | None = option(None, "m²", "Area that faces the Sun.")


class FormationSettings(Section):
    """`ekfpod formation`."""

    differential_sigma_nm_s2: Annotated[ThreeNotNegative | None, OrAuto] = option(
        None,
        "nm/s²",
        "Of the empirical accelerations less the reference's: radial, along, cross. `auto`: from "
        "the data.",
    )
    differential_tau_s: Positive = option(600.0, "s", "Their correlation time.")
    multipath_sigma_m: Annotated[NotNegative | None, OrAuto] = option(
        None,
        "m",
        "What lasts of the difference of two receivers' ionosphere-free phase, at zenith. `auto`: "
        "from the data.",
    )
    multipath_tau_s: Positive = option(300.0, "s", "Its correlation time.")
    fix_integers: Switch = option(True, "", "If false, the biases stay real numbers.")
    least_success_rate: Number = option(
        0.99, "", "The chance, given their floats, that a set of integers is right.", ge=0, le=1
    )
    least_ratio: Number = option(1.0, "", "Second-best over best squared distance.", ge=1)
    wide_lane_cycles: Positive = option(0.3, "", "A float's greatest distance from its integers.")
    ionosphere_free_m: Positive = option(0.02, "m", "The same in the ionosphere-free combination.")
    max_sigma_m: Positive = option(
        0.2, "m", "Nothing is fixed while the baseline's sigma is larger on any axis."
    )
    satellites: tuple[Member, ...] = option((), "", "Their own properties; see below.")


class Flown(Section):
    """The spacecraft of one satellite of a campaign: `[[campaign.satellites]]`."""

    marker: str = option(..., "", "Its marker name.")
    preset: str = option(..., "", "As in `spacecraft`, all of which it replaces.")


class Campaign(Section):
    """`ekfpod campaign`."""

    arc_hours: Number = option(
        24.0, "h", "From one arc to the next; `--arc-hours`.", ge=0.5, le=480
    )
    overlap_hours: Annotated[NotNegative | None, OrAuto] = option(
        None, "h", "Each arc starts so much earlier. `auto`: 2, or half of a shorter arc."
    )
    phase_map_rounds: Whole = option(
        0,
        "",
        "So many times, all arcs are first run to make each satellite's phase map, which the next "
        "run applies.",
        ge=0,
        le=5,
    )
    wait_s: NotNegative = option(300.0, "s", "How long to wait when the cluster has no worker.")
    satellites: tuple[Flown, ...] = option((), "", "Their own spacecraft; see below.")
