"""One reader for each kind of content that comes in several formats."""

from collections.abc import Callable
from typing import Any

from ekfpod.base.arrays import Times
from ekfpod.base.errors import InputError
from ekfpod.formats import (
    aem,
    antex,
    bias_sinex,
    cpf,
    grace,
    grace_gps,
    jpl,
    oem,
    orbex,
    orbit_csv,
    rinex_clock,
    rinex_obs,
    sp3,
)
from ekfpod.formats.joined import joinable
from ekfpod.formats.observations import Observations
from ekfpod.formats.rinex_clock import Clocks
from ekfpod.formats.series import Attitudes
from ekfpod.formats.source import Kind, Source
from ekfpod.formats.sp3 import Orbits
from ekfpod.formats.states import States, as_orbits
from ekfpod.formats.vehicles import is_vehicle

read_biases = joinable(bias_sinex.join_biases)(bias_sinex.read_biases)
read_orbex = joinable(orbex.join_transmitter_attitudes)(orbex.read_orbex)


def read_observations(source: Source, span: Times | None = None) -> Observations:
    if not source.is_level_1b:
        return rinex_obs.read_observations(source, span)
    whole = grace_gps.read_gps1b(source)
    return (
        whole
        if span is None
        else whole.at_epochs((whole.time >= span[0]) & (whole.time <= span[1]))
    )


def read_attitudes(source: Source) -> Attitudes:
    return (grace.read_star_camera if source.is_level_1b else aem.read_aem)(source)


def read_product_clocks(source: Source) -> Clocks:
    """Its satellites may be vehicles."""
    return (jpl.read_tdp if source.is_jpl else rinex_clock.read_clocks)(source)


def read_product_orbits(source: Source) -> Orbits:
    """Its satellites may be vehicles."""
    return (jpl.read_pos if source.is_jpl else sp3.read_sp3)(source)


LARGE: dict[Kind, Callable[[Source], Any]] = {
    Kind.OBSERVATIONS: read_observations,
    Kind.CLOCKS: read_product_clocks,
    Kind.ANTENNAS: antex.read_antennas,
    Kind.ORBITS: read_product_orbits,
}
"""The kinds of file that are worth reading on another core."""


def read_orbits(source: Source) -> Orbits:
    if source.kind == Kind.ORBITS:
        orbits = read_product_orbits(source)
        if (named := is_vehicle(orbits.satellite)).all():
            raise InputError(
                f"{source.path} holds navigation satellites by vehicle. Judge it with ekfpod "
                "products, and an ANTEX file."
            )
        return orbits.only(~named) if named.any() else orbits
    if states := read_states_table(source):
        return as_orbits(source.path, states)
    return (grace.read_navigation_orbit if source.is_level_1b else cpf.read_cpf)(source)


def read_states_table(source: Source) -> list[States]:
    """Of an OEM or CSV orbit, in its own frame; nothing for other formats."""
    if b"CCSDS_OEM_VERS" in source.text[:4096]:
        return oem.read_oem(source)
    is_csv = b"time_" in source.text[:500].partition(b"\n")[0].lower()
    return [orbit_csv.read_orbit_csv(source)] if is_csv else []
