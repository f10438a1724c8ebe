"""Solar flux and geomagnetic indices from a CSSI space weather file, as CelesTrak serves it."""

import re
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Times
from ekfpod.base.errors import InputError
from ekfpod.formats.source import Source

# Columns, from 0, of the format (I4,I3,I3,I5,I3,8I3,I4,8I4,I4,F4.1,I2,I4,F6.1,I2,5F6.1).
_DAILY_AP, _OBSERVED_FLUX, _OBSERVED_MEAN_FLUX = slice(78, 82), slice(112, 118), slice(118, 124)


class SpaceWeather(NamedTuple):
    f107_sfu: float
    f107_mean_sfu: float
    """Over 81 days, centred."""
    ap: float


def read_space_weather(source: Source, day: np.datetime64) -> SpaceWeather | None:
    """The observed indices of one day; None if the file has none, or only forecasts."""
    date = str(day.astype("datetime64[D]"))
    at = source.text.rfind(b"\n" + date.replace("-", " ").encode(), 0, source.text.find(b"END OBS"))
    if at < 0:
        return None
    line = source.text[at + 1 : at + 140]
    try:
        return SpaceWeather(
            *(float(line[c]) for c in (_OBSERVED_FLUX, _OBSERVED_MEAN_FLUX, _DAILY_AP))
        )
    except ValueError:
        raise InputError(
            f"{source.path}: the record of {date} is malformed. Use a file in the CSSI text format."
        ) from None


def observed_span(source: Source) -> Times:
    """The first and the last day that was observed."""
    start, end = source.text.find(b"BEGIN OBS"), source.text.find(b"END OBS")
    days = re.findall(rb"\n(\d{4}) (\d\d) (\d\d) ", source.text[start:end])
    try:
        if 0 <= start < end:
            return np.array([b"-".join(days[i]).decode() for i in (0, -1)], "datetime64[ns]")
    except (IndexError, ValueError):
        pass
    raise InputError(
        f"{source.path} is cut off, or has no observed day. Copy or download it again."
    )
