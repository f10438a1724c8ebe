"""The keys of an orbit from a receiver's own fixes."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from ekfpod.scenario.options import (
    Capitals,
    File,
    NotNegative,
    OrAuto,
    Positive,
    Section,
    ThreeNotNegative,
    ThreePositive,
    option,
)

TimeFormat = Literal["day_first", "month_first", "gps_seconds", "unix", "mjd", "spreadsheet"]
_OneOrMore = BeforeValidator(lambda value: value if isinstance(value, list | tuple) else (value,))


class FixSettings(Section):
    """A receiver's own fixes, which serve when the inputs hold no observations."""

    file: File | None = option(
        None, "", "Fixes in any orbit format. Unset, the CSV tables among the inputs."
    )
    units: Literal["m", "km", "cm", "mm"] | None = option(
        None, "", "Of a table: `m`, `km`, `cm` or `mm`. Unset, what its header says, or metres."
    )
    time_system: Annotated[Literal["GPS", "UTC", "TAI", "TT"] | None, Capitals] = option(
        None, "", "`GPS`, `UTC`, `TAI` or `TT`. Unset, what the table says, or GPS time."
    )
    time_format: TimeFormat | None = option(
        None,
        "",
        "Where a table leaves it open: `day_first` or `month_first` for dates; `gps_seconds`, "
        "`unix`, `mjd` or `spreadsheet` (days) for numbers.",
    )
    frame: Annotated[Literal["ITRF", "GCRF", "EME2000"] | None, Capitals] = option(
        None, "", "`ITRF`, `GCRF` or `EME2000`. Unset, what the header says, or Earth-fixed."
    )
    sigma_m: Annotated[ThreePositive | None, OrAuto] = option(
        None, "m", "White noise: radial, along, cross. `auto` estimates it."
    )
    correlated_sigma_m: Annotated[ThreeNotNegative | None, OrAuto] = option(
        None, "m", "The errors that last for minutes, in all. Likewise."
    )
    correlated_tau_s: Annotated[
        tuple[Positive, ...], _OneOrMore, Field(min_length=1, max_length=4)
    ] = option((120.0, 900.0), "s", "Each axis has a Gauss–Markov state of each of these times.")
    height_bias_sigma_m: NotNegative = option(
        5.0, "m", "A priori sigma of a constant radial error, as the ionosphere causes; 0 fixes it."
    )
