"""Zip and tar archives, read in memory. Nothing is ever unpacked to disk.

A member goes by a path through its archive, such as ``day.zip/rinex/graa0800.07o``, which
`read_bytes` takes like any other.
"""

import copy
import functools
import io
import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

from ekfpod.base.errors import InputError
from ekfpod.formats import limits
from ekfpod.formats.packing import FETCH_AGAIN, decompress, measured, read_file

PACKED_HEAD_BYTES = 1 << 20
"""bzip2 gives nothing until it has a whole block."""
_ZIP = b"PK\x03\x04", b"PK\x05\x06"
_SIP_BYTES = 4096
"""LZMA swells what it is given in one go, by up to 7,000 times."""

_Member = Callable[[int | None], bytes]
"""Gives so many bytes of it, or all."""


def is_archive(head: bytes) -> bool:
    """By the first 512 bytes, once decompressed."""
    is_tar = head[257:262] == b"ustar" or (
        head[99:100] == b"\0" and re.fullmatch(rb"[ 0-7]{6}\0 ", head[148:156]) is not None
    )
    return head.startswith(_ZIP) or is_tar


def on_disk(path: Path) -> Path:
    """The archive that a member lies in; any other path as it is."""
    if os.path.lexists(path):
        return path
    return next((parent for parent in path.parents if os.path.isfile(parent)), path)  # noqa: PTH113


def read_bytes(path: Path, most: int | None = None) -> bytes:
    """Of a file or a member, as it is stored."""
    if (file := on_disk(path)) == path:
        return read_file(path, most)
    if (member := _members(file).get(_within(file, path))) is None:
        raise InputError(f"{path} does not exist. Check the path.")
    return member(most)


def members(path: Path) -> list[Path]:
    """Those of an archive or of a folder in one, at any depth, without the hidden ones."""
    file = on_disk(path)
    folder = _within(file, path)
    return [file / name for name in _members(file) if folder in name.parents]


def _within(file: Path, path: Path) -> Path:
    return Path(os.path.normpath(path.relative_to(file)))


def _members(file: Path) -> dict[Path, _Member]:
    status = file.stat()
    return _opened(file, (status.st_ino, status.st_size, status.st_mtime_ns))


@functools.lru_cache(maxsize=2)
def _opened(file: Path, _stamp: tuple[int, ...]) -> dict[Path, _Member]:
    (listing := _Listing(file)).add(Path(), functools.partial(read_file, file), 0)
    return dict(sorted(listing.found.items()))


class _Listing:
    """An archive and those in it count as one file against the limits."""

    def __init__(self, file: Path) -> None:
        self.found: dict[Path, _Member] = {}
        self._file, self._bytes, self._count = file, 0, 0

    def add(self, name: Path, member: _Member, depth: int) -> None:
        path = self._file / name
        try:
            nests = is_archive(decompress(path, member(PACKED_HEAD_BYTES), 512))
        except InputError:
            nests = False  # whoever reads it is told
        if not nests:
            self.found |= {name: member} if depth else {}
            return
        if depth == limits.MAX_NESTING:
            raise InputError(f"{self._file} has archives more than {depth} deep. Unpack it.")
        content, taken = decompress(path, member(None)), set[Path]()
        with _Damage(path):
            for given, size, opener in (_zipped if content[:4] in _ZIP else _tarred)(content):
                self._bytes, self._count = self._bytes + size, self._count + 1
                limits.check_archive(self._file, self._bytes, self._count)
                parts = [part for part in re.split(r"[/\\\0]", given) if part.strip(".")]
                if opener and parts and parts[-1][0] != "." and "__MACOSX" not in parts:
                    own = name.joinpath(*(part[:255] for part in parts[-32:]))
                    own = own.with_name(f"{own.name}~{self._count}") if own in taken else own
                    taken.add(own)
                    self.add(own, functools.partial(_read, self._file / own, opener), depth + 1)


class _Damage:
    """Each decompressor, and each kind of archive, has errors of its own."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def __enter__(self) -> None:
        pass

    def __exit__(self, _kind: Any, error: BaseException | None, _trace: Any) -> None:
        if not isinstance(error, Exception) or isinstance(error, InputError | MemoryError):
            return
        if "encrypted" in str(error) or isinstance(error, NotImplementedError):
            raise InputError(
                f"{self._path} is encrypted, or packed by a rare method. Unpack it first."
            ) from None
        raise InputError(
            f"{self._path} cannot be unpacked: the archive is damaged or cut off ({error}). "
            f"{FETCH_AGAIN}"
        ) from None


_Opener = Callable[[], IO[bytes] | None]


def _zipped(content: bytes) -> Iterator[tuple[str, int, _Opener | None]]:
    import zipfile

    archive = zipfile.ZipFile(io.BytesIO(content))
    for entry in archive.infolist():
        size, is_link = entry.file_size, entry.external_attr >> 28 == 0o12
        if entry.compress_type == zipfile.ZIP_BZIP2:
            # zipfile would swell it without bound, so it is handed on as a bzip2 file.
            entry = copy.copy(entry)
            entry.compress_type, entry.file_size = zipfile.ZIP_STORED, entry.compress_size
            del entry.CRC
        is_file = not (is_link or entry.filename.endswith("/"))
        yield entry.filename, size, functools.partial(archive.open, entry) if is_file else None


def _tarred(content: bytes) -> Iterator[tuple[str, int, _Opener | None]]:
    import tarfile

    def opened(entry: tarfile.TarInfo) -> IO[bytes] | None:
        """With a position of its own, since products are read in several threads."""
        return tarfile.TarFile(fileobj=io.BytesIO(content)).extractfile(entry)

    for entry in tarfile.TarFile(fileobj=io.BytesIO(content)):
        yield entry.name, entry.size, functools.partial(opened, entry) if entry.isfile() else None


def _read(path: Path, opener: _Opener, most: int | None) -> bytes:
    def pour(sink: io.BytesIO) -> None:
        with opener() or io.BytesIO() as stream:
            while piece := stream.read(_SIP_BYTES):
                sink.write(piece)

    with _Damage(path):
        return measured(path, pour, most)[:most]
