"""The types of a kernel's arguments, as text from which like arguments can be made again.

A number is its dtype, such as "f8". An array adds its dimensions, its layout, and r if it is
read-only: "f8 2C", "u1 1Cr". A tuple is a list, which begins with the class's name if it has one.
"""

import importlib
import json
from typing import Any

import numpy as np

_PACKAGE = "ekfpod."


def signature(arguments: tuple[Any, ...]) -> str:
    return json.dumps(_described(arguments), separators=(",", ":"))


def example(text: str) -> tuple[Any, ...]:
    """Arguments to compile for, and never to run on."""
    return tuple(_made(json.loads(text)))


def _described(value: Any) -> Any:
    if isinstance(value, tuple):
        own = type(value)
        names = [] if own is tuple else [f"{own.__module__.removeprefix(_PACKAGE)}:{own.__name__}"]
        return [*names, *map(_described, value)]
    if isinstance(value, np.ndarray):
        flags = value.flags
        layout = "C" if flags.c_contiguous else "F" if flags.f_contiguous else "A"
        return f"{value.dtype.str.lstrip('<|')} {value.ndim}{layout}{'r' * (not flags.writeable)}"
    return np.asarray(value).dtype.str[1:]


def _made(described: Any) -> Any:
    if isinstance(described, list):
        if not described or ":" not in described[0]:
            return tuple(map(_made, described))
        module, name = described[0].split(":")
        own = getattr(importlib.import_module(_PACKAGE + module), name)
        return own._make(map(_made, described[1:]))
    dtype, _, form = described.partition(" ")
    if not form:
        return np.zeros((), dtype).item() if dtype in ("f8", "i8", "b1") else np.zeros(1, dtype)[0]
    array = np.zeros((4,) * int(form[0]), dtype, "F" if form[1] == "F" else "C")
    array = array[..., ::2] if form[1] == "A" else array
    array.flags.writeable = not form.endswith("r")
    return array
