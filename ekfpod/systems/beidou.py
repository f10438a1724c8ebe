"""BeiDou-3 in medium and inclined orbits: the interface documents of B1I, B3I, B1C, B2a and B2b.

The yaw is from Wang et al. (2018) for the satellites that CAST built, and from the operator's
metadata for those of SECM.
"""

import numpy as np

from ekfpod.systems.system import Broadcast, Shell, System
from ekfpod.systems.yaw_laws import Cosine, HeldSun

_RENUMBERED = np.datetime64("2026-04-10")
"""From this day on, the numbers up to 18 passed one by one from BeiDou-2 to BeiDou-3."""


def _why_unused(number: int, date: np.datetime64) -> str:
    if number <= 5 or number >= 59:
        return "geostationary satellites have orbits that are too poorly known"
    if number <= 18 and date < _RENUMBERED:
        return "BeiDou-2 satellites have a code bias that changes by up to a metre in a pass"
    return ""


SYSTEM = System(
    letter="C",
    # B1I, B1C, B3I, B2a, B2b, and B2a with B2b.
    frequency_hz={
        2: 1561.098e6,
        1: 1575.42e6,
        6: 1268.52e6,
        5: 1176.45e6,
        7: 1207.14e6,
        8: 1191.795e6,
    },
    first_bands=(2, 1),
    code_modes="IPXQDZ",
    first_phase_modes="IPXQDZ",
    clock_codes=(("C2I", "C6I"), ("C2X", "C6X")),
    older_signals={"1I": "2I", "1Q": "2Q", "1X": "2X"},
    broadcast=Broadcast(
        ("D1",), 3.986004418e14, 7.292115e-5, "BDT", valid_for_s=3_660.0, clock_of_second_band=True
    ),
    yaw={
        "BEIDOU-3M-CAST": Cosine(3.0, 6.0, 3090.0),
        "BEIDOU-3I": Cosine(3.0, 6.0, 5740.0),
        "BEIDOU-3M-SECM": HeldSun(3.0),
    },
    numbers=range(6, 51),
    why_unused=_why_unused,
    unused_blocks=("BEIDOU-2", "BEIDOU-3G"),
    shells=(
        Shell(range(19, 43), 3, 27_906_100.0, 55.0, 0.002, ("BEIDOU-3M-CAST", "BEIDOU-3M-SECM")),
        Shell(range(43, 46), 3, 42_164_200.0, 55.0, 0.004, ("BEIDOU-3I",)),
    ),
)
