"""Taking in files. Each is copied to a spool, so the sender may rewrite or remove it."""

import contextlib
import hashlib
import math
import os
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ekfpod.base.constants import DAY_S
from ekfpod.base.errors import InputError, SolutionError
from ekfpod.base.journal import Journal
from ekfpod.earth.time import describe_span
from ekfpod.formats.antex import Antenna, newest_entries
from ekfpod.formats.archive import on_disk, read_bytes
from ekfpod.formats.atomic import replacing
from ekfpod.formats.fixes import Fixes
from ekfpod.formats.observations import Observations
from ekfpod.formats.rtcm import Broadcast
from ekfpod.formats.series import Attitudes
from ekfpod.formats.source import Kind, files_in, identify
from ekfpod.formats.vehicles import NEEDS_ANTEX, is_vehicle, names_vehicles
from ekfpod.jobs.inputs.classes import UNKNOWN
from ekfpod.jobs.inputs.fixes import conventions
from ekfpod.jobs.inputs.gather import NOT_BESIDE_OBSERVATIONS
from ekfpod.jobs.inputs.instruments import is_twin
from ekfpod.jobs.stream.dating import find_ahead
from ekfpod.jobs.stream.deliveries import (
    FIXES,
    PARTNER,
    TABULATED,
    Content,
    Delivery,
    describe,
    instant,
    read_content,
    read_delivered_fixes,
)
from ekfpod.jobs.stream.ntrip import GROWING_SUFFIX
from ekfpod.jobs.stream.state import State
from ekfpod.scenario.settings import Settings

SSR_CURE = (
    "Set products.ssr_reference as the provider states: phase_centre (of L1, as in IGS streams), "
    "ionosphere_free or centre_of_mass. They lie up to 2.7 m apart."
)
THOROUGH_SCAN_S = 1.0
DATA_FAULTS = (ValueError, ArithmeticError, LookupError, SolutionError)
"""What odd data can raise, foreseen or not. None may end a stream that runs unattended."""
_STILL_WRITING_S = 3.0
_MOST_GROWING, _MOST_KEPT = 8, 64


