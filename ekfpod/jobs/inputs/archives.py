"""Where the public archives keep CODE's products and what goes with them, and by what names.

The long names, since GPS week 2238, follow the IGS's Guidelines for Long Product Filenames.
"""

import datetime
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ekfpod.base.errors import InputError
from ekfpod.formats.source import Kind

_AIUB, _CDDIS = "https://www.aiub.unibe.ch/download", "https://cddis.nasa.gov/archive/gnss/products"
PRODUCTS: tuple[str, ...] = (
    f"{_AIUB}/CODE/{{year}}",
    f"{_AIUB}/CODE_MGEX/CODE/{{year}}",
    f"{_AIUB}/CODE",
    f"{_AIUB}/CODE/{{year}}_M",
    f"{_CDDIS}/{{week}}",
    f"{_CDDIS}/mgex/{{week}}",
)
ANTENNAS: tuple[str, ...] = (
    "https://files.igs.org/pub/station/general/pcv_archive",
    "https://files.igs.org/pub/station/general",
    f"{_AIUB}/CODE_MGEX/CODE",
)
TABLES: tuple[str, ...] = (
    "https://celestrak.org/SpaceData",
    "https://datacenter.iers.org/data/9",
    "https://maia.usno.navy.mil/ser7",
)
TABLE_NAMES = {Kind.SPACE_WEATHER: "SW-All.txt", Kind.ROTATION: "finals2000A.all"}
FIRST_DAY = datetime.date(1994, 1, 1)


class Series(NamedTuple):
    long: str
    short: str
    """To be filled with the week and day, and the extension."""
    is_rapid: bool = False


FINAL, MULTI_GNSS = Series("COD0OPSFIN", "COD{}.{}"), Series("COD0MGXFIN", "COM{}.{}")
FINAL_RAPID = Series("CODMOPSRAP", "COD{}.{}_M", is_rapid=True)
EARLY_RAPID = Series("COD0OPSRAP", "COD{}.{}_R", is_rapid=True)

_GPS_EPOCH, _LONG_NAMES = datetime.date(1980, 1, 6), datetime.date(2022, 11, 27)
_MULTI_GNSS_BEGINS, _ITS_DENSE_CLOCKS = datetime.date(2014, 1, 1), datetime.date(2017, 8, 13)
_ITS_NEW_ANTENNAS = datetime.date(2021, 5, 2)
# The end of the long name, and the extension of the old one.
_NAMES = {
    Kind.ORBITS: ("05M_ORB.SP3", "EPH"),
    Kind.CLOCKS: ("30S_CLK.CLK", "CLK"),
    Kind.BIASES: ("01D_OSB.BIA", "BIA"),
    Kind.TRANSMITTER_ATTITUDE: ("30S_ATT.OBX", "OBX"),
    Kind.ROTATION: ("01D_ERP.ERP", "ERP"),
}
KINDS = tuple(_NAMES)


def series_of(day: datetime.date) -> list[Series]:
    """The best first. Before the long names, only the multi-GNSS series of the two has Galileo."""
    finals = [FINAL, MULTI_GNSS][:: -1 if _ITS_DENSE_CLOCKS <= day < _LONG_NAMES else 1]
    return [*(finals if day >= _MULTI_GNSS_BEGINS else [FINAL]), FINAL_RAPID, EARLY_RAPID]


def product_names(day: datetime.date, series: Series, kind: Kind) -> list[str]:
    """The likeliest first. AIUB writes old names in capitals, and the IGS data centres do not."""
    week, weekday = divmod((day - _GPS_EPOCH).days, 7)
    ending, extension = _NAMES[kind]
    long = f"{series.long}_{day:%Y%j}0000_01D_{ending}"
    if day >= _LONG_NAMES:
        return [f"{long}.gz", long]
    short = series.short.format(f"{week:04}{weekday}", extension)
    if series.is_rapid:
        return [f"{short}.Z", short]
    if series == MULTI_GNSS:
        return [f"{short}.Z", f"{long}.gz", f"{short.lower().replace('.eph', '.sp3')}.Z"]
    return [f"{short}.Z", f"{short.lower()}.Z"]


def own_antenna_model(day: datetime.date, series: Series) -> str | None:
    """The multi-GNSS series had ANTEX files of its own, whatever its headers say."""
    if series != MULTI_GNSS or not _ITS_DENSE_CLOCKS <= day < _LONG_NAMES:
        return None
    return "M14.ATX" if day < _ITS_NEW_ANTENNAS else "M20.ATX"


def addresses(folders: Sequence[str], names: Sequence[str], day: datetime.date) -> Iterator[str]:
    for folder in folders:
        if not folder.startswith(("http://", "https://")):
            raise InputError(f"{folder} is no archive. Give an address that starts with https://.")
        week = f"{(day - _GPS_EPOCH).days // 7:04}"
        filled = folder.replace("{year}", str(day.year)).replace("{week}", week).rstrip("/")
        yield from (f"{filled}/{name}" for name in names)
