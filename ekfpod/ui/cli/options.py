"""The arguments and options that commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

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
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def overrides(assignments: list[str] | None) -> dict[str, Any]:
    from ekfpod.scenario.layers import parse_assignments

    return parse_assignments(assignments or [])
