"""The simulate job: ordinary input files, and the truth they were made from."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ekfpod.analysis.compare import Ephemeris
from ekfpod.analysis.simulation.constellation import FRAME, MARGIN_S, Constellation
from ekfpod.analysis.simulation.instruments import accelerometer, star_camera
from ekfpod.analysis.simulation.product_errors import with_errors
from ekfpod.analysis.simulation.receiver import observe, true_biases
from ekfpod.analysis.simulation.truth import Truth, propagate_truth
from ekfpod.analysis.simulation.tumble import draw_tumble
from ekfpod.base.arrays import Floats, Times
from ekfpod.base.constants import DAY_S
from ekfpod.base.errors import InputError
from ekfpod.base.interpolation import covering_grid
from ekfpod.base.journal import Journal
from ekfpod.base.satellites import in_system, satellite_id
from ekfpod.dynamics.attitude import Attitude
from ekfpod.earth.frames import Earth, interpolate_orbit
from ekfpod.earth.time import after, describe_span, midnight, seconds_since
from ekfpod.formats.antex import format_antex
from ekfpod.formats.atomic import check_writable, staged
from ekfpod.formats.bias_sinex import format_biases
from ekfpod.formats.readers import read_attitudes
from ekfpod.formats.rinex_clock import format_clocks
from ekfpod.formats.rinex_obs_text import format_observations
from ekfpod.formats.source import Kind, Source
from ekfpod.formats.sp3 import Orbits, format_sp3, read_sp3
from ekfpod.jobs.inputs.gather import Inputs, PathLike, gather
from ekfpod.jobs.orbits import read_one_orbit
from ekfpod.measurements.observables import check_size
from ekfpod.scenario.sections.commands import Replay
from ekfpod.scenario.sections.simulation import Partner
from ekfpod.scenario.settings import Settings
from ekfpod.scenario.writing import format_scenario, spacecraft_keys
from ekfpod.systems.registry import SYSTEMS, why_skipped

_DEFAULT_START = np.datetime64("2020-06-01", "ns")
_CLOCK_REACH_S = 0.01
_OPTIONAL_FILES = "SCA1B*.dat", "ACC1B*.dat", "observations_*.rnx", "gps.bia"


def simulate(
    scenario: Inputs = (), settings: Mapping[str, Any] | None = None, *, out: PathLike
) -> dict[str, Path]:
    """Write simulated observations, products and truth into `out`, itself a valid input.

    Returns the files by role: observations, orbits, clocks, antennas, truth and scenario, and
    attitude, accelerometer and biases if asked for. A partner's roles end in _2, _3 and so on.
    """
    journal, folder = Journal(), Path(out)
    check_writable(folder)
    chosen, gathered = gather(scenario, settings, journal)
    wanted = chosen.simulation
    for kind, paths in gathered.files.items():
        for path in paths:
            if path not in (chosen.dynamics.gravity_file, chosen.dynamics.ocean_tide_file):
                raise InputError(
                    f"{path} is {kind.value}. simulate takes scenarios; to fly along an orbit, set "
                    "simulation.trajectory."
                )
    for key in ("manoeuvres", "accelerometer"):
        if wanted.trajectory and getattr(wanted, key):
            raise InputError(f"simulation.{key} cannot be added to a simulation.trajectory.")
    flown = _flown(chosen, journal)
    letters = "".join(letter for letter, own in SYSTEMS.items() if own.key in wanted.systems)
    real = _real_orbits(wanted.constellation_file, letters, journal)
    known = [own.time for own in (flown, real) if own]
    span = np.array([max(t[0] for t in known), min(t[-1] for t in known)]) if known else None
    origin, grid_s = planned_grid(chosen, span)
    if (
        real
        and not real.time[0]
        <= after(origin, grid_s[0])
        < after(origin, grid_s[-1])
        <= real.time[-1]
    ):
        raise InputError(
            f"simulation.constellation_file spans {describe_span(*real.time[[0, -1]])}, which "
            "misses a part of the arc. Set arc.start and arc.end."
        )
    earth = Earth(origin, grid_s[0] - 2 * MARGIN_S, grid_s[-1] + 2 * MARGIN_S)
    _, for_gps, for_receiver = _generators(wanted.seed)
    members = _members(chosen)
    tags_s = [grid_s + own.simulation.tag_offset_s for own, _ in members]
    tags_s = [tag_s[tag_s <= grid_s[-1]] for tag_s in tags_s]
    clock_s = covering_grid(grid_s[0], grid_s[-1], wanted.clock_step_s)
    drawn_s = np.concatenate([*tags_s, clock_s, covering_grid(grid_s[0], grid_s[-1], 900.0)])
    gps = (
        Constellation.real(earth, np.unique(drawn_s), real, for_gps)
        if real
        else Constellation.make(earth, np.unique(drawn_s), letters, for_gps)
    )

    label = [f"Simulated by ekfpod with seed {wanted.seed}"]
    files: dict[str, tuple[str, bytes]] = {}
    delays_m = None
    for number, ((own, partner), tag_s) in enumerate(zip(members, tags_s, strict=True), 1):
        journal.stage("Flying the orbit")
        truth = _fly(own, partner, earth, grid_s, journal)
        journal.stage("Tracking")
        observations, delays_m = observe(own, truth, gps, tag_s, for_receiver, delays_m)
        made = {
            "observations": (
                "observations",
                "rnx",
                format_observations(observations, label).encode(),
            ),
            "truth": ("truth", "sp3", format_sp3(_orbit(own, truth, grid_s), label).encode()),
        }
        if wanted.accelerometer or own.simulation.attitude:
            made["attitude"] = "SCA1B", "dat", star_camera(own.simulation.marker, truth, grid_s)
        if wanted.accelerometer:
            made["accelerometer"] = (
                "ACC1B",
                "dat",
                accelerometer(own.simulation, truth, grid_s, for_receiver),
            )
        suffix = f"_{number}" if partner else ""
        for role, (stem, ending, content) in made.items():
            files[role + suffix] = f"{stem}{suffix}.{ending}", content

    journal.stage("Writing")
    orbits, clocks = gps.orbits, gps.clock_product(clock_s)
    if wanted.orbit_error_m or wanted.range_error_m:
        errors = wanted.model_dump(include={"orbit_error_m", "range_error_m", "seed"})
        orbits, clocks = with_errors(orbits, clocks, Replay(**errors))
    files |= {
        "orbits": ("gps.sp3", format_sp3(orbits, label).encode()),
        "clocks": ("gps.clk", format_clocks(clocks, label).encode()),
        "antennas": ("gps.atx", format_antex(gps.antennas, label).encode()),
        "scenario": ("spacecraft.toml", _spacecraft_scenario(chosen).encode()),
    }
    if wanted.phase_biases and delays_m is not None:
        biases = true_biases(wanted, gps, delays_m, after(origin, clock_s[[0, -1]]))
        files["biases"] = "gps.bia", format_biases(biases, label).encode()
    with staged(folder) as scratch:
        for name, content in files.values():
            (scratch / name).write_bytes(content)
    for path in (p for pattern in _OPTIONAL_FILES for p in sorted(folder.glob(pattern))):
        if path.name not in dict(files.values()):
            journal.warn(f"{path} is not of this simulation. Remove it before a run.")
    return {role: folder / name for role, (name, _) in files.items()}


def _real_orbits(path: Path | None, letters: str, journal: Journal) -> Orbits | None:
    if path is None:
        return None
    orbits = read_sp3(Source.open(path, journal, Kind.ORBITS))
    has_clocks = np.count_nonzero(~np.isnan(orbits.observed_clocks().offset_s), axis=0) > 1
    usable = has_clocks & [
        not why_skipped(own, orbits.time[0]) for own in orbits.satellite.tolist()
    ]
    own = [in_system(orbits.satellite, letter) & usable for letter in letters]
    if not all(columns.any() for columns in own):
        raise InputError(f"{path} lacks one of simulation.systems, or its clocks. Change either.")
    return orbits.only(np.any(own, axis=0))


def _generators(seed: int) -> list[np.random.Generator]:
    """For the orbits, the GPS satellites and the receivers."""
    return np.random.default_rng(seed).spawn(3)


def _members(settings: Settings) -> list[tuple[Settings, Partner | None]]:
    """Each satellite's own settings."""
    wanted = settings.simulation
    markers = [wanted.marker.upper(), *(partner.marker.upper() for partner in wanted.partners)]
    if len(set(markers)) < len(markers):
        raise InputError("simulation.partners need marker names that differ from all others.")
    members = []
    for marker, partner in zip(markers, (None, *wanted.partners), strict=True):
        own = partner.model_dump(exclude={"behind_km", "aside_km"}) if partner else {}
        if partner and (partner.trajectory is None) != (wanted.trajectory is None):
            raise InputError(
                "Give a trajectory for simulation and for all its partners, or for none."
            )
        burns = [b for b in wanted.manoeuvres if (b.satellite or markers[0]).upper() == marker]
        members.append((settings.changed(simulation=own | {"manoeuvres": tuple(burns)}), partner))
    return members


