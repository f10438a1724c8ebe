"""Settings as the text of a scenario."""

import datetime
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.items import Item

from ekfpod.scenario.layers import declared_keys, settings_layer, shipped_presets
from ekfpod.scenario.settings import FORMAT_VERSION, Settings

_MODEL_KEYS = (
    "arc.step_s",
    "measurements.",
    "dynamics.",
    "process_noise.",
    "products.",
    "accelerometer.",
)


def spacecraft_keys(settings: Settings) -> dict[str, Any]:
    """Spelled out, so that they stand without the user's preset file."""
    values = settings.spacecraft.model_dump(exclude_none=True)
    values.pop("marker", None)
    if values.get("preset") not in shipped_presets():
        values.pop("preset", None)
    return {f"spacecraft.{name}": value for name, value in values.items()}


def lasting_keys(settings: Settings) -> dict[str, Any]:
    """The spacecraft, and the model settings that differ from the defaults: nothing of one day."""
    declared = declared_keys()
    return spacecraft_keys(settings) | {
        key: value
        for key, value in settings_layer(settings).values.items()
        if key.startswith(_MODEL_KEYS) and value != declared[key].default
    }


def format_scenario(
    keys: Mapping[str, Any], heading: Sequence[str] = (), remarks: Mapping[str, str] | None = None
) -> str:
    """`keys` are dotted. The lines of `heading`, and the `remarks` by key, become comments."""
    document = tomlkit.parse("".join(f"{comment(line)}\n" for line in heading))
    document["format_version"] = FORMAT_VERSION
    for key in sorted(keys, key=list(declared_keys()).index):
        section, _, name = key.rpartition(".")
        table = document.setdefault(section, tomlkit.table()) if section else document
        table[name] = value = _item(keys[key])
        if remarks and key in remarks:
            value.comment(comment(remarks[key]))
            value.trivia.comment_ws = "  "
    return tomlkit.dumps(document)


def comment(text: str) -> str:
    return "# " + "".join(c if c.isprintable() else " " for c in text)


def literal(value: Any) -> str:
    return _item(value).as_string()


def _item(value: Any) -> Item:
    if isinstance(value, Mapping):
        table = tomlkit.inline_table()
        table.update({key: _item(own) for key, own in value.items()})
        return table
    if isinstance(value, list | tuple):
        array = tomlkit.array()
        array.extend(map(_item, value))
        return array.multiline(any(isinstance(own, Mapping) for own in value))
    if isinstance(value, Path):
        value = str(value.absolute())
    elif isinstance(value, datetime.date):
        value = value.isoformat()
    return tomlkit.item("auto" if value is None else value)
