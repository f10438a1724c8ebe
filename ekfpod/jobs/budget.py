"""The budget job: a mission's accuracy from its scenario alone."""

import datetime
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ekfpod.analysis.budget.estimator import STRATEGIES
from ekfpod.analysis.budget.mission import Mission, fly_user, plan, walker_states
from ekfpod.analysis.budget.result import Budget
from ekfpod.analysis.budget.study import Study, by_axis, make_budget
from ekfpod.base.arrays import Floats
from ekfpod.base.errors import InputError
from ekfpod.base.journal import Journal
from ekfpod.base.satellites import in_system
from ekfpod.earth.frames import Earth, interpolate_orbit
from ekfpod.earth.time import describe_span, seconds_since
from ekfpod.formats.source import Kind, Source
from ekfpod.formats.sp3 import Orbits, read_sp3
from ekfpod.jobs.inputs.gather import Inputs, PathLike, gather
from ekfpod.jobs.simulate import planned_grid
from ekfpod.jobs.summaries import check_out, closing_keys, write_summary
from ekfpod.scenario.settings import Settings

FORMAT_VERSION = 1
_MOST_WORK = 3e10
"""Epochs times states cubed: a few minutes."""


def budget(
    scenario: Inputs, settings: Mapping[str, Any] | None = None, *, out: PathLike | None = None
) -> Budget:
    """Predict a mission's orbit errors for each strategy, by their source.

    With `out`, that folder gets summary.json and errors.csv.
    """
    if out is not None:
        check_out(Path(out))
    chosen, gathered = gather(scenario, settings, journal := Journal())
    for kind, paths in gathered.files.items():
        for path in paths if kind != Kind.GRAVITY else ():
            raise InputError(
                f"{path} is {kind.value}. budget takes scenarios; for a real constellation, set "
                "budget.constellation_file."
            )
    journal.stage("Analysing")
    result = make_budget(_mission(chosen, journal))
    for strategy, why in result.summary["unobservable"].items():
        journal.warn(f"The {strategy} strategy is unobservable. {why}")
    sweeps: dict[str, list[dict[str, Any]]] = {}
    for name, value, changed in _sweeps(chosen):
        journal.stage(f"Sweeping {name}")
        study = Study(_mission(changed, journal))
        names = ["reduced"] if name == "sigma_nm_s2" else STRATEGIES[1:]
        figures = by_axis({strategy: study.rms_m(strategy) for strategy in names})
        sweeps.setdefault(name, []).append({"value": value, **figures})
    result.summary.update(sweeps=sweeps, **closing_keys(FORMAT_VERSION, journal))
    if out is not None:
        write_summary(Path(out), result.summary, {"errors.csv": "".join(_csv_lines(result))})
    return result


def _mission(settings: Settings, journal: Journal) -> Mission:
    given, orbits = settings.budget, None
    if given.constellation_file:
        orbits = read_sp3(Source.open(given.constellation_file, journal, Kind.ORBITS))
    origin, time_s = planned_grid(settings, orbits.time[:1] if orbits else None)
    earth = Earth(origin, time_s[0] - 1000, time_s[-1] + 1000)
    gps = (
        _real_states(orbits, earth, time_s[:1])
        if orbits
        else walker_states(given.walker, given.inclination_deg)
    )
    if (
        time_s.size * (7 * len(gps) + 8 * len(given.stations)) ** 3 * bool(given.stations)
        > _MOST_WORK
    ):
        raise InputError(
            f"{time_s.size} epochs are too many for a ground network. Set arc.end to a few hours, "
            "and arc.step_s to 300."
        )
    return plan(settings, *fly_user(settings, earth, time_s, journal), gps)


def _real_states(orbits: Orbits, earth: Earth, start_s: Floats) -> Floats:
    nodes_s = seconds_since(earth.origin, orbits.time)
    columns = np.flatnonzero(in_system(orbits.satellite, "G"))
    found = [
        interpolate_orbit(nodes_s, orbits.position_m[:, column], start_s) for column in columns
    ]
    states = [earth.state_to_gcrf(start_s, state)[0] for state in found if np.isfinite(state).all()]
    if not states:
        raise InputError(
            f"budget.constellation_file spans {describe_span(*orbits.time[[0, -1]])}, and has no "
            "GPS satellite at arc.start. Leave that unset, or give another file."
        )
    return np.array(states)


def _sweeps(settings: Settings) -> Iterator[tuple[str, float, Settings]]:
    given = settings.budget
    for sigma in given.sweep_sigma_nm_s2:
        yield "sigma_nm_s2", sigma, settings.changed(process_noise={"sigma_nm_s2": (sigma,) * 3})
    for scale in given.sweep_gravity_scale:
        yield "gravity_scale", scale, settings.changed(budget={"gravity_scale": scale})
    for channels in given.sweep_channels:
        yield "channels", channels, settings.changed(simulation={"channels": channels})
    for hours in given.sweep_arc_h:
        if settings.arc.start is None:
            raise InputError("budget.sweep_arc_h counts from arc.start. Set that.")
        end = settings.arc.start + datetime.timedelta(hours=hours)
        yield "arc_h", hours, settings.changed(arc={"end": end})


def _csv_lines(result: Budget) -> Iterator[str]:
    yield "estimate,strategy,source,time_s,radial_m,along_m,cross_m\n"
    for estimate, errors_m in (("smoothed", result.smoothed_m), ("filtered", result.filtered_m)):
        for strategy, sources in errors_m.items():
            for source, rtn_m in sources.items():
                for time_s, row in zip(result.time_s.tolist(), rtn_m.tolist(), strict=True):
                    figures = ",".join(f"{m:.5f}" for m in row).replace("nan", "")
                    yield f"{estimate},{strategy},{source},{time_s:g},{figures}\n"