class Inbox:
    def __init__(
        self,
        folders: Sequence[Path],
        files: Sequence[Path],
        spool: Path,
        state: State,
        settings: Settings,
    ) -> None:
        self._folders, self._files, self._spool = folders, files, spool
        self._holders = {str(path): on_disk(path) for path in files}
        self._state, self._settings = state, settings
        self._contents: dict[str, Content] = {}
        self._listed: dict[str, tuple[int, list[int]]] = {}
        self._thorough_s = -math.inf
        self._room = 0
        """For the contents of the files of this scan."""
        self.scanned_s = 0.0
        """The Unix time of the last scan."""
        self.growing: list[Path] = []
        """The last few files that changed under their old name, and so are likely to again."""
        self.refused: dict[str, tuple[list[int], str]] = {}
        """The stamp of each skipped file, and why. Not saved: a restart may have other settings."""
        self._journal = Journal()
        """For what is to be said only once."""
        self._ahead: dict[str, str] = {}
        """Why each of those copies is not believed."""

    def scan(self, patient: bool) -> bool:
        """Take in what is new. If `patient`, a fresh file that does not read is left for later."""
        state, present = self._state, self._listing()
        self.refused = {n: entry for n, entry in self.refused.items() if present.get(n) == entry[0]}
        for name in state.seen.keys() - present.keys():
            del state.seen[name]
        new = [
            n
            for n, stamp in present.items()
            if state.seen.get(n) != stamp and n not in self.refused
        ]
        changed, self.scanned_s, self._room = False, time.time(), _MOST_KEPT
        again = [Path(name) for name in new if name in state.seen]
        self.growing = list(dict.fromkeys(again + self.growing))[:_MOST_GROWING]
        # RTCM comes last, since it takes its date from the others.
        for name in sorted(new, key=lambda n: (_is_rtcm(Path(n)), present[n][1], n)):
            try:
                if self._take(Path(name)):
                    state.seen[name], changed = present[name], True
            except DATA_FAULTS as error:
                if not (patient and abs(time.time() - present[name][1] * 1e-9) < _STILL_WRITING_S):
                    why = str(error) if isinstance(error, InputError) else f"{name}: {error!r}"
                    self.refused[name], changed = (present[name], why), True
                    Journal().warn(f"Skipped until it changes: {why}")
        return changed

    def ahead(self) -> list[Delivery]:
        """Those dated implausibly far past the rest. They are held, in case the rest follows."""
        state, said = self._state, self._ahead
        reached_s = None if state.last_node is None else state.last_node * state.step_s
        found, self._ahead = find_ahead(state.deliveries, reached_s), {}
        for delivery, lead_s in found:
            span = describe_span(instant(delivery.start_s), instant(delivery.end_s))
            self._ahead[delivery.copy] = why = (
                f"{delivery.name} spans {span}, which is {lead_s / DAY_S:.1f} days ahead of the "
                "other files. Nothing waits for it. Check the clock of whatever wrote it."
            )
            if delivery.copy not in said:
                Journal().warn(why)
        return [delivery for delivery, _ in found]

    @property
    def complaints(self) -> list[str]:
        """Why each file is refused or `ahead`, and then what the products lack."""
        self.ahead()
        if lacks_prns := self._lacks_prns():
            self._journal.warn(NEEDS_ANTEX)
        refusals = [why for _, why in self.refused.values()]
        return [*refusals, *self._ahead.values(), *[NEEDS_ANTEX] * lacks_prns]

    def antennas(self) -> list[Antenna]:
        """Of all ANTEX files, where no newer one has taken over."""
        return newest_entries([self.content(delivery) for delivery in self._antex()])

    def content(self, delivery: Delivery) -> Any:
        if delivery.copy not in self._contents:
            path = self._spool / delivery.copy
            kind = Kind.OBSERVATIONS if delivery.kind == PARTNER else Kind[delivery.kind]
            self._contents[delivery.copy] = (
                read_delivered_fixes(path, conventions(self._settings), Journal(quiet=True))
                if delivery.grade == FIXES
                else read_content(path, kind, delivery.near_s)
            )
        return self._contents[delivery.copy]

    def release(self, before_s: float) -> None:
        """Free the memory of files that end before then, or that are no longer held."""
        wanted = {d.copy for d in self._state.deliveries if d.end_s >= before_s}
        self._contents = {copy: c for copy, c in self._contents.items() if copy in wanted}

    def tidy(self) -> None:
        """Remove spooled copies that the saved state no longer names."""
        held = {delivery.copy for delivery in self._state.deliveries}
        for path in self._spool.iterdir():
            if path.name not in held:
                path.unlink()

    def _listing(self) -> dict[str, list[int]]:
        """Each file's size and modification time.

        Asking for those of a week's files would delay each arrival, so that is done once a second,
        and in between only for new names, new inodes and files that grow.
        """
        inodes = dict.fromkeys(map(str, self._files), -1)
        for folder in self._folders:
            try:
                with os.scandir(folder) as entries:
                    inodes |= {
                        e.path: e.inode() for e in entries if e.name[0] != "." and e.is_file()
                    }
            except OSError as error:
                raise InputError(
                    f"The inbox {folder} cannot be listed: {error.strerror}."
                ) from None
        known = self._listed
        if time.monotonic() - self._thorough_s >= THOROUGH_SCAN_S:
            known, self._thorough_s = {}, time.monotonic()
        self._listed = {}
        for own in self.growing:
            known.pop(str(own), None)
        for path, inode in inodes.items():
            if path in known and known[path][0] == inode and not path.endswith(GROWING_SUFFIX):
                self._listed[path] = known[path]
                continue
            with contextlib.suppress(OSError):  # renamed since the listing
                status = os.stat(self._holders.get(path, path))  # noqa: PTH116 (Paths are slow)
                self._listed[path] = inode, [status.st_size, status.st_mtime_ns]
        return {path: stamp for path, (_, stamp) in self._listed.items()}

    def _take(self, path: Path) -> bool:
        """False if the file must wait for others."""
        if (kind := identify(path)) == Kind.ARCHIVE:
            return self._take_members(path)
        state, raw = self._state, read_bytes(path)
        copy = hashlib.sha256(raw).hexdigest()
        near_s = self._present_s() if kind == Kind.CORRECTIONS else 0
        if near_s is None:
            return False
        content: Content = (
            read_delivered_fixes(path, conventions(self._settings), self._journal, raw)
            if kind == Kind.FIXES
            else read_content(path, kind, near_s, raw)
        )
        whose = _satellite_of(content)
        is_partners = whose in map(str.upper, self._settings.stream.partners)
        if not is_partners:
            self._check(path, content)
        delivery = describe(path, kind, content, copy, near_s, time.time())
        if is_partners:
            delivery.kind, delivery.grade = (
                PARTNER if kind == Kind.OBSERVATIONS else kind.name,
                whose,
            )
        # A file that has grown to the length of a daily one is still what it was.
        for earlier in state.deliveries if delivery.grade == UNKNOWN else ():
            if delivery.continues(earlier):
                delivery.grade = earlier.grade
        oldest_s = (state.last_node or 0) * state.step_s - self._settings.stream.keep_s
        if delivery.end_s < oldest_s:
            Journal().warn(f"Skipped {path}: it is older than stream.keep_s allows.")
            return True
        changed_s = delivery.first_change_s(state.deliveries)
        if changed_s is None and any(other.copy == copy for other in state.deliveries):
            return True
        with replacing(self._spool / copy) as scratch:
            scratch.write_bytes(raw)
        state.deliveries = [d for d in state.deliveries if not delivery.supersedes(d)] + [delivery]
        if changed_s is not None and not is_partners:
            state.changed_s = (
                changed_s if state.changed_s is None else min(changed_s, state.changed_s)
            )
        if self._room > 0 and len(raw) < 1 << 20:  # a backlog is read again when due
            self._contents[copy], self._room = content, self._room - 1
        if kind == Kind.ANTENNAS:
            self._contents[copy] = content
            self._drop_old_antex()
        return True

    def _take_members(self, archive: Path) -> bool:
        """One that is refused does not keep out the others."""
        taken, refusals = True, []
        for member in sorted(files_in(archive), key=_is_rtcm):
            try:
                taken &= self._take(member)
            except InputError as error:
                refusals.append(str(error))
        if refusals and taken:
            raise InputError(" ".join(refusals[:3]))
        return taken

    def _antex(self) -> list[Delivery]:
        return [d for d in self._state.deliveries if d.kind == Kind.ANTENNAS.name]

    def _lacks_prns(self) -> bool:
        """Whether the newest orbits or clocks name vehicles, and no ANTEX file does."""
        newest = {d.kind: d for d in self._state.deliveries if d.kind in TABULATED}
        if not newest or any(names_vehicles(self.content(d)) for d in self._antex()):
            return False
        return any(is_vehicle(self.content(d).satellite).any() for d in newest.values())

    def _drop_old_antex(self) -> None:
        """Those of which newer files leave nothing in use."""
        used = set(map(id, self.antennas()))
        old = {d.copy for d in self._antex() if used.isdisjoint(map(id, self.content(d)))}
        self._state.deliveries = [d for d in self._state.deliveries if d.copy not in old]

    def _present_s(self) -> int | None:
        """The date of the newest observations that are believed."""
        ahead = {delivery.copy for delivery in self.ahead()}
        observed = [d for d in self._state.deliveries if d.kind == Kind.OBSERVATIONS.name]
        return max((d.end_s for d in observed if d.copy not in ahead), default=None)

    def _keep_to_one_kind(self, path: Path, content: Content) -> None:
        """Observations take the place of fixes only until those have given an orbit."""
        state = self._state
        grades = {d.grade for d in state.deliveries if d.kind == Kind.OBSERVATIONS.name}
        if isinstance(content, Fixes) and grades - {FIXES}:
            raise InputError(f"{path}: {NOT_BESIDE_OBSERVATIONS}.")
        if isinstance(content, Observations) and FIXES in grades:
            if state.last_node is not None:
                raise InputError(
                    f"{path} holds observations, and this stream runs on fixes. Start another "
                    "for them, with its own --out."
                )
            Journal().note(f"The fixes are dropped, since {path.name} holds observations.")
            state.deliveries = [d for d in state.deliveries if d.grade != FIXES]
            state.marker = state.navigator = None

    def _check(self, path: Path, content: Content) -> None:
        self._keep_to_one_kind(path, content)
        marker = (
            self._settings.stream.marker or self._settings.spacecraft.marker or self._state.marker
        )
        if isinstance(content, Observations):
            if marker is not None and content.marker.upper() != marker.upper():
                raise InputError(
                    f'{path} is of "{content.marker}", and this stream is of "{marker}". Give each '
                    "satellite its own inbox, or set stream.marker or stream.partners."
                )
            self._state.marker = content.marker
        if isinstance(content, Attitudes) and is_twin(content.satellite, marker or ""):
            raise InputError(f'{path} is of "{content.satellite}", and not of "{marker}".')
        corrects = isinstance(content, Broadcast) and content.orbits.time.size
        if corrects and self._settings.products.ssr_reference is None:
            raise InputError(f"{path} holds SSR corrections. {SSR_CURE}")


def _satellite_of(content: Content) -> str:
    if isinstance(content, Observations):
        return content.marker.upper()
    return content.satellite.upper() if isinstance(content, Attitudes) else ""


def _is_rtcm(path: Path) -> bool:
    try:
        return identify(path) == Kind.CORRECTIONS
    except InputError:
        return False
