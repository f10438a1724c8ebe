"""From a file's bytes to plain text: compression, encodings and line ends."""

import bz2
import codecs
import contextlib
import functools
import io
import itertools
import lzma
import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from isal import isal_zlib

from ekfpod.base.errors import InputError
from ekfpod.formats import limits

FETCH_AGAIN = "Copy or download it again."
BINARY_LEVEL_1B = re.compile(rb"^FILE FORMAT 0=BINARY 1=ASCII *: *0", re.MULTILINE)
_DAMAGE_ERRORS: Any = (isal_zlib.error, lzma.LZMAError, OSError, ValueError)  # stubs mistype isal
_CHUNKED = re.compile(rb"(?is)HTTP/1\.1 200 .{0,2000}?\ntransfer-encoding: chunked.{0,2000}?\n\r\n")
_CHUNK = re.compile(rb"(?:\r\n)?([0-9a-fA-F]{1,8})\r\n")
_COMPRESSED = b"\x1f\x9d", b"\x1f\x8b", b"BZh", b"\xfd7zXZ"
_LAYERS = 3
_PIECE_BYTES = 1 << 24
_TRUSTED_BYTES = 1 << 26
"""A file that swells beyond this is first measured and not kept, so a bomb costs no memory."""


class _Full(Exception):
    pass


class _Keeper(io.BytesIO):
    def __init__(self, room: int) -> None:
        super().__init__()
        self._room, self._pieces = room, list[bytes]()

    def write(self, piece: Any) -> int:
        self._pieces.append(bytes(piece))
        self._room -= len(piece)
        if self._room < 0:
            raise _Full
        return len(piece)

    def getvalue(self) -> bytes:
        return b"".join(self._pieces)


class _Gauge(io.BytesIO):
    def __init__(self, path: Path) -> None:
        super().__init__()
        self._path, self._size, self._lines, self._unbroken = path, 0, 0, 0

    def write(self, piece: Any) -> int:
        piece = bytes(piece)
        lines = piece.count(b"\n") or piece.count(b"\r")
        self._size, self._lines = self._size + len(piece), self._lines + lines
        self._unbroken = 0 if lines else self._unbroken + len(piece)
        limits.check_text(self._path, self._size, self._lines, self._unbroken)
        return len(piece)


