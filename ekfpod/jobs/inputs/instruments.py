"""Reading the files of a spacecraft's other instruments, and telling whose they are."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar

import numpy as np

from ekfpod.base.arrays import Floats, Times
from ekfpod.base.errors import InputError
from ekfpod.dynamics.attitude import require_attitude
from ekfpod.earth.time import describe_span
from ekfpod.formats.grace import read_accelerations, read_offsets
from ekfpod.formats.readers import read_attitudes
from ekfpod.formats.series import Accelerations, Attitudes, Offsets, join_series
from ekfpod.formats.source import Kind, Source
from ekfpod.jobs.inputs.gather import Gathered
from ekfpod.measurements.signals import FREQUENCY_HZ, ionosphere_free_weights
from ekfpod.scenario.settings import Settings

Named = TypeVar("Named", Attitudes, Accelerations, Offsets)


def plain_name(name: str) -> str:
    return re.sub(r"[\W_]", "", name.upper())


def is_twin(name: str, marker: str) -> bool:
    """Whether they are GRACE A and GRACE B, say. Other names may differ only in spelling."""
    name, marker = plain_name(name), plain_name(marker)
    return len(name) > 3 and name != marker and name[:-1] == marker[:-1]


def _own(
    gathered: Gathered,
    kind: Kind,
    read: Callable[[Source], Named],
    marker: str,
    strict: bool = False,
) -> list[tuple[Path, Named]]:
    found = [(path, read(Source.open(path, gathered.journal))) for path in gathered.files[kind]]
    own = [(path, part) for path, part in found if plain_name(part.satellite) == plain_name(marker)]
    if not (own or strict):
        own = [(path, part) for path, part in found if not is_twin(part.satellite, marker)]
    if len(names := {plain_name(part.satellite): part.satellite for _, part in own}) > 1:
        raise InputError(
            f"{own[0][0].name} and its like are of several satellites: {', '.join(names.values())}"
            f'. Give only those of "{marker}", or set spacecraft.marker.'
        )
    for path, part in found:
        if path not in dict(own):
            del gathered.journal.inputs[str(path)]
            gathered.skip(path, f'it is of "{part.satellite}", not "{marker}"', warn=not own)
    return own


def _require_overlap(
    what: str, spans: Sequence[tuple[Path, Times]], span: Times | None, cure: str
) -> None:
    if span is None or not spans:
        return
    if not any(((time > span[0]) & (time < span[1])).any() for _, time in spans):
        listed = "; ".join(
            f"{path.name} spans {describe_span(time[0], time[-1])}"
            if time.size
            else f"all of {path.name} is flagged as bad"
            for path, time in spans[:4]
        )
        raise InputError(f"No {what} covers {describe_span(*span)}: {listed}. {cure}")


def load_attitudes(
    gathered: Gathered, marker: str, span: Times | None, strict: bool = False
) -> Attitudes | None:
    """If `strict`, a file must bear that very name."""
    parts = _own(gathered, Kind.ATTITUDE, read_attitudes, marker, strict)
    spans = [(path, part.time[~part.flagged]) for path, part in parts]
    _require_overlap("attitude file", spans, span, "Give that day's, or leave it out.")
    return join_series([part for _, part in parts]) if parts else None


def load_readings(
    gathered: Gathered,
    settings: Settings,
    marker: str,
    span: Times | None,
    attitudes: Attitudes | None,
) -> Accelerations | None:
    """The accelerometer's good readings."""
    if not settings.accelerometer.use:
        for path in gathered.files[Kind.ACCELEROMETER]:
            gathered.skip(path, "accelerometer.use is false")
        return None
    if not (parts := _own(gathered, Kind.ACCELEROMETER, read_accelerations, marker)):
        return None
    spans = [(path, part.time[~part.flagged]) for path, part in parts]
    cure = "Give that day's, or set accelerometer.use=false."
    _require_overlap("accelerometer file", spans, span, cure)
    require_attitude(settings.spacecraft.attitude, f"The accelerometer in {parts[0][0].name}")
    if attitudes is None and settings.spacecraft.attitude is None:
        raise InputError(
            f"{parts[0][0].name} is an accelerometer's readings, which need the attitude. Add the "
            "SCA1B or AEM file, or set spacecraft.attitude to the law that the satellite flies."
        )
    name, time, body_m_s2, flagged = join_series([part for _, part in parts])
    if flagged.any():
        gathered.journal.note(f"Dropped {flagged.sum()} accelerometer readings flagged as bad.")
    if np.count_nonzero(~flagged) < 2:
        raise InputError(f"{parts[0][0].name} has one good reading. {cure}")
    return Accelerations(name, time[~flagged], body_m_s2[~flagged], flagged[~flagged])


def load_offsets(gathered: Gathered, marker: str) -> dict[str, Floats]:
    parts = _own(gathered, Kind.OFFSETS, read_offsets, marker)
    return {name: vector for _, part in parts for name, vector in part.vectors_m.items()}


def with_antenna_offset(settings: Settings, gathered: Gathered, marker: str) -> Settings:
    """From the offset vectors among the inputs, if the settings give none but a nominal one."""
    vectors_m = load_offsets(gathered, marker)
    if not {"L1", "L2"} <= set(vectors_m):
        return settings
    craft = settings.spacecraft
    if craft.antenna_offset_m is not None and not craft.antenna_offset_is_nominal:
        gathered.journal.note("The antenna offset of the settings overrides that of the files.")
        return settings
    weights = ionosphere_free_weights(FREQUENCY_HZ["G"][1], FREQUENCY_HZ["G"][2])
    combined_m = weights[0] * vectors_m["L1"] + weights[1] * vectors_m["L2"]
    offsets = {"antenna_offset_m": combined_m, "antenna_l1_offset_m": vectors_m["L1"]}
    gathered.journal.note("The antenna offset is from the file of offset vectors.")
    keys = {key: tuple(vector.tolist()) for key, vector in offsets.items()}
    return settings.changed(spacecraft={**keys, "antenna_offset_is_nominal": False})
