"""What `budget` returns."""

from dataclasses import dataclass
from typing import Any

from ekfpod.base.arrays import Floats
from ekfpod.base.display import AXES, html_table, length

HEAD = ("rms", *AXES, "3D")


@dataclass(frozen=True, repr=False, eq=False)
class Budget:
    time_s: Floats
    """From the start of the arc."""
    smoothed_m: dict[str, dict[str, Floats]]
    filtered_m: dict[str, dict[str, Floats]]
    """By strategy and source, and ``total``: the error (epochs, radial along cross)."""
    bins_m: dict[str, Floats]
    """With ``budget.repeat_arcs``: the ``estimated`` and the ``true`` bins of a simulation."""
    summary: dict[str, Any]

    def __repr__(self) -> str:
        return f"<Budget: radial rms in m {self.summary['radial_rms_m']}>"

    def _repr_html_(self) -> str:
        return html_table("Error budget, smoothed", describe(self.summary), HEAD)


def describe(summary: dict[str, Any]) -> list[tuple[str, ...]]:
    def cells(rtn_m: list[float]) -> list[str]:
        return [length(metres) for metres in (*rtn_m, sum(m**2 for m in rtn_m) ** 0.5)]

    rows: list[tuple[str, ...]] = []
    for strategy, sources in summary["by_source_m"].items():
        rows.append((strategy, *cells([summary[f"{axis}_rms_m"][strategy] for axis in AXES])))
        shown = {name: rtn_m for name, rtn_m in sources.items() if max(rtn_m) >= 5e-5}
        rows += [(f"· {name.replace('_', ' ')}", *cells(rtn_m)) for name, rtn_m in shown.items()]
        if found := summary.get("monte_carlo_m", {}).get(strategy):
            rows.append(("· all, by Monte Carlo", *cells(found)))
    for entry in summary.get("bins", ()):
        if entry["radial_rms_m"] is not None:
            rows.append(
                (f"bins, arcs: {entry['arcs']}", *cells([entry[f"{axis}_rms_m"] for axis in AXES]))
            )
    return rows + [(strategy, "unobservable") for strategy in summary["unobservable"]]
