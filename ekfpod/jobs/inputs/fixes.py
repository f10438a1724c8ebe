"""The fixes among the inputs of a job."""

from pathlib import Path

import numpy as np

from ekfpod.base.errors import InputError
from ekfpod.base.journal import Journal
from ekfpod.formats.fixes import Conventions, Fixes, join_fixes, read_fixes, tidied
from ekfpod.formats.source import Kind, Source, identify
from ekfpod.jobs.inputs.gather import Gathered
from ekfpod.jobs.orbits import read_one_orbit
from ekfpod.scenario.settings import Settings


def conventions(settings: Settings) -> Conventions:
    return Conventions(*(getattr(settings.fixes, key) for key in Conventions._fields))


def read_fix_file(path: Path, settings: Settings, journal: Journal) -> Fixes:
    """A table, or an orbit in any format."""
    if identify(path) not in (Kind.ORBITS, Kind.LOW_ORBIT, Kind.STATES):
        return read_fixes(Source.open(path, journal, Kind.FIXES), conventions(settings))
    orbit = read_one_orbit(path, settings.spacecraft.sp3_id, journal)
    return tidied(orbit.time, np.hstack([orbit.position_m, orbit.velocity_m_s]))


def load_fixes(gathered: Gathered, settings: Settings) -> Fixes:
    paths = gathered.files[Kind.FIXES]
    if named := settings.fixes.file:
        for path in (path for path in paths if path.resolve() != named.resolve()):
            gathered.skip(path, "fixes.file names another")
        paths = [named]
    fixes = join_fixes([read_fix_file(path, settings, gathered.journal) for path in paths])
    if not fixes.time.size:
        raise InputError(f"No row of {paths[0]} has a position. Give a span in which there are.")
    return fixes
