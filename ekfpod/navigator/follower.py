"""A dynamic or kinematic orbit. Neither can edit data, so it follows a reduced-dynamic one."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ekfpod.navigator.error_model import ErrorModel
from ekfpod.navigator.flight import Flight
from ekfpod.navigator.layout import CLOCK, ORBIT_LABELS
from ekfpod.navigator.motion import free_motion, kick_noise
from ekfpod.navigator.update import Belief, Motion, Update, filter_step, screened


@dataclass
class Follower:
    belief: Belief

    @classmethod
    def of(cls, leader: Flight) -> "Follower | None":
        strategy, belief = leader.model.settings.dynamics.strategy, leader.belief
        if strategy == "kinematic":
            return cls(belief.arranged([*ORBIT_LABELS, CLOCK]))
        return cls(belief) if strategy == "dynamic" else None

    def update(self, leader: Flight, edits: Update) -> Update:
        step, model = leader.window[-1], _own_model(leader.model)
        if model.settings.dynamics.strategy == "kinematic":
            motion = Motion(np.zeros((6, 6)), np.zeros(6), np.zeros(6), free_motion(1).noise[0])
        else:
            # The leader may have placed a kick in the past, which this one can only take now.
            late_m2_s2 = leader.newly_found_m2_s2
            motion = leader.motion(-1, model)
            noise = motion.noise.copy()
            noise[:6] += kick_noise(np.array([late_m2_s2]), 3 * model.settings.arc.step_s)[0]
            motion = motion._replace(noise=noise)
        links = screened(step.links, edits.forward)
        given = model.conditions(links.satellite)
        update = filter_step(self.belief, motion, links, given, leader.receiver.held)
        self.belief = update.belief
        return update


def _own_model(model: ErrorModel) -> ErrorModel:
    settings = model.settings.changed(measurements={"screening_sigmas": math.inf})
    if settings.dynamics.strategy == "kinematic":  # it cannot tell where its antenna is
        none = 0.0, 0.0, 0.0
        held = {
            "antenna_offset_m": none,
            "antenna_offset_sigma_m": none,
            "antenna_offset_error_m": 0,
        }
        settings = settings.changed(spacecraft=held)
    return replace(model, settings=settings, empirical_nm_s2=np.zeros(3))
