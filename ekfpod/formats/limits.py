"""The most that one file may hold. A day of 1 Hz data from all constellations is well within."""

from pathlib import Path

from ekfpod.base.errors import InputError

MAX_BYTES = 2 << 30
"""Once decompressed."""
MAX_LINES = 30_000_000
MAX_LINE_BYTES = 1 << 16
MAX_EPOCHS = 5_000_000
MAX_SATELLITES = 500
MAX_MEMBERS, MAX_NESTING = 20_000, 4
"""Of an archive."""
MAX_TABLE_BYTES = 3 << 30
"""In memory, where what a file leaves out takes room too."""


def too_large(path: Path, what: str) -> InputError:
    return InputError(f"{path} holds more than {what}. Split it into daily files.")


def check_text(path: Path, size: int, lines: int, longest: int = 0) -> None:
    if longest > MAX_LINE_BYTES:
        raise InputError(
            f"{path} has a line of more than {MAX_LINE_BYTES:,} characters, which no format "
            "allows. Copy or download it again."
        )
    if size > MAX_BYTES:
        raise too_large(path, f"{MAX_BYTES >> 30} GB")
    if lines > MAX_LINES:
        raise too_large(path, f"{MAX_LINES:,} lines")


def check_archive(path: Path, size: int, members: int) -> None:
    if size > MAX_BYTES or members > MAX_MEMBERS:
        what = f"{MAX_BYTES >> 30} GB" if size > MAX_BYTES else f"{MAX_MEMBERS:,} files"
        raise InputError(f"{path} holds more than {what}. Unpack it, and give the folder.")


def check_table(path: Path, epochs: int, satellites: int, table_bytes: int) -> None:
    if epochs > MAX_EPOCHS:
        raise too_large(path, f"{MAX_EPOCHS:,} epochs")
    if satellites > MAX_SATELLITES:
        raise InputError(
            f"{path} holds more than {MAX_SATELLITES} satellites. Cut it to those that you need."
        )
    if table_bytes > MAX_TABLE_BYTES:
        raise too_large(path, f"{MAX_TABLE_BYTES >> 30} GB of memory can take")
