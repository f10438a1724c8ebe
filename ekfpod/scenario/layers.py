"""Scenario files and ``--set`` overrides, laid over one another to give the settings."""

import difflib
import functools
import os
import re
import tomllib
import typing
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import ValidationError
from pydantic.fields import FieldInfo

from ekfpod.base.errors import InputError
from ekfpod.formats.archive import on_disk
from ekfpod.formats.source import open_source
from ekfpod.scenario.options import SYSTEM_KEYS, Section
from ekfpod.scenario.sections.commands import TunedKey
from ekfpod.scenario.settings import FORMAT_VERSION, SECTIONS, General, Settings

_PRESETS = Path(__file__).parent / "presets"
_WINDOWS_PATH = re.compile(r'"[^"\n]*(?:\\"(?![\s,\]]|$)[^"\n]*)*"')
_DEEPEST = 32
# The parser's time and memory grow with the square of a key's parts.
_KEY_PART = r"""(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+"""
_DEEP_KEY = re.compile(rf"(?m)(?:^|[{{,])[ \t\[]*+(?:{_KEY_PART}){{{_DEEPEST}}}")
_TOO_DEEP = "is nested too deeply to be a scenario. Mend it."
_TABLE_FIELDS = {
    "simulation.partners": "marker",
    "campaign.satellites": "marker and preset",
    "manoeuvres": "start, and if known end and delta_v_m_s",
    "satellites": "marker, and the keys of spacecraft that differ",
    "plates": "area_m2 and normal, and if known specular and diffuse",
}


class Layer(NamedTuple):
    origin: str
    """For messages: a file name, or ``--set``."""
    values: dict[str, Any]
    """By dotted key, with paths resolved."""


@functools.cache
def declared_keys(section: type[Section] = Settings, prefix: str = "") -> dict[str, FieldInfo]:
    keys: dict[str, FieldInfo] = {}
    for name, field in section.model_fields.items():
        if isinstance(field.annotation, type) and issubclass(field.annotation, Section):
            keys |= declared_keys(field.annotation, f"{prefix}{name}.")
        else:
            keys[prefix + name] = field
    return keys


def read_toml(path: Path) -> dict[str, Any]:
    raw = open_source(path).text
    try:
        text = raw.decode()
    except UnicodeDecodeError:
        text = raw.decode("latin-1")
    if _DEEP_KEY.search(text):
        raise InputError(f"{path} {_TOO_DEEP}")
    try:
        return tomllib.loads(_WINDOWS_PATH.sub(_with_slashes, text))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}. Mend that line.") from None
    except RecursionError:
        raise InputError(f"{path} {_TOO_DEEP}") from None


def _with_slashes(match: re.Match[str]) -> str:
    """No setting holds a tab or a line break, so a lone backslash is a path's."""
    return re.sub(r'(\\\\|\\u[0-9a-fA-F]{4}|\\"(?!$))|\\', lambda m: m[1] or "/", match[0])


def is_scenario(table: Mapping[str, Any]) -> bool:
    """False for some other program's TOML file: none of its keys is even close to one of ours."""
    return any(difflib.get_close_matches(key, Settings.model_fields, cutoff=0.8) for key in table)


def make_layer(origin: str, table: Mapping[str, Any], folder: Path) -> Layer:
    """Check the keys of a table, nested or dotted, and resolve its paths against `folder`."""
    version = table.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(f"{origin} has format version {version}. Upgrade ekfpod to read it.")
    if _is_too_deep(table):
        raise InputError(f"{origin} {_TOO_DEEP}")
    declared, values = declared_keys(), {}
    for key, value in _flatten(table, ""):
        if key not in declared:
            raise InputError(f"{origin}: {_describe_unknown(key, list(declared))}")
        if key == "inputs":
            listed = value if isinstance(value, list | tuple) else [value]
            value = [_resolve(origin, key, item, folder) for item in listed]
        elif value is not None and Path in typing.get_args(declared[key].annotation):
            value = _resolve(origin, key, value, folder)
        elif key in ("simulation.partners", "campaign.satellites") and isinstance(
            value, list | tuple
        ):
            value = [_with_paths(origin, key, item, folder) for item in value]
        elif key == "spacecraft.preset" and value is not None:
            value = _preset(origin, key, value, folder)
        values[key] = value
    return Layer(origin, values)


