"""Opening a file, and telling what kind it is by its content."""

import enum
import hashlib
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from ekfpod.base.display import first_few
from ekfpod.base.errors import InputError
from ekfpod.base.journal import Journal
from ekfpod.formats.archive import PACKED_HEAD_BYTES, is_archive, members, on_disk, read_bytes
from ekfpod.formats.joined import split_text
from ekfpod.formats.packing import (
    FETCH_AGAIN,
    decompress,
    plain_text,
    undo_hatanaka,
    whole_hatanaka_epochs,
)

_HEAD_BYTES = 1 << 16


class Kind(enum.Enum):
    OBSERVATIONS = "an observation file"
    FIXES = "a table of a receiver's fixes"
    NAVIGATION = "a RINEX navigation file"
    CLOCKS = "a RINEX clock file"
    ORBITS = "an SP3 orbit file"
    ANTENNAS = "an ANTEX file"
    BIASES = "a Bias-SINEX file"
    TRANSMITTER_ATTITUDE = "an ORBEX attitude file"
    ROTATION = "an ERP file of Earth rotation"
    SPACE_WEATHER = "a space weather file"
    GRAVITY = "an ICGEM gravity field"
    OCEAN_TIDES = "an ocean tide model"
    CORRECTIONS = "an RTCM 3 stream"
    LOW_ORBIT = "a low orbiter's orbit"
    STATES = "an HDF5 log"
    ATTITUDE = "an attitude file"
    ACCELEROMETER = "an accelerometer file"
    K_BAND = "a K-band range file"
    OFFSETS = "a file of offset vectors"
    LASER = "a CRD laser-ranging file"
    STATIONS = "a SINEX station file"
    SCENARIO = "a scenario"
    ARCHIVE = "an archive"
    EMPTY = "an empty file"
    UNKNOWN = "a file of no kind that ekfpod reads"


HDF5_SIGNATURE = b"\x89HDF"
_LEVEL_1B = re.compile(rb"^FILE TYPE ip(\w{3})|^ +title:.*Level-1B (.*)", re.MULTILINE)
_LEVEL_1B_KINDS = {
    rb"XXX|Vector|Offset": Kind.OFFSETS,
    rb"AC[CT]|.*Accelerometer Data": Kind.ACCELEROMETER,
    rb"SCA|Star Camera": Kind.ATTITUDE,
    rb"GNV|GPS Navigation": Kind.LOW_ORBIT,
    rb"GFD|GPS$|GPS Phase": Kind.OBSERVATIONS,
    rb"KBR|K-Band Ranging": Kind.K_BAND,
}
_FIRST_LINES = {
    rb"CCSDS_AEM_VERS": Kind.ATTITUDE,
    rb"(?i)H1 +CPF": Kind.LOW_ORBIT,
    rb"CCSDS_OEM_VERS": Kind.LOW_ORBIT,
    rb"(?i)(?=.*\btime_\w+).*\bx_(?!ecef|pos)\w+_m\b": Kind.LOW_ORBIT,
    rb"DATATYPE +CssiSpaceWeather": Kind.SPACE_WEATHER,
    rb"[ \d]{3,6} \d{5}\.00 [IP] ": Kind.ROTATION,
    rb"%=SNX": Kind.STATIONS,
    rb"%=BIA": Kind.BIASES,
    rb"%=ORBEX": Kind.TRANSMITTER_ATTITUDE,
}
_JPL_RECORDS = {
    Kind.ORBITS: re.compile(rb"[EI][ \t]+\S+[ \t]+-?\d+([ \t]+[-+.\d][-+.\deEdD]*){4}"),
    Kind.CLOCKS: re.compile(rb"([-+.\d][-+.\deEdD]*[ \t]+){4}\.?[A-Za-z]\w*\.[A-Za-z]"),
}
_FIRST_RECORD = re.compile(rb"^[ \t]*([^#\s].*)", re.MULTILINE)


