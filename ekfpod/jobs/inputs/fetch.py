"""The fetch job: a day's products, in a cache folder that is itself an input."""

import datetime
import os
import re
import shutil
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

from ekfpod.base.code_cache import user_cache
from ekfpod.base.errors import InputError
from ekfpod.base.journal import Journal
from ekfpod.formats.atomic import check_writable, staged
from ekfpod.formats.source import Kind, open_source
from ekfpod.formats.sp3 import predates_igs05, read_sp3, realisation
from ekfpod.jobs.inputs import archives
from ekfpod.jobs.inputs.antenna_models import RELATIVE_MODEL
from ekfpod.jobs.inputs.archives import Series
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
    tables_archive: Sequence[str] = (),
) -> Path:
    """CODE's final or else rapid products of those days, each with its ANTEX file, and the
    present tables of space weather and Earth orientation.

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
        found, superseded = list[Path](), set[str]()
        for day in (first + index * _DAY for index in range(days)):
            series, paths = store.day(day)
            found += paths + store.antennas(paths[0], day, series)
            others = (own for own in archives.series_of(day) if own != series)
            superseded.update(*(_all_names(day, own) for own in others))
        found += store.closing_midnight(day + _DAY, series)
        found += store.tables(_listed(tables_archive or archive or archives.TABLES), day)
        for host, trouble in downloader.troubles.items():
            journal.note(f"Gave up on {host}. {trouble}.")
    with staged(folder) as scratch:
        for path in dict.fromkeys(found):
            try:
                (scratch / path.name).hardlink_to(path)
            except OSError:
                shutil.copyfile(path, scratch / path.name)
    for stale in sorted(path for path in folder.iterdir() if path.name in superseded):
        if out:
            journal.warn(f"{stale} is superseded by another series. Remove it before a run.")
        else:
            stale.unlink()
    return folder


def _all_names(day: datetime.date, series: Series) -> list[str]:
    return [name for kind in archives.KINDS for name in archives.product_names(day, series, kind)]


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
    absent: set[str] = field(default_factory=set)

    def day(self, day: datetime.date) -> tuple[Series, list[Path]]:
        """Orbits first. All of one series, since clocks fit only the orbits made with them."""
        for series in archives.series_of(day):
            if not all(self._product(day, series, kind) for kind in _NEEDED):
                continue
            found = {kind: self._product(day, series, kind) for kind in archives.KINDS}
            if series.is_rapid:
                self.journal.warn(f"Found no final products for {day}, so these are rapid ones.")
            for kind in (kind for kind, path in found.items() if path is None):
                self.journal.note(f"Did not find {kind.value} for {day}; a run can do without.")
            return series, [path for path in found.values() if path]
        if troubles := self.downloader.troubles:
            listed = " ".join(f"{host}: {trouble}." for host, trouble in troubles.items())
            raise ConnectionError(f"Got no orbits and clocks for {day}. {listed}")
        name = archives.product_names(day, archives.FINAL, Kind.ORBITS)[0]
        raise InputError(
            f"The archives hold no orbits and clocks for {day}, such as {name}. Rapid ones appear "
            "a day later: try again then, or give another --archive."
        )

    def closing_midnight(self, day: datetime.date, last: Series) -> list[Path]:
        """The next day's orbits and clocks, without which the last minutes are lost."""
        for series in dict.fromkeys([last, *archives.series_of(day)]):
            if all(self._product(day, series, kind) for kind in _NEEDED):
                return [path for kind in _NEEDED if (path := self._product(day, series, kind))]
        self.journal.note(f"Did not find the products of {day}, so an arc may end early.")
        return []

    def antennas(self, orbit_file: Path, day: datetime.date, series: Series) -> list[Path]:
        """The issue that the orbits name or, failing that, the present one of its model."""
        orbits = read_sp3(open_source(orbit_file))
        year = realisation(orbits.antenna_model) or realisation(orbits.frame)
        is_relative = not year and predates_igs05(orbits.frame)
        # The name comes from a download, so only one of the IGS's form is asked for.
        named = orbits.antenna_model.lower() if realisation(orbits.antenna_model) else None
        stems = [named, f"igs{year}"] if year else ["igs_01"] * is_relative
        choices = [[f"{stem}.atx", f"{stem}.atx.gz"] for stem in dict.fromkeys(stems) if stem]
        own = archives.own_antenna_model(day, series)
        for names in [[own], *choices] if own else choices:
            # The present issue gains a satellite now and then, so it must be newer than the day.
            fresh = None if "_" in names[0] else day + 14 * _DAY
            if path := self._get(self.antenna_models, names, Kind.ANTENNAS, day, fresh):
                if own and path.name != own:
                    self.journal.warn(
                        f"Did not find {own}, which CODE made its multi-GNSS products with, so "
                        f"{path.name} stands in. Galileo's ranges may be off by centimetres."
                    )
                return [path]
        if is_relative:
            self.journal.warn(f"The products in {orbits.frame} {RELATIVE_MODEL} Add it by hand.")
        else:
            name = choices[0][0] if choices else f"for {orbits.antenna_model or orbits.frame}"
            self.journal.warn(f"Did not find the ANTEX file {name}. Add it by hand.")
        return []

    def tables(self, folders: Sequence[str], day: datetime.date) -> list[Path]:
        """Both change until the mean of the solar flux, over 81 days, is all observed."""
        found = []
        for kind, name in archives.TABLE_NAMES.items():
            if path := self._get(folders, [name], kind, day, day + 45 * _DAY):
                found.append(path)
            else:
                self.journal.note(f"Did not find {name}; a run warns if it needs a newer one.")
        return found

    def _product(self, day: datetime.date, series: Series, kind: Kind) -> Path | None:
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
        addresses = list(archives.addresses(folders, names, day))
        if not self.absent.issuperset(addresses):
            if path := self.downloader.first_of(addresses, kind, self.folder):
                return path
            self.absent.update(addresses)
        return held
