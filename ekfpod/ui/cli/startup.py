"""Settings of the whole process, which suit the command and which a library must not make."""

import contextlib
import ctypes
import gc
import os
import sys

_READERS = "smooth", "filter", "batch", "tune", "formation"


def tune_process() -> None:
    # The matrices are tiny, so BLAS threads only fight for the cores and slow the start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")
    # The command knows its own threads, so a job may fork.
    os.environ.setdefault("EKFPOD_FORK", "1")
    # Imports make a great many objects and no garbage, which the default would scan over and over.
    gc.set_threshold(1_000_000)
    # A thread that comes out of a kernel should not wait 5 ms for one that is importing.
    sys.setswitchinterval(1e-4)
    keep_freed_memory()


def reading_early(words: list[str]) -> contextlib.AbstractContextManager[None]:
    """Parsing the command line properly takes a tenth of a job's time, so this only guesses."""
    if not words or words[0] not in _READERS or "--help" in words:
        return contextlib.nullcontext()
    from pathlib import Path

    from ekfpod.jobs.inputs.early import reading

    # Each option of these commands takes a value.
    is_value = (word.startswith("-") and "=" not in word for word in words)
    given = (word for word, skipped in zip(words[1:], is_value, strict=False) if not skipped)
    return reading([Path(word) for word in given if not word.startswith("-")])


def keep_freed_memory() -> None:
    """glibc would hand each large array back to the system, and fault the next one in anew."""
    if sys.platform == "linux":
        with contextlib.suppress(AttributeError):
            mallopt, trim_threshold, mmap_threshold = ctypes.CDLL(None).mallopt, -1, -3
            mallopt(trim_threshold, 1 << 27)
            mallopt(mmap_threshold, 1 << 24)