@dataclass(frozen=True)
class Source:
    """A file's content, as plain text with ``\\n`` line ends unless it is binary, and its hash."""

    path: Path
    text: bytes = field(compare=False, repr=False)
    sha256: str
    warn: Callable[[str], None] = field(default=lambda _: None, compare=False, repr=False)
    may_grow: bool = field(default=True, compare=False)
    """The rest of a cut-off record may yet come, so it is refused and not left out."""
    first_line: int = 0
    """How many lines come before it, in a file that joins several."""

    @classmethod
    def open(cls, path: Path, journal: Journal, *expected: Kind) -> "Source":
        """Read a file that a job relies on, and keep its hash in the journal."""
        source = open_source(_chosen(path, expected) if expected else path, None, journal.warn)
        if expected and source.kind not in expected:
            raise InputError(f"{path} is {source.kind.value}. Give {expected[0].value} here.")
        journal.inputs[str(path)] = source.sha256
        return source

    @cached_property
    def parts(self) -> list["Source"]:
        """The files that were joined to make this one."""
        parts, line = [], self.first_line
        for text in (texts := split_text(self.text)):
            grows = self.may_grow and text is texts[-1]
            parts.append(part := replace(self, text=text, may_grow=grows, first_line=line))
            if len(parts) > 1 and part.kind != parts[0].kind:
                raise InputError(
                    f"{self.path} is {parts[0].kind.value}, and from line {line + 1} on "
                    f"{part.kind.value}. Give them as separate files, or in a zip or tar archive."
                )
            line += text.count(b"\n") if len(texts) > 1 else 0
        return parts

    def doubt(self, finding: str) -> None:
        """For a reader: something that it can read past, and that the user should know."""
        self.warn(f"{self.path.name} {finding}.")

    @property
    def kind(self) -> Kind:
        return _kind_of(self.path, self.text[:_HEAD_BYTES])

    @property
    def is_jpl(self) -> bool:
        """A ``.pos`` file of orbits, or a ``.tdp`` file of clocks."""
        return _jpl_kind(self.text[:_HEAD_BYTES]) is not None

    @property
    def is_level_1b(self) -> bool:
        return _LEVEL_1B.search(self.text, 0, _HEAD_BYTES) is not None


def read_quietly(path: Path, reader: Callable[[Source], Any]) -> tuple[Any, Journal]:
    """The content, and what a job is to be told if it uses it."""
    return reader(Source.open(path, journal := Journal(quiet=True))), journal


def identify(path: Path) -> Kind:
    """What a file is, from its first 64 kB."""
    if on_disk(path) != path and members(path):
        return Kind.ARCHIVE  # a folder in one, or one in another
    raw = read_bytes(path, PACKED_HEAD_BYTES)
    if is_archive(head := decompress(path, raw, _HEAD_BYTES)):
        return Kind.ARCHIVE
    if len(head) >= _HEAD_BYTES and not plain_text(head).strip():
        head = plain_text(open_bytes(path))  # only the whole tells if it is empty
    head = head[:_HEAD_BYTES]
    kind = _kind_of(path, plain_text(head))
    return Kind.CORRECTIONS if kind == Kind.UNKNOWN and _has_rtcm_frames(head) else kind


def _has_rtcm_frames(head: bytes) -> bool:
    """A frame that runs up to another one or to the end, among the first bytes."""
    for match in re.finditer(rb"\xd3[\x00-\x03]", head[:2048]):
        at = match.start()
        for _ in range(3):
            at += 6 + int.from_bytes(head[at + 1 : at + 3])
            if at == len(head) and match.start() == 0:
                return True
            if not re.match(rb"\xd3[\x00-\x03]", head[at : at + 2]):
                break
        else:
            return True
    return False


