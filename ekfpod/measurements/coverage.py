"""Telling the user which measurements the products and the ANTEX file cannot serve."""

from collections.abc import Sequence

import numpy as np

from ekfpod.base.arrays import Bools, Bytes, Ints, runs
from ekfpod.base.display import first_few
from ekfpod.base.errors import InputError
from ekfpod.base.journal import Journal, Topic
from ekfpod.base.satellites import SYSTEM_NAMES, in_system, list_satellites
from ekfpod.earth.time import after, describe_span
from ekfpod.formats.antex import SatelliteAntenna
from ekfpod.measurements.reasons import Reason, reject
from ekfpod.measurements.tracking import Tracking
from ekfpod.systems.registry import SYSTEMS


def in_served_systems(tracking: Tracking, status: Bytes, journal: Journal) -> Bools:
    """False for a system that the products leave out altogether, if they serve another."""
    kept, served = np.ones(status.size, dtype=bool), status == Reason.USED
    for letter in SYSTEMS if served.any() else ():
        if (own := in_system(tracking.satellite, letter)).any() and not served[own].any():
            kept &= ~own
            journal.note(
                f"Skipped {own.sum()} {SYSTEM_NAMES[letter]} records: the orbits or the clocks "
                "leave that system out.",
                Topic.SKIPPED,
            )
    return kept


def report_coverage(
    tracking: Tracking, status: Bytes, origin: np.datetime64, journal: Journal
) -> None:
    tag_s, epoch = np.unique(tracking.tag_s, return_inverse=True)
    served = np.bincount(epoch, status == Reason.USED) > 0
    times = after(origin, tag_s)
    if not served.any():
        lacking = "orbits" if (status == Reason.NO_ORBIT).all() else "clocks"
        raise InputError(
            f"The GPS {lacking} cover none of the observed satellites in "
            f"{describe_span(times[0], times[-1])}. Give products for that span, with at least "
            "eight orbit epochs."
        )
    if dropped := runs(~served):
        spans = first_few([describe_span(times[a], times[b]) for a, b in dropped])
        journal.warn(
            f"Dropped {np.count_nonzero(~served)} epochs that the GPS products do not cover: "
            f"{spans}. Add products for that time.",
            Topic.UNCOVERED,
        )
    for reason, name in (
        (Reason.NO_ORBIT, "no orbit"),
        (Reason.NO_CLOCK, "no clock"),
        (Reason.UNHEALTHY, "an unhealthy flag"),
    ):
        if (lacking_rows := (status == reason) & served[epoch]).any():
            journal.warn(
                f"Dropped {np.count_nonzero(lacking_rows)} records of "
                f"{list_satellites(tracking.satellite[lacking_rows].tolist())}, for which the "
                f"products have {name}.",
                Topic.UNCOVERED,
            )


def reject_unused_blocks(
    status: Bytes,
    antenna: Ints,
    entries: Sequence[SatelliteAntenna | None],
    journal: Journal | None,
) -> None:
    """Where a satellite's number does not tell that it is of no use, its entry does."""
    for index, entry in enumerate(entries):
        if entry and entry.block.startswith(SYSTEMS[chr(entry.satellite // 100)].unused_blocks):
            reject(status, own := antenna == index, Reason.NO_ANTENNA)
            if journal and own.any():
                journal.note(
                    f"Skipped {own.sum()} records of {list_satellites([entry.satellite])}: it is a "
                    f"{entry.block} satellite, and those are not supported.",
                    Topic.SKIPPED,
                )


def reject_unknown_antennas(
    status: Bytes,
    unknown: Bools,
    satellite: Ints,
    antennas: Sequence[SatelliteAntenna],
    journal: Journal | None,
) -> Bools:
    """Without its phase centre, a satellite's range is wrong by decimetres that vary.

    A system whose antennas lie nearly alike can do without. Returns the links that must.
    """
    unknown, spared = unknown & (status == Reason.USED), np.zeros(status.size, dtype=bool)
    listed = {chr(antenna.satellite // 100) for antenna in antennas}
    for letter, system in SYSTEMS.items():
        if letter in listed or not (own := unknown & in_system(satellite, letter)).any():
            continue
        if system.antennas_alike:
            spared |= own
            outcome = "their phase has errors of centimetres and counts for less"
        elif letter != "G" and ((status == Reason.USED) & ~unknown).any():
            reject(status, own, Reason.NO_ANTENNA)
            outcome = f"their {own.sum()} records are dropped"
        else:
            continue
        unknown &= ~own
        if journal:
            journal.warn(
                f"The ANTEX file has no {system.name} satellites, so {outcome}. Give the whole "
                "ANTEX file."
            )
    others = np.count_nonzero((status == Reason.USED) & ~spared)
    reject(status, unknown, Reason.NO_ANTENNA)
    if journal is None:
        return spared
    names = list_satellites(satellite[unknown].tolist())
    if np.count_nonzero(unknown) > 0.5 * others:
        raise InputError(
            f"The ANTEX file has no entry valid on this date for {names}. Give the ANTEX file that "
            "the orbit products were made with."
        )
    if unknown.any():
        journal.warn(
            f"Dropped {names}: the ANTEX file has no entry valid on this date.", Topic.UNCOVERED
        )
    return spared
