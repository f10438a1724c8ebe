"""The fetch job: a day's products, in a cache folder that is itself an input."""

import datetime
import os
import re
import shutil
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from ekfpod.base.code_cache import user_cache
from ekfpod.base.errors import InputError
from ekfpod.base.journal import Journal
from ekfpod.formats.atomic import check_writable, staged
from ekfpod.formats.source import Kind, identify, open_source
from ekfpod.formats.sp3 import read_sp3, realisation
from ekfpod.jobs.inputs import archives
from ekfpod.jobs.inputs.download import Downloader
from ekfpod.jobs.inputs.gather import PathLike

_DAY = datetime.timedelta(days=1)
_NEEDED = Kind.ORBITS, Kind.CLOCKS


def fetch(
    date: str | datetime.date,
    *,
    days: int = 1,
    out: PathLike | None = None,
    archive: Sequence[str] = (),
    antex_archive: Sequence[str] = (),
) -> Path:
    """CODE's final or else rapid products of those days, and the ANTEX file that they name.

    Returns their folder: `out`, or one in the cache. An archive is the address of a folder, in
    which ``{year}`` and ``{week}`` are filled in. Raises `ConnectionError` if none can be reached.
    """
    first, journal, cache = _parse_day(date), Journal(), _cache_folder()
    if not 1 <= days <= 400:
        raise InputError(f"--days {days} is not valid. Give 1 to 400.")
    folder = Path(out) if out else cache / (f"{first}" + f"+{days - 1}" * (days > 1))
    for path in (cache, folder):
        check_writable(path)
    with closing(Downloader(journal)) as downloader:
        models = _listed(antex_archive or archive or archives.ANTENNAS)
        store = _Store(
            cache / "files", downloader, _listed(archive or archives.PRODUCTS), models, journal
        )
        found = [path for index in range(days) for path in store.day(first + index * _DAY)]
        found += store.closing_midnight(first + days * _DAY, found[-1].name)
        found += store.antennas([path for path in found if identify(path) == Kind.ORBITS], first)
        for host, trouble in downloader.troubles.items():
            journal.note(f"Gave up on {host}. {trouble}.")
    with staged(folder) as scratch:
        for path in dict.fromkeys(found):
            try:
                (scratch / path.name).hardlink_to(path)
            except OSError:
                shutil.copyfile(path, scratch / path.name)
    for stale in sorted(folder.glob("COD0OPSRAP_*")):
        if any(path.name[:22] == stale.name[:22].replace("RAP", "FIN") for path in found):
            if out:
                journal.warn(f"{stale} is superseded by a final product. Remove it before a run.")
            else:
                stale.unlink()
    return folder


def _listed(addresses: Sequence[str]) -> list[str]:
    return [addresses] if isinstance(addresses, str) else list(addresses)


def _cache_folder() -> Path:
    return Path(os.environ.get("EKFPOD_CACHE") or user_cache() / "products")


def _parse_day(date: str | datetime.date) -> datetime.date:
    text = str(date).strip()
    try:
        if re.fullmatch(r"\d{4}-\d{3}", text):
            day = datetime.datetime.strptime(text, "%Y-%j").date()
        else:
            day = datetime.datetime.fromisoformat(text).date()
    except ValueError:
        raise InputError(f"{text!r} is no date. Write 2024-01-11, or 2024-011.") from None
    if not archives.FIRST_DAY <= day <= datetime.date.today():
        raise InputError(f"There are no products for {day}. Give a day from 1994 to yesterday.")
    return day


@dataclass
class _Store:
    folder: Path
    downloader: Downloader
    products: Sequence[str]
    antenna_models: Sequence[str]
    journal: Journal

    def day(self, day: datetime.date) -> list[Path]:
        """All of one series, since clocks fit only the orbits that they were made with."""
        for series in archives.SERIES:
            if not all(self._product(day, series, kind) for kind in _NEEDED):
                continue
            found = {kind: self._product(day, series, kind) for kind in archives.KINDS}
            if series != archives.SERIES[0]:
                self.journal.warn(f"Found no final products for {day}, so these are rapid ones.")
            for kind in (kind for kind, path in found.items() if path is None):
                self.journal.note(f"Did not find {kind.value} for {day}; a run can do without.")
            return [path for path in found.values() if path]
        if troubles := self.downloader.troubles:
            listed = " ".join(f"{host}: {trouble}." for host, trouble in troubles.items())
            raise ConnectionError(f"Got no orbits and clocks for {day}. {listed}")
        name = archives.product_names(day, "final", Kind.ORBITS)[0]
        raise InputError(
            f"The archives hold no orbits and clocks for {day}, such as {name}. Rapid ones appear "
            "a day later: try again then, or give another --archive."
        )

    def closing_midnight(self, day: datetime.date, last_name: str) -> list[Path]:
        """The next day's orbits and clocks, without which the last minutes are lost."""
        found = [self._product(day, "rapid" if "RAP" in last_name else "final", k) for k in _NEEDED]
        if not all(found):
            self.journal.note(f"Did not find the products of {day}, so an arc may end early.")
        return [path for path in found if path and all(found)]

    def antennas(self, orbit_files: list[Path], day: datetime.date) -> list[Path]:
        """The newest issue that the orbits name or, failing that, the present one of its model."""
        orbits = read_sp3(open_source(orbit_files[-1]))
        year = realisation(orbits.antenna_model) or realisation(orbits.frame)
        stems = dict.fromkeys([orbits.antenna_model.lower(), f"igs{year}"]) if year else {}
        for stem in filter(None, stems):
            names = [f"{stem}.atx", f"{stem}.atx.gz"]
            # The present issue gains a satellite now and then, so it must be newer than the day.
            fresh = None if "_" in stem else day + 14 * _DAY
            if path := self._get(self.antenna_models, names, Kind.ANTENNAS, day, fresh):
                return [path]
        self.journal.warn(f"Did not find the ANTEX file {orbits.antenna_model}. Add it by hand.")
        return []

    def _product(self, day: datetime.date, series: str, kind: Kind) -> Path | None:
        return self._get(self.products, archives.product_names(day, series, kind), kind, day, None)

    def _get(
        self,
        folders: Sequence[str],
        names: list[str],
        kind: Kind,
        day: datetime.date,
        fresh: datetime.date | None,
    ) -> Path | None:
        held = next((self.folder / name for name in names if (self.folder / name).is_file()), None)
        written = datetime.date.fromtimestamp(held.stat().st_mtime) if held else None
        if written and (fresh is None or written >= min(fresh, datetime.date.today())):
            return held
        addresses = archives.addresses(folders, names, day)
        return self.downloader.first_of(addresses, kind, self.folder) or held
