"""A satellite's phase map, from one run of its arcs, for the next run to apply."""

from pathlib import Path
from typing import Any

from ekfpod.base.errors import InputError
from ekfpod.base.journal import Journal
from ekfpod.formats.source import Kind, Source
from ekfpod.jobs.campaign.catalogue import Entry
from ekfpod.jobs.campaign.plan import Satellite
from ekfpod.jobs.phase_map import phase_map


def keeping_all(satellite: Satellite) -> Satellite:
    """A map is made of the residuals, whatever the final arcs keep."""
    return satellite._replace(settings=satellite.settings.changed(output={"keep": "all"}))


def with_phase_map(
    satellite: Satellite, rows: list[dict[str, Any]], home: Path, journal: Journal
) -> Satellite:
    """`rows` are those of the run in `home`. The map takes in any that those arcs applied."""
    journal.stage("Mapping the phase")
    own = [row for row in rows if row["satellite"] == satellite.marker and not row["error"]]
    path = home / f"{satellite.name}.atx"
    try:
        figures = phase_map([home / row["folder"] / "states.h5" for row in own], path)
    except InputError as error:
        journal.warn(f"{satellite.marker} gets no phase map: {error}")
        return satellite
    journal.adopt(Journal(warnings=figures["warnings"], quiet=True), satellite.marker)
    entry = Entry(str(path), "", Kind.ANTENNAS.name, Source.open(path, journal).sha256)
    settings = satellite.settings.changed(spacecraft={"antenna": figures["antenna"]})
    return satellite._replace(settings=settings, phase_map=entry)