def _is_too_deep(table: Any) -> bool:
    level = [table]
    for _ in range(_DEEPEST):
        level = [own.values() if isinstance(own, Mapping) else own for own in level]
        level = [v for own in level for v in own if isinstance(v, Mapping | list | tuple)]
    return bool(level)


def parse_assignments(assignments: Sequence[str]) -> dict[str, Any]:
    """``KEY=VALUE`` strings, where a value is TOML, or else a bare string."""
    table = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals:
            raise InputError(f"--set {assignment}: write KEY=VALUE, such as arc.step_s=10.")
        try:
            table[key.strip()] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            table[key.strip()] = text.strip()
        except RecursionError:
            raise InputError(f"--set {key[:60]} {_TOO_DEEP}") from None
    return table


def shipped_presets() -> list[str]:
    return sorted(path.stem for path in _PRESETS.glob("*.toml"))


def combine(layers: Sequence[Layer]) -> Settings:
    """Later layers override earlier ones, and all override the spacecraft preset."""
    chosen = {key: (value, layer.origin) for layer in layers for key, value in layer.values.items()}
    preset, origin = chosen.get("spacecraft.preset", (None, ""))
    if preset is not None:
        chosen = _over_preset(chosen, preset, origin, ())
    tree: dict[str, dict[str, Any]] = defaultdict(dict)
    for key, (value, _) in chosen.items():
        section, _, name = key.rpartition(".")
        tree[section][name] = value
    # Building a validator takes milliseconds, so only the sections that are given get one.
    kinds: dict[str, type[Section]] = {"": General, **SECTIONS}
    parts: dict[str, Any] = {}
    for section, kind in kinds.items():
        try:
            parts[section] = (
                kind.model_validate(tree[section]) if section in tree else _defaults(kind)
            )
        except ValidationError as error:
            raise InputError(_describe_invalid(section, error, chosen)) from None
    settings = Settings.model_construct(**vars(parts.pop("")), **parts)
    start, end = settings.arc.start, settings.arc.end
    if start and end and end <= start:
        raise InputError(f"{chosen['arc.end'][1]}: arc.end must be later than arc.start, {start}.")
    if settings.dynamics.plates and not settings.spacecraft.plates:
        raise InputError(
            f"{chosen['dynamics.plates'][1]}: dynamics.plates is true, and the spacecraft has "
            "none. Add [[spacecraft.plates]] tables."
        )
    return settings


@functools.cache
def _defaults(section: type[Section]) -> Section:
    values = {name: field.default for name, field in section.model_fields.items()}
    return section.model_construct(set(), **values)


def settings_layer(settings: Settings) -> Layer:
    """Finished settings as a layer, so that more can be laid over them."""
    return Layer("settings", dict(_flatten(settings.model_dump(), "")))


def _over_preset(
    chosen: dict[str, tuple[Any, str]], name: str, origin: str, seen: tuple[str, ...]
) -> dict[str, tuple[Any, str]]:
    """A preset may itself name one to start from."""
    layer = _read_preset(name, origin)
    if "spacecraft.antenna_offset_m" in chosen:
        layer.values.pop("spacecraft.antenna_l1_offset_m", None)
        layer.values.pop("spacecraft.antenna_offset_is_nominal", None)
    chosen = {key: (value, layer.origin) for key, value in layer.values.items()} | chosen
    base = layer.values.get("spacecraft.preset")
    if base is None or base in (name, *seen):
        return chosen
    return _over_preset(chosen, base, layer.origin, (name, *seen))


def _read_preset(name: str, origin: str) -> Layer:
    path = _PRESETS / f"{name}.toml" if name in shipped_presets() else Path(name)
    if not on_disk(path).is_file():
        raise InputError(
            f'{origin}: spacecraft.preset "{name}" is neither a file nor one of: '
            f"{', '.join(shipped_presets())}."
        )
    table = read_toml(path)
    return make_layer(
        str(path), table if "spacecraft" in table else {"spacecraft": table}, path.parent
    )


