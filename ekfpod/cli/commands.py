"""The commands and their options. Each imports its job only when it runs."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from ekfpod.base.version import __version__
from ekfpod.cli.session import session
from ekfpod.cli.tables import comparison_table, solution_table

app = typer.Typer(
    help="Centimetre orbits of low-Earth satellites from their own GNSS code and phase.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

Inputs = Annotated[
    list[Path], typer.Argument(metavar="INPUT...", help="Scenarios (TOML), data files, or folders.")
]
Assignments = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a scenario key. May be repeated."),
]
Reference = Annotated[
    Path | None, typer.Option(metavar="ORBIT", help="An orbit to compare against, and no more.")
]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")]


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"ekfpod {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


def _overrides(assignments: list[str] | None) -> dict[str, Any]:
    from ekfpod.scenario.layers import parse_assignments

    return parse_assignments(assignments or [])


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
            solution = job(inputs, _overrides(assignments), reference=reference, out=out)
        typer.echo(solution_table(solution.summary, out))


_add_determination("smooth", "The best orbit: forward and backward runs, combined.")
_add_determination("filter", "The forward run alone.")
_add_determination("batch", "The orbit by iterated least squares.")


@app.command()
def compare(
    a: Annotated[Path, typer.Argument(metavar="A", help="An SP3 file or a states.h5.")],
    b: Annotated[Path, typer.Argument(metavar="B", help="The orbit to subtract from it.")],
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="From this GPS time on.")
    ] = None,
    end: Annotated[str | None, typer.Option(metavar="TIME", help="Up to this GPS time.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, in metres.")] = False,
) -> None:
    """A less B: radial, along-track and cross-track."""
    with session():
        from ekfpod.jobs import orbits

        figures = orbits.compare(a, b, start=start, end=end)
    typer.echo(json.dumps(figures, indent=2) if as_json else comparison_table(figures))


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

        files = job(scenarios or [], _overrides(assignments), out=out)
    typer.echo("\n".join(f"{role:<14}{path}" for role, path in files.items()))
