"""The keys of one orbit determination."""

from typing import Annotated, Literal

from ekfpod.scenario.options import (
    SYSTEM_KEYS,
    Capitals,
    File,
    GpsTime,
    Names,
    NotNegative,
    Number,
    OrAuto,
    Positive,
    Section,
    Switch,
    Systems,
    ThreeNotNegative,
    ThreePositive,
    Whole,
    option,
)

NOMINAL_CODE_SIGMA_M = 0.5
NOMINAL_PHASE_SIGMA_M = 0.005
NOMINAL_ACCELERATION_SIGMA_NM_S2 = (5.0, 10.0, 10.0)


class Output(Section):
    """More forms of the orbit, beside `orbit.sp3`."""

    formats: Annotated[tuple[Literal["sp3", "oem", "csv"], ...], Names] = option(
        (), "", "`oem` for `orbit.oem`, `csv` for `orbit.csv`."
    )
    frame: Annotated[Literal["ITRF", "GCRF", "EME2000"], Capitals] = option(
        "ITRF", "", "Of those: `ITRF`, `GCRF` or `EME2000`."
    )
    time_system: Annotated[Literal["GPS", "UTC", "TAI", "TT"], Capitals] = option(
        "GPS", "", "Of those: `GPS`, `UTC`, `TAI` or `TT`."
    )
    covariance: Switch = option(True, "", "Give the OEM a covariance at each epoch.")
    object_id: str = option("UNKNOWN", "", "The OEM's international designator.")


class ArcSpan(Section):
    """The span and the grid of the orbit."""

    start: GpsTime | None = option(None, "GPS time", "Unset, the first usable epoch.")
    end: GpsTime | None = option(None, "GPS time", "Unset, the last usable epoch.")
    step_s: Number = option(30.0, "s", "Interval of measurements and output.", ge=0.1, le=600)


class Measurements(Section):
    """Which observations are used, and their weights."""

    mode: Literal["auto", "dual", "graphic", "code"] = option(
        "auto",
        "",
        "`dual`: ionosphere-free code and phase. `graphic`: the mean of L1 code and phase. "
        "`code`: code alone. `auto`: the first of these that the data allow.",
    )
    systems: Systems = option(SYSTEM_KEYS, "", "Those to use, where there are data.")
    inter_system_walk_m_sqrt_h: NotNegative = option(
        0.01, "m/√h", "How fast the receiver's bias between systems or signals wanders."
    )
    code_sigma_m: Annotated[Positive | None, OrAuto] = option(
        None, "m", "White noise of the code at zenith. `auto` estimates it from the data."
    )
    phase_sigma_m: Annotated[Positive | None, OrAuto] = option(None, "m", "The same for phase.")
    code_bias_sigma_m: Annotated[NotNegative | None, OrAuto] = option(
        None, "m", "The error of the code that lasts a whole pass. `auto` estimates it."
    )
    correlated_sigma_m: Annotated[NotNegative | None, OrAuto] = option(
        None,
        "m",
        "A further error at zenith that lasts, such as multipath: a Gauss–Markov state for each "
        "satellite. It is of the phase or, without phase, of the code. `auto` estimates it.",
    )
    correlated_tau_s: Positive = option(300.0, "s", "Its correlation time.")
    elevation_mask_deg: Number = option(5.0, "°", "Above the antenna's horizon.", ge=-30, le=89)
    min_strength: Whole = option(
        2, "", "Least RINEX signal strength indicator, 1 to 9, where there is one.", ge=0, le=9
    )
    min_strength_dbhz: NotNegative = option(
        10.0, "dB-Hz", "Least signal strength, where the file gives it in dB-Hz."
    )
    screening_sigmas: Number = option(
        5.0, "", "A measurement further than this from the others is rejected.", ge=2
    )


ProductClass = Literal["final", "rapid", "real-time", "precise", "ultra-rapid", "broadcast"]
"""Best first."""


class ProductErrors(Section):
    """The errors of the GPS orbits and clocks."""

    error_states: Switch = option(
        True,
        "",
        "Estimate each satellite's range error: a Brownian bridge between sparse clock "
        "nodes, a random walk for broadcast ephemeris. If false, it counts as white noise.",
    )
    broadcast_sigma_m: Positive = option(
        1.0, "m", "Range error of an issue of broadcast ephemeris."
    )
    broadcast_walk_m_sqrt_h: NotNegative = option(0.3, "m/√h", "How fast that error walks.")

    range_error_m: Annotated[NotNegative | None, OrAuto] = option(
        None,
        "m",
        "Slowly varying error of each range, as real-time products have. `auto` estimates it.",
    )
    range_error_tau_s: Annotated[Positive | None, OrAuto] = option(
        None, "s", "Its correlation time. `auto` estimates it."
    )
    ssr_reference: Literal["phase_centre", "ionosphere_free", "centre_of_mass"] | None = option(
        None,
        "",
        "Where SSR corrections lead: `phase_centre` (of L1, as in IGS streams), `ionosphere_free` "
        "(that phase centre) or `centre_of_mass`. They need it set.",
    )
    classes: tuple[tuple[str, ProductClass], ...] = option(
        (),
        "",
        'Pairs such as `["*.pos", "real-time"]`. In a stream, orbit and clock files whose names '
        "match are of that class, whatever they hold. The first match counts.",
    )
    ssr_max_age_s: Positive = option(120.0, "s", "An older SSR correction is not used.")