def _flown(settings: Settings, journal: Journal) -> Ephemeris | None:
    path = settings.simulation.trajectory
    return read_one_orbit(path, settings.spacecraft.sp3_id, journal).known() if path else None


def _fly(
    settings: Settings, partner: Partner | None, earth: Earth, grid_s: Floats, journal: Journal
) -> Truth:
    attitude = _attitude(settings, earth, grid_s, journal)
    if flown := _flown(settings, journal):
        return Truth(_along(flown, earth), attitude)
    random = _generators(settings.simulation.seed)[0]
    return propagate_truth(settings, attitude, grid_s, random, journal, partner)


def _orbit(settings: Settings, truth: Truth, grid_s: Floats) -> Orbits:
    earth, satellite = truth.attitude.earth, satellite_id(settings.spacecraft.sp3_id)
    orbit = Orbits.blank(after(earth.origin, grid_s), np.array([satellite]), FRAME)
    state = earth.state_to_itrf(grid_s, truth.at(grid_s))
    orbit.position_m[:, 0], orbit.velocity_m_s[:, 0] = np.hsplit(state, 2)
    return orbit


def _attitude(settings: Settings, earth: Earth, grid_s: Floats, journal: Journal) -> Attitude:
    if settings.simulation.tumble_deg_s:
        return draw_tumble(settings, earth)
    if (path := settings.simulation.attitude) is None:
        return Attitude.of(earth, settings.spacecraft)
    measured = read_attitudes(Source.open(path, journal, Kind.ATTITUDE))
    attitude = Attitude.of(earth, settings.spacecraft, measured)
    if attitude.is_measured(grid_s).mean() < 0.5:
        span = describe_span(measured.time[0], measured.time[-1])
        raise InputError(f"{path} spans {span}, which misses the arc. Set arc.start and arc.end.")
    return attitude


