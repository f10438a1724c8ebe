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
    """A further simulated satellite: a `[[simulation.partners]]` table."""

    marker: str = option(..., "", "Its marker name.")
    behind_km: Number = option(
        200.0, "km", "On the same orbit; negative is ahead.", ge=-2e3, le=2e3
    )
    aside_km: Number = option(0.0, "km", "Across the track, at the start.", ge=-500, le=500)
    trajectory: File | None = option(None, "", "A precise orbit to fly along, in place of those.")
    attitude: File | None = option(None, "", "Measured attitude to fly with.")
    tag_offset_s: Number = option(
        0.0, "s", "Its time tags lie this far after the grid.", ge=0, le=600
    )


class Simulation(Section):
    """What `ekfpod simulate` makes. It also reads `spacecraft`, `arc` and `dynamics`."""

    seed: Whole = option(1, "", "The same seed gives the same files.", ge=0)
    marker: str = option("SIMULATED", "", "The RINEX marker name.")
    trajectory: File | None = option(None, "", "A precise orbit (SP3) to fly along.")
    altitude_km: Number = option(470.0, "km", "Without a trajectory: the orbit.", ge=200, le=3000)
    eccentricity: Number = option(0.002, "", "Likewise.", ge=0, le=0.2)
    inclination_deg: Number = option(89.0, "°", "Likewise.", ge=0, le=180)
    node_deg: Number = option(15.0, "°", "Likewise: right ascension of the ascending node.")
    gravity_degree: Whole = option(140, "", "Degree of the true field.", ge=2, le=720)
    gravity_file: File | None = option(None, "", "The true field. Unset, that of `dynamics`.")
    drag_scale: NotNegative = option(1.3, "", "True drag over modelled drag.")
    radiation_scale: NotNegative = option(0.9, "", "The same for radiation pressure.")
    acceleration_sigma_nm_s2: ThreeNotNegative = option(
        NOMINAL_ACCELERATION_SIGMA_NM_S2, "nm/s²", "True Gauss–Markov accelerations."
    )
    acceleration_tau_s: ThreePositive = option(
        (600.0, 600.0, 600.0), "s", "Their correlation time."
    )
    density_sigma: Number = option(
        0.0, "", "Of a Gauss–Markov error in the logarithm of the density.", ge=0, le=2
    )
    density_tau_s: Positive = option(600.0, "s", "Its correlation time.")
    attitude: File | None = option(None, "", "Measured attitude to fly with. Unset, the law.")
    tumble_deg_s: NotNegative = option(
        0.0, "°/s", "Tumble freely at this rate, from an attitude and about an axis of the seed's."
    )
    accelerometer: Switch = option(False, "", "Write ACC1B and SCA1B files too.")
    accelerometer_scale: ThreePositive = option((0.95, 0.97, 0.92), "", "True scale.")
    accelerometer_bias_nm_s2: Vector = option((-562.0, 9226.0, -778.0), "nm/s²", "True bias.")
    accelerometer_noise_nm_s2: ThreeNotNegative = option(
        (0.1, 1.0, 0.1), "nm/s²", "White, at 1 Hz."
    )
    systems: Systems = option(("gps",), "", "Any of those that `measurements.systems` takes.")
    constellation_file: File | None = option(
        None, "", "Real orbits and clocks (SP3), in place of the made-up ones."
    )
    gps_second_band: Literal[2, 5] = option(
        2, "", "L2 or L5. The others send the pair of their clocks."
    )
    inter_system_bias_m: Number = option(
        12.0, "m", "The receiver's delay of Galileo against GPS. BeiDou's is twice that."
    )
    phase_map_m: NotNegative = option(0.0, "m", "The rms of a made-up pattern of the antenna.")
    channels: Whole = option(
        10, "", "The receiver tracks the highest so many of each system.", ge=1, le=64
    )
    tracking_mask_deg: Number = option(
        0.0, "°", "Lowest elevation tracked, above the antenna's horizon.", ge=-60, le=89
    )
    code_sigma_m: NotNegative = option(
        NOMINAL_CODE_SIGMA_M, "m", "Noise of ionosphere-free code at zenith."
    )
    phase_sigma_m: NotNegative = option(NOMINAL_PHASE_SIGMA_M, "m", "The same for phase.")
    multipath_sigma_m: NotNegative = option(
        0.0, "m", "A Gauss–Markov error of the phase, likewise."
    )
    code_multipath_sigma_m: NotNegative = option(0.0, "m", "The same of the code.")
    multipath_tau_s: Positive = option(300.0, "s", "Their correlation time.")
    electron_content_tecu: NotNegative = option(10.0, "TECU", "Mean, straight above the satellite.")
    electron_waves: Number = option(
        0.0, "", "Relative rms of travelling waves in it, 300 to 3,000 km long.", ge=0, le=0.5
    )
    slips_per_hour: NotNegative = option(
        4.0, "1/h", "Slips of whole and half cycles; half are flagged."
    )
    phase_biases: Switch = option(
        False, "", "Each phase has a fraction of a cycle, and `gps.bia` has the satellites' biases."
    )
    half_cycles: Switch = option(False, "", "Each phase of a pass may be half a cycle off.")
    outliers_per_hour: NotNegative = option(4.0, "1/h", "In code, and as many in phase.")
    receiver_clock_drift: Number = option(
        1e-10, "s/s", "The clock steps back whenever it is a millisecond off.", ge=-1e-5, le=1e-5
    )
    clock_steps_phase: Switch = option(True, "", "If false, those steps show in the code alone.")
    tag_offset_s: Number = option(0.0, "s", "Time tags lie this far after the grid.", ge=0, le=600)
    frequencies: Whole = option(2, "", "1 gives L1 phase and C/A code alone.", ge=1, le=2)
    resets_per_day: NotNegative = option(0.0, "1/day", "All channels lose lock at once, unflagged.")
    gaps: tuple[tuple[GpsTime, GpsTime], ...] = option(
        (), "GPS time", "Pairs of start and end, without tracking."
    )
    manoeuvres: tuple[Manoeuvre, ...] = option((), "", "True burns, each with its delta-v.")
    clock_step_s: Number = option(30.0, "s", "Interval of the GPS clock file.", ge=1, le=3600)
    orbit_error_m: NotNegative = option(0.0, "m", "Errors of the GPS orbits, as in `replay`.")
    range_error_m: NotNegative = option(0.0, "m", "And of the clocks, likewise.")
    partners: tuple[Partner, ...] = option((), "", "More satellites, for a formation; see below.")
    differential_sigma_nm_s2: ThreeNotNegative = option(
        (1.0, 3.0, 1.0), "nm/s²", "Each partner's own Gauss–Markov accelerations, besides."
    )
