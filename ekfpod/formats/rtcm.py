"""RTCM 3 messages of GPS and Galileo: broadcast ephemeris and state-space (SSR) corrections.

One table of fields serves for reading and for writing. pyrtcm checks it in the tests; it cannot
write, and takes seconds to read an hour of corrections.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Bytes, Floats, Ints, Times
from ekfpod.base.compiled import kernel
from ekfpod.base.satellites import satellite_id
from ekfpod.earth.time import GPS_EPOCH, WEEK_S, seconds_since
from ekfpod.formats.rinex_nav import FIELDS, FNAV, INAV, Ephemerides, join_ephemerides, refer_to_e5a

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
_GALILEO = _fields(
    ("number", 6), ("week", 12), ("issue", 10), ("accuracy", 8), ("inclination_rate", -14, _RATE),
    ("toc", 14, 60), ("clock_drift_rate", -6, 2**-59), ("clock_drift", -21, 2**-46),
    ("clock_bias", -31, 2**-34), ("crs", -16, 2**-5), ("delta_n", -16, _RATE),
    ("mean_anomaly", -32, _ANGLE), ("cuc", -16, 2**-29), ("eccentricity", 32, 2**-33),
    ("cus", -16, 2**-29), ("sqrt_a", 32, 2**-19), ("toe", 14, 60), ("cic", -16, 2**-29),
    ("node", -32, _ANGLE), ("cis", -16, 2**-29), ("inclination", -32, _ANGLE), ("crc", -16, 2**-5),
    ("perigee", -32, _ANGLE), ("node_rate", -24, _RATE), ("group_delay", -10, 2**-32),
)
_SHIFT = _fields(
    ("radial", -22, 1e-4), ("along", -20, 4e-4), ("cross", -20, 4e-4),
    ("radial_rate", -21, 1e-6), ("along_rate", -19, 4e-6), ("cross_rate", -19, 4e-6),
)
# fmt: on
_CLOCK = _fields(("c0", -22, 1e-4), ("c1", -21, 1e-6), ("c2", -27, 2e-8))
_HIGH_RATE = _fields(("high_rate", -22, 1e-4))
_ACCURACY = _fields(("accuracy", 6))
_BIAS_COUNT, _BIAS = _fields(("biases", 5)), _fields(("signal", 5), ("bias", -14, 0.01))
_NUMBER = _fields(("number", 6))
_EPOCH = _fields(("second", 20), ("interval", 4), ("more", 1))
_SOLUTION = _fields(("ssr_issue", 4), ("provider", 16), ("solution", 4))
_DATUM, _COUNT = _fields(("datum", 1)), _fields(("count", 6))

BIAS_STEP_S = 900
"""Code biases last for days and are sent every few seconds, so one in each such span is read."""
_FNAV_MESSAGE, _INAV_MESSAGE = 1045, 1046


class _Layout(NamedTuple):
    system: str
    head: tuple[_Field, ...]
    each: tuple[_Field, ...] = ()
    """Of each satellite. Its code biases follow, if it ends in their count."""


def _ssr_layouts(system: str, kinds: Sequence[int], issue_bits: int = 8) -> dict[int, _Layout]:
    """The kinds are those of orbit, clock, both, high-rate clock, code biases and accuracy."""
    plain, orbit = _EPOCH + _SOLUTION + _COUNT, _fields(("issue", issue_bits)) + _SHIFT
    framed = _EPOCH + (_DATUM + _SOLUTION if kinds[0] > 1000 else _SOLUTION + _DATUM) + _COUNT
    heads = framed, plain, framed, plain, plain, plain
    bodies = orbit, _CLOCK, orbit + _CLOCK, _HIGH_RATE, _BIAS_COUNT, _ACCURACY
    rows = zip(kinds, heads, bodies, strict=True)
    return {kind: _Layout(system, head, _NUMBER + body) for kind, head, body in rows}


# By message number, or by 4076's subtype.
_LAYOUTS = {
    1019: _Layout("G", _EPHEMERIS),
    _FNAV_MESSAGE: _Layout("E", _GALILEO + _fields(("health", 3), ("reserved", 7))),
    _INAV_MESSAGE: _Layout("E", _GALILEO + _fields(("clock_issue", -10, 2**-32), ("health", 6))),
    **_ssr_layouts("G", (1057, 1058, 1060, 1062, 1059, 1061)),
    **_ssr_layouts("E", (1240, 1241, 1243, 1245, 1242, 1244), issue_bits=10),
    **_ssr_layouts("G", (21, 22, 23, 24, 25, 27)),
    **_ssr_layouts("E", (61, 62, 63, 64, 65, 67)),
}
# The tables of `Broadcast`, by the name of their first field, with their widths.
_TABLES = {"issue": 7, "c0": 3, "high_rate": 1, "biases": 2, "accuracy": 1}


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
    biases: Corrections
    """A row for each signal: its number, and what to add to its code."""
    accuracies: Corrections
    """The user range accuracy, as the six bits of its class and value."""


def join_streams(parts: Sequence[Broadcast]) -> Broadcast:
    def joined(table: str) -> Corrections:
        tables = [vars(getattr(part, table)).values() for part in parts]
        return Corrections(*map(np.concatenate, zip(*tables, strict=True)))

    records = join_ephemerides([part.ephemerides for part in parts])
    return Broadcast(records, *(joined(table.name) for table in fields(Broadcast)[1:]))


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
    repeats = set()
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
        _, head, each = _LAYOUTS[kind]
        try:
            values, left = _unpack(bits, left, head, optional=False)
            header = {field.name: value for field, value in zip(head, values, strict=True)}
            rows: list[list[float]] = []
            if has_biases := each[1:] == _BIAS_COUNT:
                if (said := (kind, header["second"] // BIAS_STEP_S, bits % (1 << left))) in repeats:
                    continue
                repeats.add(said)
            for _ in range(int(header.get("count", 0))):
                values, left = _unpack(bits, left, each)
                rows += [] if has_biases else [values]
                for _ in range(int(values[1]) if has_biases else 0):
                    bias, left = _unpack(bits, left, _BIAS)
                    rows.append([values[0], *bias])
        except ValueError:  # shorter than its own header says
            continue
        yield kind, header, rows


def _unpack(
    bits: int, left: int, layout: Sequence[_Field], optional: bool = True
) -> tuple[list[float], int]:
    values = []
    for _, size, unit in layout:
        width = abs(size)
        left -= width
        raw = bits >> left & (1 << width) - 1
        if size < 0 and raw >> width - 1:
            raw -= 1 << width
        # The most negative value marks a correction that is not available.
        missing = optional and raw == -(1 << width - 1)
        values.append(math.nan if missing else raw * unit)
    return values, left


def read_rtcm(data: bytes, near: np.datetime64) -> Broadcast:
    """The messages carry no date: it comes from the ephemerides' week, or else from `near`."""
    messages = list(_messages(list(dict.fromkeys(split_frames(data)[0]))))
    now_s = float(seconds_since(GPS_EPOCH, np.array([near]))[0])
    heard = [(kind, header) for kind, header, _ in messages if "toc" in header]
    if heard:
        # Galileo's weeks began with GPS week 1024.
        sent_s = [_nearest(h["week"] * WEEK_S + h["toc"], now_s, 1024 * WEEK_S) for _, h in heard]
        now_s = float(np.median(sent_s))
    tables: dict[str, list[list[float]]] = {name: [] for name in _TABLES}
    for kind, header, rows in messages:
        if not rows:
            continue
        time_s = _nearest(header["second"], now_s, WEEK_S)
        solution = 16 * (16 * header["provider"] + header["solution"]) + header["ssr_issue"]
        lead = [time_s, solution, UPDATE_INTERVALS_S[int(header["interval"])]]
        first = _first_satellite(kind)
        for at, field in enumerate(_LAYOUTS[kind].each):
            if width := _TABLES.get(field.name):
                tables[field.name] += [[*lead, first + r[0], *r[at : at + width]] for r in rows]
    parts = (_corrections(tables[name], width) for name, width in _TABLES.items())
    return Broadcast(_ephemerides(heard, now_s), *parts)


