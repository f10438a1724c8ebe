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
    """One flat face of the satellite."""

    area_m2: Positive = option(..., "m²", "Area.")
    normal: Direction = option(..., "", "Outward normal, in the body frame.")
    specular: NotNegative = option(0.0, "", "Specular reflectivity.")
    diffuse: NotNegative = option(0.0, "", "Diffuse reflectivity.")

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
        "A spacecraft to start from: `grace`, `grace-fo`, `swarm`, `sentinel-6a`, `cubesat`, or a "
        "TOML file with keys of this section.",
    )
    sp3_id: str = option("L01", "", "Identifier in `orbit.sp3`.", pattern=r"^[A-Z]\d\d$")
    marker: str | None = option(
        None, "", "Marker name of the satellite to use, if the inputs hold several."
    )
    attitude: Literal[Law, "unknown"] | None = option(
        None,
        "",
        "Pointing law where there is no attitude file: `nadir_forward` (if unset), "
        "`nadir_backward`, `yaw_steering` (Z to nadir, the Sun towards +X) or `inertial`. Use "
        "`unknown` for a tumbling satellite.",
    )
    inertial_quaternion: Quaternion = option(
        (1.0, 0.0, 0.0, 0.0),
        "",
        "Attitude for `inertial`: scalar first, rotating body vectors into GCRF.",
    )
    mass_kg: Positive = option(500.0, "kg", "Mass.")
    drag_area_m2: Positive = option(2.0, "m²", "Cross-section for drag.")
    radiation_area_m2: Positive = option(4.0, "m²", "Cross-section for radiation pressure.")
    drag_coefficient: NotNegative = option(2.3, "", "A priori drag coefficient.")
    radiation_coefficient: NotNegative = option(1.3, "", "A priori radiation pressure coefficient.")
    plates: tuple[Plate, ...] = option((), "", "Flat faces for `dynamics.plates`; see below.")
    antenna_offset_m: Vector | None = option(
        None,
        "m",
        "Vector from the centre of mass to the antenna's phase centre. If unset, it is zero and "
        "the run warns.",
    )
    antenna_l1_offset_m: Vector | None = option(
        None,
        "m",
        "The offset for L1 alone, if it differs. Setting `antenna_offset_m` drops a preset's "
        "value.",
    )
    antenna_offset_is_nominal: Switch = option(
        False,
        "",
        "Warn that the offset is a guess. Setting `antenna_offset_m` drops a preset's value.",
    )
    antenna_offset_sigma_m: ThreeNotNegative = option(
        (0.0, 0.0, 0.0),
        "m",
        "A priori sigmas of an estimated correction to the offset. Only the Y and Z components "
        "are observable.",
    )
    antenna_offset_error_m: NotNegative = option(
        0.01,
        "m",
        "Uncertainty of the offset on each axis. It is the default a priori sigma of Z, and "
        "enters the stated sigma for the axes that are not estimated.",
    )
    antenna_boresight: Direction = option(
        (0.0, 0.0, -1.0), "", "Direction in which the antenna points."
    )
    antenna_galileo_shift_m: Vector = option(
        (0.0, 0.0, 0.0), "m", "Phase centre for Galileo minus that for GPS."
    )
    antenna: str | None = option(
        None,
        "",
        "Name of an ANTEX entry whose offsets and variations are added. If unset, one named after "
        "the marker, if it exists.",
    )

    @property
    def is_oriented(self) -> bool:
        return self.attitude != "unknown"


class Manoeuvre(Section):
    """One burn. The same keys describe `[[simulation.manoeuvres]]`."""

    start: GpsTime = option(..., "GPS time", "Start of the burn's window.")
    end: GpsTime | None = option(
        None, "GPS time", "End of the window. If unset, the burn is an impulse."
    )
    delta_v_m_s: Vector | None = option(
        None,
        "m/s",
        "Planned delta-v (radial, along, cross), with a sigma of a fifth of its size. If unset, "
        "it is unconstrained.",
    )

    satellite: str | None = option(
        None, "", "In a formation, the marker name of the satellite that burns."
    )

    @model_validator(mode="after")
    def _in_order(self) -> "Manoeuvre":
        if self.end and self.end < self.start:
            raise ValueError("should not end before it starts")
        return self
