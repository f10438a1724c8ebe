"""From raw observations to one code and one phase for each satellite at each node of the grid."""

import enum
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from ekfpod.base.arrays import Bools, Floats, Ints, Times
from ekfpod.base.errors import InputError, SignalsError
from ekfpod.base.journal import Journal, Topic
from ekfpod.base.satellites import SATELLITE_IDS, SYSTEM_NAMES, list_satellites
from ekfpod.earth.time import describe_span, seconds_since
from ekfpod.formats.bias_sinex import CodeBiases
from ekfpod.formats.observations import LOST_LOCK, Observations
from ekfpod.measurements.code_biases import code_biases_m
from ekfpod.measurements.signals import (
    CIVIL_CODE_BIAS_M,
    GROUP_DELAY_M,
    Signal,
    choose_signals,
    ionosphere_free_weights,
)
from ekfpod.measurements.stretches import Needs, is_complete, signals_by_stretch
from ekfpod.scenario.sections.orbit import Measurements
from ekfpod.systems.registry import any_system, why_skipped

Bands = tuple[tuple[int, float], ...]
"""The bands in a combination, each with its weight."""

USUAL_DBHZ, HIGHEST_DBHZ = 20.0, 70.0
_LEADING_SHARE = 0.1
"""Two frequencies lead an arc from this share on, since the rest can be mixed in with them."""
_OWN_SHARE = 0.4
"""Of a code's bias: what depends on the receiver's correlator, and so is in no product."""


class Combination(enum.Enum):
    DUAL = "ionosphere-free code and phase"
    GRAPHIC = "GRAPHIC, the mean of L1 code and phase"
    DUAL_CODE = "ionosphere-free code"
    L1_CODE = "L1 code"

    @property
    def frequencies(self) -> int:
        return 2 if self in (Combination.DUAL, Combination.DUAL_CODE) else 1

    @property
    def has_phase(self) -> bool:
        return self in (Combination.DUAL, Combination.GRAPHIC)

    @property
    def needs(self) -> Needs:
        return Needs(self.frequencies, self.has_phase)


CHOICES = {
    "auto": tuple(Combination),
    "dual": (Combination.DUAL,),
    "graphic": (Combination.GRAPHIC,),
    "code": (Combination.DUAL_CODE, Combination.L1_CODE),
}


@dataclass(frozen=True)
class Tracking:
    """Rows in order of node, then satellite."""

    combination: Combination
    bands: dict[int, Bands]
    groups: dict[int, str]
    """Both by channel. A group shares its system and its codes, and so the receiver's bias."""
    node: Ints
    tag_s: Floats
    """The receiver's time tag, within half a step of the node."""
    satellite: Ints
    code_m: Floats
    phase_m: Floats
    """GRAPHIC takes the place of phase. NaN, like the code, where a signal is missing."""
    wind_up_m: Floats
    """What one turn of an antenna adds to the phase; zero in a stretch that has none."""
    code_bias_sigma_m: Floats
    """Of the satellite's bias in this code, against the code that the clocks refer to."""
    lost_lock: Bools
    """Flagged at any epoch since this satellite's previous row."""
    weak: Bools
    signals_m: Floats
    """(rows, 4): code on each frequency and then phase on each, where there are two."""
    channel: Ints
    """A satellite with one set of signals: its number, plus `SATELLITE_IDS` for each other set."""
    single: Bools
    """It has one frequency where the combination has two, and is combined as one frequency is."""
    two_clocks: bool = False
    """The phase keeps a clock of its own, of which only a rough drift has been taken out."""

    @property
    def last_band(self) -> Ints:
        """For each row, plus ten for each number by which the first band lies above 1.

        It is 0 where the satellite lacks the combination.
        """
        band = {s: 10 * (own[0][0] - 1) + own[-1][0] for s, own in self.bands.items()}
        return np.array([band.get(own, 0) for own in self.channel.tolist()], np.int64)

    def take(self, rows: Bools | Ints) -> "Tracking":
        return replace(self, **{f.name: getattr(self, f.name)[rows] for f in fields(self)[3:-1]})


