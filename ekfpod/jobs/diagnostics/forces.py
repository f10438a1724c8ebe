"""The analyses of Van Helleputte and Visser: an accelerometer beside the force models.

`measured` is a solution with the accelerometer, and `modelled` one of the same arc without it.
"""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Floats, Times, norm
from ekfpod.base.constants import EARTH_GM_M3_S2, NANO
from ekfpod.base.errors import InputError
from ekfpod.base.journal import Journal
from ekfpod.earth.time import SECOND, after, describe_span, seconds_since
from ekfpod.estimators.solution import Solution, require_whole
from ekfpod.formats.grace import read_accelerations
from ekfpod.formats.series import Accelerations
from ekfpod.formats.source import Kind, Source
from ekfpod.jobs.diagnostics.orbit import accelerations
from ekfpod.jobs.inputs.gather import PathLike
from ekfpod.jobs.orbits import load, read_one_orbit

_PULSE_SIGMAS = 4.0


class ForceComparison(NamedTuple):
    """Each with its empirical accelerations added."""

    time_gps: Times
    measured_rtn_nm_s2: Floats
    modelled_rtn_nm_s2: Floats
    correlation: Floats


class ForceSpectra(NamedTuple):
    """Amplitudes of the same two series."""

    cycles_per_revolution: Floats
    frequency_hz: Floats
    measured_rtn_nm_s2: Floats
    modelled_rtn_nm_s2: Floats


class EmpiricalComparison(NamedTuple):
    time_gps: Times
    with_rtn_nm_s2: Floats
    without_rtn_nm_s2: Floats


class Calibrations(NamedTuple):
    """A row for each solution, in time order; columns X, Y, Z. The sigmas are formal."""

    time_gps: Times
    scale: Floats
    scale_sigma: Floats
    bias_nm_s2: Floats
    bias_sigma_nm_s2: Floats


class TimeLag(NamedTuple):
    """A row for each window."""

    time_gps: Times
    lag_s: Floats
    """By which the second satellite feels the same force later."""
    correlation: Floats
    flight_s: Floats
    """The same from their distance and speed; NaN without orbits."""


def force_comparison(measured: Solution, modelled: Solution) -> ForceComparison:
    """The surface forces of two solutions, such as one measured and one modelled."""
    _require_pair(measured, modelled)
    own, other = (
        run.epochs["surface_force_rtn_nm_s2"]
        + (accelerations(run).rtn_nm_s2 if run.summary["strategy"] == "reduced" else 0.0)
        for run in (measured, modelled)
    )
    correlation = np.array([np.corrcoef(a, b)[0, 1] for a, b in zip(own.T, other.T, strict=True)])
    return ForceComparison(measured.time_gps, own, other, correlation)


def force_spectra(measured: Solution, modelled: Solution) -> ForceSpectra:
    """Amplitude spectra of the surface forces, with a Hann window.

    They are scaled so that a steady sinusoid shows its amplitude.
    """
    time, own, other, _ = force_comparison(measured, modelled)
    window = np.hanning(time.size)[:, None]
    own, other = (
        np.abs(np.fft.rfft(window * (series - series.mean(axis=0)), axis=0))[1:] * 2 / window.sum()
        for series in (own, other)
    )
    frequency_hz = np.fft.rfftfreq(time.size, measured.summary["step_s"])[1:]
    period_s = 2 * np.pi * np.sqrt(norm(measured.position_itrf_m).mean() ** 3 / EARTH_GM_M3_S2)
    return ForceSpectra(frequency_hz * period_s, frequency_hz, own, other)


def empirical_comparison(measured: Solution, modelled: Solution) -> EmpiricalComparison:
    """The empirical accelerations of two solutions, such as with and without an accelerometer."""
    _require_pair(measured, modelled)
    with_it, without = (accelerations(run).rtn_nm_s2 for run in (measured, modelled))
    return EmpiricalComparison(measured.time_gps, with_it, without)


