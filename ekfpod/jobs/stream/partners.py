"""A stream's baselines to its partners.

Each run starts afresh `stream.smoothing_s` before the last epoch given, so the integers are long
fixed when it reaches new data. A real-time row is written once; smoothed rows are replaced.
"""

from pathlib import Path

import numpy as np

from ekfpod.base.arrays import Floats
from ekfpod.base.journal import Journal
from ekfpod.earth.time import after, seconds_since
from ekfpod.estimators.arc import prepare_arc
from ekfpod.estimators.formation.results import solve_baselines
from ekfpod.formats.atomic import replacing
from ekfpod.formats.baseline_csv import COLUMNS, format_baselines
from ekfpod.jobs.formation import FILES, for_formation, member_settings, own_fits
from ekfpod.jobs.stream.deliveries import PARTNER, instant
from ekfpod.jobs.stream.inbox import DATA_FAULTS
from ekfpod.jobs.stream.state import State
from ekfpod.jobs.stream.windows import LONGEST_ADVANCE_S, Planner

_LEAD_IN_S = 7200
"""Where `stream.smoothing_s` is 0."""
_WIDTHS = [int(np.prod(shape)) for shape in COLUMNS.values()]


def advance_baselines(planner: Planner) -> bool:
    """For each partner whose observations reach further than its baseline. True if any did."""
    state, advanced = planner.state, False
    for marker in planner.settings.stream.partners:
        own = [d for d in state.deliveries if (d.kind, d.grade) == (PARTNER, marker.upper())]
        if state.last_node is None or not own:
            continue
        begins, ends = (
            pick(edge) // state.step_s
            for pick, edge in ((min, [d.start_s for d in own]), (max, [d.end_s for d in own]))
        )
        last = int(min(state.last_node, ends))
        while (done := state.baseline_nodes.get(marker, -1)) < last:
            first = int(
                max(
                    done - planner.nodes(planner.settings.stream.smoothing_s or _LEAD_IN_S),
                    state.first_node,
                    begins,
                )
            )
            end = min(last, max(done, first) + planner.nodes(LONGEST_ADVANCE_S))
            try:
                _solve(planner, marker, first, end)
                state.health.pop("baseline_problem", None)
            except DATA_FAULTS as error:
                state.health["baseline_problem"] = str(error)
                Journal().warn(f'No baseline to "{marker}" in the newest data. {error}')
            state.baseline_nodes[marker], advanced = end, True
    return advanced


def _solve(planner: Planner, marker: str, first: int, last: int) -> None:
    state, settings, arcs = planner.state, for_formation(planner.settings), []
    for name in (None, marker):
        journal = Journal(quiet=True)
        sources = planner.shelf(first, last, journal).require_sources(name)
        own = member_settings(settings, sources.observations.marker)
        arc = prepare_arc(sources, own, journal)
        arcs.append(arc.expecting(state.range_error_m))
    table = solve_baselines(own_fits(arcs), Journal(quiet=True)).table
    node = np.rint(seconds_since(instant(0), table["time"]) / state.step_s)
    for prefix in FILES.values():
        columns = [table[prefix + name].reshape(node.size, -1) for name in COLUMNS]
        rows = np.column_stack([node, *columns])
        old = state.baselines.get(prefix + marker, rows[:0])
        # The first half of the lead-in is better known from the run before.
        newest = old[-1, 0] if len(old) else -1
        cut = newest if prefix else min(newest, (first + newest) // 2)
        kept = (old[:, 0] <= cut) & (old[:, 0] >= state.first_node)
        state.baselines[prefix + marker] = np.vstack([old[kept], rows[node > cut]])


def publish_baselines(state: State, partners: tuple[str, ...], out: Path) -> None:
    for name, prefix in FILES.items():
        parts: dict[str, Floats] = {
            m: state.baselines[prefix + m] for m in partners if prefix + m in state.baselines
        }
        if not parts:
            continue
        rows = np.vstack(list(parts.values()))
        order = np.argsort(rows[:, 0], kind="stable")
        node, *columns = np.split(rows[order], np.cumsum([1, *_WIDTHS[:-1]]), axis=1)
        table: dict[str, np.ndarray] = {
            key: c.reshape(-1, *shape)
            for (key, shape), c in zip(COLUMNS.items(), columns, strict=True)
        }
        table["time"] = after(
            instant(node[0, 0] * state.step_s), (node[:, 0] - node[0, 0]) * state.step_s
        )
        table["satellite"] = np.repeat(list(parts), [len(part) for part in parts.values()])[order]
        with replacing(out / name) as scratch:
            scratch.write_text(format_baselines(table, ""), encoding="utf-8")
