"""A command that finds a kernel missing: helpers compile the later ones, and a count is shown."""

import math
import time
from contextlib import ExitStack
from typing import TYPE_CHECKING

import typer

from ekfpod.base.compiled import LOADED
from ekfpod.jobs.warm import helpers, kernels_of

if TYPE_CHECKING:
    from rich.progress import Progress

_BETWEEN_LINES_S = 2.0


class FirstRun(ExitStack):
    def __init__(self, command: str, processes: int | None, progress: "Progress | None") -> None:
        super().__init__()
        self._expected, self._progress, self._said_s = kernels_of(command), progress, -math.inf
        self.enter_context(helpers(command, processes))
        if progress:
            self._task = progress.add_task("")

    def show(self) -> None:
        """The newest kernel is being compiled."""
        number, total = len(LOADED), len({*self._expected, *LOADED}) if self._expected else None
        text = f"Compiling kernel {number}" + (f" of {total}" if total else "")
        if self._progress:
            self._progress.update(
                self._task, description=text, completed=number - 1, total=total, visible=True
            )
        elif time.monotonic() > self._said_s + _BETWEEN_LINES_S:
            self._said_s = time.monotonic()
            typer.echo(f"note: {text}.", err=True)

    def hide(self) -> None:
        if self._progress:
            self._progress.update(self._task, visible=False)
