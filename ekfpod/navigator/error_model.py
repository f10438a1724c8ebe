"""What the navigator holds the errors of its forces and its measurements to be."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ekfpod.base.arrays import Bools, Floats, Ints
from ekfpod.base.satellites import SATELLITE_IDS
from ekfpod.dynamics.accelerometer import SCALES
from ekfpod.dynamics.force import Parameter
from ekfpod.dynamics.priors import WITH_ACCELEROMETER_NM_S2, usual_empirical_nm_s2
from ekfpod.dynamics.thrust import Thrust
from ekfpod.measurements.noise import NOMINAL_SIGMAS_M
from ekfpod.measurements.tracking import Combination
from ekfpod.navigator.error_sizes import ErrorSizes, first_sizes
from ekfpod.navigator.layout import Block
from ekfpod.navigator.links import Conditions
from ekfpod.navigator.motion import Bridge, MotionNoise, motion_blocks
from ekfpod.scenario.settings import Settings

_MOMENT_NM_S2 = 10.0
"""The models' error in a surface force at one moment, which an accelerometer's bias starts from."""


@dataclass(frozen=True)
class ErrorModel:
    settings: Settings
    parameters: Sequence[Parameter]
    drag_m_s2: float
    combination: Combination
    interval_s: float
    groups: tuple[str, ...]
    """From the second on."""
    errors: ErrorSizes
    """Its arrays are by satellite."""
    empirical_nm_s2: Floats
    _steps: dict[tuple[bool, bool], tuple[Floats, Floats]] = field(default_factory=dict, init=False)

    @classmethod
    def first(
        cls,
        settings: Settings,
        parameters: Sequence[Parameter],
        drag_m_s2: float,
        combination: Combination,
        interval_s: float,
    ) -> "ErrorModel":
        """That of a geodetic receiver, wherever the settings do not say."""
        code_m, phase_m = NOMINAL_SIGMAS_M[combination]
        errors = first_sizes(
            combination, settings, interval_s, code_m, phase_m, np.ones(SATELLITE_IDS)
        )
        model = cls(
            settings,
            parameters,
            drag_m_s2,
            combination,
            interval_s,
            (),
            errors.under(settings),
            np.zeros(3),
        )
        usual = model.usual_nm_s2
        given = np.array(settings.process_noise.sigma_nm_s2) if usual is None else usual
        return replace(model, empirical_nm_s2=given)

    @property
    def has_accelerometer(self) -> bool:
        return any(parameter.name in SCALES for parameter in self.parameters)

    @property
    def usual_nm_s2(self) -> Floats | None:
        """None if the settings give the process noise. Only a reduced-dynamic orbit takes that."""
        settings = self.settings
        if settings.process_noise.sigma_nm_s2 and settings.dynamics.strategy == "reduced":
            return None
        if self.has_accelerometer:
            return np.array(WITH_ACCELEROMETER_NM_S2)
        return usual_empirical_nm_s2(self.drag_m_s2)

    def conditions(self, satellite: Ints) -> Conditions:
        """For links of those satellites."""
        *common, factor, walk_m2_s = self.errors
        sizes = ErrorSizes._make([*common, factor[satellite], walk_m2_s[satellite]])
        return Conditions(self.settings, self.combination, sizes, self.groups, self.interval_s)

    def with_sizes(
        self, errors: ErrorSizes, satellite: Ints, empirical_nm_s2: Floats
    ) -> "ErrorModel":
        """From sizes for links of those satellites. Each satellite keeps those of its last."""
        factor, walk_m2_s = self.errors.clock_factor.copy(), np.zeros(SATELLITE_IDS)
        own, from_end = np.unique(satellite[::-1], return_index=True)
        factor[own], walk_m2_s[own] = (
            part[::-1][from_end] for part in (errors.clock_factor, errors.own_walk_m2_s)
        )
        # A clock of which the data have said nothing, like that of no satellite, is as the others.
        if (told := factor != factor[0]).any():
            factor[~told] = factor[told].mean()
        errors = errors._replace(clock_factor=factor, own_walk_m2_s=walk_m2_s).under(self.settings)
        return replace(self, errors=errors, empirical_nm_s2=empirical_nm_s2)

    def motion_noise(self, thrust: Thrust) -> MotionNoise:
        return MotionNoise(self.settings.process_noise, self.empirical_nm_s2, thrust, endless=True)

    def bridge(self, unmeasured: Bools) -> Bridge | None:
        usual_nm_s2 = usual_empirical_nm_s2(self.drag_m_s2)
        return Bridge(unmeasured, usual_nm_s2) if self.has_accelerometer else None

    def motion_blocks(self, time_s: Floats, noise: MotionNoise, unmeasured: Bools) -> list[Block]:
        given = self.settings.accelerometer
        loosened = tuple(max(sigma, _MOMENT_NM_S2) for sigma in given.mean_sigma_nm_s2)
        instrument = given.model_copy(update={"mean_sigma_nm_s2": loosened})
        return motion_blocks(time_s, self.parameters, noise, instrument, self.bridge(unmeasured))

    def coasting(self, unmeasured: tuple[bool, bool]) -> tuple[Floats, Floats]:
        """The decay and the noise of the motion's states: at a start, and in a step after it."""
        if unmeasured not in self._steps:
            time_s, noise = (
                np.array([0, self.settings.arc.step_s]),
                self.motion_noise(Thrust.none(2)),
            )
            blocks = self.motion_blocks(time_s, noise, np.array(unmeasured))
            self._steps[unmeasured] = (
                np.hstack([block.decay for block in blocks]),
                np.hstack([block.noise for block in blocks]),
            )
        return self._steps[unmeasured]
