"""The Jupyter widget. ipywidgets is optional, so it loads on first use."""

import importlib.util
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from ekfpod.base.errors import InputError
from ekfpod.estimators.arc import Arc
from ekfpod.jobs.inputs.gather import Inputs, PathLike
from ekfpod.jobs.prepare import as_arc

if TYPE_CHECKING:
    from ekfpod.ui.notebook.explorer import Explorer


def explore(
    inputs: Inputs | Arc,
    settings: Mapping[str, Any] | None = None,
    *,
    reference: PathLike | None = None,
) -> "Explorer":
    """A widget that smooths again as its sliders move. The arguments are those of `smooth`.

    Its `settings` are the scenario keys of the sliders, and its `solution` is the orbit shown.
    """
    if importlib.util.find_spec("ipywidgets") is None:
        raise InputError(
            'The widget needs ipywidgets. In the clone, run: pip install ".[notebook]"'
        )
    from ekfpod.ui.notebook.explorer import Explorer

    return Explorer(as_arc(inputs, settings), reference)
