"""Sliders for the noise settings, with live plots, pinned runs and a button that saves them."""

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import ipywidgets as widgets

from ekfpod import diagnostics
from ekfpod.analysis.results import assemble
from ekfpod.base.display import html_table, html_text, length
from ekfpod.base.errors import InputError, SolutionError
from ekfpod.estimators.arc import Arc
from ekfpod.estimators.methods import estimate
from ekfpod.estimators.solution import Solution
from ekfpod.estimators.tuning.values import KNOBS, SIGMAS, as_keys, in_force, meaningful
from ekfpod.formats.atomic import staged
from ekfpod.jobs.inputs.gather import PathLike
from ekfpod.jobs.orbits import read_reference, with_reference
from ekfpod.jobs.prepare import as_arc
from ekfpod.jobs.tune import automatic_fit, tune
from ekfpod.scenario.writing import format_scenario, lasting_keys
from ekfpod.ui.notebook.live_figure import PIN_COLOURS, Curve, LiveFigure, curves

_STEP = 0.02
"""Of a slider, in decades."""
_HEAD = ("run", "sigma, nm/s²", "tau, s", "code, phase, correlated", "χ² ratio", "stated", "error")


class _Run(NamedTuple):
    solution: Solution
    curves: list[Curve]
    cells: tuple[str, ...]


