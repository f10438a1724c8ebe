"""ICGEM gravity field files, formats 1.0 and 2.0."""

from dataclasses import dataclass

import numpy as np

from ekfpod.base.arrays import Floats, Ints
from ekfpod.base.constants import YEAR_DAYS
from ekfpod.base.errors import InputError
from ekfpod.earth.time import modified_julian_date
from ekfpod.formats.lines import Lines
from ekfpod.formats.source import Source

_ERROR_COLUMNS = {"no": 0, "calibrated_and_formal": 4}


@dataclass(frozen=True)
class GravityField:
    """A field at one date."""

    name: str
    gm_m3_s2: float
    radius_m: float
    tide_system: str
    """As the file says: tide_free, zero_tide, mean_tide or unknown."""
    coefficients: Floats
    """Fully normalised, (degree, order, C or S)."""

    @property
    def degree(self) -> int:
        return len(self.coefficients) - 1


def read_gravity_field(
    source: Source, degree: int, time: np.datetime64, trend_end: np.datetime64 | None = None
) -> GravityField:
    """The field at `time`, to `degree` or as far as the file goes.

    Trends stop at `trend_end`; in format 2.0 they stop at the ends of their own validity.
    """
    lines = Lines(source)
    body = lines.header_end(b"end_of_head") + 1
    header = {w[0]: w[1] for w in (lines[i].split() for i in range(body)) if len(w) > 1}
    try:
        gm, radius, highest = (
            float(header[key].upper().replace("D", "E"))
            for key in ("earth_gravity_constant", "radius", "max_degree")
        )
        degree = min(degree, int(highest))
    except (KeyError, ValueError, OverflowError):
        problem = "the header lacks a valid earth_gravity_constant, radius or max_degree"
        raise lines.error(body - 1, problem) from None
    if not (3.98e14 < gm < 3.99e14 and 6.3e6 < radius < 6.4e6 and degree >= 2):
        raise InputError(f"{source.path} is not a field of the Earth to degree 2 or more.")
    if header.get("norm", "fully_normalized") != "fully_normalized":
        raise InputError(f"{source.path} is not fully normalised. Use a field that is.")
    extra = 4 + _ERROR_COLUMNS.get(header.get("errors", "formal"), 2)
    in_pieces = header.get("format") == "icgem2.0"
    now, trend_now = modified_julian_date(np.array([time, min(time, trend_end or time)]))

    coefficients = np.zeros((degree + 1, degree + 1, 2))
    given = np.zeros((degree + 1, degree + 1), dtype=bool)
    reference_mjd = np.full((degree + 1, degree + 1), np.nan)
    for key in (b"gfc ", b"gfct", b"trnd", b"dot ", b"acos", b"asin"):
        dates = 2 * (key != b"gfc ") if in_pieces else int(key == b"gfct")
        columns = extra + dates + key.startswith(b"a")
        where, fields = _records(lines, body, key, degree, 4 if key == b"gfc " else columns)
        if not where.size:
            continue
        n, m = fields[:, :2].T.astype(np.int64)
        factor = np.ones(n.size)
        since = reference_mjd[n, m]
        trend_until = np.full(n.size, trend_now)
        if dates:
            since = reference_mjd[n, m] = _dates_mjd(lines, where, fields[:, extra])
        if dates == 2:
            until = _dates_mjd(lines, where, fields[:, extra + 1])
            trend_until[:] = np.clip(trend_now, since.min(), np.nextafter(until.max(), 0))
            factor *= (since <= trend_until) & (trend_until < until)
        if key in (b"trnd", b"dot "):
            factor *= (trend_until - since) / YEAR_DAYS
        elif key.startswith(b"a"):
            angle = 2 * np.pi * (now - since) / (YEAR_DAYS * np.maximum(fields[:, -1], 1e-6))
            factor *= np.cos(angle) if key == b"acos" else np.sin(angle)
        else:
            given[n, m] = True
        if np.isnan(factor).any():
            raise lines.error(
                int(where[np.isnan(factor).argmax()]), "no gfct record gives its epoch"
            )
        np.add.at(coefficients, (n, m), factor[:, None] * fields[:, 2:4])
    _check_complete(source, given)
    name = header.get("modelname", source.path.name)
    return GravityField(name, gm, radius, header.get("tide_system", "unknown"), coefficients)


def _records(lines: Lines, body: int, key: bytes, degree: int, count: int) -> tuple[Ints, Floats]:
    where = lines.beginning_with(key, body)
    n, m = lines.words(where, 4, 2).T
    if ((m < 0) | (m > n)).any():
        raise lines.error(int(where[((m < 0) | (m > n)).argmax()]), "the order exceeds the degree")
    where = where[n <= degree]
    return where, lines.words(where, 4, count)


def _dates_mjd(lines: Lines, where: Ints, stamps: Floats) -> Floats:
    """From yyyymmdd.hhmm. Fields that hold "for ever" as 1950 are read as starting in 1970."""
    day, clock = np.divmod(np.rint(np.maximum(stamps, 19_700_101) * 1e4), 1e4)
    parts = [day // 10_000, day // 100 % 100, day % 100, clock // 100, clock % 100, 0 * day]
    return modified_julian_date(lines.times(where, np.column_stack(parts)))


def _check_complete(source: Source, given: np.ndarray) -> None:
    n, m = np.nonzero(~given & np.tri(len(given), dtype=bool))
    missing = np.flatnonzero((n > 2) | ((n == 2) & (m != 1)))  # some fields omit C21 as zero
    if missing.size:
        raise InputError(
            f"{source.path} lacks degree {n[missing[0]]}, order {m[missing[0]]}: it may be cut "
            "off. Copy or download it again, or lower dynamics.gravity_degree."
        )
