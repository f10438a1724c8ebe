"""RINEX navigation files, versions 2 to 4. Each system's module names the messages to read."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ekfpod.base.arrays import Bools, Floats, Ints, Times
from ekfpod.base.satellites import in_system
from ekfpod.earth.time import to_gps
from ekfpod.formats.joined import joinable
from ekfpod.formats.lines import BLANK, Lines
from ekfpod.formats.source import Source
from ekfpod.systems.registry import SYSTEMS, why_skipped

# The eight lines of a record, four fields to a line; the first field is the satellite and date.
FIELDS = (
    *("", "clock_bias", "clock_drift", "clock_drift_rate"),
    *("issue", "crs", "delta_n", "mean_anomaly"),
    *("cuc", "eccentricity", "cus", "sqrt_a"),
    *("toe", "cic", "node", "cis"),
    *("inclination", "crc", "perigee", "node_rate"),
    *("inclination_rate", "l2_codes", "week", "l2_flag"),
    *("accuracy", "health", "group_delay", "clock_issue"),
    *("transmission", "fit_hours"),
)
# Galileo has its data sources in the place of l2_codes, and a second group delay for clock_issue.
_FOR_E5B = 512
INAV, FNAV = _FOR_E5B + 5, 258
_MESSAGES = re.compile(
    "|".join(
        f"{letter}.. {name}" for letter, own in SYSTEMS.items() for name in own.broadcast.messages
    )
)
_LINES, _WIDTH = 8, 19
_REQUIRED = slice(1, FIELDS.index("l2_codes"))


@dataclass(frozen=True)
class Ephemerides:
    """A row for each record, in the units of the file: seconds, metres and radians."""

    satellite: Ints
    clock_time: Times
    values: Floats

    def __getitem__(self, field: str) -> Floats:
        return self.values[:, FIELDS.index(field)]

    @property
    def is_inav(self) -> Bools:
        return in_system(self.satellite, "E") & (self["l2_codes"] // _FOR_E5B % 2 == 1)

    def take(self, rows: Bools) -> "Ephemerides":
        return Ephemerides(self.satellite[rows], self.clock_time[rows], self.values[rows])


@joinable(lambda parts: join_ephemerides(parts))
def read_navigation(source: Source) -> Ephemerides:
    lines = Lines(source, skip_blank=True)
    body = lines.header_end() + 1
    version = lines.numbers(np.array([0]), 0, 9)[0]
    if not 2 <= version < 5:
        raise lines.error(0, f"RINEX version {version:g} is not read", "Convert it to 3.")
    everything = np.arange(body, len(lines))
    margin = 3 if version < 3 else 4
    opens = lines.characters(everything, margin - 2) != BLANK
    if version < 3:
        first = everything[opens]
    elif version < 4:
        first = np.sort(np.hstack([lines.beginning_with(own.encode(), body) for own in SYSTEMS]))
    else:
        marks = lines.beginning_with(b"> EPH ", body).tolist()
        first = np.array([i + 1 for i in marks if _MESSAGES.match(lines[i], 6)], dtype=np.int64)
    if first.size and first[-1] + _LINES > len(lines):
        raise lines.cut_off("inside its last record", int(first[-1]) - int(version >= 4))
    if not lines.last_is_whole and everything.size and (len(lines[-1].rstrip()) - margin) % _WIDTH:
        raise lines.cut_off("inside its last record", len(lines) - 1)
    for down in range(1, _LINES):
        if (short := opens[first + down - body]).any():
            raise lines.error(int(first[short.argmax()]), f"the record has only {down} of 8 lines")

    values = np.zeros((first.size, len(FIELDS)))
    for index in range(1, len(FIELDS)):
        down, across = divmod(index, 4)
        values[:, index] = lines.numbers(first + down, margin + across * _WIDTH, _WIDTH)
    if (blank := np.isnan(values[:, _REQUIRED]).any(axis=1)).any():
        raise lines.error(
            int(first[blank.argmax()]), "an orbit or clock field of the record is blank"
        )
    if version < 3:
        satellite = 100 * ord("G") + np.nan_to_num(lines.numbers(first, 0, 2)).astype(np.int64)
        columns = [(2, 3), (5, 3), (8, 3), (11, 3), (14, 3), (17, 5)]
    else:
        satellite = lines.satellites(first, 0)
        columns = [(3, 5), (8, 3), (11, 3), (14, 3), (17, 3), (20, 3)]
    date = np.column_stack([lines.numbers(first, *where) for where in columns])
    records = Ephemerides(satellite, lines.times(first, date), np.nan_to_num(values))
    skipped = map(why_skipped, satellite.tolist(), records.clock_time)
    return refer_to_e5a(_like_gps(records.take(np.array([not why for why in skipped], bool))))


def _like_gps(records: Ephemerides) -> Ephemerides:
    """With times in GPS time, and clocks and group delays for the pair of the precise clocks."""
    time, values = records.clock_time.copy(), records.values.copy()
    for letter, system in SYSTEMS.items():
        own = in_system(records.satellite, letter)
        time[own] = to_gps(time[own], system.broadcast.time_scale)
        if system.broadcast.clock_of_second_band:
            first_hz, second_hz = (system.frequency_hz[band] for band in system.clock_bands)
            shift_s = records["group_delay"][own] * first_hz**2 / (first_hz**2 - second_hz**2)
            for field in ("clock_bias", "group_delay"):
                values[own, FIELDS.index(field)] -= shift_s
    return Ephemerides(records.satellite, time, values)


def refer_to_e5a(records: Ephemerides, *, undo: bool = False) -> Ephemerides:
    """An I/NAV clock is for E1 and E5b. The two group delays turn it into that for E1 and E5a."""
    shift_s = (records["group_delay"] - records["clock_issue"]) * records.is_inav
    values = records.values.copy()
    values[:, FIELDS.index("clock_bias")] += -shift_s if undo else shift_s
    return Ephemerides(records.satellite, records.clock_time, values)


def join_ephemerides(parts: Sequence[Ephemerides]) -> Ephemerides:
    return Ephemerides(
        np.concatenate([part.satellite for part in parts]),
        np.concatenate([part.clock_time for part in parts]),
        np.concatenate([part.values for part in parts]),
    )