def read_file(path: Path, most: int | None = None) -> bytes:
    try:
        if path.exists() and not (path.is_file() or path.is_dir()):
            raise InputError(f"{path} is a pipe or a device. Save its content to a file first.")
        if most is None:
            limits.check_text(path, path.stat().st_size, 0)
        with path.open("rb") as file:
            return file.read(most)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the path.") from None
    except IsADirectoryError:
        raise InputError(f"{path} is a folder. Name a file here.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None


def decompress(path: Path, raw: bytes, head_bytes: int | None = None) -> bytes:
    """The whole content or, with `head_bytes`, at least so much of it as there is."""
    if recorded := _CHUNKED.match(raw):
        return _unchunked(raw, recorded.end())
    try:
        for _ in range(_LAYERS):  # a server may compress what is compressed already
            if raw.startswith(_COMPRESSED):
                raw = measured(path, functools.partial(_unpack, path, raw, head_bytes), head_bytes)
    except InputError:
        raise
    except _DAMAGE_ERRORS as error:
        raise InputError(f"{path} cannot be decompressed ({error}). {FETCH_AGAIN}") from None
    return raw


def measured(path: Path, pour: Callable[[io.BytesIO], None], head_bytes: int | None) -> bytes:
    """What `pour` writes, if it is within the limits; or at least its `head_bytes`."""
    kept = _Keeper(head_bytes or _TRUSTED_BYTES)
    with contextlib.suppress(_Full):
        pour(kept)
        return kept.getvalue()
    if not head_bytes:
        kept = _Keeper(limits.MAX_BYTES)
        pour(_Gauge(path))
        pour(kept)
    return kept.getvalue()


def _unchunked(raw: bytes, at: int) -> bytes:
    """The body of a caster's answer that was recorded as it came."""
    pieces = []
    while size := _CHUNK.match(raw, at):
        at = size.end() + int(size[1], 16)
        pieces.append(raw[size.end() : at])
    return b"".join(pieces)


def _compress_streams(raw: bytes) -> list[bytes]:
    """Unix compress marks no end, so a next stream is one that opens with a line of text."""
    import ncompress

    starts = [0]
    for found in re.finditer(re.escape(raw[:3]), raw):
        with contextlib.suppress(ValueError):
            opening = ncompress.decompress(raw[found.start() : found.start() + 128])
            starts += [found.start()] * bool(found.start() and re.match(rb"[ -~]{40}", opening))
    return [raw[first:last] for first, last in itertools.pairwise([*starts, len(raw)])]


def _decompressor(raw: bytes) -> Any:
    if raw[:1] == b"\xfd":
        return lzma.LZMADecompressor(memlimit=_TRUSTED_BYTES + (1 << 26))
    return bz2.BZ2Decompressor() if raw[:1] == b"B" else isal_zlib.decompressobj(31)


def _unpack(path: Path, raw: bytes, head_bytes: int | None, sink: io.BytesIO) -> None:
    if raw.startswith(b"\x1f\x9d"):
        import ncompress

        for own in _compress_streams(raw):
            ncompress.decompress(io.BytesIO(own), sink)
        return
    while raw := raw.lstrip(b"\0"):  # files joined with cat hold several streams
        stream = _decompressor(raw)
        while not stream.eof:
            piece = stream.decompress(raw, head_bytes or _PIECE_BYTES)
            raw = getattr(stream, "unconsumed_tail", b"")
            if not (piece or stream.eof):
                if head_bytes:
                    return
                raise InputError(f"{path} is cut off inside its compressed data. {FETCH_AGAIN}")
            sink.write(piece)
        raw = stream.unused_data


def plain_text(data: bytes) -> bytes:
    """One byte a character or UTF-8, with ``\\n`` line ends and no blank lines at the start."""
    if BINARY_LEVEL_1B.search(data, 0, 2048):
        return data
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = data.decode("utf-16", errors="replace").encode()
    elif unmarked := re.match(rb"(?:([^\0]\0){8}|(\0[^\0]){8})", data):
        data = data.decode("utf-16-le" if unmarked[1] else "utf-16-be", errors="replace").encode()
    data = data.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a")
    if b"\r" in data:  # a file converted twice has two before each line feed
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    leading_blank_lines = re.match(rb"\s*\n", data)
    return data[leading_blank_lines.end() :] if leading_blank_lines else data


def whole_hatanaka_epochs(text: bytes) -> bytes:
    """Without a last epoch that is cut off. An epoch line gives only the characters that change."""
    *lines, rest = text.split(b"\n")
    at = next((i + 1 for i, line in enumerate(lines) if b"END OF HEADER" in line), None)
    opener, column = (b">", 31) if text.lstrip()[:1] == b"3" else (b"&", 28)
    marks = b"    "  # the flag, and the number of records
    while at is not None and at < len(lines):
        given = lines[at][column : column + 4].ljust(4)
        kept = b"    " if lines[at].startswith(opener) else marks
        marks = bytes(a if b == 32 else b for a, b in zip(kept, given, strict=True))
        if not (size := marks[1:].replace(b"&", b" ").strip()).isdigit():
            return text
        if (following := at + 1 + (marks[:1] in b"01") + int(size)) > len(lines):
            break
        at = following
    is_whole = at is None or not (rest or any(lines[at:]))
    return text if is_whole else b"\n".join([*lines[:at], b""])


def undo_hatanaka(path: Path, text: bytes) -> bytes:
    import hatanaka

    limits.check_text(path, 3 * len(text), text.count(b"\n"))  # it swells about threefold
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", UserWarning)  # its warnings mean skipped epochs
            return bytes(hatanaka.crx2rnx(text))
    except (hatanaka.HatanakaException, UserWarning, ValueError) as error:
        reason = " ".join(str(error).split())
        raise InputError(
            f"{path} is a damaged or cut-off Hatanaka file ({reason}). {FETCH_AGAIN}"
        ) from None