def _flatten(table: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value.tolist() if hasattr(value, "tolist") else value


def _resolve(origin: str, key: str, value: Any, folder: Path) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f'{origin}: {key} should be a path in quotes, such as "data/day1".')

    def substitute(match: re.Match[str]) -> str:
        name = match["bare"] or match["braced"]
        text = os.environ.get(name) or match["default"]
        if text is None:
            raise InputError(f"{origin}: {key} uses ${name}, which is not set. Set it.")
        # A variable's relative path means what it meant in the shell that set it.
        is_leading_path = match.start() == 0 and name in os.environ and Path(text).is_dir()
        return str(Path(text).absolute()) if is_leading_path else text

    variable = r"\$(?:(?P<bare>\w+)|\{(?P<braced>\w+)(?::-(?P<default>[^}]*))?\})"
    text = re.sub(variable, substitute, value) if isinstance(value, str) else os.fspath(value)
    path = folder / os.path.expanduser(text)  # noqa: PTH111 (Path's raises on an unknown user)
    if os.sep == "/" and re.match(r"[A-Za-z]:[/\\]", text):
        raise InputError(f"{origin}: {key} names the Windows drive {text[:2]}. Give a path here.")
    return path if os.path.lexists(path) else Path(str(path).replace("\\", "/"))


def _preset(origin: str, key: str, value: Any, folder: Path) -> str:
    """A shipped name in any letter case, or else a path."""
    if (
        isinstance(value, str)
        and value.lower() in shipped_presets()
        and (value.islower() or not (folder / value).is_file())
    ):
        return value.lower()
    return str(_resolve(origin, key, value, folder))


def _with_paths(origin: str, key: str, table: Any, folder: Path) -> Any:
    if not isinstance(table, Mapping):
        return table
    if "preset" in table:
        return {**table, "preset": _preset(origin, f"{key}.preset", table["preset"], folder)}
    paths = [name for name in ("trajectory", "attitude") if table.get(name) is not None]
    return {**table, **{n: _resolve(origin, f"{key}.{n}", table[n], folder) for n in paths}}


def _describe_unknown(key: str, declared: list[str]) -> str:
    sections = sorted({name.partition(".")[0] for name in declared if "." in name})
    if key in sections:
        example = next(name for name in declared if name.startswith(key + "."))
        return f'"{key}" is a section; set one of its keys, such as "{example}".'
    last = key.rpartition(".")[2]
    guesses = difflib.get_close_matches(key, declared, n=1, cutoff=0.75)
    guesses += [name for name in declared if name.rpartition(".")[2].startswith(last or "?")]
    advice = f'did you mean "{guesses[0]}"?' if guesses else "docs/scenario.md lists the keys."
    return f'unknown key "{key:.200}"; {advice}'


def _describe_invalid(
    section: str, error: ValidationError, chosen: dict[str, tuple[Any, str]]
) -> str:
    problem = error.errors()[0]
    location = [section] * bool(section) + [str(part) for part in problem["loc"]]
    key = location[0] if location[0] in chosen else ".".join(location[:2])
    value, origin = chosen[key]
    message = re.sub(r"^(Input |Value error, |String )", "", problem["msg"])
    fields = _TABLE_FIELDS.get(key) or _TABLE_FIELDS.get(key.rpartition(".")[2])
    if fields:
        field = f"{location[-1]}: " if location[-1].isidentifier() else ""
        return (
            f"{origin}: {key} is not valid: {field}{message}. Give a list of tables with {fields}."
        )
    if key.endswith("gaps"):
        message = "should be a list of [start, end] pairs"
    elif key.endswith("quaternion"):
        message = "should be four numbers, not all zero"
    elif key == "budget.stations":
        message = "should be a list of [latitude, longitude] pairs"
    elif key.startswith("budget.sweep"):
        message = "should be a list of positive numbers"
    elif key == "stream.partners":
        message = 'should be a list of marker names, such as ["GRACE B"]'
    elif key.endswith(".systems"):
        message = f"should be one of {', '.join(SYSTEM_KEYS)}, or a list of them"
    elif key == "tune.hold":
        message = f"should be a list of some of {', '.join(typing.get_args(TunedKey))}"
    elif key.endswith("periods_h"):
        message = "should be two positive numbers"
    elif problem["type"] in ("missing", "too_long", "too_short", "tuple_type"):
        message = "should be three numbers, such as [0.0, 0.0, -0.4]"
    return f"{origin}: {key} = {value!r} is not valid: it {message}."
