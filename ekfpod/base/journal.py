"""What a job has to tell its user. The library never prints: it logs to ``ekfpod``."""

import copy
import enum
import logging
from dataclasses import dataclass, field

STAGE = 15
"""The logging level of progress messages, between DEBUG and INFO."""

_log = logging.getLogger("ekfpod")
_log.addHandler(logging.NullHandler())


class Topic(enum.Enum):
    """What a message is about, for code that must tell. No code reads a message's text."""

    SKIPPED = enum.auto()
    UNCOVERED = enum.auto()
    CLOCK_JUMPS = enum.auto()
    CLOCK_HOLES = enum.auto()
    CODE_BIASES = enum.auto()
    TRANSMITTER_YAW = enum.auto()
    TRANSMITTER_ANTENNAS = enum.auto()
    ANTENNA_OFFSET = enum.auto()
    ATTITUDE = enum.auto()
    ATTITUDE_GAPS = enum.auto()
    ACCELEROMETER_GAPS = enum.auto()
    TRACKING_GAPS = enum.auto()
    MANOEUVRES = enum.auto()
    PROCESS_NOISE = enum.auto()
    POOR_FIT = enum.auto()


@dataclass
class Journal:
    """Warnings, notes and the files read, each kept once, for the summary and the HDF5 log."""

    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    inputs: dict[str, str] = field(default_factory=dict)
    """The SHA-256 of each file read, by path."""

    quiet: bool = False
    """Keep, and do not log."""
    topics: dict[str, Topic] = field(default_factory=dict)
    """Of the messages that have one."""

    def warn(self, message: str, topic: Topic | None = None) -> None:
        """Something that may make the result worse than the user expects."""
        if message not in self.warnings:
            self.warnings.append(message)
            self._log(logging.WARNING, message, topic)

    def note(self, message: str, topic: Topic | None = None) -> None:
        """A choice made for the user that does no harm."""
        if message not in self.notes:
            self.notes.append(message)
            self._log(logging.INFO, message, topic)

    def stage(self, name: str, count: tuple[int, ...] | None = None) -> None:
        """The step that runs now and, if it has parts, how many are done of how many."""
        if not self.quiet:
            _log.log(STAGE, name, extra={"count": count})

    def warned_of(self, *topics: Topic) -> list[str]:
        return [warning for warning in self.warnings if self.topics.get(warning) in topics]

    def _log(self, level: int, message: str, topic: Topic | None) -> None:
        if topic:
            self.topics[message] = topic
        if not self.quiet:
            _log.log(level, message)

    def adopt(self, other: "Journal", whose: str = "") -> None:
        """Take over what a quiet journal has kept."""
        self.inputs |= other.inputs
        for note in other.notes:
            self.note(f"{whose}: {note}" if whose else note, other.topics.get(note))
        for warning in other.warnings:
            self.warn(f"{whose}: {warning}" if whose else warning, other.topics.get(warning))

    def copy(self) -> "Journal":
        return copy.deepcopy(self)