def _first_satellite(kind: int) -> int:
    return satellite_id(f"{_LAYOUTS[kind].system}00")


def _nearest(value: float, near: float, period: float) -> float:
    return value + period * round((near - value) / period)


def _instants(whole_seconds: Floats) -> Times:
    return GPS_EPOCH + whole_seconds.astype("timedelta64[s]")


def _corrections(rows: list[list[float]], width: int) -> Corrections:
    table = np.array(rows).reshape(-1, 4 + width)
    solution, satellite = table[:, [1, 3]].T.astype(np.int64)
    return Corrections(_instants(table[:, 0]), satellite, solution, table[:, 2], table[:, 4:])


def _ephemerides(heard: list[tuple[int, dict[str, float]]], now_s: float) -> Ephemerides:
    sources = {_FNAV_MESSAGE: {"l2_codes": FNAV}, _INAV_MESSAGE: {"l2_codes": INAV}}
    named = [{**header, **sources.get(kind, {})} for kind, header in heard]
    values = np.array([[own.get(name, 0.0) for name in FIELDS] for own in named], float)
    satellite = np.array([_first_satellite(k) + int(h["number"]) for k, h in heard], np.int64)
    time = _instants(np.array([_nearest(own["toc"], now_s, WEEK_S) for own in named]))
    return refer_to_e5a(Ephemerides(satellite, time, values.reshape(-1, len(FIELDS))))


def format_message(
    kind: int, header: Mapping[str, float], rows: Sequence[Sequence[float]] = ()
) -> bytes:
    """A frame of that message number or 4076 subtype. Fields missing from `header` are zero.

    A row of code biases has the satellite, their count, and then each signal and its bias.
    """
    _, head, each = _LAYOUTS[kind]
    header = {**header, "count": len(rows)}
    pairs = [(field, header.get(field.name, 0)) for field in head]
    for row in rows:
        biases = _BIAS * int(row[1]) if each[1:] == _BIAS_COUNT else ()
        pairs += zip(each + biases, row, strict=True)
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
    """Of a GPS satellite."""
    week, toc = divmod(seconds_since(GPS_EPOCH, records.clock_time)[row], WEEK_S)
    header = dict(zip(FIELDS, records.values[row], strict=True))
    header |= {
        "number": records.satellite[row] % 100,
        "week": week % 1024,
        "toc": toc,
        "accuracy": 0,
    }
    return format_message(1019, header)
