"""A navigator's run over an arc, and the arc whose first orbit is that run, smoothed."""

from collections.abc import Iterator

import numpy as np

from ekfpod.base.errors import InputError
from ekfpod.base.journal import Journal
from ekfpod.dynamics.trajectory import fill_between
from ekfpod.earth.time import seconds_since
from ekfpod.estimators.arc import Arc, ArcParts, arc_from_fixes, edited_arc
from ekfpod.estimators.first_orbit import FirstOrbit
from ekfpod.formats.stored_epochs import stored_epochs
from ekfpod.navigator.ekf import Ekf, Selected
from ekfpod.navigator.layout import FORCES
from ekfpod.navigator.log import Log
from ekfpod.navigator.motion import step_error_m
from ekfpod.navigator.record import Record, Replay
from ekfpod.navigator.strides import take_in_strides
from ekfpod.navigator.trace import Trace
from ekfpod.navigator.world import World
from ekfpod.scenario.settings import Settings

_BLIND_STEP_M = 1.0
"""The error of a step that no record has, and that J2 alone must bridge."""
_TRACED_WAIT_S = 12 * 3600.0
"""A filter that takes over the links sizes their errors itself, so the navigator seldom need."""


def navigate(parts: ArcParts) -> tuple[Record, Log]:
    """Run a navigator over the arc's observations."""
    ekf = Ekf(_world(parts, parts.settings), record := Record(), log := Log())
    for selected in _selected(ekf, parts):
        ekf.take(selected)
    _coast_to_end(ekf, parts)
    return record, log


def trace_navigator(parts: ArcParts | Arc) -> Trace:
    """The same, much faster, for a filter that wants its links and not its states."""
    floating = parts.settings.changed(ambiguities={"fix": "off"})
    ekf = Ekf(_world(parts, floating), trace=(trace := Trace()), longest_wait_s=_TRACED_WAIT_S)
    take_in_strides(ekf, _selected(ekf, parts))
    _coast_to_end(ekf, parts)
    return trace


def _world(parts: ArcParts | Arc, settings: Settings) -> World:
    """The arc has said all that it would warn of."""
    return World(parts.sources, settings, parts.sources.observations.marker, Journal(quiet=True))


def _selected(ekf: Ekf, parts: ArcParts | Arc) -> Iterator[Selected]:
    observations, end_s = parts.sources.observations, parts.links.node_s[-1]
    tag_s = seconds_since(parts.sources.origin, observations.time)
    wanted = observations.at_epochs(tag_s < end_s + parts.settings.arc.step_s / 2)
    return filter(None, map(ekf.select, stored_epochs(wanted)))


def _coast_to_end(ekf: Ekf, parts: ArcParts | Arc) -> None:
    if parts.settings.arc.end:
        ekf.coast_to(round(parts.links.node_s[-1] / parts.settings.arc.step_s))


def arc_from_record(record: Record, parts: ArcParts) -> Arc:
    time_s, step_s = parts.links.node_s, parts.settings.arc.step_s
    states, motion_m = np.full((time_s.size, 6), np.nan), np.full(time_s.size, _BLIND_STEP_M)
    names = [parameter.name for parameter in parts.model.parameters]
    parameters, sigmas = np.zeros((2, len(names)))
    for leg in (leg for leg in record.legs if len(leg.steps) > 1):
        replay = Replay.of(leg.steps, leg.model)
        run, layout = replay.solved(replay.forward()).smoothed.run, replay.problem.layout
        nodes = np.array([step.node for step in leg.steps])
        rows = nodes - round(time_s[0] / step_s)
        inside = (rows >= 0) & (rows < time_s.size)
        orbit = np.array([step.nominal_gcrf for step in leg.steps]) + run.state[:, :6]
        states[rows[inside]] = orbit[inside]
        motion_m[rows[inside][1:]] = step_error_m(run, nodes * step_s, replay.noise.thrust)[inside][
            1:
        ]
        for column, name in enumerate(layout.labels[layout[FORCES]], layout[FORCES].start):
            if name in names:
                parameters[names.index(name)] = run.state[-1, column]
                sigmas[names.index(name)] = np.sqrt(run.variance[-1, column])
    if np.isnan(states).all():
        arc_from_fixes(parts)  # which names the cause, if it lies in the observations
        raise InputError(
            "The navigator never started: it needs two epochs with four satellites, at most 20 min "
            "apart, and one more after them. Give fuller observations, or use smooth."
        )
    trajectory = fill_between(parts.model.bare_table(), time_s, states).retabulated(parts.model)
    first = FirstOrbit(trajectory, motion_m, 0.0, False, parameters, sigmas)
    return edited_arc(parts, first, np.zeros(time_s.size))
