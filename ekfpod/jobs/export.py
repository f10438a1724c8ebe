"""An orbit as SP3, CCSDS OEM or CSV, in a chosen frame and time scale."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ekfpod.analysis.compare import Ephemeris
from ekfpod.base.arrays import Floats
from ekfpod.base.errors import InputError
from ekfpod.base.journal import Journal
from ekfpod.base.satellites import satellite_id
from ekfpod.earth.frames import orbit_axes
from ekfpod.estimators.solution import Solution
from ekfpod.formats.atomic import staged
from ekfpod.formats.oem import format_oem
from ekfpod.formats.orbit_csv import format_orbit_csv
from ekfpod.formats.source import Kind, identify
from ekfpod.formats.sp3 import Orbits, format_sp3, realisation
from ekfpod.formats.states import States, earth_around, from_gcrf
from ekfpod.jobs.inputs.gather import PathLike, gather
from ekfpod.jobs.orbits import ephemeris_of, load, read_one_orbit
from ekfpod.scenario.sections.orbit import Output

_UNKNOWN_M_S = 0.01
"""A kinematic orbit's velocity is only differenced from its positions."""


def export(
    orbit: PathLike | Solution, out: PathLike, settings: Mapping[str, Any] | None = None
) -> None:
    """Write a solution, or any orbit file, in the format that `out` ends in: .oem, .csv or .sp3.

    `settings` holds keys of ``output``. Only a solution has a covariance to give.
    """
    path, chosen = Path(out), gather((), settings, Journal())[0]
    form, wanted = path.suffix.lower().lstrip("."), chosen.output
    if form not in ("oem", "csv", "sp3"):
        raise InputError(f"{path} names no format. Let it end in .oem, .csv or .sp3.")
    if form == "sp3" and (wanted.frame, wanted.time_system) != ("ITRF", "GPS"):
        raise InputError("SP3 is written Earth-fixed and in GPS time. For another, take .oem.")
    if not isinstance(orbit, Solution):
        if path.exists() and path.samefile(orbit if Path(orbit).exists() else path.parent):
            raise InputError(f"{path} is the input too. Give --out another name.")
        if Path(orbit).is_dir() or identify(Path(orbit)) == Kind.STATES:
            orbit = load(orbit)
    if isinstance(orbit, Solution):
        text = sp3_text(orbit) if form == "sp3" else _solution_text(orbit, form, wanted)
    else:
        found = read_one_orbit(Path(orbit), chosen.spacecraft.sp3_id, Journal()).known()
        text = _orbit_text(found, form, wanted, chosen.spacecraft.sp3_id)
    with staged(path.parent) as folder:
        (folder / path.name).write_text(text, encoding="ascii")


def other_forms(solution: Solution) -> dict[str, str]:
    """Those that its settings ask for, by file name."""
    if not (given := solution.settings.get("output", {})).get("formats"):
        return {}
    wanted = Output(**given)
    return {f"orbit.{f}": _solution_text(solution, f, wanted) for f in wanted.formats if f != "sp3"}


def sp3_text(solution: Solution) -> str:
    identifier = solution.settings["spacecraft"]["sp3_id"]
    orbits = _table(ephemeris_of(solution, ""), identifier, solution.summary["frame"])
    orbits.orbit_predicted[:, 0] = solution.predicted
    return format_sp3(orbits, _comments(solution))


def _table(orbit: Ephemeris, identifier: str, frame: str) -> Orbits:
    orbits = Orbits.blank(orbit.time, np.array([satellite_id(identifier)]), frame)
    orbits.position_m[:, 0], orbits.velocity_m_s[:, 0] = orbit.position_m, orbit.velocity_m_s
    return orbits


def _comments(solution: Solution) -> list[str]:
    return [
        line.format(**solution.summary)
        for line in (
            "ekfpod {ekfpod_version}: {estimate} estimate, {strategy} strategy",
            "Centre of mass of {marker}",
            "From {measurements}",
            "Stated 3D sigma {position_sigma_m:.3f} m",
        )
    ]


def _orbit_text(orbit: Ephemeris, form: str, wanted: Output, identifier: str) -> str:
    comments = [f"Converted by ekfpod from {orbit.name}"]
    if form == "sp3":
        return format_sp3(_table(orbit, identifier, "ITRF"), comments)
    state = orbit.at(orbit.time)
    if np.isnan(state).any():
        raise InputError(f"{orbit.name} has no velocities, and too few epochs to derive them.")
    if wanted.frame != "ITRF":
        earth, time_s = earth_around(orbit.time)
        state = earth.state_to_gcrf(time_s, state) @ from_gcrf(wanted.frame).T
    states = States(identifier, "EARTH", wanted.frame, wanted.time_system, orbit.time, state)
    return (
        format_oem(states, wanted.object_id, comments)
        if form == "oem"
        else format_orbit_csv(states, None)
    )


def _solution_text(solution: Solution, form: str, wanted: Output) -> str:
    known, summary = ~np.isnan(solution.position_itrf_m[:, 0]), solution.summary
    time, frame = solution.time_gps[known], wanted.frame
    state_gcrf = solution.estimates[summary["estimate"]].state[known, :6]
    if frame == "ITRF":
        state = np.hstack([solution.position_itrf_m, solution.velocity_itrf_m_s])[known]
        earth, time_s = earth_around(time)
        turn, year = earth.state_matrices(time_s), realisation(summary["frame"])
        label = f"ITRF20{year}" if year else "ITRF"
    else:
        turn, label = from_gcrf(frame), frame
        state = state_gcrf @ turn.T
    states = States(summary["marker"], "EARTH", label, wanted.time_system, time, state)
    if form == "csv":
        return format_orbit_csv(states, solution.sigma_rtn_m[known])
    if wanted.covariance:
        covariance = turn @ _stated_covariance_gcrf(solution, known) @ turn.swapaxes(-1, -2)
        states = states._replace(covariance=covariance)
    comments = [*_comments(solution), f"The GNSS orbits are in {summary['frame']}"]
    return format_oem(states, wanted.object_id, comments)


def _stated_covariance_gcrf(solution: Solution, known: np.ndarray) -> Floats:
    """The formal one, stretched along each of the orbit's axes to the stated sigma."""
    state, covariance = solution.estimates[solution.summary["estimate"]]
    axes, formal = orbit_axes(state[known, :6]), covariance[known, :6, :6]
    formal_m = np.sqrt(np.einsum("nij,njk,nik->ni", axes, formal[:, :3, :3], axes))
    stretch = np.zeros_like(formal)
    stretch[:, :3, :3] = stretch[:, 3:, 3:] = np.einsum(
        "nai,na,naj->nij", axes, solution.sigma_rtn_m[known] / formal_m, axes
    )
    stated = stretch @ formal @ stretch
    if solution.summary["strategy"] == "kinematic":
        stated[:, 3:, 3:] += _UNKNOWN_M_S**2 * np.eye(3)
    return stated
