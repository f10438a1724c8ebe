"""The ``ekfpod`` command: parse, call, show."""

import contextlib
import os
import sys

from ekfpod.ui.cli.startup import reading_early, tune_process


def main() -> None:
    tune_process()
    status = 0
    try:
        with reading_early(sys.argv[1:]):
            from ekfpod.ui.cli.commands import app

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
