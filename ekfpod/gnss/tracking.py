"""From raw observations to one code and one phase for each satellite at each node of the grid."""

from collections import Counter
from dataclasses import dataclass, fields, replace

import numpy as np

from ekfpod.base.arrays import Bools, Floats, Ints
from ekfpod.base.errors import InputError
from ekfpod.base.journal import Journal
from ekfpod.base.satellites import SYSTEM_NAMES
from ekfpod.earth.time import seconds_since
from ekfpod.formats.observations import LOST_LOCK, Observations
from ekfpod.gnss.signals import FREQUENCY_HZ, Signal, choose_signals, ionosphere_free_weights
from ekfpod.scenario.settings import Measurements

Bands = tuple[tuple[int, float], ...]
"""The bands in a combination, each with its weight."""

_HIGHEST_DBHZ = 70.0


@dataclass(frozen=True)
class Tracking:
    """Rows in order of node, then satellite."""

    node: Ints
    tag_s: Floats
    """The receiver's time tag, within half a step of the node."""
    satellite: Ints
    code_m: Floats
    phase_m: Floats
    """NaN, like the code, where it was not observed."""
    wind_up_m: Floats
    """What one turn of an antenna adds to the phase."""
    lost_lock: Bools
    """Flagged at any epoch since this satellite's previous row."""
    weak: Bools
    bands: dict[int, Bands]
    """By satellite."""

    def take(self, rows: Bools | Ints) -> "Tracking":
        columns = {f.name: getattr(self, f.name)[rows] for f in fields(self) if f.name != "bands"}
        return replace(self, **columns)


def form_tracking(
    observations: Observations,
    origin: np.datetime64,
    step_s: float,
    settings: Measurements,
    journal: Journal,
) -> Tracking:
    """Nodes count steps from the origin, and each takes the epoch nearest to it."""
    tag_s = seconds_since(origin, observations.time)
    node = np.floor(tag_s / step_s + 0.5).astype(np.int64)
    by_distance = np.lexsort((np.abs(tag_s - node * step_s), node))
    nearest = np.zeros(node.size, dtype=bool)
    nearest[by_distance[np.unique(node[by_distance], return_index=True)[1]]] = True

    count = observations.epoch.size
    tracking = Tracking(
        node[observations.epoch],
        tag_s[observations.epoch],
        observations.satellite,
        np.full(count, np.nan),
        np.full(count, np.nan),
        np.zeros(count),
        np.zeros(count, dtype=bool),
        np.zeros(count, dtype=bool),
        {},
    )
    keep = nearest[observations.epoch]
    skipped: Counter[str] = Counter()
    for satellite in np.flatnonzero(np.bincount(observations.satellite)).tolist():
        rows, system = np.flatnonzero(observations.satellite == satellite), chr(satellite // 100)
        if system not in FREQUENCY_HZ:
            skipped[SYSTEM_NAMES.get(system, system)] += rows.size
            keep[rows] = False
            continue
        signals = choose_signals(observations, rows, system)
        if len(signals) == 2:
            _combine(observations, rows, signals, tracking)
            _copy_flags(observations, rows, keep[rows], signals, settings, tracking)
    for name, records in skipped.items():
        journal.note(f"Skipped {records} {name} records: that system is not supported.")
    if not tracking.bands:
        raise InputError(
            "The observations hold no GPS code on two frequencies; their types are "
            f"{' '.join(observations.observables)}. Use a dual-frequency GPS file."
        )
    return tracking.take(keep)


def _combine(observations: Observations, rows: Ints, signals: list[Signal], out: Tracking) -> None:
    def values(name: str | None) -> Floats:
        return observations.observables[name].value[rows] if name else np.full(rows.size, np.nan)

    weights = ionosphere_free_weights(signals[0].frequency_hz, signals[1].frequency_hz)
    parts = list(zip(signals, weights, strict=True))
    out.code_m[rows] = sum(weight * values(signal.code) for signal, weight in parts)
    out.phase_m[rows] = sum(weight * s.wavelength_m * values(s.phase) for s, weight in parts)
    out.wind_up_m[rows] = sum(weight * signal.wavelength_m for signal, weight in parts)
    out.bands[int(out.satellite[rows[0]])] = tuple((s.band, weight) for s, weight in parts)


def _copy_flags(
    observations: Observations,
    rows: Ints,
    kept: Bools,
    signals: list[Signal],
    settings: Measurements,
    out: Tracking,
) -> None:
    flagged = np.zeros(rows.size, dtype=bool)
    for signal in signals:
        observable = observations.observables[signal.phase or signal.code or ""]
        if signal.phase:
            flagged |= observable.lock[rows] & LOST_LOCK > 0
        indicator = observable.strength[rows]
        out.weak[rows] |= (indicator > 0) & (indicator < settings.min_strength)
        strength = observations.observables.get(f"S{(signal.code or '')[1:]}")
        # Some receivers write a voltage ratio, in the hundreds; then the indicator must do.
        if strength and not (strength.value[rows] > _HIGHEST_DBHZ).any():
            out.weak[rows] |= strength.value[rows] < settings.min_strength_dbhz
    out.lost_lock[rows[kept]] = np.diff(np.cumsum(flagged)[kept], prepend=0) > 0
