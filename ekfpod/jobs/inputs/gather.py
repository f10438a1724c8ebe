"""From the paths a user gives to settings and data files sorted by kind."""

import os
from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any, TypeVar, cast

from ekfpod.base.errors import InputError
from ekfpod.base.journal import Journal, Topic
from ekfpod.base.parallel import has_spare_core, meanwhile
from ekfpod.formats.antex import Antenna, read_antennas
from ekfpod.formats.archive import members
from ekfpod.formats.observations import Observations
from ekfpod.formats.readers import LARGE, read_observations
from ekfpod.formats.source import Kind, Source, files_in, identify, open_source, read_quietly
from ekfpod.formats.space_weather import observed_span
from ekfpod.jobs.inputs import early
from ekfpod.scenario.layers import Layer, combine, is_scenario, make_layer, read_toml
from ekfpod.scenario.settings import Settings

PathLike = str | os.PathLike[str]
Inputs = PathLike | Iterable[PathLike]
Content = TypeVar("Content")

_MODEL_KEYS = {Kind.GRAVITY: "dynamics.gravity_file", Kind.OCEAN_TIDES: "dynamics.ocean_tide_file"}
_WEATHER_KEY = "dynamics.space_weather_file"
NEVER_USED = "a low orbiter's orbit is never used for estimation"
NOT_BESIDE_OBSERVATIONS = "fixes are used only where there are no observations"
_UNUSED = {
    Kind.CORRECTIONS: "only ekfpod stream reads RTCM",
    Kind.FIXES: NOT_BESIDE_OBSERVATIONS,
    Kind.LOW_ORBIT: NEVER_USED,
    Kind.STATES: NEVER_USED,
    Kind.K_BAND: "K-band ranges only check a baseline",
    Kind.LASER: "only ekfpod slr reads laser ranges",
    Kind.STATIONS: "only ekfpod slr reads stations",
}


def as_paths(inputs: Inputs) -> list[Path]:
    return [Path(path) for path in ([inputs] if isinstance(inputs, str | os.PathLike) else inputs)]


def unreadable(path: Path, kind: Kind) -> InputError:
    if kind == Kind.EMPTY:
        return InputError(f"{path} is empty. Copy or download it again.")
    return InputError(f"{path} is {kind.value}. docs/commands.md lists the kinds of input.")


