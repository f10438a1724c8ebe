"""What `Navigator` does when it is given fixes, and the plain data that it then saves."""

from dataclasses import dataclass, replace

import numpy as np

from ekfpod.analysis.fix_results import assemble
from ekfpod.base.errors import SolutionError
from ekfpod.earth.time import SECOND
from ekfpod.estimators.fixes.arc import estimate
from ekfpod.estimators.fixes.realtime import FixFilter, Step, Track
from ekfpod.estimators.solution import Solution
from ekfpod.formats.fixes import Fix, tidied
from ekfpod.jobs.navigator_file import Plain
from ekfpod.navigator.horizon import Horizon, Seed
from ekfpod.navigator.state import State
from ekfpod.navigator.system import Estimate
from ekfpod.navigator.world import World


@dataclass
class FixNavigation:
    filter: FixFilter
    record: list[Fix] | None = None

    @classmethod
    def begin(cls, world: World, record: bool) -> "FixNavigation":
        return cls(FixFilter(world), [] if record else None)

    def step(self, fix: Fix) -> State | None:
        state = self.filter.step(fix)
        if self.record is not None:
            self.record.append(fix)
        return state

    def predict(self, time: np.datetime64) -> State:
        self._require_start()
        return self.filter.predict(float((time - self.filter.world.products.origin) / SECOND))

    def smooth(self) -> Solution:
        self._require_start()
        world = replace(self.filter.world, journal=self.filter.world.journal.copy())
        return assemble(estimate(tidied(*self._table()), world, "smoothed"))

    def plain(self) -> Plain:
        own, track = self.filter, self.filter.track
        plain: Plain = {name: getattr(own, name) for name in ("recent", "last_s", "last_seen")}
        plain |= {"origin": str(own.world.products.origin), "track": None, "record": None}
        if track:
            columns = map(np.array, zip(*track.steps, strict=True))
            steps = dict(zip(Step._fields, columns, strict=True))
            plain["track"] = vars(track) | {"horizon": track.horizon.seed._asdict(), "steps": steps}
        if self.record is not None:
            time, state = self._table()
            plain["record"] = [time.astype(np.int64), state]
        return plain

    @classmethod
    def resumed(cls, plain: Plain, world: World) -> "FixNavigation":
        track = record = None
        if own := plain["track"]:
            columns = (own["steps"][name] for name in Step._fields)
            rows = zip(*(list(c) if c.ndim > 1 else c.tolist() for c in columns), strict=True)
            made = {name: own[name] and Estimate(*own[name]) for name in ("prior", "newest")}
            made |= {"horizon": Horizon.of(Seed(**own["horizon"]), world)}
            track = Track(**own | made | {"steps": [Step(*row) for row in rows]})
        if plain["record"]:
            kept = zip(plain["record"][0].astype("datetime64[ns]"), plain["record"][1], strict=True)
            record = [Fix(time, state[:3], state[3:]) for time, state in kept]
        seen = plain["recent"], plain["last_s"], plain["last_seen"]
        return cls(FixFilter(world, None, track, *seen), record)

    def _table(self) -> tuple[np.ndarray, np.ndarray]:
        fixes = self.record or []
        states = [np.append(fix.position_itrf_m, fix.velocity_itrf_m_s) for fix in fixes]
        return np.array([fix.time_gps for fix in fixes], "M8[ns]"), np.reshape(states, (-1, 6))

    def _require_start(self) -> None:
        if self.filter.track is None:
            raise SolutionError("The navigator has not started. Step it until it gives a state.")