def _require_pair(measured: Solution, modelled: Solution) -> None:
    for solution in (measured, modelled):
        require_whole(solution, "this diagnostic")
    has_models = "surface_force_rtn_nm_s2" in modelled.epochs
    if (
        "accelerometer" not in measured.summary
        or "accelerometer" in modelled.summary
        or not has_models
    ):
        raise InputError(
            "Give first a solution with an accelerometer, and then one made with "
            "accelerometer.use=false."
        )
    if not np.array_equal(measured.time_gps, modelled.time_gps):
        raise InputError(
            "The two solutions have different epochs. Give them the same arc settings."
        )


def calibrations(solutions: Iterable[Solution | PathLike]) -> Calibrations:
    """The accelerometer's scale and bias for each day, from solutions or their ``states.h5``."""
    rows = []
    for given in solutions:
        run = given if isinstance(given, Solution) else load(given)
        if (found := run.summary.get("accelerometer")) is None:
            raise InputError(f"{given} was made without an accelerometer. Leave it out.")
        biases = (np.array(found[key]) / NANO for key in ("bias_m_s2", "bias_sigma_m_s2"))
        middle = run.time_gps[run.time_gps.size // 2]
        rows.append((middle, found["scale"], found["scale_sigma"], *biases))
    if not rows:
        raise InputError("Give a list of one or more solutions.")
    return Calibrations._make(map(np.array, zip(*sorted(rows, key=lambda r: r[0]), strict=True)))


def time_lag(
    first: PathLike,
    second: PathLike,
    *,
    orbits: tuple[PathLike, PathLike] | None = None,
    window_h: float = 3.0,
    longest_s: int = 120,
) -> TimeLag:
    """From two satellites' accelerometer files: the shift at which their X readings agree best.

    One of the two may fly backward. `orbits`, in the same order, add the time of flight.
    """
    pair = [
        read_accelerations(Source.open(Path(p), Journal(), Kind.ACCELEROMETER))
        for p in (first, second)
    ]
    start, end = max(a.time[0] for a in pair), min(a.time[-1] for a in pair)
    span_s = int((end - start) / SECOND)
    length = min(round(3600 * window_h), span_s)
    if length < 10 * longest_s or longest_s < 2:
        spans = " and ".join(describe_span(a.time[0], a.time[-1]) for a in pair)
        raise InputError(f"The files span {spans}. A lag needs ten times longest_s in a window.")
    earlier, later = (_changes(readings, start, span_s) for readings in pair)
    opens = np.arange(0, span_s - length + 1, length)
    peaks = [_peak(earlier[at : at + length], later[at : at + length], longest_s) for at in opens]
    time, flight_s = after(start, opens + length / 2), np.full(opens.size, np.nan)
    if orbits:
        a, b = (read_one_orbit(Path(path), "L01", Journal()).known().at(time) for path in orbits)
        velocity = (a[:, 3:] + b[:, 3:]) / 2
        flight_s = np.sum((a - b)[:, :3] * velocity, axis=1) / norm(velocity) ** 2
    lag_s, correlation = np.array(peaks).T
    return TimeLag(time, lag_s, correlation, flight_s)


def _changes(readings: Accelerations, start: np.datetime64, span_s: int) -> Floats:
    """Over ten seconds, which sharpens the peak; thruster pulses are each satellite's own."""
    good, seconds = ~readings.flagged, np.arange(span_s)
    if not good.any():
        raise InputError(f"All readings of {readings.satellite} are flagged as bad.")
    time_s, along = seconds_since(start, readings.time[good]), readings.body_m_s2[good, 0]
    change = np.interp(seconds + 5, time_s, along) - np.interp(seconds - 5, time_s, along)
    limit = _PULSE_SIGMAS * np.percentile(np.abs(change), 68)
    return np.clip(change, -limit, limit)


def _peak(earlier: Floats, later: Floats, longest_s: int) -> tuple[float, float]:
    """The lag is NaN if the best lies at the end of the range."""
    inner = earlier[longest_s:-longest_s]
    power = np.convolve(later**2, np.ones(inner.size), "valid") * (inner @ inner)
    agreement = np.abs(np.correlate(later, inner)) / np.sqrt(np.where(power > 0, power, np.inf))
    best = int(agreement.argmax())
    if best in (0, agreement.size - 1):
        return np.nan, float(agreement[best])
    before, at, beyond = agreement[best - 1 : best + 2]
    return best - longest_s + (before - beyond) / (2 * (before - 2 * at + beyond)), float(at)