@dataclass
class Gathered:
    """Inputs may be named twice or through one another; each file counts once."""

    journal: Journal
    files: dict[Kind, list[Path]] = field(default_factory=lambda: defaultdict(list))
    skipped: list[str] = field(default_factory=list)
    homes: dict[str, Path] = field(default_factory=dict)
    """The folder of each scenario that was found in one, by the origin of its layer."""
    _layers: list[Layer] = field(default_factory=list)
    _weather: list[Path] = field(default_factory=list)
    _early: early.Contents = field(default_factory=dict)
    _ahead: dict[Path, Callable[[], tuple[Any, Journal]]] = field(default_factory=dict)
    _seen: set[Path] = field(default_factory=set)
    _open_scenarios: set[Path] = field(default_factory=set)

    def take(self, inputs: Inputs, overrides: Mapping[str, Any] | None) -> Settings:
        """Later scenarios override earlier ones and those they list; `overrides` override all."""
        last = make_layer("--set", overrides or {}, Path())
        for path in (*as_paths(inputs), *last.values.get("inputs", ())):
            self.add(path)
        return self.settings(last)

    def add(self, path: Path) -> None:
        if not path.is_dir():
            self._add_file(path, in_folder=False)
            return
        try:
            entries = sorted(path.iterdir())
        except OSError as error:
            raise InputError(f"{path} cannot be listed: {error.strerror}.") from None
        for entry in entries:
            if entry.name.startswith("."):
                continue
            if entry.is_file() or not entry.exists():
                self._add_file(entry, in_folder=True)
            else:
                self.add_subfolder(entry)

    def add_subfolder(self, path: Path) -> None:
        self.skip(path, "only the files directly inside a folder are read")

    def read(self, path: Path, reader: Callable[[Source], Content]) -> Content:
        """What is returned may be shared, so it must not be changed."""
        ahead = self._ahead.pop(path, partial(read_quietly, path, reader))
        content, journal = self._early.pop(path) if path in self._early else ahead()
        self.journal.adopt(journal)
        return cast(Content, content)

    def read_ahead(self) -> None:
        """The clocks and the antennas, while the caller reads the observations."""
        for kind in (Kind.CLOCKS, Kind.ANTENNAS) if has_spare_core() else ():
            for path in (own for own in self.files[kind] if own not in self._early):
                self._ahead[path] = meanwhile(read_quietly, path, LARGE[kind])

    @cached_property
    def antennas(self) -> list[Antenna]:
        paths = self.files[Kind.ANTENNAS]
        return [antenna for path in paths for antenna in self.read(path, read_antennas)]

    def read_observations(self, path: Path) -> Observations:
        return self.read(path, read_observations)

    def skip(self, path: Path, why: str, *, warn: bool = False) -> None:
        self.skipped.append(f"{path.name} ({why})")
        (self.journal.warn if warn else self.journal.note)(
            f"Skipped {path.name}: {why}.", Topic.SKIPPED
        )

    def skip_unused(self) -> None:
        """The files that have no part in determining one orbit."""
        for kind, why in _UNUSED.items():
            for path in self.files.pop(kind, ()):
                self.skip(path, why)

    def missing(self, what: str, cure: str) -> InputError:
        skipped = f" Skipped: {'; '.join(self.skipped[:8])}." if self.skipped else ""
        return InputError(f"The inputs hold no {what}. {cure}{skipped}")

    def settings(self, overrides: Layer, without: Container[str] = ()) -> Settings:
        layers = [*(layer for layer in self._layers if layer.origin not in without), overrides]
        for kind, key in _MODEL_KEYS.items():
            found = self.files[kind]
            if any(key in layer.values for layer in layers) or not found:
                continue
            if len(found) > 1:
                names = " and ".join(path.name for path in found)
                raise InputError(f"{names} are each {kind.value}. Choose one with {key}.")
            self.journal.note(f"Using {found[0].name} in place of the packaged model.")
            layers.append(Layer(str(found[0]), {key: found[0]}))
        if self._weather and not any(_WEATHER_KEY in layer.values for layer in layers):
            newest = self._weather[0]
            if len(self._weather) > 1:
                newest = max(self._weather, key=lambda path: observed_span(open_source(path))[1])
            self.journal.note(f"Using the space weather of {newest.name}.")
            layers.append(Layer(str(newest), {_WEATHER_KEY: newest}))
        return combine(layers)

    def _add_file(self, path: Path, in_folder: bool) -> None:
        kind, identity = identify(path), path.resolve()
        if kind == Kind.ARCHIVE:
            if not in_folder:
                files_in(path)  # refuses one that holds nothing of use
            for member in members(path):
                self._add_file(member, in_folder=True)
        elif kind == Kind.SCENARIO:
            if identity not in (self._seen if in_folder else self._open_scenarios):
                self._add_scenario(path, in_folder)
        elif kind not in (Kind.EMPTY, Kind.UNKNOWN):
            if identity not in self._seen:
                (self._weather if kind == Kind.SPACE_WEATHER else self.files[kind]).append(path)
        elif in_folder:
            self.skip(path, f"it is {kind.value}", warn=kind == Kind.EMPTY)
        else:
            raise unreadable(path, kind)
        self._seen.add(identity)

    def _add_scenario(self, path: Path, in_folder: bool) -> None:
        if in_folder and path.suffix.lower() != ".toml":
            self.skip(path, "a scenario in a folder is read only if its name ends in .toml")
            return
        table = read_toml(path)
        if in_folder and not is_scenario(table):
            self.skip(path, "it holds no ekfpod settings")
            return
        if in_folder:
            self.journal.note(f"Using the settings in {path}.")
            self.homes[str(path)] = path.resolve().parent
        Source.open(path, self.journal)
        layer = make_layer(str(path), table, path.parent)
        self._seen.add(path.resolve())
        self._open_scenarios.add(path.resolve())
        for listed in layer.values.get("inputs", ()):
            self.add(listed)
        self._open_scenarios.remove(path.resolve())
        self._layers.append(layer)


def gather(
    inputs: Inputs, overrides: Mapping[str, Any] | None, journal: Journal
) -> tuple[Settings, Gathered]:
    gathered = Gathered(journal)
    settings = gathered.take(inputs, overrides)
    gathered._early = early.collect()
    return settings, gathered