class Explorer(widgets.VBox):
    def __init__(self, arc: Arc, reference: PathLike | None) -> None:
        self._fit = fit = automatic_fit(arc)
        self._arc, self._truth = arc, read_reference(arc.settings, arc.journal, reference)
        # Tight sliders would send the engine looking for manoeuvres that are not there.
        quiet = fit.noise is not None and fit.noise.thrust is fit.arc.thrust
        self._fixed = {"dynamics.find_manoeuvres": False} if quiet else {}
        start = in_force(fit, arc.settings)
        self._values = {name: start[name] for name in meaningful(arc.links.tracking.combination)}
        self._sliders = {name: _slider(name, value) for name, value in self._values.items()}
        self._pinned: list[_Run] = []
        self._replaceable = ""
        self._image = widgets.Image(format="png", layout={"max_width": "100%", "width": "950px"})
        self._table, self._message = widgets.HTML(), widgets.HTML()
        self._path = widgets.Text("tuned.toml", layout={"width": "14em"})
        self._run = self._smooth()
        self._figure = LiveFigure(self._run.solution)
        buttons = [
            self._button("Pin", "Keep this run to compare", self._pin),
            self._button("Clear pins", "", self._clear),
            self._button("Tune", "Let the engine find the settings", self._tune),
            self._button("Save scenario", "Write the settings to the file named", self._save),
        ]
        columns = {"grid_template_columns": "repeat(2, 1fr)", "grid_auto_flow": "column"}
        grid = columns | {"grid_template_rows": "repeat(4, auto)", "max_width": "950px"}
        sliders = widgets.GridBox(list(self._sliders.values()), layout=grid)
        controls = widgets.HBox([*buttons, self._path])
        super().__init__([sliders, controls, self._image, self._table, self._message])
        for name, slider in self._sliders.items():
            slider.observe(partial(self._moved, name), "value")
        self._show()

    @property
    def settings(self) -> dict[str, Any]:
        keys, tau_s = as_keys(self._values), self._arc.settings.process_noise.tau_s
        if self._values["tau"] == tau_s[1]:  # the three may differ, until the slider moves
            keys[KNOBS["tau"].key] = tau_s
        return keys

    @property
    def solution(self) -> Solution:
        return self._run.solution

    def _moved(self, name: str, change: Any) -> None:
        # The browser snaps each slider to its nearest step, which is no move of the user's.
        if abs(math.log10(change.new / (self._values[name] or KNOBS[name].least))) > 0.51 * _STEP:
            is_off = name == "correlated_sigma" and change.new < 1.01 * KNOBS[name].least
            self._values[name] = 0.0 if is_off else float(f"{change.new:.3g}")
            self._guarded(self._refresh)

    def _button(self, label: str, tooltip: str, action: Callable[[], None]) -> Any:
        button = widgets.Button(description=label, tooltip=tooltip)
        button.on_click(lambda _: self._guarded(action))
        return button

    def _guarded(self, action: Callable[[], None]) -> None:
        """An error in a callback would go to a log that nobody reads."""
        try:
            action()
        except (InputError, SolutionError, OSError) as error:
            self._say(f"Error: {error}")

    def _say(self, *lines: str) -> None:
        self._message.value = "<br>".join(map(html_text, lines))

    def _smooth(self) -> _Run:
        """A run that does not fit is shown too: that is a part of the lesson."""
        solution = assemble(estimate(as_arc(self._arc, self.settings | self._fixed), "smoothed"))
        if self._truth:
            solution = with_reference(solution, self._truth)
        summary, values = solution.summary, self._values
        weights = [values.get(f"{name}_sigma") for name in ("code", "phase", "correlated")]
        cells = (
            ", ".join(f"{values[name]:.3g}" for name in SIGMAS),
            f"{values['tau']:.0f}",
            ", ".join(length(metres) if metres else "-" for metres in weights),
            f"{diagnostics.innovations(solution).mean_ratio:.2f}",
            length(summary["position_sigma_m"]),
            length(summary["reference"]["rms_3d_m"]) if self._truth else "no reference",
        )
        return _Run(solution, curves(solution), cells)

    def _refresh(self) -> None:
        self._run = self._smooth()
        self._show()

    def _show(self) -> None:
        self._image.value = self._figure.png(self._run.curves, [run.curves for run in self._pinned])
        rows = [("now (blue)", *self._run.cells)]
        for colour, run in zip(PIN_COLOURS, self._pinned, strict=False):
            rows.append((f"pinned ({colour})", *run.cells))
        self._table.value = html_table("", rows, _HEAD)
        summary = self.solution.summary
        failures = [f"Does not fit: {failure}." for failure in summary["failures"]]
        self._say(*failures, *summary["warnings"])

    def _pin(self) -> None:
        if len(self._pinned) == len(PIN_COLOURS):
            raise InputError(f"{len(PIN_COLOURS)} runs are pinned. Clear the pins first.")
        self._pinned.append(self._run)
        self._show()

    def _clear(self) -> None:
        self._pinned.clear()
        self._show()

    def _tune(self) -> None:
        self._say("Tuning. A day takes some seconds.")
        tuning = tune(self._arc, self.settings)
        chosen = in_force(self._fit, as_arc(self._arc, self.settings | tuning.settings).settings)
        for name, slider in self._sliders.items():
            self._values[name] = chosen[name]
            slider.value = max(chosen[name], KNOBS[name].least)
        self._refresh()
        self._say(tuning.summary["decision"], *tuning.summary["warnings"])

    def _save(self) -> None:
        path = Path(self._path.value.strip()).expanduser().absolute()
        if path.suffix != ".toml":
            raise InputError("Give the scenario a name that ends in .toml.")
        if path.exists() and self._replaceable != str(path):
            self._replaceable = str(path)
            raise InputError(f"{path} exists. Press the button again to replace it.")
        text = format_scenario(
            lasting_keys(self._arc.settings) | self.settings,
            [f"Chosen with the sliders on {self._arc.marker}."],
        )
        with staged(path.parent) as folder:
            (folder / path.name).write_text(text, encoding="utf-8")
        self._replaceable = ""
        self._say(f"Saved {path}.")


def _slider(name: str, value: float) -> Any:
    knob = KNOBS[name]
    value = value or knob.least
    return widgets.FloatLogSlider(
        value,
        min=math.log10(min(knob.least, value)),
        max=math.log10(max(knob.most, value)),
        step=_STEP,
        description=f"{knob.label}, {knob.unit}",
        tooltip=knob.key,
        readout_format=".3r",
        style={"description_width": "12.5em"},
        layout={"width": "auto"},
    )
