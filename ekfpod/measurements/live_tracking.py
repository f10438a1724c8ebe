"""`tracking` for one epoch at a time: which epochs, signals and combination, by the past alone."""

import functools
import math
import statistics
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ekfpod.base.constants import DAY_S
from ekfpod.base.errors import InputError
from ekfpod.base.satellites import SYSTEM_NAMES
from ekfpod.earth.time import SECOND, after, iso, moment
from ekfpod.formats.epoch import Checked, Epoch, Values
from ekfpod.formats.stored_epochs import StoredEpoch
from ekfpod.measurements.code_biases import code_biases_m
from ekfpod.measurements.noise import LONGEST_DROPOUT_S
from ekfpod.measurements.observables import ProductSet
from ekfpod.measurements.signals import best_signals
from ekfpod.measurements.stretches import SETTLING_S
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
from ekfpod.systems.registry import why_skipped

AnyEpoch = Epoch | StoredEpoch
_BIAS_SPAN_S = 3600


class _Term(NamedTuple):
    code: str
    phase: str
    """Empty if the combination has none."""
    strength: str
    weight: float
    wavelength_m: float


class _Recipe(NamedTuple):
    """How one satellite's signals make a combination."""

    types: tuple[str, ...]
    terms: tuple[_Term, ...]
    bands: Bands
    group: str
    bias_sigmas_m: tuple[float, float]


