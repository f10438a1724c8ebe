"""`tracking` for one epoch at a time: which epochs, signals and combination, by the past alone."""

import functools
import math
import statistics
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ekfpod.base.errors import InputError
from ekfpod.base.satellites import SYSTEM_NAMES
from ekfpod.earth.time import SECOND, after, iso
from ekfpod.formats.epoch import Checked, Epoch, Values
from ekfpod.measurements.code_biases import code_biases_m
from ekfpod.measurements.noise import LONGEST_DROPOUT_S
from ekfpod.measurements.observables import ProductSet
from ekfpod.measurements.signals import FREQUENCY_HZ, Signal, best_signals
from ekfpod.measurements.tracking import (
    HIGHEST_DBHZ,
    USUAL_DBHZ,
    Bands,
    Combination,
    Tracking,
    best_combination,
    code_bias_sigmas_m,
    weighted,
)
from ekfpod.scenario.sections.orbit import Measurements

_SETTLING_S = 300.0
"""Another combination must be the best for this long. A receiver locks in a minute or two."""
_BIAS_SPAN_S = 3600


class _Recipe(NamedTuple):
    """How one satellite's signals make a combination."""

    types: tuple[str, ...]
    signals: tuple[Signal, ...]
    bands: Bands
    group: str
    bias_sigmas_m: tuple[float, float]


@functools.lru_cache(maxsize=512)
def _recipe(system: str, present: tuple[str, ...], combination: Combination) -> _Recipe | None:
    """None unless the types that are present allow the whole combination."""
    signals = best_signals(dict.fromkeys(present, 1), system)[: combination.frequencies]
    codes = [signal.code or "" for signal in signals]
    types = *codes, *(signal.phase or "" for signal in signals if combination.has_phase)
    if len(signals) < combination.frequencies or not all(types):
        return None
    bands = tuple((signal.band, weight) for signal, weight in weighted(signals))
    group = " ".join([SYSTEM_NAMES[system], *codes])
    return _Recipe(types, tuple(signals), bands, group, code_bias_sigmas_m(signals, system))


@dataclass
class Choice:
    types: tuple[str, ...]
    best_at_s: float
    """When these were last the best that the satellite offered."""


