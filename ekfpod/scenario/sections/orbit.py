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
    """Which results are written, and in what form."""

    keep: Literal["all", "orbit"] = option(
        "all",
        "",
        "`orbit` keeps only the orbit, its sigmas and its covariance in `states.h5`. Reports and "
        "phase maps need `all`.",
    )
    formats: Annotated[tuple[Literal["sp3", "oem", "csv"], ...], Names] = option(
        (), "", "Further formats of the orbit: `oem` for `orbit.oem`, `csv` for `orbit.csv`."
    )
    frame: Annotated[Literal["ITRF", "GCRF", "EME2000"], Capitals] = option(
        "ITRF", "", "Frame of the OEM and CSV files: `ITRF`, `GCRF` or `EME2000`."
    )
    time_system: Annotated[Literal["GPS", "UTC", "TAI", "TT"], Capitals] = option(
        "GPS", "", "Time scale of the OEM and CSV files: `GPS`, `UTC`, `TAI` or `TT`."
    )
    covariance: Switch = option(True, "", "Write a covariance for each epoch of the OEM.")
    object_id: str = option("UNKNOWN", "", "International designator for the OEM.")


class ArcSpan(Section):
    """The span and the grid of the orbit."""

    start: GpsTime | None = option(
        None, "GPS time", "Start of the arc. If unset, the first usable epoch."
    )
    end: GpsTime | None = option(
        None, "GPS time", "End of the arc. If unset, the last usable epoch."
    )
    step_s: Number = option(
        30.0, "s", "Interval of the measurements and of the output.", ge=0.1, le=600
    )


class Measurements(Section):
    """Which observations are used, and their weights."""

    mode: Literal["auto", "dual", "graphic", "code"] = option(
        "auto",
        "",
        "`dual` uses ionosphere-free code and phase, `graphic` the mean of L1 code and phase, and "
        "`code` the code alone. `auto` takes the first of these that the data allow.",
    )
    systems: Systems = option(SYSTEM_KEYS, "", "Navigation systems to use.")
    inter_system_walk_m_sqrt_h: NotNegative = option(
        0.01, "m/√h", "Random walk of the receiver's bias between systems or signals."
    )
    code_sigma_m: Annotated[Positive | None, OrAuto] = option(
        None, "m", "White noise of the code at zenith, or `auto`."
    )
    phase_sigma_m: Annotated[Positive | None, OrAuto] = option(
        None, "m", "White noise of the phase at zenith, or `auto`."
    )
    code_bias_sigma_m: Annotated[NotNegative | None, OrAuto] = option(
        None, "m", "Sigma of the code error that is constant over a pass, or `auto`."
    )
    correlated_sigma_m: Annotated[NotNegative | None, OrAuto] = option(
        None,
        "m",
        "Sigma at zenith of time-correlated errors such as multipath, or `auto`. It applies to "
        "the phase, or to the code if there is no phase.",
    )
    correlated_tau_s: Positive = option(300.0, "s", "Correlation time of those errors.")
    elevation_mask_deg: Number = option(
        5.0, "°", "Lowest elevation used, above the antenna's horizon.", ge=-30, le=89
    )
    min_strength: Whole = option(
        2, "", "Lowest RINEX signal strength indicator used, from 1 to 9.", ge=0, le=9
    )
    min_strength_dbhz: NotNegative = option(
        10.0, "dB-Hz", "Lowest signal strength used, if the file gives it in dB-Hz."
    )
    screening_sigmas: Number = option(5.0, "", "Outlier threshold, in sigmas.", ge=2)


ProductClass = Literal["final", "rapid", "real-time", "precise", "ultra-rapid", "broadcast"]
"""Best first."""


class ProductErrors(Section):
    """The GNSS orbits and clocks, and their errors."""

    error_states: Switch = option(
        True,
        "",
        "Estimate each satellite's clock interpolation error or broadcast error. If false, it is "
        "treated as white noise.",
    )
    broadcast_sigma_m: Positive = option(
        1.0, "m", "Range error of each issue of the broadcast ephemeris."
    )
    broadcast_walk_m_sqrt_h: NotNegative = option(
        0.3, "m/√h", "Random walk of the broadcast range error."
    )

    range_error_m: Annotated[NotNegative | None, OrAuto] = option(
        None,
        "m",
        "Sigma of the products' slowly varying range error, or `auto`.",
    )
    range_error_tau_s: Annotated[Positive | None, OrAuto] = option(
        None, "s", "Correlation time of the range error, or `auto`."
    )
    origin_error_m: NotNegative = option(
        0.005,
        "m",
        "Distance on each axis between the origin of the products' frame and the Earth's centre "
        "of mass, which moves with the seasons and the tides. It enters only the stated sigma.",
    )
    ssr_reference: Literal["phase_centre", "ionosphere_free", "centre_of_mass"] | None = option(
        None,
        "",
        "Point that SSR corrections refer to, which they require: `phase_centre` (of L1), "
        "`ionosphere_free` or `centre_of_mass`.",
    )
    classes: tuple[tuple[str, ProductClass], ...] = option(
        (),
        "",
        'Pairs of a file name pattern and a product class, such as `["*.pos", "real-time"]`. In a '
        "stream, the first match overrides the inferred class.",
    )
    ssr_max_age_s: Positive = option(120.0, "s", "Greatest age at which an SSR correction is used.")


