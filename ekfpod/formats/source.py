"""Opening a file, and telling what kind it is by its content."""

import enum
import hashlib
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

from ekfpod.base.errors import InputError
from ekfpod.base.journal import Journal
from ekfpod.formats.packing import FETCH_AGAIN, decompress, plain_text, read_bytes, undo_hatanaka

_HEAD_BYTES = 1 << 16
_PACKED_HEAD_BYTES = 1 << 20  # bzip2 gives nothing until it has a whole block


class Kind(enum.Enum):
    OBSERVATIONS = "an observation file"
    NAVIGATION = "a RINEX navigation file"
    CLOCKS = "a RINEX clock file"
    ORBITS = "an SP3 orbit file"
    ANTENNAS = "an ANTEX file"
    BIASES = "a Bias-SINEX file"
    TRANSMITTER_ATTITUDE = "an ORBEX attitude file"
    ROTATION = "an ERP file of Earth rotation"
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
    rb"(?i)(?=.*\btime_\w+).*\bx_\w+_m\b": Kind.LOW_ORBIT,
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

    @classmethod
    def open(cls, path: Path, journal: Journal, *expected: Kind) -> "Source":
        """Read a file that a job relies on, and keep its hash in the journal."""
        source = open_source(path)
        if expected and source.kind not in expected:
            raise InputError(f"{path} is {source.kind.value}. Give {expected[0].value} here.")
        journal.inputs[str(path)] = source.sha256
        return replace(source, warn=journal.warn)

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


def identify(path: Path) -> Kind:
    """What a file is, from its first 64 kB."""
    head = decompress(path, read_bytes(path, _PACKED_HEAD_BYTES), _HEAD_BYTES)[:_HEAD_BYTES]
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
    if path.suffix.lower() == ".toml" or _looks_like_toml(head):
        return Kind.SCENARIO
    return Kind.UNKNOWN


def _jpl_kind(head: bytes) -> Kind | None:
    first = found[1][:500] if (found := _FIRST_RECORD.search(head)) else b""
    return next((kind for kind, record in _JPL_RECORDS.items() if record.match(first)), None)


def open_bytes(path: Path, raw: bytes | None = None) -> bytes:
    """A binary file's content, decompressed."""
    return decompress(path, read_bytes(path) if raw is None else raw)


def open_source(path: Path, raw: bytes | None = None) -> Source:
    """Read a file whole, undoing gzip, bzip2, Unix compress and Hatanaka compression."""
    raw = read_bytes(path) if raw is None else raw
    text = plain_text(decompress(path, raw))
    if not text or text.isspace():
        raise InputError(f"{path} is empty. {FETCH_AGAIN}")
    if b"CRINEX VERS" in text[:82]:
        text = undo_hatanaka(path, text)
    return Source(path, text, hashlib.sha256(raw).hexdigest())


def _looks_like_toml(head: bytes) -> bool:
    statement = rb"(?:[ \t]*(?:#.*)?\n)*[ \t]*(?:\[+[a-z_.]+\]+[ \t]*(?:#.*)?\n|[a-z_.0-9]+[ \t]*=)"
    return re.match(statement, head) is not None
