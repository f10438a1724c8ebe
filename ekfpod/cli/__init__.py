"""The ``ekfpod`` command: parse, call, show."""

import gc
import os


def main() -> None:
    # The matrices are tiny, so BLAS threads only fight for the cores and slow the start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make a great many objects and no garbage, which the default would scan over and over.
    gc.set_threshold(1_000_000)
    from ekfpod.cli.commands import app

    try:
        app(prog_name="ekfpod")
    finally:
        gc.freeze()  # nor need they be scanned on the way out