class Dynamics(Section):
    """The force model and its integration."""

    strategy: Literal["reduced", "dynamic", "kinematic"] = option(
        "reduced",
        "",
        "`reduced` uses the forces and empirical accelerations, `dynamic` the forces alone, and "
        "`kinematic` a free position at each epoch.",
    )
    find_manoeuvres: Switch = option(True, "", "Search for manoeuvres that are not listed.")
    gravity_degree: Whole = option(120, "", "Degree and order of the gravity field.", ge=2, le=720)
    gravity_file: File | None = option(
        None, "", "Gravity field in ICGEM format. If unset, one among the inputs, or EIGEN-6S."
    )
    ocean_tide_degree: Whole = option(
        30, "", "Degree of the ocean tides; 0 leaves them out.", ge=0, le=100
    )
    ocean_tide_file: File | None = option(
        None, "", "Ocean tide model in the IERS layout. If unset, one among the inputs, or FES2004."
    )
    solid_tides: Switch = option(True, "", "Solid Earth tides.")
    pole_tides: Switch = option(True, "", "Solid Earth and ocean pole tides.")
    sun_and_moon: Switch = option(True, "", "Attraction of the Sun and the Moon.")
    relativity: Switch = option(True, "", "Relativistic acceleration (the Schwarzschild term).")
    drag: Switch = option(True, "", "Air drag, with NRLMSISE-00 densities.")
    radiation_pressure: Switch = option(
        True, "", "Solar radiation pressure, with a conical shadow."
    )
    earth_radiation: Switch = option(
        False, "", "The Earth's albedo and infrared radiation pressure."
    )
    plates: Switch = option(
        False, "", "Use `spacecraft.plates` for drag and radiation pressure, in place of a sphere."
    )
    space_weather_file: File | None = option(
        None,
        "",
        "Space weather in CSSI text format. If unset, the newest among the inputs, or the "
        "packaged table.",
    )
    f107_sfu: Number | None = option(
        None, "sfu", "Constant F10.7 solar flux, in place of the table's.", ge=50, le=400
    )
    ap: Number | None = option(
        None, "", "Constant geomagnetic index, in place of the table's.", ge=0, le=400
    )
    max_substep_s: Number = option(5.0, "s", "Longest step of the integrator.", ge=0.1, le=30)


class ProcessNoise(Section):
    """How far the estimator may depart from the force model."""

    sigma_nm_s2: Annotated[ThreeNotNegative | None, OrAuto] = option(
        None,
        "nm/s²",
        "Steady-state sigma of the empirical accelerations: radial, along, cross. `auto` starts "
        "at `[5, 10, 10]`, or `[2, 1, 5]` with an accelerometer, and adapts to the drag and the "
        "data.",
    )
    tau_s: ThreePositive = option(
        (600.0, 600.0, 600.0), "s", "Correlation time of the empirical accelerations."
    )
    drag_coefficient_sigma: NotNegative = option(
        5.0, "", "A priori sigma of the drag coefficient; 0 holds it fixed."
    )
    density_contrast_sigma: NotNegative = option(
        0.5,
        "",
        "A priori sigma of the relative error in the density's variation around the orbit; 0 "
        "holds it fixed.",
    )
    radiation_coefficient_sigma: NotNegative = option(
        1.0, "", "A priori sigma of the radiation coefficient; 0 holds it fixed."
    )


class AccelerometerUse(Section):
    """An accelerometer among the inputs. The three values are for body X, Y and Z."""

    use: Switch = option(
        True, "", "Use the accelerometer in place of the drag and radiation models."
    )
    scale: ThreePositive = option((1.0, 1.0, 1.0), "", "A priori scale factors.")
    scale_sigma: ThreeNotNegative = option(
        (0.1, 0.02, 0.02),
        "",
        "A priori sigma of the scale factors. Only the along-track one is observable.",
    )
    mean_sigma_nm_s2: ThreeNotNegative = option(
        (1000.0, 0.1, 0.1),
        "nm/s²",
        "A priori sigma of the mean calibrated force. Make it large for the axis that points "
        "along the track.",
    )


class Batch(Section):
    """Batch least squares."""

    interval_s: Number = option(
        600.0, "s", "Interval over which the empirical accelerations are constant.", ge=1, le=1e6
    )
    sigma_nm_s2: Annotated[ThreeNotNegative | None, OrAuto] = option(
        None,
        "nm/s²",
        "A priori sigma of those accelerations. `auto` matches the power of `process_noise` at "
        "the orbital frequency.",
    )
