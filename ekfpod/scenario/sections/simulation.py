"""The keys of made-up data."""

from typing import Literal

from ekfpod.scenario.options import (
    File,
    GpsTime,
    NotNegative,
    Number,
    Positive,
    Section,
    Switch,
    Systems,
    ThreeNotNegative,
    ThreePositive,
    Vector,
    Whole,
    option,
)
from ekfpod.scenario.sections.orbit import (
    NOMINAL_ACCELERATION_SIGMA_NM_S2,
    NOMINAL_CODE_SIGMA_M,
    NOMINAL_PHASE_SIGMA_M,
)
from ekfpod.scenario.sections.spacecraft import Manoeuvre


class Partner(Section):
    """A further simulated satellite."""

    marker: str = option(..., "", "Marker name of the satellite.")
    behind_km: Number = option(
        200.0, "km", "Distance behind the first satellite; negative is ahead.", ge=-2e3, le=2e3
    )
    aside_km: Number = option(
        0.0, "km", "Initial cross-track distance from the first satellite.", ge=-500, le=500
    )
    trajectory: File | None = option(
        None, "", "Precise orbit to follow, in place of those distances."
    )
    attitude: File | None = option(None, "", "Attitude file to follow.")
    tag_offset_s: Number = option(0.0, "s", "Offset of its time tags from the grid.", ge=0, le=600)


