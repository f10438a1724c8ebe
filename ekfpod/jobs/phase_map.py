"""The phasemap job: a receiver antenna's pattern from the residuals of many arcs."""

import os
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ekfpod.base.errors import InputError
from ekfpod.base.journal import Journal
from ekfpod.dynamics.attitude import require_attitude
from ekfpod.estimators.solution import Solution, require_whole
from ekfpod.formats.antex import Pattern, PhaseCentre, format_antex
from ekfpod.formats.atomic import staged
from ekfpod.jobs.inputs.gather import PathLike
from ekfpod.jobs.orbits import load
from ekfpod.measurements.phase_map import GRID_DEG, SkySums, antenna_name
from ekfpod.measurements.reasons import Reason
from ekfpod.measurements.tracking import Combination
from ekfpod.systems.registry import SYSTEMS

Run = PathLike | Solution
_FEWEST_RESIDUALS = 100_000
_SAME = "antenna_offset_m", "antenna_boresight", "antenna_galileo_shift_m"


def phase_map(
    runs: Run | Iterable[Run], out: PathLike, *, width_deg: float = 3.0
) -> dict[str, Any]:
    """Write the map as ANTEX, named after the marker, and return its figures.

    `runs` are solutions, ``states.h5`` files or folders with such files at any depth. A map that a
    run already applied is part of the new one, so the job can be repeated to refine it.
    """
    if not 1 <= width_deg <= 30:
        raise InputError(f"The width of {width_deg:g}° is not valid. Give 1 to 30.")
    sums: dict[str, SkySums] = defaultdict(SkySums)
    first, arcs, count, journal = None, 0, 0, Journal()
    for name, solution in _solutions(
        [runs] if isinstance(runs, str | os.PathLike | Solution) else runs
    ):
        first = first or solution
        require_whole(solution, "a phase map", name)
        _require_alike(name, solution, first)
        require_attitude(solution.summary.get("attitude"), f"A map from {name}")
        table = solution.measurements
        total_m = table["phase_residual_m"] + table.get("phase_map_m", 0.0) + _absorbed_m(table)
        total_m += _in_biases_m(solution)
        for letter in SYSTEMS:
            own = (table["phase_status"] == Reason.USED) & (
                table["satellite"].astype("U1") == letter
            )
            if own.any():
                sums[letter].add(
                    table["elevation_deg"][own], table["azimuth_deg"][own], total_m[own]
                )
                count += int(own.sum())
        arcs += 1
    if first is None:
        raise InputError(
            "There is no states.h5 among the runs. Give the folders that smooth wrote."
        )
    if count < _FEWEST_RESIDUALS:
        journal.warn(f"{count:,} residuals make a noisy map. Give a week of arcs or more.")
    mask_deg = min(first.settings["measurements"]["elevation_mask_deg"], 0.0)
    zenith_deg = np.arange(0, 90 - mask_deg + GRID_DEG - 1e-6, GRID_DEG)
    tables_m = {letter: own.smoothed_m(zenith_deg, width_deg) for letter, own in sums.items()}
    signals = {
        f"{letter}{band:02}": PhaseCentre(np.zeros(3), table_m)
        for letter, table_m in tables_m.items()
        for band in list(SYSTEMS[letter].frequency_hz)[:3]
    }
    pattern = Pattern(antenna_name(first.summary["marker"]), np.radians(zenith_deg), signals)
    comments = [
        f"Estimated by ekfpod from {count} residuals in {arcs} arcs.",
        "Every frequency holds the ionosphere-free values.",
        "Azimuths run clockwise from body X, seen from the sky.",
    ]
    with staged(Path(out).parent) as folder:
        (folder / Path(out).name).write_text(format_antex([pattern], comments), encoding="ascii")
    return {
        "antenna": pattern.name,
        "arcs": arcs,
        "residuals": count,
        "rms_m": {k: float(np.sqrt(np.mean(table_m**2))) for k, table_m in tables_m.items()},
        "warnings": journal.warnings,
    }


def _absorbed_m(table: dict[str, np.ndarray]) -> np.ndarray | float:
    """The range error's change in each pass. It takes up the slow part of an unmapped pattern."""
    if (error_m := table.get("range_error_m")) is None:
        return 0.0
    number = table["pass"] + 1
    return error_m - (np.bincount(number, error_m) / np.maximum(np.bincount(number), 1))[number]


def _in_biases_m(solution: Solution) -> np.ndarray | float:
    """A bias takes up the pattern's mean along its pass. Only its integers can show that."""
    if (misfit_m := solution.passes.get("misfit_m")) is None:
        return 0.0
    return np.append(np.nan_to_num(misfit_m), 0.0)[solution.measurements["pass"]]


def _solutions(runs: Iterable[Run]) -> Iterator[tuple[str, Solution]]:
    for run in runs:
        if isinstance(run, Solution):
            yield "A solution", run
            continue
        for path in sorted(Path(run).rglob("states.h5")) if Path(run).is_dir() else [Path(run)]:
            if not (solution := load(path)).summary["failures"]:
                yield str(path), solution


def _require_alike(name: str, solution: Solution, first: Solution) -> None:
    if solution.summary["measurements"] != Combination.DUAL.value:
        raise InputError(f"{name} has no phase on two frequencies. Leave it out.")
    markers = [own.summary["marker"] for own in (solution, first)]
    if markers[0].upper() != markers[1].upper():
        raise InputError(
            f'{name} is of "{markers[0]}", and the first run of "{markers[1]}". Give one.'
        )
    for key in _SAME:
        if (
            len(
                {str(own.settings["spacecraft"].get(key) or [0.0] * 3) for own in (solution, first)}
            )
            > 1
        ):
            raise InputError(f"{name} has another spacecraft.{key} than the first run. Use one.")
