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
    """A receiver's own position fixes, which are used if the inputs hold no observations."""

    file: File | None = option(
        None, "", "File of fixes, in any orbit format. If unset, the CSV tables among the inputs."
    )
    units: Literal["m", "km", "cm", "mm"] | None = option(
        None,
        "",
        "Unit of a table's positions: `m`, `km`, `cm` or `mm`. If unset, that of the header, or "
        "metres.",
    )
    time_system: Annotated[Literal["GPS", "UTC", "TAI", "TT"] | None, Capitals] = option(
        None,
        "",
        "Time scale: `GPS`, `UTC`, `TAI` or `TT`. If unset, that of the table, or GPS time.",
    )
    time_format: TimeFormat | None = option(
        None,
        "",
        "How to read ambiguous times: `day_first` or `month_first` for dates; `gps_seconds`, "
        "`unix`, `mjd` or `spreadsheet` (days) for numbers.",
    )
    frame: Annotated[Literal["ITRF", "GCRF", "EME2000"] | None, Capitals] = option(
        None,
        "",
        "Frame: `ITRF`, `GCRF` or `EME2000`. If unset, that of the header, or Earth-fixed.",
    )
    sigma_m: Annotated[ThreePositive | None, OrAuto] = option(
        None, "m", "White noise of a fix (radial, along, cross), or `auto`."
    )
    correlated_sigma_m: Annotated[ThreeNotNegative | None, OrAuto] = option(
        None, "m", "Total sigma of the time-correlated errors on those axes, or `auto`."
    )
    correlated_tau_s: Annotated[
        tuple[Positive, ...], _OneOrMore, Field(min_length=1, max_length=4)
    ] = option(
        (120.0, 900.0), "s", "Correlation times. Each axis gets one Gauss–Markov state for each."
    )
    height_bias_sigma_m: NotNegative = option(
        5.0,
        "m",
        "A priori sigma of a constant radial error, such as the ionosphere causes; 0 leaves it "
        "out.",
    )
