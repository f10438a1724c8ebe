"""One satellite of a formation: as its navigator saw it, or as its own smoothed fit has it."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Bytes, Floats, Ints, spread
from ekfpod.dynamics.thrust import Thrust
from ekfpod.dynamics.trajectory import fill_between
from ekfpod.estimators.smoother import SmootherRun
from ekfpod.navigator.links import Links
from ekfpod.navigator.log import pass_numbers
from ekfpod.navigator.trace import Signals, Trace

_START_M2_S2 = 50.0**2
"""A kick that leaves the orbit as loose as a start does."""
_LATE = 3.0**2
"""A kick comes to light up to three steps after it, and has moved the orbit all that while."""


class Member(NamedTuple):
    first: int
    """The node of the first row of the arrays by node, counted from the origin."""
    nominal_gcrf: Floats
    dense: Floats
    offset: Floats
    thrust: Thrust
    empirical_nm_s2: Floats
    links: Links
    """Their nodes count from the first. The arrays after this are by link."""
    status: Bytes
    number: Ints
    start_bias_m: Floats
    signals_m: Floats
    """Less the model and the nominal clock."""
    wind_up_cycles: Floats
    last_band: Ints
    range_error_m: Floats

    @classmethod
    def smoothed(cls, fit: SmootherRun) -> "Member":
        arc, process = fit.screened, fit.problem.process
        tracking, time_s = arc.links.tracking, arc.nominal.time_s
        assert fit.noise is not None
        return cls(
            round(time_s[0] / arc.settings.arc.step_s),
            arc.nominal.state_gcrf,
            process.dense,
            process.offset,
            fit.noise.thrust,
            np.tile(fit.noise.empirical_nm_s2, (time_s.size, 1)),
            fit.problem.links,
            arc.edits.status,
            arc.edits.passes.number,
            arc.edits.passes.start_bias_m,
            tracking.signals_m - (arc.ranges.range_m + arc.clock_m[tracking.node])[:, None],
            arc.ranges.wind_up_cycles,
            tracking.last_band,
            np.full(tracking.node.size, arc.range_error_m),
        )

    @classmethod
    def navigated(cls, trace: Trace, first: int, step_s: float) -> "Member":
        """From the node `first` on. Each row holds only what was known at its epoch."""
        early = sum(step.node < first for step in trace.steps)
        steps, models = trace.steps[early:], trace.models[early:]
        rows = np.array([step.node for step in steps]) - first
        count = int(rows[-1]) + 1
        on_grid = partial(spread, count, rows)
        assert trace.bare_table is not None
        time_s = (first + np.arange(count)) * step_s
        nominal = fill_between(
            trace.bare_table, time_s, on_grid([s.nominal_gcrf for s in steps], np.nan)
        )
        dense = on_grid([step.dense for step in steps], 0.0)
        kicks_m2_s2 = _LATE * on_grid(trace.kicks_m2_s2[early:], 0.0)
        distinct = {id(model): model for model in models}
        sizes = {key: own.errors.range_error(own.settings)[0] for key, own in distinct.items()}
        range_error_m = on_grid([sizes[id(model)] for model in models], 0.0)
        latest = np.maximum(np.searchsorted(rows, np.arange(count), side="right") - 1, 0)
        links = Links.join(trace.links)
        inside = slice(np.searchsorted(links.node, first), None)
        links, columns = links.take(inside), zip(*trace.signals, strict=True)
        found = Signals._make(np.concatenate(column)[inside] for column in columns)
        return cls(
            first,
            nominal.state_gcrf,
            dense,
            on_grid([step.offset for step in steps], 0.0),
            Thrust.loose(np.where(dense.any(axis=(1, 2)), kicks_m2_s2, _START_M2_S2)),
            np.array([model.empirical_nm_s2 for model in models])[latest],
            links._replace(node=links.node - first),
            links.status,
            pass_numbers(links, links.opens_pass),
            links.start_bias_m,
            found.signals_m,
            found.wind_up_cycles,
            found.last_band,
            range_error_m[links.node - first],
        )

    @property
    def nodes(self) -> range:
        return range(self.first, self.first + len(self.nominal_gcrf))

    def rows(self, nodes: range) -> slice:
        return slice(nodes.start - self.first, nodes.stop - self.first)
