"""Finding the header of a table of fixes, and what its names say of units, frame and time."""

import csv
import re
from typing import NamedTuple

METRES = {"m": 1.0, "km": 1e3, "cm": 1e-2, "mm": 1e-3}
_MOST_TITLE_LINES, _LONGEST_HEADER = 60, 8000
_SPELLED = {
    r"kilomet(er|re)s?": "km",
    r"met(er|re)s?": "m",
    r"gpst": "gps",
    r"(time|date)stamp|datetime|epoch|utcg?(?=$)": r"time \g<0>",
}
_FRAMES = {
    **dict.fromkeys(("ecef", "ecf", "itrf", "wgs", "fixed"), "ITRF"),
    **dict.fromkeys(("gcrf", "gcrs", "icrf"), "GCRF"),
    **dict.fromkeys(("eme", "j"), "EME2000"),
    **{name: name.upper() for name in ("eci", "teme", "tod")},
}
_BESIDE_AN_AXIS = {*METRES, *_FRAMES, "pos", "position", "r", "p", "gps", "gnss", "nav", "fix"}
_OF_VELOCITY = {"v", "vel", "velocity", "dot"}
_PER_SECOND = {"s", "sec", "per", "mps"}
_OF_WEEK = {"tow", "sow", "itow"}
_OF_TIME = {"time", "t", "utc", "mjd", "unix", "seconds"}
_SYSTEMS = "utc", "tai", "tt", "gps"


class Columns(NamedTuple):
    line: int
    """Of the header, from zero."""
    delimiter: str
    words: list[set[str]]
    """Of each column's name."""
    time: list[int]
    """One column, or a date and a time of day, or a week and a time of week."""
    position: list[int]
    velocity: list[int]

    @property
    def by_week(self) -> bool:
        return len(self.time) == 2 and "date" not in self.words[self.time[0]]

    @property
    def time_words(self) -> set[str]:
        return set().union(*(self.words[column] for column in self.time))

    @property
    def time_system(self) -> str | None:
        said = self.time_words | ({"utc"} if "unix" in self.time_words else set())
        return next((name.upper() for name in _SYSTEMS if name in said), None)

    @property
    def frame(self) -> str | None:
        return next(
            (_FRAMES[w] for w in sorted(self.words[self.position[0]]) if w in _FRAMES), None
        )

    def unit(self, column: int) -> str | None:
        return next((unit for unit in METRES if unit in self.words[column]), None)


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return line.split()
    if '"' not in line:
        return line.split(delimiter)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []


def find_columns(lines: list[str]) -> Columns | None:
    """By the first line that names a time, x, y and z. Titles and comments may come before it."""
    for index, line in enumerate(lines[:_MOST_TITLE_LINES]):
        if len(line) > _LONGEST_HEADER or not set("xyz") <= set(line.lower()):
            continue
        for delimiter in ",;\t| ":
            names = split(line.lstrip("#% ") if line[:1] in "#%" else line, delimiter)
            words = [_words(name) for name in names]
            position, time = _axes(words, velocity=False), _time(words)
            # A comment may describe the columns in a sentence, but no row of numbers matches that.
            if position and time and (line[0] not in "#%" or _has_rows(lines[index + 1 :])):
                return Columns(index, delimiter, words, time, position, _axes(words, velocity=True))
    return None


def _has_rows(lines: list[str]) -> bool:
    return not any(set("xyz") <= set(line.lower()) for line in lines[:3])


def _words(name: str) -> set[str]:
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()
    name = re.sub(r"\b(ecef|pos|vel|[vrp])([xyz])\b", r"\1 \2", re.sub("[^a-z]+", " ", name))
    name = re.sub(r"\b([xyz])(ecef|pos|vel|dot)\b", r"\1 \2", name).strip()
    for pattern, plain in _SPELLED.items():
        name = re.sub(pattern, plain, name)
    return set(name.replace("utcg", "utc").split())


def _axes(words: list[set[str]], velocity: bool) -> list[int]:
    """Nothing unless there are all three. Of several frames, the Earth-fixed one."""
    allowed = _BESIDE_AN_AXIS | (_OF_VELOCITY | _PER_SECOND if velocity else set())
    found = []
    for axis in "xyz":
        named = [
            (any(_FRAMES.get(word, "ITRF") != "ITRF" for word in own), column)
            for column, own in enumerate(words)
            if own - allowed == {axis} and bool(own & _OF_VELOCITY) == velocity
        ]
        found += [min(named)[1]] if named else []
    return found if len(found) == 3 else []


def _time(words: list[set[str]]) -> list[int]:
    def having(wanted: set[str]) -> list[int]:
        return [column for column, own in enumerate(words) if own & wanted]

    weeks = having({"week", "wn"})
    within = having(_OF_WEEK) or [c for c in weeks if words[c] & _OF_TIME]
    within = within or having({"seconds", "sec"})
    if within and (weeks := [column for column in weeks if column not in within]):
        return [weeks[0], within[0]]
    times = sorted(having(_OF_TIME), key=lambda column: "gps" not in words[column])
    dates = [column for column in having({"date"}) if "time" not in words[column]]
    return [*dates[:1], *[column for column in times if column not in dates][:1]]
