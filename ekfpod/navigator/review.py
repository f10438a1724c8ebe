"""When the navigator looks back over its own steps: for a burn, or to size its errors."""

from dataclasses import dataclass, field

import numpy as np

from ekfpod.base.arrays import Bools
from ekfpod.measurements.observables import CODE
from ekfpod.navigator.adapt import adapted
from ekfpod.navigator.error_model import ErrorModel
from ekfpod.navigator.manoeuvres import Revision, revise_kicks
from ekfpod.navigator.problem import Solved
from ekfpod.navigator.record import Step
from ekfpod.navigator.sigma_scale import SigmaScale
from ekfpod.navigator.update import Update

WINDOW_S, MOST_STEPS = 3 * 3600, 1500
"""The steps that are kept. Two revolutions show the errors of the forces."""
_BURN_WINDOW_S, _BURN_STEPS = 1200.0, (20, 200)
_RECENT = 3
"""A slip shows in two epochs, as a rejection and then as a new bias."""
_LOOKS_AGAIN = 2, 10
"""Epochs after a kick. Slips that pass for one at first do not go on growing."""
_SOONEST_S, _FEWEST_EPOCHS = 300.0, 10
_HASTE = 4
"""After a sizing that has not settled, the next comes so much sooner."""
_PATIENCE, _HOPELESS = 5, 20
"""Alarms that no kick mends: so many ask for new sizes, and so many are no burn."""


@dataclass
class Watch:
    began_s: float
    sized_s: float
    epochs: int = 0
    """Since the sizing, like the alarms."""
    alarms: int = 0
    settled: bool = True
    scale: SigmaScale = field(default_factory=SigmaScale)
    patience: int = _PATIENCE
    failing: list[list[int]] = field(default_factory=list)
    """For each recent epoch: its node, and then the satellites that failed screening."""
    looks_in: list[int] = field(default_factory=list)

    def kicked(self, window: list[Step], model: ErrorModel, update: Update) -> Revision | None:
        """After each epoch."""
        onset = self.alarm(window[-1], model, update.forward.rejected | update.forward.restarted)
        looks, self.looks_in = 1 in self.looks_in, [n - 1 for n in self.looks_in if n > 1]
        if onset is None and not looks:
            return None
        count = int(np.clip(_BURN_WINDOW_S // model.settings.arc.step_s, *_BURN_STEPS))
        searches = model.settings.dynamics.find_manoeuvres and self.alarms < _HOPELESS
        if searches and (revision := revise_kicks(window[-count:], model, onset)):
            self.failing, self.looks_in = [], list(_LOOKS_AGAIN)
            return revision
        self.alarms += onset is not None
        return None

    def alarm(self, step: Step, model: ErrorModel, failed_rows: Bools) -> int | None:
        """Count an epoch, and return the node where more than one satellite began to fail.

        A slip or an outlier is of one.
        """
        failed, self.epochs = failed_rows.reshape(-1, 2), self.epochs + 1
        own = step.links.satellite[failed[:, int(model.combination.has_phase)]].tolist()
        self.failing = [*self.failing[1 - _RECENT :], [step.node, *own]]
        if own and len({satellite for epoch in self.failing for satellite in epoch[1:]}) > 1:
            return next(epoch[0] for epoch in self.failing if epoch[1:])
        # After a gap all passes are new, and only the code can tell.
        return step.node if 3 * np.count_nonzero(failed[:, CODE]) > len(failed) else None

    def due_s(self, longest_wait_s: float) -> float:
        """The errors are not sized again before this."""
        wait_s = min(self.sized_s - self.began_s, longest_wait_s) * (self.alarms < self.patience)
        return self.sized_s + max(wait_s if self.settled else wait_s / _HASTE, _SOONEST_S)

    def sized(
        self, window: list[Step], model: ErrorModel, longest_wait_s: float
    ) -> tuple[ErrorModel, Solved | None]:
        """Ever more rarely as the run grows older, and at once if alarms keep coming.

        Also returns the fit of the window, if it made one.
        """
        now_s = window[-1].node * model.settings.arc.step_s
        if now_s < self.due_s(longest_wait_s) or self.epochs < _FEWEST_EPOCHS:
            return model, None
        troubled = self.alarms >= self.patience
        self.patience = 2 * self.patience if troubled else max(self.patience // 2, _PATIENCE)
        sized, self.settled, fit = adapted(window, model)
        if fit:
            self.scale = self.scale.after(
                fit, min(now_s - self.sized_s, self.epochs * model.interval_s)
            )
        self.sized_s, self.epochs, self.alarms = now_s, 0, 0
        return sized, fit
