"""Orbits of low-Earth satellites from their own GNSS tracking.

The names here are the whole public API; docs/python.md describes them. They load on first use, so
that ``ekfpod --help`` need not wait for numba.
"""

import importlib
from typing import TYPE_CHECKING, Any

from ekfpod.base.errors import InputError, SolutionError
from ekfpod.base.version import __version__

if TYPE_CHECKING:
    from ekfpod import diagnostics
    from ekfpod.estimators.solution import Solution
    from ekfpod.estimators.tuning.result import Tuning
    from ekfpod.formats.epoch import Epoch
    from ekfpod.formats.fixes import Fix
    from ekfpod.jobs.budget import budget
    from ekfpod.jobs.campaign.run import campaign
    from ekfpod.jobs.determine import batch, smooth
    from ekfpod.jobs.determine import filter as filter
    from ekfpod.jobs.export import export
    from ekfpod.jobs.formation import formation
    from ekfpod.jobs.inputs.check import check
    from ekfpod.jobs.inputs.fetch import fetch
    from ekfpod.jobs.judge_products import judge_products
    from ekfpod.jobs.navigate import Navigator, epochs
    from ekfpod.jobs.orbits import compare, load
    from ekfpod.jobs.phase_map import phase_map
    from ekfpod.jobs.prepare import prepare
    from ekfpod.jobs.simulate import simulate
    from ekfpod.jobs.slr import slr
    from ekfpod.jobs.stream.engine import stream
    from ekfpod.jobs.tune import tune
    from ekfpod.ui.notebook import explore
    from ekfpod.ui.plots import plot
    from ekfpod.ui.report.page import report

# `filter` is left out, so that a star import does not hide Python's own.
__all__ = [
    "Epoch",
    "Fix",
    "InputError",
    "Navigator",
    "Solution",
    "SolutionError",
    "Tuning",
    "__version__",
    "batch",
    "budget",
    "campaign",
    "check",
    "compare",
    "diagnostics",
    "epochs",
    "explore",
    "export",
    "fetch",
    "formation",
    "judge_products",
    "load",
    "phase_map",
    "plot",
    "prepare",
    "report",
    "simulate",
    "slr",
    "smooth",
    "stream",
    "tune",
]

_HOMES = {
    "Epoch": "formats.epoch",
    "Fix": "formats.fixes",
    "Navigator": "jobs.navigate",
    "epochs": "jobs.navigate",
    "Solution": "estimators.solution",
    "batch": "jobs.determine",
    "campaign": "jobs.campaign.run",
    "check": "jobs.inputs.check",
    "fetch": "jobs.inputs.fetch",
    "export": "jobs.export",
    "phase_map": "jobs.phase_map",
    "compare": "jobs.orbits",
    "filter": "jobs.determine",
    "judge_products": "jobs.judge_products",
    "load": "jobs.orbits",
    "stream": "jobs.stream.engine",
    "prepare": "jobs.prepare",
    "simulate": "jobs.simulate",
    "smooth": "jobs.determine",
    "plot": "ui.plots",
    "slr": "jobs.slr",
    "formation": "jobs.formation",
    "budget": "jobs.budget",
    "tune": "jobs.tune",
    "Tuning": "estimators.tuning.result",
    "report": "ui.report.page",
    "explore": "ui.notebook",
}


def __getattr__(name: str) -> Any:
    if name == "diagnostics":
        return importlib.import_module("ekfpod.diagnostics")
    if name not in _HOMES:
        raise AttributeError(f"module 'ekfpod' has no attribute {name!r}")
    return getattr(importlib.import_module(f"ekfpod.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "filter"]
