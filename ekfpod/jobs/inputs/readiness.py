"""What a set of files lacks for a run, and what would make the orbit better."""

from collections.abc import Callable, Iterator, Sequence
from itertools import chain
from typing import Any

import numpy as np

from ekfpod.base.arrays import Times
from ekfpod.base.errors import InputError
from ekfpod.base.journal import Journal
from ekfpod.base.satellites import list_satellites
from ekfpod.earth.time import SECOND, describe_span, midnight
from ekfpod.formats.rinex_clock import join_clocks
from ekfpod.formats.rinex_nav import join_ephemerides
from ekfpod.formats.source import Kind
from ekfpod.formats.sp3 import join_orbits
from ekfpod.formats.vehicles import require_prns
from ekfpod.jobs.inputs.antenna_models import match_antennas
from ekfpod.jobs.inputs.contents import Contents
from ekfpod.jobs.inputs.data import NO_CLOCKS
from ekfpod.jobs.inputs.products import ProductFiles
from ekfpod.measurements.sanity.fits import Sky
from ekfpod.measurements.signals import choose_signals
from ekfpod.scenario.settings import Settings
from ekfpod.systems.registry import any_system, why_skipped

_EPHEMERIS_REACH = 7200 * SECOND
_SOME = 0.05
"""Products may miss so much of the observed span unremarked: a daily file ends at 23:45."""


def judge_readiness(files: Sequence[Contents], settings: Settings) -> tuple[list[str], list[str]]:
    """What is missing, without which there is no orbit, and advice."""
    held = {kind: [own.data for own in files if own.kind == kind] for kind in Kind}
    wanted = (settings.spacecraft.marker or "").upper()
    receivers = [own for own in held[Kind.OBSERVATIONS] if wanted in ("", own.marker.upper())]
    if not held[Kind.OBSERVATIONS] and (held[Kind.FIXES] or settings.fixes.file):
        has_any = settings.fixes.file or any(own.time.size for own in held[Kind.FIXES])
        return [] if has_any else ["Fixes: no row of the tables has a position."], []
    if not receivers:
        whose = f' of "{settings.spacecraft.marker}"' if wanted else ""
        missing = [f"Observations{whose}: the receiver's RINEX or GPS1B file."]
        if not (held[Kind.ORBITS] or held[Kind.NAVIGATION]):
            missing.append("Orbits of the navigation satellites: an SP3 or a navigation file.")
        return missing, []
    missing, advice = [], []
    if len(markers := sorted({own.marker.upper() for own in receivers})) > 1:
        advice.append(f"There are several receivers, {', '.join(markers)}: set spacecraft.marker.")
    time = np.unique(np.concatenate([own.time for own in receivers]))
    span, fetch = describe_span(time[0], time[-1]), f"ekfpod fetch {time[0].astype('M8[D]')}"
    signals = {
        satellite: found
        for own in receivers
        for satellite in np.unique(own.satellite).tolist()
        if not why_skipped(satellite, time[0])
        and (
            found := choose_signals(
                own, np.flatnonzero(own.satellite == satellite), chr(satellite // 100)
            )
        )
    }
    if not signals:
        return [f"{any_system()} code on L1: the observations have none."], advice
    if not any(len(own) == 2 and own[0].phase and own[1].phase for own in signals.values()):
        advice.append("There is no phase on two frequencies, so the orbit will be coarser.")

    precise = _share(time, [own.time for own in held[Kind.ORBITS]])
    broadcast = _share(time, [own.clock_time for own in held[Kind.NAVIGATION]], _EPHEMERIS_REACH)
    if not (precise or (broadcast and not held[Kind.ORBITS])):
        missing.append(f"Orbits of the navigation satellites for {span}. Run: {fetch}")
    elif not precise:
        advice.append(f"Broadcast ephemeris gives decimetres. For centimetres, run: {fetch}")
    else:
        clocks = _share(time, [own.time for own in held[Kind.CLOCKS]])
        if held[Kind.CLOCKS] and not clocks:
            missing.append(f"Clocks for {span}: those given are of another time. Run: {fetch}")
        elif not clocks and all(np.isnan(own.clock_s).all() for own in held[Kind.ORBITS]):
            missing.append(NO_CLOCKS)
        elif not clocks:
            advice.append("There is no clock file. The SP3's own sparse clocks will serve.")
        if (least := min(precise, clocks or 1)) < 1 - _SOME:
            advice.append(f"The orbits and clocks cover {least:.0%} of {span}. Add the other days.")
        try:
            require_prns([*held[Kind.ORBITS], *held[Kind.CLOCKS]], chain(*held[Kind.ANTENNAS]))
            advice += _antenna_advice(held, sorted(signals), time)
        except InputError as error:
            missing.append(str(error))
    biased = [s for s, own in signals.items() if any(g.bias_sigma_m(chr(s // 100)) for g in own)]
    if len(biased) > len(signals) / 4 and not held[Kind.BIASES]:
        advice.append("The clocks refer to other codes than these. Add a Bias-SINEX file.")
    craft = settings.spacecraft
    if not (craft.antenna_offset_m or craft.antenna_offset_sigma_m[2] or held[Kind.OFFSETS]):
        advice.append("No antenna offset is set. Set spacecraft.preset, or run: ekfpod init")
    if held[Kind.ACCELEROMETER] and not (held[Kind.ATTITUDE] or settings.spacecraft.attitude):
        missing.append("The attitude, which the accelerometer needs: an SCA1B or AEM file.")
    return missing, advice


def sky_of(files: Sequence[Contents], settings: Settings) -> Sky | None:
    """The products among them, if they are enough to sample."""

    def joined(kind: Kind, join: Callable[[list[Any]], Any]) -> Any:
        parts = [own.data for own in files if own.kind == kind and own.data.satellite.size]
        return join(parts) if parts else None

    orbits, records = joined(Kind.ORBITS, join_orbits), joined(Kind.NAVIGATION, join_ephemerides)
    if not (orbits or records):
        return None
    antennas = [antenna for own in files if own.kind == Kind.ANTENNAS for antenna in own.data]
    origin = midnight(orbits.time[0] if orbits else records.clock_time[0])
    try:
        clocks = joined(Kind.CLOCKS, join_clocks)
        held = ProductFiles(orbits, clocks, records, not orbits, antennas, None, None, None)
        return Sky(held.ready(origin, settings, Journal(quiet=True)).products, origin)
    except InputError:
        return None  # `judge_readiness` says why


def _share(time: Times, spans: Sequence[Times], reach: np.timedelta64 = SECOND) -> float:
    covered = np.zeros(time.size, dtype=bool)
    for own in spans:
        if own.size:
            covered |= (time >= own.min() - reach) & (time <= own.max() + reach)
    return float(covered.mean()) if covered.sum() > 1 else 0.0


def _antenna_advice(held: dict, observed: list[int], time: Times) -> Iterator[str]:
    given = [antenna for listed in held[Kind.ANTENNAS] for antenna in listed]
    orbits, date = join_orbits(held[Kind.ORBITS]), time[time.size // 2]
    antennas, warning = match_antennas(given, orbits, time[[0, -1]])
    if warning:
        yield warning
    valid = {own.satellite for own in antennas if own.valid_from <= date <= own.valid_until}
    if antennas and (lacking := set(observed) - valid):
        yield f"The ANTEX file has no entry on this date for {list_satellites(lacking)}."