def planned_grid(settings: Settings, known: Times | None) -> tuple[np.datetime64, Floats]:
    """A day, unless the arc or the `known` times of an orbit file say otherwise."""
    span, step_s = settings.arc, settings.arc.step_s
    start = (
        np.datetime64(span.start, "ns")
        if span.start
        else known[0]
        if known is not None
        else _DEFAULT_START
    )
    origin = midnight(start)
    start_s = seconds_since(origin, np.array([start]))[0]
    end_s = start_s + DAY_S
    if span.end:
        end_s = seconds_since(origin, np.array([span.end], "datetime64[ns]"))[0]
    elif known is not None and known.size > 1:
        end_s = min(end_s, seconds_since(origin, known)[-1])
    first, last = int(np.ceil(start_s / step_s - 1e-9)), int(np.floor(end_s / step_s + 1e-9))
    if last <= first + 1:
        raise InputError(
            f"The arc from {start.astype('datetime64[s]')} is empty. Set arc.start and arc.end."
        )
    check_size(last - first + 1, step_s)
    return origin, np.arange(first, last + 1) * step_s


def _along(flown: Ephemeris, earth: Earth) -> Callable[[Floats], Floats]:
    nodes_s = seconds_since(earth.origin, flown.time)

    def truth(time_s: Floats) -> Floats:
        state = interpolate_orbit(nodes_s, flown.position_m, time_s, _CLOCK_REACH_S)
        if np.isnan(state).any():
            raise InputError(
                f"{flown.name} spans {describe_span(flown.time[0], flown.time[-1])}, and has a "
                "gap or ends within the arc. Set arc.start and arc.end to an unbroken part."
            )
        return earth.state_to_gcrf(time_s, state)

    return truth


def _spacecraft_scenario(settings: Settings) -> str:
    """What an operator would know of the spacecraft, and nothing of the truth."""
    keys = {"spacecraft.antenna_offset_m": (0.0, 0.0, 0.0)} | spacecraft_keys(settings)
    keys.pop("spacecraft.preset", None)
    keys.pop("spacecraft.antenna_offset_is_nominal", None)
    keys["spacecraft.antenna_offset_error_m"] = keys["products.origin_error_m"] = 0.0
    if settings.simulation.tumble_deg_s:
        keys["spacecraft.attitude"] = "unknown"
    return format_scenario(keys)
