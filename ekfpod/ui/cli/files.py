"""The commands that get, check, compare and convert files."""

import json
from pathlib import Path
from typing import Annotated

import typer

from ekfpod.base.display import printable
from ekfpod.ui.cli.options import AsJson, Assignments, overrides
from ekfpod.ui.cli.session import BAD_INPUT, running, session
from ekfpod.ui.cli.tables import check_table, comparison_table, products_table

app = typer.Typer()


@app.command()
def check(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Or folders of them.")],
    assignments: Assignments = None,
    as_json: AsJson = False,
) -> None:
    """Say what each file is, and what is missing for a run.

    The exit status is 2 if a file cannot be read.
    """
    with session():
        from ekfpod.jobs.inputs.check import check as job

        report = job(files, overrides(assignments))
    typer.echo(json.dumps(report, indent=2) if as_json else check_table(report))
    errors = [entry["error"] for entry in report["files"] if "error" in entry]
    for error in errors:
        typer.echo(printable(f"error: {error}"), err=True)
    raise typer.Exit(BAD_INPUT if errors else 0)


@app.command()
def init(
    inputs: Annotated[list[Path], typer.Argument(metavar="FOLDER...", help="Or files.")],
    assignments: Assignments = None,
    out: Annotated[Path, typer.Option(metavar="FILE.toml", help="Or a folder for it.")] = Path(
        "scenario.toml"
    ),
) -> None:
    """Look at the data, and write a commented scenario."""
    with session():
        from ekfpod.jobs.inputs.init import init as job

        path, report = job(inputs, overrides(assignments), out)
    typer.echo(f"{check_table(report | {'files': []})}\n" + printable(f"Written {path}"))


@app.command()
def fetch(
    date: Annotated[str, typer.Argument(metavar="DATE", help="2024-01-11, or 2024-011.")],
    days: Annotated[int, typer.Option(help="So many from that date on.")] = 1,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Unset, one in the cache.")
    ] = None,
    archive: Annotated[
        list[str] | None,
        typer.Option(metavar="URL", help="A folder of products; {year} and {week} are filled in."),
    ] = None,
    antex_archive: Annotated[
        list[str] | None,
        typer.Option(metavar="URL", help="A folder of ANTEX files. Unset, those of --archive."),
    ] = None,
    tables_archive: Annotated[
        list[str] | None,
        typer.Option(metavar="URL", help="The same for space weather and Earth orientation."),
    ] = None,
) -> None:
    """Download GNSS products and space weather.

    Prints the folder that holds them.
    """
    with session():
        from ekfpod.jobs.inputs.fetch import fetch as job

        folder = job(
            date,
            days=days,
            out=out,
            archive=archive or (),
            antex_archive=antex_archive or (),
            tables_archive=tables_archive or (),
        )
    typer.echo(folder)


@app.command()
def export(
    orbit: Annotated[Path, typer.Argument(metavar="ORBIT", help="A run, or any orbit file.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="Ends in .oem, .csv or .sp3.")],
    assignments: Assignments = None,
) -> None:
    """Write an orbit as CCSDS OEM, CSV or SP3.

    For another frame or time scale, add --set output.frame=GCRF or --set output.time_system=UTC.
    """
    with session():
        from ekfpod.jobs.export import export as job

        job(orbit, out, overrides(assignments))
    typer.echo(printable(f"Written {out}"))


@app.command()
def compare(
    a: Annotated[Path, typer.Argument(metavar="A", help="An orbit file or a states.h5.")],
    b: Annotated[Path, typer.Argument(metavar="B", help="The orbit to subtract from it.")],
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="From this GPS time on.")
    ] = None,
    end: Annotated[str | None, typer.Option(metavar="TIME", help="Up to this GPS time.")] = None,
    as_json: AsJson = False,
) -> None:
    """Compare two orbits, as A minus B."""
    with session():
        from ekfpod.jobs import orbits

        figures = orbits.compare(a, b, start=start, end=end)
    typer.echo(json.dumps(figures, indent=2) if as_json else comparison_table(figures))


@app.command()
def products(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="SP3 and clock files.")],
    reference: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="Better ones. May be repeated.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="For plots and the JSON.")] = None,
    as_json: AsJson = False,
) -> None:
    """Judge GPS orbits and clocks."""
    with session():
        from ekfpod.jobs.judge_products import judge_products

        report = judge_products(files, reference=reference or (), out=out)
    typer.echo(json.dumps(report, indent=2) if as_json else products_table(report))


@app.command()
def warm(
    workers: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Processes. Unset, one a core, up to 8.")
    ] = None,
) -> None:
    """Compile all kernels now, for an image or a cluster.

    The code suits only this model of processor. NUMBA_CACHE_DIR names a folder for it.
    """
    with session():
        from ekfpod.jobs.warm import warm as job

        running.processes = workers
        count, folder = job()
    typer.echo(printable(f"{count} kernels are ready in {folder}"))