class Dynamics(Section):
    """The force model and its integration."""

    strategy: Literal["reduced", "dynamic", "kinematic"] = option(
        "reduced",
        "",
        "`reduced`: forces and empirical accelerations. `dynamic`: forces alone. "
        "`kinematic`: a free position at each epoch.",
    )
    find_manoeuvres: Switch = option(True, "", "Look for manoeuvres that are not given.")
    gravity_degree: Whole = option(120, "", "Degree and order of the field.", ge=2, le=720)
    gravity_file: File | None = option(
        None, "", "An ICGEM file. Unset, one among the inputs, or else EIGEN-6S."
    )
    ocean_tide_degree: Whole = option(30, "", "0 leaves ocean tides out.", ge=0, le=100)
    ocean_tide_file: File | None = option(
        None, "", "In the IERS layout. Unset, one among the inputs, or else FES2004."
    )
    solid_tides: Switch = option(True, "", "Solid Earth tides.")
    pole_tides: Switch = option(True, "", "Solid Earth and ocean pole tides.")
    sun_and_moon: Switch = option(True, "", "Their attraction.")
    relativity: Switch = option(True, "", "The Schwarzschild term.")
    drag: Switch = option(True, "", "Air drag, with NRLMSISE-00 densities.")
    radiation_pressure: Switch = option(True, "", "Sunlight, with a conical shadow.")
    earth_radiation: Switch = option(False, "", "Add the Earth's reflected light and its heat.")
    plates: Switch = option(
        False, "", "Air and light meet `spacecraft.plates`, and not a sphere of the two areas."
    )
    space_weather_file: File | None = option(
        None, "", "CSSI text format. Unset, the newest among the inputs, or the packaged one."
    )
    f107_sfu: Number | None = option(
        None, "sfu", "A constant solar flux, in place of the file's.", ge=50, le=400
    )
    ap: Number | None = option(
        None, "", "A constant geomagnetic index, in place of the file's.", ge=0, le=400
    )
    max_substep_s: Number = option(5.0, "s", "Longest RK4 step.", ge=0.1, le=30)


class ProcessNoise(Section):
    """How far the estimator may depart from the force model."""

    sigma_nm_s2: Annotated[ThreeNotNegative | None, OrAuto] = option(
        None,
        "nm/s²",
        "Steady-state sigma of the empirical accelerations: radial, along, cross. `auto`: "
        "`[5, 10, 10]`, or `[2, 1, 5]` with an accelerometer, raised where drag or the data call "
        "for it. The data may lower the along-track one to a fifth.",
    )
    tau_s: ThreePositive = option((600.0, 600.0, 600.0), "s", "Their correlation time.")
    drag_coefficient_sigma: NotNegative = option(5.0, "", "A priori sigma; 0 fixes it.")
    density_contrast_sigma: NotNegative = option(
        0.5, "", "Of the relative error in the density's swing around the orbit; 0 fixes it."
    )
    radiation_coefficient_sigma: NotNegative = option(1.0, "", "A priori sigma; 0 fixes it.")


class AccelerometerUse(Section):
    """An accelerometer among the inputs. The three values are for body X, Y and Z."""

    use: Switch = option(True, "", "If false, the force models serve.")
    scale: ThreePositive = option((1.0, 1.0, 1.0), "", "A priori scale.")
    scale_sigma: ThreeNotNegative = option(
        (0.1, 0.02, 0.02), "", "Its sigma. The orbit tells only the scale along the track."
    )
    mean_sigma_nm_s2: ThreeNotNegative = option(
        (1000.0, 0.1, 0.1),
        "nm/s²",
        "Of the mean calibrated force, about the models'. Loosen any axis that flies forward.",
    )


class Batch(Section):
    """Batch least squares."""

    interval_s: Number = option(
        600.0, "s", "The empirical accelerations are constant for this long.", ge=1, le=1e6
    )
    sigma_nm_s2: Annotated[ThreeNotNegative | None, OrAuto] = option(
        None,
        "nm/s²",
        "Their a priori sigmas. `auto`: the power of `process_noise` once per revolution.",
    )
