"""What `tune` returns."""

from dataclasses import dataclass
from typing import Any

from ekfpod.base.display import html_table, length
from ekfpod.estimators.tuning.values import KNOBS

HEAD = ("setting", "likeliest", "within a factor of")


@dataclass(frozen=True, repr=False)
class Tuning:
    """The result of `tune`.

    `settings` holds the chosen scenario keys, to give to `smooth`. `summary` is the content of
    tuning.json.
    """

    settings: dict[str, Any]
    """The chosen scenario keys, to give to `smooth` with the same arc."""
    summary: dict[str, Any]
    """What ``tuning.json`` holds."""

    def __repr__(self) -> str:
        return f"<Tuning of {self.summary['marker']!r}: {self.settings}>"

    def _repr_html_(self) -> str:
        rows = [*describe(self.summary), ("decision", self.summary["decision"], "")]
        rows += [("warning", w, "") for w in self.summary["warnings"]]
        return html_table(f"{self.summary['marker']}: tuned noise settings", rows, HEAD)


def describe(summary: dict[str, Any]) -> list[tuple[str, str, str]]:
    rows = [
        (
            KNOBS[name].label,
            f"{found['value']:g} {found['unit']}",
            f"{found['factor']:.2f}" if found["factor"] else "",
        )
        for name, found in summary["values"].items()
    ]
    scores = summary["held_out_rms_m"]
    return rows + [(f"held-out rms, {name}", _fine(scores[name]), "") for name in scores]


def _fine(metres: float) -> str:
    return f"{1000 * metres:.2f} mm" if metres < 0.01 else length(metres)
