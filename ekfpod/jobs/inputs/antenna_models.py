"""Each day's products with the ANTEX file that they were made with."""

from dataclasses import replace

import numpy as np

from ekfpod.base.arrays import Times
from ekfpod.earth.time import SECOND
from ekfpod.formats.antex import ALWAYS, SatelliteAntenna
from ekfpod.formats.sp3 import Orbits, predates_igs05, realisation

NO_ANTEX = (
    "NO ANTEX FILE with satellite antennas is given. The GPS phase centres lie up to 2.7 m from "
    "the orbits' centres of mass, so expect errors of decimetres. Add the ANTEX file that the "
    "products were made with."
)
RELATIVE_MODEL = (
    "are older than igs05, and were made with the relative antenna model. They need the IGS's "
    "igs_01.atx; a later one goes only with reprocessed products."
)


def match_antennas(
    antennas: list[SatelliteAntenna], orbits: Orbits, span: Times | None = None
) -> tuple[list[SatelliteAntenna], str | None]:
    """For each stretch of the products, those of its own model, or else all with a warning.

    Products outside the `span` have no say.
    """
    if not antennas:
        return [], NO_ANTEX
    eras = list(orbits.conventions)
    if span is not None:
        first = max((i for i, era in enumerate(eras) if era[0] <= span[0]), default=0)
        eras = eras[first : first + 1] + [era for era in eras[first + 1 :] if era[0] < span[1]]
    edges = [ALWAYS[0], *(era[0] for era in eras[1:]), ALWAYS[1]]
    chosen, warnings = list[SatelliteAntenna](), list[str]()
    for (_, frame, model), start, end in zip(eras, edges, edges[1:], strict=False):
        own, warning = _of_model(antennas, frame, model)
        warnings += [warning] if warning else []
        chosen += _within(own, start, end - SECOND) if len(eras) > 1 else own
    return chosen, " ".join(dict.fromkeys(warnings)) or None


def _of_model(
    antennas: list[SatelliteAntenna], frame: str, model: str
) -> tuple[list[SatelliteAntenna], str | None]:
    """Those of the very issue that the products name come last, and so win."""
    wanted = realisation(model) or realisation(frame)
    if not (wanted or predates_igs05(frame)):
        return antennas, None
    families = [realisation(antenna.model) for antenna in antennas]
    matching = [a for a, own in zip(antennas, families, strict=True) if own in (wanted, None)]
    if matching:
        return sorted(matching, key=lambda own: own.model.upper() == model.upper()), None
    given = f"the ANTEX file is igs{families[-1]}.atx"
    if not wanted:
        return antennas, f"The products in {frame} {RELATIVE_MODEL} But {given}."
    return antennas, (
        f"The products were made with igs{wanted}.atx, and {given}. That can move the orbit by "
        "centimetres. Give the one that matches."
    )


def _within(
    antennas: list[SatelliteAntenna], start: np.datetime64, end: np.datetime64
) -> list[SatelliteAntenna]:
    return [
        replace(own, valid_from=max(own.valid_from, start), valid_until=min(own.valid_until, end))
        for own in antennas
        if own.valid_from <= end and own.valid_until >= start
    ]
