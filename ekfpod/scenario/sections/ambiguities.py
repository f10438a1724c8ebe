"""The keys of one receiver's integer ambiguities."""

from typing import Literal

from ekfpod.scenario.options import Number, Section, option


class Ambiguities(Section):
    """[Fixing the integer ambiguities](ambiguities.md) of one receiver."""

    fix: Literal["auto", "products", "self", "off"] = option(
        "auto",
        "",
        "Source of the satellites' phase biases: `products`, `self` for the receiver's own "
        "passes, or `auto` for whichever fits better. `off` keeps all ambiguities float.",
    )
    failure_rate: Number = option(
        1e-3,
        "",
        "A pass stays float if the probability of a wrong fix is larger than this.",
        gt=0,
        le=0.1,
    )
