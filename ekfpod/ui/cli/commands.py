"""The whole command. Each part imports its job only when it runs."""

from typing import Annotated

import typer

from ekfpod.base.version import __version__
from ekfpod.ui.cli import files, orbits, streams
from ekfpod.ui.cli.session import running

app = typer.Typer(
    help="Centimetre orbits of low-Earth satellites from their own GNSS code and phase.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

for part in (orbits, streams, files):
    app.registered_commands += part.app.registered_commands


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"ekfpod {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    context: typer.Context,
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    running.command, running.processes = context.invoked_subcommand, None
