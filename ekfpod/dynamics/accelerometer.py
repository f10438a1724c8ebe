"""Measured surface forces. Van Helleputte and Visser, equation 2:

    calibrated = scale × measured + bias = scale × (measured - centre) + mean

The raw bias is hundreds of times the signal, so in the first form scale and bias are all but one
parameter. The second is estimated: `centre` is the mean reading, and `mean` the mean force.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ekfpod.base.arrays import Bools, Floats, norm, rms, rotate, rotate_back
from ekfpod.base.errors import InputError
from ekfpod.base.interpolation import covering_grid, interpolate
from ekfpod.dynamics.force import Acceleration, Force, Parameter, Track

SCALES = tuple(f"accelerometer_scale_{axis}" for axis in "xyz")
MEANS = tuple(f"accelerometer_mean_{axis}" for axis in "xyz")
_SHORT_GAP_S = 10.0
_SPIKE_M_S2 = 2e-6
"""So far from the usual reading, and from anything modelled, lies only a burn or a fault."""
_WORST_RATIO, _WORST_SLOPE, _CLEAR_CORRELATION = 30.0, 4.0, 0.8


@dataclass(frozen=True)
class Accelerometer:
    """Its arrays are on the grid of the force table, and in the body frame."""

    time_s: Floats
    coverage: Floats
    """The share of each row that is measured."""
    swing_m_s2: Floats
    """The reading less the centre, times the coverage."""
    bridge_m_s2: Floats
    """The modelled force, times the rest."""
    centre_m_s2: Floats
    scale: Floats
    mean_m_s2: Floats
    """These two are a priori."""

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return _parameters(self.scale, self.mean_m_s2)

    def evaluate(self, track: Track) -> Acceleration:
        axes = track.body_axes.transpose(1, 0, 2)
        by_scale = self._along(track, self.swing_m_s2).T[..., None] * axes
        by_mean = self._along(track, self.coverage[:, None]) * axes
        return Acceleration(self.bridge_gcrf(track), (*by_scale, *by_mean))

    def bridge_gcrf(self, track: Track) -> Floats:
        return rotate_back(track.body_axes, self._along(track, self.bridge_m_s2))

    def _along(self, track: Track, values: Floats) -> Floats:
        return interpolate(self.time_s, values, track.time_s, points=2)


@dataclass(frozen=True)
class LiveAccelerometer:
    """The same for a navigator, which cannot wait for means over the whole arc.

    Its centre and its mean are those of one moment. Until it has them, the models stand in.
    """

    time_s: Floats
    raw_m_s2: Floats
    models: Sequence[Force]
    centre_m_s2: Floats
    mean_m_s2: Floats
    scale: Floats

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return _parameters(self.scale, np.nan_to_num(self.mean_m_s2))

    def beside_models(self, track: Track) -> tuple[Floats, Floats]:
        """The median reading of the last half minute, or NaN, and the modelled force at its end."""
        recent = self.raw_m_s2[self._between(track.time_s[0] - 30, track.time_s[0])]
        if not len(recent):
            return np.full(3, np.nan), np.full(3, np.nan)
        return np.median(recent, axis=0), self._modelled(track)[0]

    def lacks(self, time_s: Floats) -> Bools:
        grid_s = covering_grid(time_s[0], time_s[-1], _SHORT_GAP_S, margin=1)
        return np.interp(time_s, grid_s, self._averaged(grid_s)[0]) < 0.5

    def evaluate(self, track: Track) -> Acceleration:
        coverage, swing_m_s2 = self._averaged(track.time_s)
        bridge_m_s2 = (1 - coverage[:, None]) * self._modelled(track)
        known = self.centre_m_s2, self.scale, self.mean_m_s2
        return Accelerometer(track.time_s, coverage, swing_m_s2, bridge_m_s2, *known).evaluate(
            track
        )

    def _between(self, start_s: float, end_s: float) -> slice:
        return slice(*np.searchsorted(self.time_s, [start_s, end_s], side="right"))

    def _averaged(self, grid_s: Floats) -> tuple[Floats, Floats]:
        near = self._between(grid_s[0] - 3 * _SHORT_GAP_S, grid_s[-1] + 3 * _SHORT_GAP_S)
        if np.isnan(self.centre_m_s2[0]) or near.stop - near.start < 2:
            return np.zeros(grid_s.size), np.zeros((grid_s.size, 3))
        return averaged(self.time_s[near], self.raw_m_s2[near] - self.centre_m_s2, grid_s)

    def _modelled(self, track: Track) -> Floats:
        total = np.zeros((track.time_s.size, 3))
        for force in self.models:
            for parameter, partial in zip(
                force.parameters, force.evaluate(track).partials, strict=True
            ):
                total += parameter.a_priori * partial
        return rotate(track.body_axes, total)


def _parameters(scale: Floats, mean_m_s2: Floats) -> tuple[Parameter, ...]:
    scales = (Parameter(n, "1", float(v)) for n, v in zip(SCALES, scale, strict=True))
    means = (Parameter(n, "m/s^2", float(v)) for n, v in zip(MEANS, mean_m_s2, strict=True))
    return (*scales, *means)


def averaged(time_s: Floats, values: Floats, grid_s: Floats) -> tuple[Floats, Floats]:
    """The coverage of each node of an even grid, and the values there times that coverage.

    Each second is shared between the two nodes around it. That keeps a pulse's impulse and its
    time, where taking every tenth sample would lose the pulse or count it ten times.
    """
    spacing_s = grid_s[1] - grid_s[0]
    seconds = covering_grid(grid_s[0] - spacing_s, grid_s[-1] + spacing_s, 1.0)
    step_s = np.diff(time_s)
    if (usual_s := float(np.median(step_s))) < 0.9:
        seconds = covering_grid(seconds[0], seconds[-1], spacing_s / round(spacing_s / usual_s))
    before = np.clip(np.searchsorted(time_s, seconds, side="right") - 1, 0, step_s.size - 1)
    known = (step_s[before] <= max(_SHORT_GAP_S, 1.5 * usual_s)) | (seconds == time_s[before])
    seconds_known = seconds[known & (seconds >= time_s[0]) & (seconds <= time_s[-1])]
    node, share = np.divmod((seconds_known - seconds[0]) / spacing_s, 1.0)
    columns = [
        np.ones(seconds_known.size),
        *(np.interp(seconds_known, time_s, v) for v in values.T),
    ]
    sums = [
        np.bincount(node.astype(np.int64), (1 - share) * column, grid_s.size + 3)
        + np.bincount(node.astype(np.int64) + 1, share * column, grid_s.size + 3)
        for column in columns
    ]
    table = np.column_stack(sums)[1 : grid_s.size + 1] * (seconds[1] - seconds[0]) / spacing_s
    return np.minimum(table[:, 0], 1.0), table[:, 1:]


def calm_means(measured_m_s2: Floats, modelled_m_s2: Floats) -> tuple[Floats, Floats]:
    """The mean of each without the spikes. The readings are given less a usual one."""
    _check_units(measured_m_s2, modelled_m_s2)
    calm = norm(measured_m_s2) < _SPIKE_M_S2 + 10 * np.ptp(modelled_m_s2, axis=0).max()
    return measured_m_s2[calm].mean(axis=0), modelled_m_s2[calm].mean(axis=0)


def _check_units(measured_m_s2: Floats, modelled_m_s2: Floats) -> None:
    if len(measured_m_s2) < 10:
        raise InputError(
            "The accelerometer file has under two minutes of good readings in this arc. Give a "
            "fuller one, or set accelerometer.use=false."
        )
    # The percentiles leave out burns and thruster pulses.
    measured, modelled = (
        np.clip(series, *np.percentile(series, [2, 98], axis=0))
        for series in (measured_m_s2, modelled_m_s2)
    )
    measured, modelled = measured - measured.mean(axis=0), modelled - modelled.mean(axis=0)
    own, expected = rms(norm(measured)), rms(norm(modelled))
    if not expected:  # the models are switched off
        return
    correlation = np.sum(measured * modelled) / len(measured) / ((own or 1.0) * expected)
    worst = _WORST_SLOPE if correlation > _CLEAR_CORRELATION else _WORST_RATIO
    if not 1 / worst < own / expected < worst:
        raise InputError(
            f"The accelerometer's readings vary by {own:.2g} rms, and the modelled surface forces "
            f"by {expected:.2g} m/s²: the units are wrong. Give readings in m/s²."
        )
    if correlation < -0.5:
        raise InputError(
            "The accelerometer's readings run against the modelled surface forces (correlation "
            f"{correlation:.2f}). Check their sign, and that the attitude is this satellite's."
        )