@functools.lru_cache(maxsize=2048)
def _recipes(system: int, present: tuple[str, ...]) -> dict[str, _Recipe]:
    """For each combination that those types allow, by its name."""
    letter, recipes = chr(system), {}
    for combination in Combination:
        signals = best_signals(dict.fromkeys(present, 1), letter)[: combination.frequencies]
        codes = [signal.code or "" for signal in signals]
        phases = [(signal.phase or "") * combination.has_phase for signal in signals]
        if len(signals) < combination.frequencies or all(phases) != combination.has_phase:
            continue
        terms = tuple(
            _Term(code, phase, f"S{code[1:]}", weight, signal.wavelength_m)
            for code, phase, (signal, weight) in zip(codes, phases, weighted(signals), strict=True)
        )
        recipes[combination.name] = _Recipe(
            (*codes, *filter(None, phases)),
            terms,
            tuple((signal.band, weight) for signal, weight in weighted(signals)),
            " ".join([SYSTEM_NAMES[letter], *codes]),
            code_bias_sigmas_m(signals, letter),
        )
    return recipes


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

    def select(self, epoch: AnyEpoch, origin: np.datetime64, step_s: float) -> Checked | None:
        """The epoch if it is the nearest to a node, with the slips of those skipped before it.

        Nothing changes if this raises `InputError`.
        """
        tag_s = float((epoch.time_gps - origin) / SECOND)
        if tag_s <= self.tag_s:
            raise InputError(
                f"The epoch {iso(epoch.time_gps)} is not after the last one, "
                f"{iso(moment(origin, self.tag_s))}. Give the epochs in order of time."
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
        skipped = _skipped(products.origin, int(self.tag_s // DAY_S), given.systems)
        values = {s: epoch.values[s] for s in sorted(epoch.values) if not skipped(s)}
        offers = [_recipes(satellite // 100, tuple(own)) for satellite, own in values.items()]
        if (combination := self._combination(offers, given.mode)) is None:
            return None
        name, bands, groups, faint = combination.name, {}, {}, []
        slipped = {satellite for satellite, _ in epoch.slips}
        least, least_dbhz = given.min_strength, given.min_strength_dbhz
        rows: list[list[float]] = []
        for (satellite, own), offer in zip(values.items(), offers, strict=True):
            recipe, lost = self._choose(satellite, offer, name)
            if recipe is None:
                rows.append([math.nan, math.nan, *[0.0] * 8])
                continue
            bands[satellite], groups[satellite] = recipe.bands, recipe.group
            if satellite in slipped:
                lost |= any((satellite, kind) in epoch.slips for kind in recipe.types)
            indicators, weak = epoch.indicators.get(satellite), False
            for code, phase, strength, _, _ in recipe.terms:
                if indicators and indicators.get(phase or code, 9) < least:
                    weak = True
                if strength in own and own[strength] < least_dbhz:
                    faint.append(len(rows))
            biases_m = self._biases_m(satellite, recipe, products) if products.biases else None
            rows.append([*_combined(own, recipe, biases_m), lost, weak])
        for row in faint if faint and _is_in_dbhz(values) else ():
            rows[row][-1] = True
        table = np.array(rows, dtype=float).reshape(-1, 10)
        code_m, phase_m, wind_up_m, bias_sigma_m = table[:, :4].T.copy()
        if combination == Combination.GRAPHIC:
            phase_m, wind_up_m = (phase_m + code_m) / 2, wind_up_m / 2
        return Tracking(
            combination,
            bands,
            groups,
            np.array([self.node] * len(rows), np.int64),
            np.array([self.tag_s] * len(rows)),
            satellites := np.array(list(values), np.int64),
            code_m,
            phase_m,
            wind_up_m,
            bias_sigma_m,
            table[:, -2] > 0,
            table[:, -1] > 0,
            table[:, 4:8],
            satellites,
            np.zeros(len(rows), dtype=bool),
        )

    def _combination(self, offers: list[dict[str, _Recipe]], mode: str) -> Combination | None:
        names = [name for offer in offers for name in offer]
        best = best_combination(lambda combination: names.count(combination.name), mode)
        if best in (self.combination, None):
            self.outdone_s = math.inf
        elif self.combination is None or self.tag_s - self.outdone_s >= SETTLING_S:
            self.combination, self.choices, self.outdone_s = best, {}, math.inf
        else:
            self.outdone_s = min(self.outdone_s, self.tag_s)
        return self.combination

    def _choose(
        self, satellite: int, offer: dict[str, _Recipe], name: str
    ) -> tuple[_Recipe | None, bool]:
        """The signals stay through a dropout, so that the pass does. True if they change."""
        best, choice = offer.get(name), self.choices.get(satellite)
        if best and choice and best.types == choice.types:
            choice.best_at_s = self.tag_s
            return best, False
        if best and (choice is None or self.tag_s - choice.best_at_s > LONGEST_DROPOUT_S):
            self.choices[satellite] = Choice(best.types, self.tag_s)
            return best, True
        return _recipes(satellite // 100, choice.types)[name] if choice else None, False

    def _biases_m(self, satellite: int, recipe: _Recipe, products: ProductSet) -> list[float]:
        """Empty unless all are known."""
        assert products.biases is not None
        middle_s = ((self.tag_s + 1) // _BIAS_SPAN_S + 0.5) * _BIAS_SPAN_S
        if (key := (satellite, recipe.types, middle_s)) not in self._biases:
            self._biases = {old: own for old, own in self._biases.items() if old[2] == middle_s}
            codes, when = [term.code for term in recipe.terms], np.array([middle_s])
            found = code_biases_m(products.biases, satellite, codes, after(products.origin, when))
            self._biases[key] = [] if np.isnan(found).any() else found[0].tolist()
        return self._biases[key]


@functools.lru_cache(maxsize=8)
def _skipped(origin: np.datetime64, day: int, systems: tuple[str, ...]) -> Callable[[int], str]:
    date = origin + np.timedelta64(day, "D")
    return functools.cache(lambda satellite: why_skipped(satellite, date, systems))


def _is_in_dbhz(values: Values) -> bool:
    """Some receivers write a voltage ratio or an index; then the indicator must do."""
    strengths = [v for own in values.values() for kind, v in own.items() if kind[0] == "S"]
    return statistics.median(strengths) > USUAL_DBHZ and max(strengths) <= HIGHEST_DBHZ


def _combined(own: dict[str, float], recipe: _Recipe, biases_m: list[float] | None) -> list[float]:
    """Code, phase, wind-up and bias sigma, and then the four signals, as `Tracking` has them."""
    row = [0.0, 0.0, 0.0, recipe.bias_sigmas_m[not biases_m], 0.0, 0.0, 0.0, 0.0]
    for index, (code, phase, _, weight, wavelength_m) in enumerate(recipe.terms):
        row[4 + index] = code_m = own.get(code, math.nan) - (biases_m[index] if biases_m else 0.0)
        row[6 + index] = phase_m = wavelength_m * own.get(phase, math.nan)
        row[0] += weight * code_m
        row[1] += weight * phase_m
        row[2] += weight * wavelength_m
    return row