@dataclass
class LiveTracking:
    """All that is remembered from one epoch to the next."""

    tag_s: float = -math.inf
    interval_s: float = math.inf
    """Between the receiver's epochs."""
    node: int = -(2**62)
    """The last that had an epoch."""
    combination: Combination | None = None
    outdone_s: float = math.inf
    """Since when another combination has been the best."""
    choices: dict[int, Choice] = field(default_factory=dict)
    slips: set[tuple[int, str]] = field(default_factory=set)
    """Flagged since the last epoch that was used."""

    def __post_init__(self) -> None:
        self.forget_biases()

    def forget_biases(self) -> None:
        self._biases: dict[tuple[int, tuple[str, ...], float], list[float]] = {}

    def select(self, epoch: Epoch, origin: np.datetime64, step_s: float) -> Checked | None:
        """The epoch if it is the nearest to a node, with the slips of those skipped before it.

        Nothing changes if this raises `InputError`.
        """
        tag_s = float((epoch.time_gps - origin) / SECOND)
        if tag_s <= self.tag_s:
            raise InputError(
                f"The epoch {iso(epoch.time_gps)} is not after the last one, "
                f"{iso(after(origin, self.tag_s))}. Give the epochs in order of time."
            )
        interval_s, slips = min(tag_s - self.tag_s, 1.5 * self.interval_s), epoch.slips()
        node = math.floor(tag_s / step_s + 0.5)
        early_s = node * step_s - tag_s
        if node == self.node or early_s >= min(interval_s, step_s) / 2 + 1e-3:
            self.tag_s, self.interval_s = tag_s, interval_s
            self.slips |= slips
            return None
        taken = epoch.checked()._replace(slips=self.slips | slips)
        self.tag_s, self.interval_s, self.node, self.slips = tag_s, interval_s, node, set()
        return taken

    def combine(self, epoch: Checked, products: ProductSet, given: Measurements) -> Tracking | None:
        """Of the epoch that was last selected. None until some combination has been possible."""
        values = {s: epoch.values[s] for s in sorted(epoch.values) if _is_used(s, given.systems)}
        if (combination := self._combination(values, given.mode)) is None:
            return None
        strengths = [v for own in values.values() for kind, v in own.items() if kind[0] == "S"]
        # Some receivers write a voltage ratio or an index; then the indicator must do.
        in_dbhz = strengths and statistics.median(strengths) > USUAL_DBHZ
        least_dbhz = given.min_strength_dbhz if in_dbhz and max(strengths) <= HIGHEST_DBHZ else 0.0
        bands, groups, rows = {}, {}, []
        for satellite, own in values.items():
            recipe, changed = self._choose(satellite, own, combination)
            lost = changed or any(
                (satellite, kind) in epoch.slips for kind in (recipe.types if recipe else ())
            )
            if recipe is None:
                rows.append((*_ABSENT, lost, False))
                continue
            bands[satellite], groups[satellite] = recipe.bands, recipe.group
            indicators, weak = epoch.indicators.get(satellite, {}), False
            for signal in recipe.signals:
                indicator = indicators.get(signal.phase or signal.code or "", 9)
                dbhz = own.get(f"S{(signal.code or '')[1:]}", math.inf)
                weak |= indicator < given.min_strength or dbhz < least_dbhz
            biases_m = self._biases_m(satellite, recipe, products)
            rows.append((*_combined(own, recipe, biases_m, combination), lost, weak))
        table = np.array(rows, dtype=float).reshape(-1, len(_ABSENT) + 2)
        code_m, phase_m, wind_up_m, bias_sigma_m = table[:, :4].T.copy()
        return Tracking(
            combination,
            bands,
            groups,
            np.full(len(rows), self.node),
            np.full(len(rows), self.tag_s),
            np.array(list(values), np.int64),
            code_m,
            phase_m,
            wind_up_m,
            bias_sigma_m,
            table[:, -2] > 0,
            table[:, -1] > 0,
            table[:, 4:8],
        )

    def _combination(self, values: Values, mode: str) -> Combination | None:
        kinds = [(chr(satellite // 100), tuple(own)) for satellite, own in values.items()]
        best = best_combination(lambda c: sum(bool(_recipe(*kind, c)) for kind in kinds), mode)
        if best in (self.combination, None):
            self.outdone_s = math.inf
        elif self.combination is None or self.tag_s - self.outdone_s >= _SETTLING_S:
            self.combination, self.choices, self.outdone_s = best, {}, math.inf
        else:
            self.outdone_s = min(self.outdone_s, self.tag_s)
        return self.combination

    def _choose(
        self, satellite: int, own: dict[str, float], combination: Combination
    ) -> tuple[_Recipe | None, bool]:
        """The signals stay through a dropout, so that the pass does. True if they change."""
        system, choice = chr(satellite // 100), self.choices.get(satellite)
        best = _recipe(system, tuple(own), combination)
        if best and choice and best.types == choice.types:
            choice.best_at_s = self.tag_s
        elif best and (choice is None or self.tag_s - choice.best_at_s > LONGEST_DROPOUT_S):
            self.choices[satellite] = Choice(best.types, self.tag_s)
            return best, True
        return choice and _recipe(system, choice.types, combination), False

    def _biases_m(self, satellite: int, recipe: _Recipe, products: ProductSet) -> list[float]:
        """Empty unless all are known."""
        if products.biases is None:
            return []
        middle_s = ((self.tag_s + 1) // _BIAS_SPAN_S + 0.5) * _BIAS_SPAN_S
        if (key := (satellite, recipe.types, middle_s)) not in self._biases:
            self._biases = {old: own for old, own in self._biases.items() if old[2] == middle_s}
            codes, when = list(recipe.types[: len(recipe.signals)]), np.array([middle_s])
            found = code_biases_m(products.biases, satellite, codes, after(products.origin, when))
            self._biases[key] = [] if np.isnan(found).any() else found[0].tolist()
        return self._biases[key]


_ABSENT = math.nan, math.nan, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0


@functools.lru_cache(maxsize=1024)
def _is_used(satellite: int, systems: tuple[str, ...]) -> bool:
    system = chr(satellite // 100)
    return system in FREQUENCY_HZ and SYSTEM_NAMES[system].lower() in systems


def _combined(
    own: dict[str, float], recipe: _Recipe, biases_m: list[float], combination: Combination
) -> tuple[float, ...]:
    """Code, phase, wind-up and bias sigma, and then the four signals, as `Tracking` has them."""
    code_m, phase_m, wind_up_m, signals_m = 0.0, 0.0, 0.0, [0.0] * 4
    for index, (signal, (_, weight)) in enumerate(zip(recipe.signals, recipe.bands, strict=True)):
        wavelength_m = signal.wavelength_m * combination.has_phase
        code = own.get(signal.code or "", math.nan) - (biases_m[index] if biases_m else 0.0)
        phase = wavelength_m * own.get(signal.phase or "", math.nan) if wavelength_m else math.nan
        code_m, phase_m = code_m + weight * code, phase_m + weight * phase
        wind_up_m += weight * wavelength_m
        signals_m[index], signals_m[2 + index] = code, phase
    if combination == Combination.GRAPHIC:
        phase_m, wind_up_m = (phase_m + code_m) / 2, wind_up_m / 2
    return code_m, phase_m, wind_up_m, recipe.bias_sigmas_m[not biases_m], *signals_m
