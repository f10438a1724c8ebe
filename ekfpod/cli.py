"""The ``ekfpod`` command: parse, call, show."""

import contextlib
import os
import sys

from ekfpod.ui.cli.startup import tune_process


def main() -> None:
    tune_process()
    from ekfpod.ui.cli.commands import app

    status = 0
    try:
        app(prog_name="ekfpod")
    except SystemExit as request:
        if not isinstance(request.code, int):
            raise
        status = request.code
    # Every file is closed by now, and unloading the compiler would take a tenth of a second.
    with contextlib.suppress(BrokenPipeError):
        sys.stdout.flush()
        sys.stderr.flush()
    os._exit(status)