class Simulation(Section):
    """Settings of `ekfpod simulate`, which also reads `spacecraft`, `arc` and `dynamics`."""

    seed: Whole = option(1, "", "Random seed. The same seed gives the same files.", ge=0)
    marker: str = option("SIMULATED", "", "The RINEX marker name.")
    trajectory: File | None = option(
        None, "", "Precise orbit (SP3) to follow, in place of the four elements below."
    )
    altitude_km: Number = option(470.0, "km", "Altitude of the orbit.", ge=200, le=3000)
    eccentricity: Number = option(0.002, "", "Eccentricity.", ge=0, le=0.2)
    inclination_deg: Number = option(89.0, "°", "Inclination.", ge=0, le=180)
    node_deg: Number = option(15.0, "°", "Right ascension of the ascending node.")
    gravity_degree: Whole = option(140, "", "Degree of the true gravity field.", ge=2, le=720)
    gravity_file: File | None = option(
        None, "", "The true gravity field. If unset, that of `dynamics`."
    )
    drag_scale: NotNegative = option(1.3, "", "Ratio of the true to the modelled drag.")
    radiation_scale: NotNegative = option(
        0.9, "", "Ratio of the true to the modelled radiation pressure."
    )
    acceleration_sigma_nm_s2: ThreeNotNegative = option(
        NOMINAL_ACCELERATION_SIGMA_NM_S2,
        "nm/s²",
        "Sigma of the true Gauss–Markov accelerations: radial, along, cross.",
    )
    acceleration_tau_s: ThreePositive = option(
        (600.0, 600.0, 600.0), "s", "Correlation time of those accelerations."
    )
    density_sigma: Number = option(
        0.0, "", "Sigma of a Gauss–Markov error in the logarithm of the air density.", ge=0, le=2
    )
    density_tau_s: Positive = option(600.0, "s", "Correlation time of the density error.")
    attitude: File | None = option(
        None, "", "Attitude file to follow, in place of the pointing law."
    )
    tumble_deg_s: NotNegative = option(0.0, "°/s", "Rate of a free tumble about a random axis.")
    accelerometer: Switch = option(False, "", "Also write ACC1B and SCA1B files.")
    accelerometer_scale: ThreePositive = option(
        (0.95, 0.97, 0.92), "", "True scale factors of the accelerometer."
    )
    accelerometer_bias_nm_s2: Vector = option(
        (-562.0, 9226.0, -778.0), "nm/s²", "True biases of the accelerometer."
    )
    accelerometer_noise_nm_s2: ThreeNotNegative = option(
        (0.1, 1.0, 0.1), "nm/s²", "White noise of the accelerometer at 1 Hz."
    )
    systems: Systems = option(
        ("gps",), "", "Navigation systems, named as in `measurements.systems`."
    )
    constellation_file: File | None = option(
        None, "", "Real GNSS orbits and clocks (SP3), in place of synthetic ones."
    )
    gps_second_band: Literal[2, 5] = option(2, "", "Second GPS frequency: 2 for L2, or 5 for L5.")
    inter_system_bias_m: Number = option(
        12.0, "m", "The receiver's delay of Galileo relative to GPS. BeiDou's is twice as large."
    )
    phase_map_m: NotNegative = option(0.0, "m", "Rms of a synthetic phase pattern of the antenna.")
    channels: Whole = option(
        10, "", "Number of satellites tracked in each system, highest first.", ge=1, le=64
    )
    tracking_mask_deg: Number = option(
        0.0, "°", "Lowest elevation tracked, above the antenna's horizon.", ge=-60, le=89
    )
    code_sigma_m: NotNegative = option(
        NOMINAL_CODE_SIGMA_M, "m", "Noise of the ionosphere-free code at zenith."
    )
    phase_sigma_m: NotNegative = option(
        NOMINAL_PHASE_SIGMA_M, "m", "Noise of the ionosphere-free phase at zenith."
    )
    multipath_sigma_m: NotNegative = option(
        0.0, "m", "Gauss–Markov multipath of the phase at zenith."
    )
    code_multipath_sigma_m: NotNegative = option(
        0.0, "m", "Gauss–Markov multipath of the code at zenith."
    )
    multipath_tau_s: Positive = option(300.0, "s", "Correlation time of the multipath.")
    electron_content_tecu: NotNegative = option(
        10.0, "TECU", "Mean vertical electron content above the satellite."
    )
    electron_waves: Number = option(
        0.0, "", "Relative rms of travelling ionospheric waves, 300 to 3,000 km long.", ge=0, le=0.5
    )
    slips_per_hour: NotNegative = option(
        4.0, "1/h", "Rate of whole- and half-cycle slips, of which half are flagged."
    )
    phase_biases: Switch = option(
        False, "", "Add fractional phase biases, and write those of the satellites to `gps.bia`."
    )
    half_cycles: Switch = option(False, "", "Give the phases half-cycle ambiguities.")
    outliers_per_hour: NotNegative = option(
        4.0, "1/h", "Rate of outliers, in the code and in the phase each."
    )
    receiver_clock_drift: Number = option(
        1e-10,
        "s/s",
        "Drift of the receiver's clock, which steps back whenever it is a millisecond off.",
        ge=-1e-5,
        le=1e-5,
    )
    clock_steps_phase: Switch = option(
        True, "", "If false, the clock's steps appear only in the code."
    )
    tag_offset_s: Number = option(0.0, "s", "Offset of the time tags from the grid.", ge=0, le=600)
    frequencies: Whole = option(
        2, "", "Number of frequencies. With 1, there is only L1 phase and C/A code.", ge=1, le=2
    )
    resets_per_day: NotNegative = option(
        0.0, "1/day", "Rate at which all channels lose lock at once, without a flag."
    )
    gaps: tuple[tuple[GpsTime, GpsTime], ...] = option(
        (), "GPS time", "Start and end of each gap in the tracking."
    )
    manoeuvres: tuple[Manoeuvre, ...] = option((), "", "True burns, each with its delta-v.")
    clock_step_s: Number = option(30.0, "s", "Interval of the GPS clock file.", ge=1, le=3600)
    orbit_error_m: NotNegative = option(0.0, "m", "Range error of the GPS orbits, as in `replay`.")
    range_error_m: NotNegative = option(
        0.0, "m", "Total range error of the GPS orbits and clocks, as in `replay`."
    )
    partners: tuple[Partner, ...] = option(
        (), "", "Further satellites, for a formation; see below."
    )
    differential_sigma_nm_s2: ThreeNotNegative = option(
        (1.0, 3.0, 1.0), "nm/s²", "Sigma of each partner's additional Gauss–Markov accelerations."
    )
