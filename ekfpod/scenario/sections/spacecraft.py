"""The keys of the satellite and its burns."""

from typing import Literal

from pydantic import model_validator

from ekfpod.scenario.options import (
    Direction,
    GpsTime,
    NotNegative,
    Positive,
    Quaternion,
    Section,
    Switch,
    ThreeNotNegative,
    Vector,
    option,
)

Law = Literal["nadir_forward", "nadir_backward", "yaw_steering", "inertial"]


class Plate(Section):
    """One flat face of the satellite: a `[[spacecraft.plates]]` table."""

    area_m2: Positive = option(..., "m²", "Area.")
    normal: Direction = option(..., "", "Outward, in the body frame.")
    specular: NotNegative = option(0.0, "", "The share of light that it reflects like a mirror.")
    diffuse: NotNegative = option(0.0, "", "The share that it scatters.")

    @model_validator(mode="after")
    def _makes_no_light(self) -> "Plate":
        if self.specular + self.diffuse > 1:
            raise ValueError("specular and diffuse should add up to 1 or less")
        return self


class Spacecraft(Section):
    """The satellite. Vectors are in its body frame, nominally X forward and Z to nadir."""

    preset: str | None = option(
        None,
        "",
        "`grace`, `grace-fo`, `swarm`, `sentinel-6a`, `cubesat`, or a TOML file that holds keys of "
        "this section.",
    )
    sp3_id: str = option("L01", "", "Its name in `orbit.sp3`.", pattern=r"^[A-Z]\d\d$")
    marker: str | None = option(
        None, "", "Which satellite to use, by marker name, if the inputs are of several."
    )
    attitude: Literal[Law, "unknown"] | None = option(
        None,
        "",
        "The law that holds where no attitude file does: `nadir_forward` (if unset), "
        "`nadir_backward`, `yaw_steering` (Z to nadir, the Sun towards +X) or `inertial`. With "
        "`unknown`, see [attitude](instruments.md#an-unknown-attitude).",
    )
    inertial_quaternion: Quaternion = option(
        (1.0, 0.0, 0.0, 0.0), "", "For `inertial`: scalar first, turning body vectors into GCRF."
    )
    mass_kg: Positive = option(500.0, "kg", "Mass.")
    drag_area_m2: Positive = option(2.0, "m²", "Area that faces the flow.")
    radiation_area_m2: Positive = option(4.0, "m²", "Area that faces the Sun.")
    drag_coefficient: NotNegative = option(2.3, "", "A priori value.")
    radiation_coefficient: NotNegative = option(1.3, "", "A priori value.")
    plates: tuple[Plate, ...] = option((), "", "Its faces, for `dynamics.plates`; see below.")
    antenna_offset_m: Vector | None = option(
        None, "m", "Centre of mass to phase centre. Unset, it is zero and you are warned."
    )
    antenna_l1_offset_m: Vector | None = option(
        None,
        "m",
        "The same for L1 alone, if it differs. A preset's is dropped when you set "
        "`antenna_offset_m`.",
    )
    antenna_offset_is_nominal: Switch = option(
        False,
        "",
        "The offset is a guess, and a run says so. A preset's is dropped when you set "
        "`antenna_offset_m`.",
    )
    antenna_offset_sigma_m: ThreeNotNegative = option(
        (0.0, 0.0, 0.0),
        "m",
        "Estimate a correction to the offset, with these a priori sigmas. The data tell Y and Z.",
    )
    antenna_offset_error_m: NotNegative = option(
        0.01,
        "m",
        "How well the offset is known, on each axis. The orbit corrects Z within it, and the "
        "stated sigma includes it for X and Y.",
    )
    antenna_boresight: Direction = option((0.0, 0.0, -1.0), "", "Where the antenna points.")
    antenna_galileo_shift_m: Vector = option(
        (0.0, 0.0, 0.0), "m", "Galileo's phase centre less that of GPS."
    )
    antenna: str | None = option(
        None,
        "",
        "Its entry in an ANTEX file, whose offsets and variations add to the above. Unset, "
        "one with the marker's name, if there is one.",
    )


class Manoeuvre(Section):
    """One burn: a `[[manoeuvres]]` table. The same keys describe `[[simulation.manoeuvres]]`."""

    start: GpsTime = option(..., "GPS time", "When the window opens.")
    end: GpsTime | None = option(None, "GPS time", "When it closes. Unset, the burn is an impulse.")
    delta_v_m_s: Vector | None = option(
        None, "m/s", "Planned radial, along, cross; trusted to a fifth of its size. Unset, any."
    )

    satellite: str | None = option(None, "", "In a formation: whose it is, by marker name.")

    @model_validator(mode="after")
    def _in_order(self) -> "Manoeuvre":
        if self.end and self.end < self.start:
            raise ValueError("should not end before it starts")
        return self
