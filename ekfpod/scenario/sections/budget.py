"""The keys of an error budget."""

from typing import Annotated, Literal

from pydantic import Field

from ekfpod.scenario.options import (
    File,
    Latitude,
    NotNegative,
    Number,
    Positive,
    Section,
    Switch,
    ThreeNotNegative,
    Whole,
    option,
)


class BudgetSettings(Section):
    """Settings of `ekfpod budget`. The orbit and the channels are those of `simulation`."""

    walker: tuple[Whole, Whole, Whole] = option(
        (30, 6, 1), "", "Walker constellation: number of satellites, planes and phasing."
    )
    inclination_deg: Number = option(55.0, "°", "Inclination of the constellation.", ge=0, le=180)
    constellation_file: File | None = option(
        None, "", "SP3 file to use in place of the Walker constellation."
    )
    selection: Literal["highest", "geometry", "continuous"] = option(
        "highest",
        "",
        "How satellites are chosen for the channels: `highest` elevation, best `geometry`, or "
        "`continuous` passes unless the geometry suffers.",
    )
    data: Literal["both", "code", "phase", "carrier_range"] = option(
        "both",
        "",
        "Measurements: `code`, `phase`, `both`, or `carrier_range` for phase with known biases.",
    )
    elevation_weighting: Switch = option(True, "", "Let the noise grow towards the horizon.")
    gps_orbit_error_m: NotNegative = option(
        0.0, "m", "Range error from the GPS orbits, if there are no stations."
    )
    gps_clock_error_m: NotNegative = option(
        0.0, "m", "Range error from the GPS clocks, if there are no stations."
    )
    gps_error_tau_s: Positive = option(
        7200.0, "s", "Correlation time of the GPS orbit and clock errors."
    )
    stations: tuple[tuple[Latitude, Number], ...] = option(
        (),
        "°",
        "Latitude and longitude of each ground station. With stations, the GPS orbits and clocks "
        "are estimated.",
    )
    station_mask_deg: Number = option(10.0, "°", "Elevation mask of the stations.", ge=3, le=89)
    station_sigma_m: NotNegative = option(0.01, "m", "Error of each station coordinate.")
    troposphere_sigma_m: NotNegative = option(0.01, "m", "Error of the stations' zenith delays.")
    gps_position_sigma_m: Positive = option(
        2.0, "m", "A priori sigma of the estimated GPS positions."
    )
    gps_velocity_sigma_m_s: Positive = option(
        2e-4, "m/s", "A priori sigma of the estimated GPS velocities."
    )
    gravity_file: File | None = option(
        None, "", "Take this field minus that of `dynamics` as the gravity error."
    )
    gravity_sigma: NotNegative = option(
        0.0, "", "Alternatively, the error of each coefficient at `gravity_degree`."
    )
    gravity_power: Number = option(
        0.0, "", "The coefficients' error is proportional to the degree to this power.", ge=-6, le=6
    )
    gravity_degree: Whole = option(60, "", "Highest degree of the gravity error.", ge=2, le=180)
    gravity_scale: NotNegative = option(1.0, "", "Factor on the gravity error.")
    gm_error: NotNegative = option(2e-9, "", "Relative error of the Earth's GM.")
    radiation_error: NotNegative = option(
        0.1, "", "Relative error of the radiation pressure on all satellites."
    )
    drag_error: NotNegative = option(0.2, "", "Relative error of the drag.")
    estimate_surface_forces: Switch = option(
        True, "", "Estimate the drag and radiation coefficients."
    )
    other_forces_nm_s2: ThreeNotNegative = option(
        (0.0, 0.0, 0.0),
        "nm/s²",
        "Sigma of unmodelled Gauss–Markov accelerations: radial, along, cross.",
    )
    other_forces_tau_s: Positive = option(600.0, "s", "Correlation time of those accelerations.")
    sweep_sigma_nm_s2: tuple[NotNegative, ...] = option(
        (), "nm/s²", "Repeat the budget for each of these process noise sigmas."
    )
    sweep_gravity_scale: tuple[NotNegative, ...] = option(
        (), "", "Repeat it for each of these values of `gravity_scale`."
    )
    sweep_channels: tuple[Annotated[Whole, Field(ge=1)], ...] = option(
        (), "", "Repeat it for each of these numbers of channels."
    )
    sweep_arc_h: tuple[Annotated[Number, Field(gt=0, le=240)], ...] = option(
        (), "h", "Repeat it for each of these arc lengths."
    )
    repeat_arcs: Whole = option(
        0, "", "Number of repeats of the ground track over which to adjust gravity in bins.", ge=0
    )
    monte_carlo_runs: Whole = option(
        0, "", "Number of simulations with which to check the budget.", ge=0, le=10_000
    )
