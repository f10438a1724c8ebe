"""The navigation products of a job: read into one span, and made ready to sample."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ekfpod.base.arrays import Bools, Ints, Times
from ekfpod.base.errors import InputError
from ekfpod.base.journal import Journal, Topic
from ekfpod.earth.orientation import Rotation
from ekfpod.earth.time import seconds_since
from ekfpod.formats.antex import Antenna, ReceiverEntry, SatelliteAntenna
from ekfpod.formats.bias_sinex import CodeBiases, join_biases
from ekfpod.formats.orbex import TransmitterAttitudes, join_transmitter_attitudes
from ekfpod.formats.rinex_clock import Clocks, join_clocks
from ekfpod.formats.rinex_nav import Ephemerides, join_ephemerides
from ekfpod.formats.series import Accelerations, Attitudes, join_series
from ekfpod.formats.source import Kind
from ekfpod.formats.sp3 import Orbits, join_orbits
from ekfpod.formats.vehicles import by_prn, require_prns
from ekfpod.jobs.inputs.antenna_models import match_antennas
from ekfpod.jobs.inputs.data import (
    clocks_as_named,
    clocks_of,
    join_rotations,
    load_biases,
    load_ephemerides,
    load_rotation,
    load_yaw,
    no_clocks,
    orbits_as_named,
)
from ekfpod.jobs.inputs.gather import Gathered
from ekfpod.measurements.broadcast import BroadcastProducts
from ekfpod.measurements.choice import BestProducts, Offer
from ekfpod.measurements.observables import ProductSet
from ekfpod.measurements.precise import PreciseProducts
from ekfpod.measurements.products import Products
from ekfpod.scenario.settings import Settings

Part = TypeVar("Part")
Rows = TypeVar("Rows", CodeBiases, TransmitterAttitudes, Attitudes, Accelerations)


class ProductFiles(NamedTuple):
    orbits: Orbits | None
    clocks: Clocks | None
    """The satellites of both may be vehicles, whose PRNs a later ANTEX file may yet tell."""
    ephemerides: Ephemerides | None
    flies_on_broadcast: bool
    """They came without precise orbits, and so serve wherever there are none."""
    antennas: list[Antenna]
    biases: CodeBiases | None
    yaw: TransmitterAttitudes | None
    rotation: Rotation | None
    attitudes: Attitudes | None = None
    readings: Accelerations | None = None

    @classmethod
    def read(cls, gathered: Gathered, span: Times | None, group_delays: bool) -> "ProductFiles":
        """They must overlap the span. Only for `group_delays` is broadcast read beside precise."""
        gathered.skip_unused()
        orbits, ephemerides = orbits_as_named(gathered, span), None
        if orbits is None or group_delays:
            ephemerides = load_ephemerides(gathered, span)
        else:
            for path in gathered.files[Kind.NAVIGATION]:
                gathered.skip(path, "precise orbits are given")
        clocks = clocks_as_named(gathered, span if orbits else None)
        if span is not None and orbits and not clocks and np.isnan(orbits.clock_s).all():
            raise InputError(no_clocks(gathered))
        return cls(
            orbits,
            clocks,
            ephemerides,
            orbits is None and ephemerides is not None,
            gathered.antennas,
            load_biases(gathered),
            load_yaw(gathered),
            load_rotation(gathered, span),
        )

    def require_orbits(self, gathered: Gathered) -> None:
        if self.orbits is None and self.ephemerides is None:
            cure = (
                "Add an SP3 file of the GPS satellites, or a RINEX navigation file, for that day."
            )
            raise gathered.missing("GPS orbits", cure)
        if self.orbits is not None:
            require_prns([self.orbits, self.clocks], self.antennas)
        for path in gathered.files[Kind.CLOCKS] if self.orbits is None else ():
            gathered.skip(path, "it goes with precise orbits, and there are none")

    def joined(self, later: "ProductFiles") -> "ProductFiles":
        """A later ANTEX file's satellites take the place of the earlier one's."""
        renewed = any(isinstance(antenna, SatelliteAntenna) for antenna in later.antennas)
        kept = [a for a in self.antennas if isinstance(a, ReceiverEntry) or not renewed]
        return ProductFiles(
            _both(join_orbits, self.orbits, later.orbits),
            _both(join_clocks, self.clocks, later.clocks),
            _both(join_ephemerides, self.ephemerides, later.ephemerides),
            self.flies_on_broadcast or later.flies_on_broadcast,
            kept + later.antennas,
            _both(join_biases, self.biases, later.biases),
            _both(join_transmitter_attitudes, self.yaw, later.yaw),
            _both(join_rotations, later.rotation, self.rotation),
            _both(join_series, self.attitudes, later.attitudes),
            _both(join_series, self.readings, later.readings),
        )

    def since(self, time: np.datetime64) -> "ProductFiles":
        orbits, clocks, records, yaw = self.orbits, self.clocks, self.ephemerides, self.yaw
        if orbits and (orbits.time >= time).sum() > 1:
            orbits = orbits.at_epochs(orbits.time >= time)
        if clocks and (clocks.time >= time).sum() > 1:
            clocks = clocks.at_epochs(clocks.time >= time)
        if records and (kept := records.clock_time >= time).any():
            records = Ephemerides(*(column[kept] for column in vars(records).values()))
        attitudes, readings = self.attitudes, self.readings
        return self._replace(
            orbits=orbits,
            clocks=clocks,
            ephemerides=records,
            biases=self.biases and _rows(self.biases, self.biases.end >= time),
            yaw=yaw and _rows(yaw, yaw.time >= time),
            attitudes=attitudes and _rows(attitudes, attitudes.time >= time),
            readings=readings and _rows(readings, readings.time >= time),
        )

    def ready(
        self,
        origin: np.datetime64,
        settings: Settings,
        journal: Journal,
        observed: Ints | None = None,
        span: Times | None = None,
    ) -> ProductSet:
        """The `observed` satellites and their span only say what to warn of."""
        antennas: list[Antenna] = [a for a in self.antennas if isinstance(a, ReceiverEntry)]
        offers, broadcast = [], None
        if (orbits := self.orbits) is not None:
            orbits = by_prn(orbits, self.antennas, journal)
            clocks = by_prn(self.clocks or clocks_of(orbits, journal), self.antennas, journal)
            span_s = seconds_since(origin, orbits.time[[0, -1]] if span is None else span)
            observed = np.zeros(0, np.int64) if observed is None else observed
            precise = PreciseProducts.of(origin, orbits, clocks, observed, span_s, journal)
            offers.append(Offer("precise", 0, precise))
            satellites = [a for a in self.antennas if isinstance(a, SatelliteAntenna)]
            matching, warning = match_antennas(satellites, orbits, span)
            antennas = [*matching, *antennas]
            if warning:
                journal.warn(warning, Topic.TRANSMITTER_ANTENNAS)
        else:
            journal.warn(
                "Only broadcast ephemeris is given: expect decimetres. Add precise orbits and "
                "clocks."
            )
        if self.ephemerides is not None:
            broadcast = BroadcastProducts.of(origin, self.ephemerides, settings.products)
            offers += [Offer("broadcast", 2, broadcast)] * self.flies_on_broadcast
        products: Products = BestProducts(offers) if len(offers) > 1 else offers[0].products
        biases = _both(join_biases, self.biases, self.clocks.wide_lanes if self.clocks else None)
        others = self.attitudes, self.readings, biases, self.yaw, self.rotation
        return ProductSet(origin, products, antennas, broadcast, *others)


def _both(
    join: Callable[[Sequence[Any]], Part], first: Part | None, second: Part | None
) -> Part | None:
    return join([first, second]) if first and second else first or second


def _rows(table: Rows, kept: Bools) -> Rows:
    columns: list[Any] = [own[kept] if isinstance(own, np.ndarray) else own for own in table]
    return type(table)(*columns)
