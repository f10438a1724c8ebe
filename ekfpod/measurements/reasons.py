"""Why a measurement was not used. The numbers are stored in files: add to them, never change."""

import enum

import numpy as np

from ekfpod.base.arrays import Bools, Bytes


class Reason(enum.IntEnum):
    USED = 0
    NOT_OBSERVED = 1
    NO_ORBIT = 2
    NO_CLOCK = 3
    NO_ANTENNA = 4
    LOW_ELEVATION = 5
    WEAK_SIGNAL = 6
    TOO_FEW_SATELLITES = 7
    CODE_RESIDUAL = 8
    PHASE_JUMP = 9
    SHORT_PASS = 10
    INNOVATION = 11
    MISSING_SIGNAL = 12
    UNHEALTHY = 13
    NOT_STARTED = 14


MEANINGS = {
    Reason.USED: "used",
    Reason.NOT_OBSERVED: "not observed",
    Reason.NO_ORBIT: "no GPS orbit",
    Reason.NO_CLOCK: "no GPS clock",
    Reason.NO_ANTENNA: "no ANTEX entry",
    Reason.LOW_ELEVATION: "below the elevation mask",
    Reason.WEAK_SIGNAL: "weak signal",
    Reason.TOO_FEW_SATELLITES: "too few satellites for a clock",
    Reason.CODE_RESIDUAL: "code far from the first orbit",
    Reason.PHASE_JUMP: "phase jump",
    Reason.SHORT_PASS: "alone in its pass",
    Reason.INNOVATION: "failed the filter's screening",
    Reason.MISSING_SIGNAL: "a signal is missing",
    Reason.UNHEALTHY: "unhealthy satellite",
    Reason.NOT_STARTED: "before the navigator had started",
}


def reject(status: Bytes, failing: Bools, reason: Reason) -> None:
    """Give the reason to failing rows that have none yet."""
    status[failing & (status == 0)] = reason.value  # numpy is slow to read an enum


def count_reasons(status: Bytes) -> dict[str, int]:
    """Rejections by name, most frequent first. What was never observed was not rejected."""
    counts = np.bincount(status.ravel(), minlength=len(Reason)).tolist()
    found = [r for r in Reason if counts[r] and r > Reason.NOT_OBSERVED]
    return {
        reason.name.lower(): counts[reason] for reason in sorted(found, key=lambda r: -counts[r])
    }
