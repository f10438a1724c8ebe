"""The ``ekfpod`` command: parse, call, show."""

import contextlib
import gc
import os
import sys


def main() -> None:
    # The matrices are tiny, so BLAS threads only fight for the cores and slow the start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make a great many objects and no garbage, which the default would scan over and over.
    gc.set_threshold(1_000_000)
    from ekfpod.cli.commands import app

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
