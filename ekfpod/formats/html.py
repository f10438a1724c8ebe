"""The one page template, which shows all text as text."""

from typing import Any, NamedTuple

import jinja2

from ekfpod.base.display import printable


class Section(NamedTuple):
    heading: str
    advice: str
    images: tuple[str, ...] = ()
    """PNG, in base 64."""
    missing: tuple[str, ...] = ()
    """Why a figure is not there."""
    table: tuple[tuple[str, ...], ...] = ()
    """The first row is its head."""


def render(**content: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("ekfpod.formats", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: printable(value) if isinstance(value, str) else value,
    )
    return environment.get_template("page.html").render(content)
