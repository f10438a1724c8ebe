"""Where the public archives keep CODE's products and the IGS antenna models, and by what names.

The long names, since GPS week 2238, follow the IGS's Guidelines for Long Product Filenames.
"""

import datetime
from collections.abc import Iterator, Sequence

from ekfpod.base.errors import InputError
from ekfpod.formats.source import Kind

PRODUCTS = (
    "https://www.aiub.unibe.ch/download/CODE/{year}",
    "https://www.aiub.unibe.ch/download/CODE",
    "https://cddis.nasa.gov/archive/gnss/products/{week}",
)
ANTENNAS = (
    "https://files.igs.org/pub/station/general/pcv_archive",
    "https://files.igs.org/pub/station/general",
)
SERIES = "final", "rapid"
FIRST_DAY = datetime.date(1994, 1, 1)

_GPS_EPOCH, _LONG_NAMES = datetime.date(1980, 1, 6), datetime.date(2022, 11, 27)
# The end of the long name, and the extension of the old one.
_NAMES = {
    Kind.ORBITS: ("05M_ORB.SP3", "EPH"),
    Kind.CLOCKS: ("30S_CLK.CLK", "CLK"),
    Kind.BIASES: ("01D_OSB.BIA", "BIA"),
    Kind.TRANSMITTER_ATTITUDE: ("30S_ATT.OBX", "OBX"),
    Kind.ROTATION: ("01D_ERP.ERP", "ERP"),
}
KINDS = tuple(_NAMES)


def product_names(day: datetime.date, series: str, kind: Kind) -> list[str]:
    """The likeliest first. AIUB writes old names in capitals, and the IGS data centres do not."""
    week, weekday = divmod((day - _GPS_EPOCH).days, 7)
    ending, extension = _NAMES[kind]
    if day >= _LONG_NAMES:
        name = f"COD0OPS{'FIN' if series == 'final' else 'RAP'}_{day:%Y%j}0000_01D_{ending}"
        return [f"{name}.gz", name]
    name = f"COD{week:04}{weekday}.{extension}.Z"
    return [name, f"{name[:-2].lower()}.Z"] if series == "final" else []


def addresses(folders: Sequence[str], names: Sequence[str], day: datetime.date) -> Iterator[str]:
    for folder in folders:
        if not folder.startswith(("http://", "https://")):
            raise InputError(f"{folder} is no archive. Give an address that starts with https://.")
        week = f"{(day - _GPS_EPOCH).days // 7:04}"
        filled = folder.replace("{year}", str(day.year)).replace("{week}", week).rstrip("/")
        yield from (f"{filled}/{name}" for name in names)
