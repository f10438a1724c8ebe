"""RTCM 3 messages of GPS: broadcast ephemeris and state-space (SSR) orbit and clock corrections.

One table of fields serves for reading and for writing. pyrtcm checks it in the tests; it cannot
write, and takes seconds to read an hour of corrections.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Bytes, Floats, Ints, Times
from ekfpod.base.compiled import kernel
from ekfpod.base.satellites import satellite_id
from ekfpod.earth.time import GPS_EPOCH, WEEK_S, seconds_since
from ekfpod.formats.rinex_nav import FIELDS, Ephemerides

PREAMBLE = 0xD3
_CRC_POLYNOMIAL = 0x1864CFB
_OVERHEAD = 6
_IGS_MESSAGE = 4076
UPDATE_INTERVALS_S = (1, 2, 5, 10, 15, 30, 60, 120, 240, 300, 600, 900, 1800, 3600, 7200, 10800)


class _Field(NamedTuple):
    name: str
    bits: int
    """Negative for a signed field."""
    unit: float = 1.0


def _fields(*rows: tuple[str, int] | tuple[str, int, float]) -> tuple[_Field, ...]:
    return tuple(_Field(*row) for row in rows)


_ANGLE, _RATE = math.pi * 2**-31, math.pi * 2**-43
# fmt: off
_EPHEMERIS = _fields(
    ("number", 6), ("week", 10), ("accuracy", 4), ("l2_codes", 2), ("inclination_rate", -14, _RATE),
    ("issue", 8), ("toc", 16, 16), ("clock_drift_rate", -8, 2**-55), ("clock_drift", -16, 2**-43),
    ("clock_bias", -22, 2**-31), ("clock_issue", 10), ("crs", -16, 2**-5), ("delta_n", -16, _RATE),
    ("mean_anomaly", -32, _ANGLE), ("cuc", -16, 2**-29), ("eccentricity", 32, 2**-33),
    ("cus", -16, 2**-29), ("sqrt_a", 32, 2**-19), ("toe", 16, 16), ("cic", -16, 2**-29),
    ("node", -32, _ANGLE), ("cis", -16, 2**-29), ("inclination", -32, _ANGLE), ("crc", -16, 2**-5),
    ("perigee", -32, _ANGLE), ("node_rate", -24, _RATE), ("group_delay", -8, 2**-31),
    ("health", 6), ("l2_flag", 1), ("long_fit", 1),
)
_ORBIT = _fields(
    ("issue", 8), ("radial", -22, 1e-4), ("along", -20, 4e-4), ("cross", -20, 4e-4),
    ("radial_rate", -21, 1e-6), ("along_rate", -19, 4e-6), ("cross_rate", -19, 4e-6),
)
# fmt: on
_CLOCK = _fields(("c0", -22, 1e-4), ("c1", -21, 1e-6), ("c2", -27, 2e-8))
_HIGH_RATE = _fields(("high_rate", -22, 1e-4))
_NUMBER = _fields(("number", 6))
_EPOCH = _fields(("second", 20), ("interval", 4), ("more", 1))
_SOLUTION = _fields(("ssr_issue", 4), ("provider", 16), ("solution", 4))
_DATUM, _COUNT = _fields(("datum", 1)), _fields(("count", 6))

# By message number, or by 4076's subtype: the header, and the fields of each satellite.
_LAYOUTS = {
    1019: (_EPHEMERIS, ()),
    1057: (_EPOCH + _DATUM + _SOLUTION + _COUNT, _NUMBER + _ORBIT),
    1058: (_EPOCH + _SOLUTION + _COUNT, _NUMBER + _CLOCK),
    1060: (_EPOCH + _DATUM + _SOLUTION + _COUNT, _NUMBER + _ORBIT + _CLOCK),
    1062: (_EPOCH + _SOLUTION + _COUNT, _NUMBER + _HIGH_RATE),
    21: (_EPOCH + _SOLUTION + _DATUM + _COUNT, _NUMBER + _ORBIT),
    22: (_EPOCH + _SOLUTION + _COUNT, _NUMBER + _CLOCK),
    23: (_EPOCH + _SOLUTION + _DATUM + _COUNT, _NUMBER + _ORBIT + _CLOCK),
    24: (_EPOCH + _SOLUTION + _COUNT, _NUMBER + _HIGH_RATE),
}


@dataclass(frozen=True)
class Corrections:
    """A row for each satellite in each message, in metres and seconds."""

    time: Times
    satellite: Ints
    solution: Ints
    """Provider, solution and issue in one number: only corrections that share it go together."""
    interval_s: Floats
    values: Floats


@dataclass(frozen=True)
class Broadcast:
    """All that a stream said."""

    ephemerides: Ephemerides
    orbits: Corrections
    """Issue of data; radial, along and cross; their rates."""
    clocks: Corrections
    """The polynomial's three coefficients."""
    high_rate: Corrections


@kernel
def _crc(data: Bytes, first: int, after_last: int) -> int:
    """CRC-24Q."""
    crc = 0
    for i in range(first, after_last):
        crc ^= data[i] << 16
        for _ in range(8):
            crc = (crc << 1) ^ (_CRC_POLYNOMIAL if crc & 0x800000 else 0)
    return crc


def split_frames(data: bytes) -> tuple[list[bytes], bytes]:
    """The whole frames with a right checksum, and the tail that may be the start of one more."""
    frames, array = [], np.frombuffer(data, np.uint8)
    at, tail_at = data.find(PREAMBLE), len(data)
    while at >= 0:
        end = at + _OVERHEAD + int.from_bytes(data[at + 1 : at + 3])
        if end - at < 1024 + _OVERHEAD and end > len(data):
            tail_at = min(tail_at, at)
        elif end - at < 1024 + _OVERHEAD and _crc(array, at, end) == 0:
            frames.append(data[at:end])
            at, tail_at = end - 1, len(data)
        at = data.find(PREAMBLE, at + 1)
    return frames, data[tail_at:]