def form_tracking(
    observations: Observations,
    origin: np.datetime64,
    step_s: float,
    settings: Measurements,
    journal: Journal,
    biases: CodeBiases | None = None,
) -> Tracking:
    """Nodes count steps from the origin, and each takes the epoch nearest to it."""
    tag_s = seconds_since(origin, observations.time)
    node = np.floor(tag_s / step_s + 0.5).astype(np.int64)
    by_distance = np.lexsort((np.abs(tag_s - node * step_s), node))
    nearest = np.zeros(node.size, dtype=bool)
    nearest[by_distance[np.unique(node[by_distance], return_index=True)[1]]] = True

    satellites = _supported_satellites(observations, origin, settings.systems, journal)
    combination = _choose_combination(observations, satellites, settings.mode, journal)
    count = observations.epoch.size
    tracking = Tracking(
        combination,
        {},
        {},
        node[observations.epoch],
        tag_s[observations.epoch],
        observations.satellite,
        code_m=np.full(count, np.nan),
        phase_m=np.full(count, np.nan),
        wind_up_m=np.zeros(count),
        code_bias_sigma_m=np.zeros(count),
        lost_lock=np.zeros(count, dtype=bool),
        weak=np.zeros(count, dtype=bool),
        signals_m=np.zeros((count, 4)),
        channel=observations.satellite.copy(),
        single=np.zeros(count, dtype=bool),
    )
    keep = np.zeros(count, dtype=bool)
    strengths, unbiased = _strengths_dbhz(observations, journal), []
    mixed = CHOICES[settings.mode][CHOICES[settings.mode].index(combination) :]
    choices = [own.needs for own in (mixed if combination.frequencies == 2 else mixed[:1])]
    for rows, usual in satellites:
        keep[rows], satellite = (
            nearest[observations.epoch[rows]],
            int(observations.satellite[rows[0]]),
        )
        stretches = signals_by_stretch(observations, rows, tracking.tag_s[rows], usual, choices)
        for index, (signals, served) in enumerate(stretches.items()):
            if not signals:
                continue
            chosen, own, channel = list(signals), rows[served], satellite + index * SATELLITE_IDS
            kept, codes = own[keep[own]], [signal.code or "" for signal in chosen]
            tracking.channel[own] = channel
            tracking.single[own] = len(chosen) < combination.frequencies
            bias_m = np.full((kept.size, len(codes)), np.nan)
            if biases is not None:
                times = observations.time[observations.epoch[kept]]
                bias_m = code_biases_m(biases, satellite, codes, times)
            _combine(observations, kept, chosen, bias_m, chr(satellite // 100), tracking)
            unbiased += [satellite] * bool(
                tracking.code_bias_sigma_m[kept] @ np.isnan(bias_m).any(axis=1)
            )
            tracking.bands[channel] = tuple((s.band, weight) for s, weight in weighted(chosen))
            tracking.groups[channel] = " ".join([SYSTEM_NAMES[chr(satellite // 100)], *codes])
            _copy_flags(observations, own, keep[own], chosen, strengths, settings, tracking)
        kept = rows[keep[rows]]
        tracking.lost_lock[kept[1:]] |= np.diff(tracking.channel[kept]) != 0
    _tell_of_single(tracking.single[keep], observations.time[observations.epoch[keep]], journal)
    if biases is not None and unbiased and np.char.startswith(biases.code, "C").any():
        journal.warn(
            f"The bias files lack the codes or the dates of {list_satellites(unbiased)}, so those "
            "biases are estimated.",
            Topic.CODE_BIASES,
        )
    return tracking.take(keep)


def _tell_of_single(single: Bools, times: Times, journal: Journal) -> None:
    if single.any():
        say = journal.warn if single.mean() > _LEADING_SHARE else journal.note
        say(
            f"{single.mean():.1%} of the records, from {describe_span(*times[single][[0, -1]])}, "
            "lack their second frequency. They are used with one, and count for less."
        )


def without_group_delays(tracking: Tracking, delay_m: Floats) -> Tracking:
    """Correct L1 code by the broadcast group delays, where they are known and still due."""
    known = ~np.isnan(delay_m) & (tracking.code_bias_sigma_m >= GROUP_DELAY_M)
    code_m = np.where(known, tracking.code_m - delay_m, tracking.code_m)
    sigma_m = np.where(known, CIVIL_CODE_BIAS_M, tracking.code_bias_sigma_m)
    return replace(tracking, code_m=code_m, code_bias_sigma_m=sigma_m)


def _supported_satellites(
    observations: Observations, date: np.datetime64, systems: Sequence[str], journal: Journal
) -> list[tuple[Ints, list[Signal]]]:
    """The rows and the signals of each."""
    satellites = []
    skipped: Counter[tuple[str, str]] = Counter()
    for satellite in np.flatnonzero(np.bincount(observations.satellite)).tolist():
        rows, system = np.flatnonzero(observations.satellite == satellite), chr(satellite // 100)
        if why := why_skipped(satellite, date, systems):
            skipped[SYSTEM_NAMES.get(system, system), why] += rows.size
        else:
            satellites.append((rows, choose_signals(observations, rows, system)))
    for (name, why), records in skipped.items():
        journal.note(f"Skipped {records} {name} records: {why}.", Topic.SKIPPED)
    if not satellites:
        names = " and ".join(dict.fromkeys(name for name, _ in skipped))
        reasons = "; ".join(dict.fromkeys(why for _, why in skipped))
        raise InputError(
            f"The observations are of {names} alone: {reasons}. Give {any_system()} "
            "observations, and leave them in measurements.systems."
        )
    return satellites


def _values(observations: Observations, name: str | None, rows: Ints) -> Floats:
    return observations.observables[name].value[rows] if name else np.full(rows.size, np.nan)


def best_combination(records: Callable[[Combination], int], mode: str) -> Combination | None:
    """The best that half of the records with L1 code allow; if the mode is set, that any do."""
    least = 0.5 * records(Combination.L1_CODE) if len(CHOICES[mode]) > 1 else 0
    return next((own for own in CHOICES[mode] if records(own) > least), None)


def warn_of_combination(combination: Combination, mode: str, journal: Journal) -> None:
    if mode == "auto" and combination != Combination.DUAL:
        journal.warn(f"Using {combination.value}: there is no phase on two frequencies.")


def _choose_combination(
    observations: Observations,
    satellites: list[tuple[Ints, list[Signal]]],
    mode: str,
    journal: Journal,
) -> Combination:
    def records(combination: Combination) -> int:
        complete = (is_complete(observations, *own, combination.needs) for own in satellites)
        return sum(map(np.count_nonzero, complete))

    if mode == "auto" and records(Combination.DUAL) > _LEADING_SHARE * records(Combination.L1_CODE):
        return Combination.DUAL
    if combination := best_combination(records, mode):
        warn_of_combination(combination, mode, journal)
        return combination
    cure = "Use a file with L1 code." if len(CHOICES[mode]) > 1 else "Set measurements.mode=auto."
    raise SignalsError(
        f"The observations do not allow {CHOICES[mode][-1].value}; their types are "
        f"{' '.join(observations.observables)}.",
        cure,
    )


def weighted(signals: list[Signal]) -> list[tuple[Signal, float]]:
    if len(signals) == 1:
        return [(signals[0], 1.0)]
    weights = ionosphere_free_weights(signals[0].frequency_hz, signals[1].frequency_hz)
    return list(zip(signals, weights, strict=True))


def _combine(
    observations: Observations,
    rows: Ints,
    signals: list[Signal],
    bias_m: Floats,
    system: str,
    out: Tracking,
) -> None:
    parts, corrected = weighted(signals), ~np.isnan(bias_m).any(axis=1)
    is_dual = len(signals) == 2
    code_m = np.column_stack([_values(observations, signal.code, rows) for signal in signals])
    code_m[corrected] -= bias_m[corrected]
    out.code_m[rows] = code_m @ [weight for _, weight in parts]
    if out.combination.has_phase and signals[0].phase:
        out.phase_m[rows] = sum(
            w * s.wavelength_m * _values(observations, s.phase, rows) for s, w in parts
        )
        out.wind_up_m[rows] = sum(w * s.wavelength_m for s, w in parts)
    for index, signal in enumerate(signals if out.combination.has_phase and is_dual else ()):
        out.signals_m[rows, index] = code_m[:, index]
        out.signals_m[rows, 2 + index] = signal.wavelength_m * _values(
            observations, signal.phase, rows
        )
    if out.combination.has_phase and not is_dual:
        out.phase_m[rows] = (out.phase_m[rows] + out.code_m[rows]) / 2
        out.wind_up_m[rows] /= 2
    out.code_bias_sigma_m[rows] = np.where(corrected, *code_bias_sigmas_m(signals, system))


def code_bias_sigmas_m(signals: list[Signal], system: str) -> tuple[float, float]:
    """Of the combined code, with and without a bias product."""
    variance = sum((weight * s.bias_sigma_m(system)) ** 2 for s, weight in weighted(signals))
    unknown_m = np.sqrt(variance + (len(signals) == 1) * GROUP_DELAY_M**2)
    return _OWN_SHARE * np.sqrt(variance), unknown_m


def _strengths_dbhz(observations: Observations, journal: Journal) -> dict[str, Floats]:
    """Some receivers write a voltage ratio or an index; then the indicator must do."""
    found = {}
    for name, observable in observations.observables.items():
        if name[0] == "S" and (values := observable.value[~np.isnan(observable.value)]).size:
            if np.median(values) > USUAL_DBHZ and np.mean(values > HIGHEST_DBHZ) < 1e-3:
                found[name] = observable.value
            else:
                journal.note("A signal strength is not in dB-Hz, so it masks nothing.")
    return found


def _copy_flags(
    observations: Observations,
    rows: Ints,
    kept: Bools,
    signals: list[Signal],
    strengths_dbhz: dict[str, Floats],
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
        if (dbhz := strengths_dbhz.get(f"S{(signal.code or '')[1:]}")) is not None:
            out.weak[rows] |= dbhz[rows] < settings.min_strength_dbhz
    out.lost_lock[rows[kept]] = np.diff(np.cumsum(flagged)[kept], prepend=0) > 0
