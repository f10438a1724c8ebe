"""A navigator that has started: its estimate, carried from node to node."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ekfpod.base.arrays import Floats, Ints
from ekfpod.dynamics.rk4 import propagate_each
from ekfpod.earth.limb import limb_elevation_rad
from ekfpod.measurements.noise import LONGEST_DROPOUT_S
from ekfpod.measurements.tracking import Combination, Tracking
from ekfpod.navigator.edit import Limits, Predicted
from ekfpod.navigator.error_model import ErrorModel
from ekfpod.navigator.forward import Carried
from ekfpod.navigator.horizon import Horizon, first_seed
from ekfpod.navigator.initialise import Start
from ekfpod.navigator.layout import CLOCK, ORBIT_LABELS
from ekfpod.navigator.links import Links
from ekfpod.navigator.motion import kick_noise
from ekfpod.navigator.problem import Solved
from ekfpod.navigator.receiver import Edited, Receiver
from ekfpod.navigator.record import Replay, Step
from ekfpod.navigator.review import MOST_STEPS, WINDOW_S, Watch
from ekfpod.navigator.sky import Sky
from ekfpod.navigator.stepping import step_ahead
from ekfpod.navigator.update import Belief, Motion, Update, filter_step
from ekfpod.navigator.world import World
from ekfpod.scenario.sections.orbit import NOMINAL_CODE_SIGMA_M

NO_LINKS = Links.none()


@dataclass
class Flight:
    horizon: Horizon
    model: ErrorModel
    belief: Belief
    window: list[Step]
    """The last steps, of which the newest is the belief's."""
    watch: Watch
    receiver: Receiver = field(default_factory=Receiver)
    tracked_s: float = -math.inf
    """When a measurement was last used."""
    newly_found_m2_s2: float = 0.0
    """The variance of the kicks that came to light in the newest step, wherever they lie."""
    replayed: Solved | None = None
    """The fit of the window, if the newest step made one."""

    @classmethod
    def begin(
        cls,
        world: World,
        node: int,
        start: Start,
        old: ErrorModel | None,
        combination: Combination,
        interval_s: float,
    ) -> "Flight":
        """An earlier flight's sizes of the errors are kept. Raises `InputError` if it decays."""
        seed, node_s = first_seed(world, node, start.state_gcrf), node * world.settings.arc.step_s
        horizon = Horizon.after(seed, world, node, start.state_gcrf)
        parameters = horizon.model.parameters
        model = ErrorModel.first(
            world.settings, parameters, seed.drag_m_s2, combination, interval_s
        )
        if old and old.combination == combination:
            model = replace(model, errors=old.errors, empirical_nm_s2=old.empirical_nm_s2)
        unmeasured = bool(horizon.unmeasured[0])
        variance = np.r_[start.variance, model.coasting((unmeasured, unmeasured))[1][0, 6:], 0.0]
        names = [*ORBIT_LABELS, *(parameter.name for parameter in parameters), CLOCK]
        belief = Belief.of(
            names, Carried.nothing(len(names))._replace(covariance=np.diag(variance))
        )
        dense = np.zeros((6, len(names) - 1))
        step = Step(node, start.state_gcrf, dense, np.zeros(6), 0.0, unmeasured, NO_LINKS, belief)
        return cls(horizon, model, belief, [step], Watch(node_s, node_s), tracked_s=node_s)

    @property
    def node(self) -> int:
        return self.window[-1].node

    def at(self, time_s: float, updated: bool = True) -> Floats:
        """The state near the newest node, with or without that node's update."""
        step = self.window[-1]
        state = step.nominal_gcrf + updated * self.belief.carried.state[:6]
        times_s = np.array([step.node * self.model.settings.arc.step_s, time_s])
        table = self.horizon.path.table
        return propagate_each(table, times_s[:1], times_s[1:], state[None], False)[0][0]

    def predict(self, world: World) -> None:
        """Add the next node's step: RK4 from the last estimate, with its variational equations."""
        last, (x, P, _) = self.window[-1], self.belief.carried
        horizon, row, *linear = step_ahead(self.horizon, world, last.node, last.nominal_gcrf, x, P)
        self.horizon, (nominal_gcrf, dense, offset) = horizon, linear
        step = Step(
            last.node + 1,
            nominal_gcrf,
            dense,
            offset,
            float(horizon.thrust.variance_m2_s2[row]),
            bool(horizon.unmeasured[row]),
            NO_LINKS,
            last.shared,
        )
        self.add([step])

    def add(self, steps: list[Step]) -> None:
        self.window += steps
        del self.window[: -int(min(WINDOW_S // self.model.settings.arc.step_s, MOST_STEPS))]

    def edit(self, tracking: Tracking, sky: Sky, interval_s: float) -> Edited:
        """Model the epoch's links from the prediction, and give them to the newest step."""
        step, starts = self.window[-1], np.array([0, tracking.node.size])
        edited = self.edit_along(step.nominal_gcrf[None], tracking, starts, sky, interval_s)
        step.links = edited.links
        return edited

    def edit_along(
        self, nominal_gcrf: Floats, tracking: Tracking, starts: Ints, sky: Sky, interval_s: float
    ) -> Edited:
        """The epochs of successive nodes, each with its predicted state and its first link."""
        horizon, settings = self.horizon, self.model.settings
        given, step_s = settings.measurements, settings.arc.step_s
        row = int(tracking.node[0]) - horizon.seed.first
        rows = slice(row, row + len(nominal_gcrf))
        _, lever_m, axes = horizon.antenna_at(sky.antenna, sky.tag_offset_s)
        predicted = Predicted(
            horizon.path.table,
            horizon.path.time_s[rows],
            nominal_gcrf,
            lever_m[rows],
            axes[rows],
            self.receiver.clock_m,
        )
        mask_rad = math.radians(given.elevation_mask_deg)
        if not sky.antenna.is_oriented:
            mask_rad = float(limb_elevation_rad(math.hypot(*nominal_gcrf[0, :3])))
        limits = Limits(
            mask_rad,
            max(LONGEST_DROPOUT_S, interval_s) + 1.5 * step_s,
            4 * given.screening_sigmas * max(self.model.errors.code_m, NOMINAL_CODE_SIGMA_M),
        )
        edited = self.receiver.edit(tracking, starts, sky, predicted, limits)
        if len(self.receiver.groups) > len(self.model.groups) + 1:
            self.model = replace(self.model, groups=tuple(self.receiver.groups)[1:])
        return edited

    def update(self, longest_wait_s: float = WINDOW_S) -> Update:
        """Take in the newest step. If it gives cause to, revise the last ones and retake them."""
        update, self.newly_found_m2_s2, self.replayed = self._take(-1), 0.0, None
        if self.window[-1].links.node.size:
            if kicked := self.watch.kicked(self.window, self.model, update):
                update, self.newly_found_m2_s2 = self._retake(kicked.steps), kicked.more_m2_s2
            model, self.replayed = self.watch.sized(self.window, self.model, longest_wait_s)
            if model is not self.model:
                self.model = model
                update = self._retake(len(self.window))
        return update

    def motion(self, index: int, model: ErrorModel) -> Motion:
        step = self.window[index]
        decay, noise = model.coasting((self.window[index - 1].unmeasured, step.unmeasured))
        noise = noise[1]
        if kick_m2_s2 := step.planned_m2_s2 + step.found_m2_s2:
            noise = noise.copy()
            noise[:6] += kick_noise(np.array([kick_m2_s2]), model.settings.arc.step_s)[0]
        return Motion(step.dense, step.offset, decay[1], noise)

    def _take(self, index: int) -> Update:
        step, motion = self.window[index], self.motion(index, self.model)
        given = self.model.conditions(step.links.satellite)
        update = filter_step(self.belief, motion, step.links, given, self.receiver.held)
        self.belief, step.shared = update.belief, update.belief.without_satellites()
        return update

    def _retake(self, count: int) -> Update:
        """So many steps again: at once up to the last epoch but one, and from there one by one."""
        tracked = (-k for k in range(2, count) if (self.window[-k].links.track >= 0).any())
        last = next(tracked, -count)
        steps = self.window[-count : last + 1]
        self.belief = Replay.of(steps, self.model).adopt() if len(steps) > 1 else steps[0].shared
        return [self._take(index) for index in range(last + 1, 0)][-1]

    def change_to(self, combination: Combination, interval_s: float) -> None:
        """Only the motion is kept."""
        old, last = self.model, self.window[-1]
        model = ErrorModel.first(
            old.settings, old.parameters, old.drag_m_s2, combination, interval_s
        )
        self.model = replace(model, empirical_nm_s2=old.empirical_nm_s2)
        self.belief = self.belief.arranged(
            list(self.belief.column)[: self.belief.column[CLOCK] + 1]
        )
        self.window, self.receiver = [replace(last, shared=self.belief)], Receiver()
        now_s = last.node * old.settings.arc.step_s
        self.watch = Watch(now_s, now_s)
