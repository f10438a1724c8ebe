"""The keys of one receiver's integer ambiguities."""

from typing import Literal

from ekfpod.scenario.options import Number, Section, option


class Ambiguities(Section):
    """[Fixing the integers](ambiguities.md) of each pass."""

    fix: Literal["auto", "products", "self", "off"] = option(
        "auto",
        "",
        "`products`: with the satellites' phase biases from the inputs. `self`: with biases from "
        "the receiver's own passes. `auto`: whichever the data bear out better. Each stays float "
        "unless the data show the integers.",
    )
    failure_rate: Number = option(
        1e-3,
        "",
        "A pass stays float if its integers are wrong with a greater chance.",
        gt=0,
        le=0.1,
    )