def _messages(frames: Sequence[bytes]) -> Iterator[tuple[int, dict[str, float], list[list[float]]]]:
    for frame in frames:
        bits, left = int.from_bytes(frame[3:-3]), 8 * (len(frame) - _OVERHEAD) - 12
        kind = bits >> left if left > 11 else 0
        if kind == _IGS_MESSAGE:
            left -= 11
            kind = bits >> left & 0xFF
        elif kind < 1000:
            continue
        if kind not in _LAYOUTS:
            continue
        head, each = _LAYOUTS[kind]
        try:
            values, left = _unpack(bits, left, head)
            header, rows = {f.name: v for f, v in zip(head, values, strict=True)}, []
            for _ in range(int(header.get("count", 0))):
                values, left = _unpack(bits, left, each)
                rows.append(values)
        except ValueError:  # shorter than its own header says
            continue
        yield kind, header, rows


def _unpack(bits: int, left: int, fields: Sequence[_Field]) -> tuple[list[float], int]:
    values = []
    for _, size, unit in fields:
        width = abs(size)
        left -= width
        raw = bits >> left & (1 << width) - 1
        if size < 0 and raw >> width - 1:
            raw -= 1 << width
        # The most negative value marks a correction that is not available.
        missing = raw == -(1 << width - 1) and fields is not _EPHEMERIS
        values.append(math.nan if missing else raw * unit)
    return values, left


def read_rtcm(data: bytes, near: np.datetime64) -> Broadcast:
    """The messages carry no date: it comes from the ephemerides' week, or else from `near`."""
    messages = list(_messages(list(dict.fromkeys(split_frames(data)[0]))))
    now_s = float(seconds_since(GPS_EPOCH, np.array([near]))[0])
    heard = [header for kind, header, _ in messages if kind == 1019]
    if heard:
        sent_s = [_nearest(h["week"] * WEEK_S + h["toc"], now_s, 1024 * WEEK_S) for h in heard]
        now_s = float(np.median(sent_s))
    tables: dict[str, list[list[float]]] = {"issue": [], "c0": [], "high_rate": []}
    for kind, header, rows in messages:
        if not rows:
            continue
        time_s = _nearest(header["second"], now_s, WEEK_S)
        solution = 16 * (16 * header["provider"] + header["solution"]) + header["ssr_issue"]
        lead = [time_s, solution, UPDATE_INTERVALS_S[int(header["interval"])]]
        names = [field.name for field in _LAYOUTS[kind][1]]
        for part in (_ORBIT, _CLOCK, _HIGH_RATE):
            if part[0].name in names:
                at = names.index(part[0].name)
                tables[part[0].name] += [[*lead, row[0], *row[at : at + len(part)]] for row in rows]
    parts = (_corrections(tables[part[0].name], len(part)) for part in (_ORBIT, _CLOCK, _HIGH_RATE))
    return Broadcast(_ephemerides(heard, now_s), *parts)


def _nearest(value: float, near: float, period: float) -> float:
    return value + period * round((near - value) / period)


def _instants(whole_seconds: Floats) -> Times:
    return GPS_EPOCH + whole_seconds.astype("timedelta64[s]")


def _corrections(rows: list[list[float]], width: int) -> Corrections:
    table = np.array(rows).reshape(-1, 4 + width)
    solution, number = table[:, [1, 3]].T.astype(np.int64)
    return Corrections(
        _instants(table[:, 0]), satellite_id("G00") + number, solution, table[:, 2], table[:, 4:]
    )


def _ephemerides(heard: list[dict[str, float]], now_s: float) -> Ephemerides:
    values = np.array([[h.get(name, 0.0) for name in FIELDS] for h in heard]).reshape(
        -1, len(FIELDS)
    )
    satellite = np.array([satellite_id("G00") + int(h["number"]) for h in heard], np.int64)
    return Ephemerides(
        satellite, _instants(np.array([_nearest(h["toc"], now_s, WEEK_S) for h in heard])), values
    )


def format_message(
    kind: int, header: Mapping[str, float], rows: Sequence[Sequence[float]] = ()
) -> bytes:
    """A frame of that message number or 4076 subtype. Fields missing from `header` are zero."""
    head, each = _LAYOUTS[kind]
    header = {**header, "count": len(rows)}
    pairs = [(field, header.get(field.name, 0)) for field in head]
    pairs += [pair for row in rows for pair in zip(each, row, strict=True)]
    bits, length = (kind, 12) if kind > 1000 else ((_IGS_MESSAGE << 3 | 1) << 8 | kind, 23)
    for (_, size, unit), value in pairs:
        bits, length = (
            bits << abs(size) | round(value / unit) & (1 << abs(size)) - 1,
            length + abs(size),
        )
    payload = (bits << -length % 8).to_bytes((length + 7) // 8)
    frame = bytes([PREAMBLE]) + len(payload).to_bytes(2) + payload
    return frame + _crc(np.frombuffer(frame, np.uint8), 0, len(frame)).to_bytes(3)


def format_ephemeris(records: Ephemerides, row: int) -> bytes:
    week, toc = divmod(seconds_since(GPS_EPOCH, records.clock_time)[row], WEEK_S)
    fields = dict(zip(FIELDS, records.values[row], strict=True))
    fields |= {
        "number": records.satellite[row] % 100,
        "week": week % 1024,
        "toc": toc,
        "accuracy": 0,
    }
    return format_message(1019, fields)
