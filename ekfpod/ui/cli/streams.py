"""The commands of near real time."""

import signal
import sys
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Annotated

import typer

from ekfpod.ui.cli.options import Assignments, Inputs, Out, overrides
from ekfpod.ui.cli.session import session

app = typer.Typer()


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
    serve: Annotated[
        str | None,
        typer.Option(
            metavar="[HOST:]PORT",
            help="Serve the orbit, a live page and metrics. Beyond loopback, set EKFPOD_TOKEN.",
        ),
    ] = None,
) -> None:
    """Stream a near-real-time orbit, as JSON Lines and files."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), session(progress=False), ExitStack() as stack:
        from ekfpod.ui.cli.line_output import LineOutput
        from ekfpod.ui.service.launch import listen, serving

        listener = None if serve is None else stack.enter_context(listen(serve))
        from ekfpod.jobs.stream.engine import open_stream

        with open_stream(inputs or [], overrides(assignments), inbox, out, once) as running:
            output = LineOutput(sys.stdout.fileno(), running.cursor, out / "torn")
            if listener:
                stack.enter_context(serving(listener, out))
            for records in running.batches():
                output.write(records)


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
