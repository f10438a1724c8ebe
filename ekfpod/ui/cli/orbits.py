"""The commands that determine, check and predict orbits."""

import signal
from pathlib import Path
from typing import Annotated

import typer

from ekfpod.base.display import printable
from ekfpod.ui.cli.options import Assignments, Inputs, Out, Reference, overrides
from ekfpod.ui.cli.session import FAILURE, session
from ekfpod.ui.cli.tables import (
    budget_table,
    campaign_table,
    laser_table,
    phase_map_table,
    solution_table,
    tuning_table,
)

app = typer.Typer()


def _add_determination(name: str, help_text: str) -> None:
    @app.command(name, help=f"{help_text}\n\nWrites orbit.sp3, states.h5 and summary.json.")
    def command(
        inputs: Inputs,
        assignments: Assignments = None,
        reference: Reference = None,
        out: Out = Path("run"),
    ) -> None:
        with session():
            from ekfpod.jobs import determine

            job = getattr(determine, name)
            solution = job(inputs, overrides(assignments), reference=reference, out=out)
        typer.echo(solution_table(solution, out))


_add_determination("smooth", "Determine the best orbit, by smoothing.")
_add_determination("filter", "Determine a real-time orbit, from past data alone.")
_add_determination("batch", "Determine an orbit by batch least squares.")


@app.command()
def tune(inputs: Inputs, assignments: Assignments = None, out: Out = Path("run")) -> None:
    """Find the noise settings from the data alone.

    Writes tuned.toml, to give to other commands as an input, and tuning.json.
    """
    with session():
        from ekfpod.jobs.tune import tune as job

        tuning = job(inputs, overrides(assignments), out=out)
    typer.echo(tuning_table(tuning.summary, out))


@app.command()
def report(
    states: Annotated[Path, typer.Argument(metavar="STATES.h5", help="Or the folder that has it.")],
    reference: Reference = None,
    out: Annotated[Path, typer.Option(metavar="FILE.html", help="The page.")] = Path("report.html"),
) -> None:
    """Write a self-contained HTML page about a run."""
    with session():
        from ekfpod.ui.report.page import report as job

        job(states, out, reference=reference)
    typer.echo(printable(f"Written {out}"))


@app.command()
def formation(
    inputs: Inputs,
    assignments: Assignments = None,
    reference: Annotated[
        list[Path] | None,
        typer.Option(metavar="ORBIT", help="To compare against: one for each satellite, in order."),
    ] = None,
    out: Out = Path("run"),
) -> None:
    """Determine baselines, with integer ambiguities.

    Writes baseline.csv and baseline_realtime.csv, and the first satellite's orbit as smooth does.
    """
    with session():
        from ekfpod.jobs.formation import formation as job

        solution = job(inputs, overrides(assignments), reference=reference or (), out=out)
    typer.echo(solution_table(solution, out, "baseline.csv", "baseline_realtime.csv"))


@app.command()
def budget(
    scenarios: Annotated[list[Path], typer.Argument(metavar="SCENARIO...", help="The mission.")],
    assignments: Assignments = None,
    out: Out = Path("budget"),
    draw: Annotated[bool, typer.Option("--plot", help="Write budget.png too.")] = False,
) -> None:
    """Predict the orbit accuracy of a planned mission.

    Writes summary.json and errors.csv.
    """
    with session():
        from ekfpod.jobs.budget import budget as job

        result = job(scenarios, overrides(assignments), out=out)
        if draw:
            from ekfpod.formats.atomic import staged
            from ekfpod.ui.plots import plot

            with staged(out) as folder:
                plot(result).savefig(folder / "budget.png")
        typer.echo(budget_table(result.summary, out, *["budget.png"] * draw))


@app.command()
def slr(inputs: Inputs, assignments: Assignments = None, out: Out = Path("laser")) -> None:
    """Check an orbit against laser ranges, from CRD and SINEX files.

    Writes summary.json and residuals.csv.
    """
    with session():
        from ekfpod.jobs.slr import slr as job

        result = job(inputs, overrides(assignments), out=out)
    typer.echo(laser_table(result.summary, out))


@app.command()
def simulate(
    scenarios: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[SCENARIO]...", help="Without one, a default day."),
    ] = None,
    assignments: Assignments = None,
    out: Out = Path("simulated"),
) -> None:
    """Make RINEX, SP3, clock and ANTEX files, and their truth."""
    with session():
        from ekfpod.jobs.simulate import simulate as job

        files = job(scenarios or [], overrides(assignments), out=out)
    typer.echo("\n".join(f"{role:<14} {path}" for role, path in files.items()))


@app.command()
def phasemap(
    runs: Annotated[list[Path], typer.Argument(metavar="RUN...", help="Folders, or states.h5.")],
    out: Annotated[Path, typer.Option(metavar="FILE.atx", help="The map.")] = Path("phase_map.atx"),
    width: Annotated[float, typer.Option(metavar="DEGREES", help="Of the smoothing.")] = 3.0,
) -> None:
    """Map the antenna's phase errors from the residuals of many arcs.

    Give the file that it writes as an input to later runs.
    """
    with session():
        from ekfpod.jobs.phase_map import phase_map as job

        figures = job(runs, out, width_deg=width)
    typer.echo(phase_map_table(figures, out))


@app.command()
def campaign(
    inputs: Inputs,
    assignments: Assignments = None,
    arc_hours: Annotated[
        float | None, typer.Option(metavar="H", help="From one arc to the next. Unset, 24.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Of a local cluster. Unset, one a core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Of a Dask cluster that runs already.")
    ] = None,
    reference: Reference = None,
    out: Out = Path("campaign"),
) -> None:
    """Process many days and satellites, in arcs.

    Run it again to resume. The exit status is 1 if anything failed.
    """
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with session():
        from ekfpod.jobs.campaign.run import campaign as job
        from ekfpod.jobs.warm import prepare_workers

        settings = overrides(assignments)
        settings |= {} if arc_hours is None else {"campaign.arc_hours": arc_hours}
        if not scheduler:
            prepare_workers()
        summary = job(
            inputs, settings, out=out, workers=workers, scheduler=scheduler, reference=reference
        )
    typer.echo(campaign_table(summary, out))
    for failure in summary["failures"]:
        typer.echo(printable(f"error: {failure}"), err=True)
    raise typer.Exit(FAILURE if summary["failures"] else 0)
