"""The commands of near real time."""

import contextlib
import json
import signal
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from ekfpod.ui.cli.options import Assignments, Inputs, Out, overrides
from ekfpod.ui.cli.session import session

app = typer.Typer()


_LINES_AT_ONCE = 120
"""They fit a pipe's buffer, so that a kill cannot land in the middle of a line."""


@app.command()
def stream(
    inbox: Annotated[Path, typer.Option(metavar="FOLDER", help="The folder to watch.")],
    inputs: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[INPUT]...", help="Scenarios, and files that stay."),
    ] = None,
    assignments: Assignments = None,
    out: Out = Path("run"),
    once: Annotated[
        bool, typer.Option("--once", help="Take what has arrived, save and exit.")
    ] = False,
) -> None:
    """A near-real-time orbit, as JSON Lines and files."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with contextlib.suppress(KeyboardInterrupt), session(progress=False):
        from ekfpod.jobs.stream.engine import open_stream

        with open_stream(inputs or [], overrides(assignments), inbox, out, once) as running:
            for records in running.batches():
                for at in range(0, len(records), _LINES_AT_ONCE):
                    lines = [
                        json.dumps(record) + "\n" for record in records[at : at + _LINES_AT_ONCE]
                    ]
                    with _uninterrupted():
                        sys.stdout.write("".join(lines))
                        sys.stdout.flush()
                        running.cursor.advance(len(lines))


@contextlib.contextmanager
def _uninterrupted() -> Iterator[None]:
    """A polite stop waits until the lines that went out are counted."""
    asked: list[int] = []
    signals = signal.SIGINT, signal.SIGTERM
    earlier = [signal.signal(number, lambda number, _: asked.append(number)) for number in signals]
    try:
        yield
    finally:
        for number, handler in zip(signals, earlier, strict=True):
            signal.signal(number, handler)
    if asked:
        raise KeyboardInterrupt


@app.command()
def replay(
    inputs: Inputs,
    inbox: Annotated[Path, typer.Option(metavar="FOLDER", help="The folder to feed.")],
    assignments: Assignments = None,
    speed: Annotated[float, typer.Option(min=0, help="Times real time; 0 does not wait.")] = 60.0,
    latency: Annotated[
        float, typer.Option(min=0, help="Seconds by which products come late.")
    ] = 60.0,
    caster: Annotated[
        int | None,
        typer.Option(
            metavar="PORT", min=0, max=65535, help="Serve the products as SSR on 127.0.0.1."
        ),
    ] = None,
) -> None:
    """Feed a recorded day to a stream."""
    with session():
        from ekfpod.jobs.stream.replay import replay as job

        batches = job(inputs, overrides(assignments), inbox, speed, latency, caster)
    typer.echo(f"Replayed {batches} batches into {inbox}")
