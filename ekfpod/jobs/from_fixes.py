"""`smooth`, `filter` and `batch`, where the inputs hold fixes and no observations."""

from typing import Literal

import numpy as np

from ekfpod.analysis.fix_results import assemble, filtered
from ekfpod.earth.time import midnight
from ekfpod.estimators.fixes.arc import estimate
from ekfpod.estimators.fixes.realtime import FixFilter
from ekfpod.estimators.fixes.start import without_products
from ekfpod.estimators.methods import Method
from ekfpod.estimators.solution import Solution
from ekfpod.formats.fixes import Fix
from ekfpod.formats.source import Kind
from ekfpod.jobs.inputs.data import load_rotation
from ekfpod.jobs.inputs.fixes import load_fixes
from ekfpod.jobs.inputs.gather import Gathered
from ekfpod.jobs.inputs.instruments import load_attitudes, with_antenna_offset
from ekfpod.navigator.world import World
from ekfpod.scenario.settings import Settings

_UNUSED = (
    *(Kind.ORBITS, Kind.CLOCKS, Kind.NAVIGATION, Kind.ANTENNAS, Kind.BIASES),
    *(Kind.TRANSMITTER_ATTITUDE, Kind.ACCELEROMETER),
)


def orbit_from_fixes(
    method: Method | Literal["forward"], settings: Settings, gathered: Gathered
) -> Solution:
    gathered.journal.stage("Reading")
    fixes, marker = load_fixes(gathered, settings), settings.spacecraft.marker or ""
    named = settings.fixes.file and settings.fixes.file.resolve()
    gathered.files.pop(Kind.FIXES, None)
    for paths in gathered.files.values():
        paths[:] = [path for path in paths if path.resolve() != named]
    for path in (path for kind in _UNUSED for path in gathered.files[kind]):
        gathered.skip(path, "there are no observations, and fixes need nothing of it")
    gathered.skip_unused()
    span = fixes.time[np.array([0, -1])]
    attitudes, rotation = load_attitudes(gathered, marker, span), load_rotation(gathered, span)
    products = without_products(midnight(span[0]), attitudes, rotation)
    world = World(
        products, with_antenna_offset(settings, gathered, marker), marker, gathered.journal
    )
    if method != "forward":
        return assemble(estimate(fixes, world, method))
    navigator = FixFilter(world, log=[])
    gathered.journal.stage("Filtering forward")
    for time, state in zip(fixes.time, fixes.state, strict=True):
        navigator.step(Fix(time, state[:3], state[3:]))
    smoothed = assemble(outcome := estimate(fixes, world, "smoothed"))
    navigator.coast_to(round(outcome.fit.problem.time_s[-1] / settings.arc.step_s))
    return filtered(navigator, smoothed, fixes.dropped)