def _kind_of(path: Path, head: bytes) -> Kind:
    if not head.strip():
        return Kind.EMPTY
    first = head.split(b"\n", 1)[0]
    if b"CRINEX VERS" in first:
        return Kind.OBSERVATIONS
    if b"RINEX VERSION" in first:
        letter = first[20:22].strip()[:1].upper()
        kinds = {b"O": Kind.OBSERVATIONS, b"N": Kind.NAVIGATION, b"C": Kind.CLOCKS}
        return kinds.get(letter, Kind.UNKNOWN)
    if b"ANTEX VERSION" in first:
        return Kind.ANTENNAS
    if re.match(rb"#[a-d ][PV ]\d{4} ", first):
        return Kind.ORBITS
    if head.startswith(HDF5_SIGNATURE):
        return Kind.STATES
    if product := _LEVEL_1B.search(head):
        name = product[1] or product[2]
        return next((k for p, k in _LEVEL_1B_KINDS.items() if re.match(p, name)), Kind.UNKNOWN)
    for pattern, kind in _FIRST_LINES.items():
        if re.match(pattern, first.strip()[:500]):
            return kind
    if first[:1] == b"<" and (message := re.search(rb"CCSDS_([AO])EM_VERS", head)):
        return Kind.ATTITUDE if message[1] == b"A" else Kind.LOW_ORBIT
    if re.match(rb"(?i) *version +2\b", first) and re.search(rb"(?im)^ *MJD ", head):
        return Kind.ROTATION
    if re.match(rb"(?i)(?:00.*\n|[ \t]*\n)*H1 +CRD", head):
        return Kind.LASER
    if re.search(rb"^[ \t]*(earth_gravity_constant\s+\d|end_of_head)", head, re.MULTILINE):
        return Kind.GRAVITY
    if re.search(rb"Doodson +Darw +[ln] +m +DelC\+", head):
        return Kind.OCEAN_TIDES
    if jpl := _jpl_kind(head):
        return jpl
    if path.suffix.lower() == ".toml":
        return Kind.SCENARIO
    from ekfpod.formats.fix_columns import find_columns  # the main job gets by without it

    if find_columns(head.decode(errors="replace").split("\n")):
        return Kind.FIXES
    return Kind.SCENARIO if _looks_like_toml(head) else Kind.UNKNOWN


def _jpl_kind(head: bytes) -> Kind | None:
    first = found[1][:500] if (found := _FIRST_RECORD.search(head)) else b""
    return next((kind for kind, record in _JPL_RECORDS.items() if record.match(first)), None)


def open_bytes(path: Path, raw: bytes | None = None) -> bytes:
    """A binary file's content, decompressed."""
    return decompress(path, read_bytes(path) if raw is None else raw)


def open_source(
    path: Path, raw: bytes | None = None, warn: Callable[[str], None] | None = None
) -> Source:
    """Read a file whole, undoing its compression. Of an archive, the one file in it.

    With somebody to `warn`, readers leave out a last record that is cut off.
    """
    raw = read_bytes(path) if raw is None else raw
    if is_archive(content := decompress(path, raw)):
        return open_source(_chosen(path, ()), None, warn)
    text = plain_text(content)
    if not text or text.isspace():
        raise InputError(f"{path} is empty. {FETCH_AGAIN}")
    source = Source(path, text, hashlib.sha256(raw).hexdigest())
    source = replace(source, warn=warn, may_grow=False) if warn else source
    if b"RINEX VERS" not in text[:82] or not any(map(_is_hatanaka, source.parts)):
        return source
    return replace(source, text=b"".join(map(_expanded, source.parts)))


def _is_hatanaka(source: Source) -> bool:
    return b"CRINEX VERS" in source.text[:82]


def _expanded(source: Source) -> bytes:
    if not _is_hatanaka(source):
        return source.text
    try:
        return undo_hatanaka(source.path, source.text)
    except InputError:
        if source.may_grow or (whole := whole_hatanaka_epochs(source.text)) == source.text:
            raise
    text = undo_hatanaka(source.path, whole)
    source.doubt("is cut off inside its last epoch, which is left out")
    return text


def files_in(path: Path) -> list[Path]:
    """The members of an archive that are of a known kind; any other file itself."""
    if identify(path) != Kind.ARCHIVE:
        return [path]
    found = [own for own in members(path) if identify(own) not in (Kind.EMPTY, Kind.UNKNOWN)]
    if not found:
        raise InputError(
            f"{path} is an archive with no file that ekfpod reads. docs/commands.md lists the "
            "kinds of input."
        )
    return found


def _chosen(path: Path, expected: tuple[Kind, ...]) -> Path:
    """Where one file is wanted."""
    if len(found := files_in(path)) > 1:
        found = [own for own in found if identify(own) in expected] or found
    if len(found) > 1:
        raise InputError(
            f"{path} holds {first_few([own.name for own in found])}, and one file is wanted here. "
            f"Name it, as in {found[0]}."
        )
    return found[0]


def _looks_like_toml(head: bytes) -> bool:
    statement = rb"(?:[ \t]*(?:#.*)?\n)*[ \t]*(?:\[+[a-z_.]+\]+[ \t]*(?:#.*)?\n|[a-z_.0-9]+[ \t]*=)"
    return re.match(statement, head) is not None
