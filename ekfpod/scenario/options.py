"""The kinds of value that a scenario key can take."""

import datetime
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from ekfpod.earth.time import FIRST_YEAR, LAST_YEAR
from ekfpod.systems.registry import SYSTEMS


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


def as_json(value: Any) -> Any:
    """What `model_dump` gives in its JSON mode, without the time to build a serialiser."""
    if isinstance(value, Section):
        return {name: as_json(getattr(value, name)) for name in type(value).model_fields}
    if isinstance(value, tuple):
        return [as_json(part) for part in value]
    if isinstance(value, datetime.datetime):
        return value.isoformat()
    return str(value) if isinstance(value, Path) else value


def option(default: Any, unit: str, help_text: str, **limits: Any) -> Any:
    """Declare a key, once: the reference page is generated from this."""
    return Field(default, description=help_text, json_schema_extra={"unit": unit}, **limits)


def _one_or_three(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else (value,) * 3


def parse_time(value: Any) -> Any:
    if isinstance(value, str):
        try:
            value = datetime.datetime.fromisoformat(value.strip())
        except ValueError:
            raise ValueError("should be a date and time such as 2007-03-21T12:00:00") from None
    elif type(value) is datetime.date:
        value = datetime.datetime.combine(value, datetime.time())
    if not isinstance(value, datetime.datetime):
        raise ValueError("should be a date and time such as 2007-03-21T12:00:00")
    if value.tzinfo is not None:
        raise ValueError("is in GPS time, so leave out the Z or the time zone")
    if not FIRST_YEAR <= value.year <= LAST_YEAR:
        raise ValueError(f"should lie between {FIRST_YEAR} and {LAST_YEAR}")
    return value


def _not_zero(vector: tuple[float, ...]) -> tuple[float, ...]:
    if not any(vector):
        raise ValueError("should not be the zero vector")
    return vector


def _auto_is_none(value: Any) -> Any:
    return None if isinstance(value, str) and value == "auto" else value


def _names(value: Any) -> Any:
    """One name or a list, in any letter case. A system may go by its RINEX letter."""
    listed = re.split(r"[\s,+]+", value.strip("[] ")) if isinstance(value, str) else value
    if not isinstance(listed, list | tuple):
        return value
    lower = [name.lower() if isinstance(name, str) else name for name in listed]
    keys = {letter.lower(): system.key for letter, system in SYSTEMS.items()}
    return [keys.get(name, name) if isinstance(name, str) else name for name in lower]


Names = BeforeValidator(_names)
Capitals = BeforeValidator(lambda value: value.upper() if isinstance(value, str) else value)
SYSTEM_KEYS = tuple(system.key for system in SYSTEMS.values())
if TYPE_CHECKING:
    SystemKey = str
else:
    SystemKey = Literal[SYSTEM_KEYS]
Systems = Annotated[tuple[SystemKey, ...], Names, Field(min_length=1)]
Number = Annotated[float, Field(strict=True)]
Positive = Annotated[float, Field(strict=True, gt=0, le=1e12)]
NotNegative = Annotated[float, Field(strict=True, ge=0, le=1e12)]
Latitude = Annotated[float, Field(strict=True, ge=-90, le=90)]
Whole = Annotated[int, Field(strict=True)]
Switch = Annotated[bool, Field(strict=True)]
Vector = tuple[Number, Number, Number]
Direction = Annotated[Vector, AfterValidator(_not_zero)]
Quaternion = Annotated[tuple[Number, Number, Number, Number], AfterValidator(_not_zero)]
ThreePositive = Annotated[tuple[Positive, Positive, Positive], BeforeValidator(_one_or_three)]
ThreeNotNegative = Annotated[
    tuple[NotNegative, NotNegative, NotNegative], BeforeValidator(_one_or_three)
]
GpsTime = Annotated[datetime.datetime, BeforeValidator(parse_time)]
OrAuto = BeforeValidator(_auto_is_none)
"""Marks a key whose None, written "auto", means that the data decide."""

File = Path
"""Keys of this type are found relative to the scenario that sets them."""
