"""Standard error while a job runs: progress, notes, warnings, and errors with their exit status."""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace
from typing import TYPE_CHECKING

import typer

from ekfpod.base.display import printable
from ekfpod.base.errors import InputError, SolutionError
from ekfpod.base.journal import STAGE

if TYPE_CHECKING:
    from rich.progress import Progress

    from ekfpod.ui.cli.first_run import FirstRun

BAD_INPUT, FAILURE = 2, 1
running = SimpleNamespace(command="", processes=None)
"""The command, and how many processes may compile for it."""


class _Reporter(logging.Handler):
    def __init__(self, progress: "Progress | None", stack: ExitStack) -> None:
        super().__init__(STAGE)
        self._progress, self._stack = progress, stack
        self._first_run: FirstRun | None = None
        if progress:
            self._task = progress.add_task("Starting", total=None)

    def emit(self, record: logging.LogRecord) -> None:
        if hasattr(record, "kernel"):
            from ekfpod.ui.cli import first_run

            self._first_run = self._first_run or self._stack.enter_context(
                first_run.FirstRun(running.command, running.processes, self._progress)
            )
            self._first_run.show()
            return
        if self._first_run and record.levelno == STAGE:
            self._first_run.hide()
        if record.levelno == STAGE:
            if self._progress:
                done, total = getattr(record, "count", None) or (0, None)
                (shown,) = (task for task in self._progress.tasks if task.id == self._task)
                if (total is None) != (shown.total is None):
                    self._progress.remove_task(self._task)
                    self._task = self._progress.add_task("", total=total)
                text = record.getMessage() + (f" {done:,} of {total:,}" if total else "")
                self._progress.update(self._task, description=text, completed=done, total=total)
            return
        is_warning = record.levelno >= logging.WARNING
        line = printable(f"{'warning' if is_warning else 'note'}: {record.getMessage()}")
        if self._progress:
            self._progress.console.out(
                line, style="yellow" if is_warning else "dim", highlight=False
            )
        else:
            typer.echo(line, err=True)


def _progress_display() -> "Progress":
    from rich.console import Console
    from rich.progress import BarColumn, Progress, SpinnerColumn, TimeElapsedColumn

    columns = SpinnerColumn(), "{task.description}", BarColumn(), TimeElapsedColumn()
    return Progress(*columns, console=Console(stderr=True), transient=True)


@contextmanager
def session(progress: bool = True) -> Iterator[None]:
    log = logging.getLogger("ekfpod")
    try:
        with ExitStack() as stack:
            reporter = _Reporter(
                stack.enter_context(_progress_display())
                if progress and sys.stderr.isatty()
                else None,
                stack,
            )
            stack.callback(log.setLevel, log.level)
            stack.callback(log.removeHandler, reporter)
            log.setLevel(STAGE)
            log.addHandler(reporter)
            yield
    except InputError as error:
        raise _exit(str(error), BAD_INPUT) from None
    except SolutionError as error:
        raise _exit(str(error), FAILURE) from None
    except BrokenPipeError:
        raise typer.Exit(FAILURE) from None
    except ConnectionError as error:
        raise _exit(str(error), FAILURE) from None
    except OSError as error:
        raise _exit(f"{error}. Check the free space and the permissions.", FAILURE) from None
    except MemoryError:
        raise _exit("Out of memory. Shorten the arc, or raise arc.step_s.", FAILURE) from None
    except Exception as error:
        if os.environ.get("EKFPOD_TRACEBACK"):
            raise
        advice = "This is a fault in ekfpod; set EKFPOD_TRACEBACK=1 to see where, and report it."
        raise _exit(f"{type(error).__name__}: {error}. {advice}", FAILURE) from None


def _exit(message: str, status: int) -> typer.Exit:
    typer.echo(printable(f"error: {message}"), err=True)
    return typer.Exit(status)
