"""From the files at hand to the observations and products of one span."""

from typing import Any

import numpy as np

from ekfpod.base.arrays import Ints, Times
from ekfpod.base.errors import InputError
from ekfpod.base.journal import Journal
from ekfpod.earth.time import SECOND, seconds_since
from ekfpod.formats.bias_sinex import join_biases
from ekfpod.formats.observations import Observations, join_observations
from ekfpod.formats.orbex import join_transmitter_attitudes
from ekfpod.formats.rinex_clock import Clocks, join_clocks
from ekfpod.formats.rinex_nav import join_ephemerides
from ekfpod.formats.rtcm import Broadcast, join_streams
from ekfpod.formats.series import join_series
from ekfpod.formats.source import Kind
from ekfpod.formats.sp3 import join_orbits
from ekfpod.jobs.inputs.instruments import is_twin
from ekfpod.jobs.stream.deliveries import GRADES, PARTNER, UNNAMED, instant
from ekfpod.jobs.stream.inbox import SSR_CURE, Inbox
from ekfpod.jobs.stream.state import State
from ekfpod.measurements.broadcast import BroadcastProducts
from ekfpod.measurements.choice import BestProducts, Offer
from ekfpod.measurements.observables import ProductSet, Sources
from ekfpod.measurements.precise import PreciseProducts
from ekfpod.measurements.products import Point
from ekfpod.measurements.ssr import CorrectedProducts, stream_biases
from ekfpod.scenario.settings import Settings

PRODUCT_MARGIN_S = 3 * 3600
"""Enough for ten orbit nodes on one side, and for an ephemeris."""
_DENSE_CLOCKS_S = 300


class WindowInputs:
    """What overlaps the span. Of files that overlap each other, the later arrival wins."""

    def __init__(
        self,
        inbox: Inbox,
        state: State,
        settings: Settings,
        span_s: tuple[float, float],
        journal: Journal,
        origin: np.datetime64 | None = None,
    ) -> None:
        """Kernel times count from `origin`: the midnight before the span, unless it is given."""
        self._inbox, self._state, self._settings, self._journal = inbox, state, settings, journal
        self._span_s = span_s
        self.origin = instant(span_s[0] // 86_400 * 86_400) if origin is None else origin

    def require_sources(self, partner: str | None = None) -> Sources:
        if (sources := self.sources(partner)) is None:
            raise InputError("There are no observations with products.")
        return sources

    def sources(self, partner: str | None = None) -> Sources | None:
        """None without observations or without any product."""
        whose = (partner or "").upper()
        observations = self.observations(whose)
        if observations is None:
            return None
        found = self._products(
            np.unique(observations.satellite),
            observations.time[[0, -1]],
            whose,
            observations.marker,
        )
        return Sources(**vars(found), observations=observations) if found else None

    def products(self, observed_satellites: Ints | None = None) -> ProductSet | None:
        """All but the observations; None without any product.

        The satellites only say what to warn of. `products` is always a `BestProducts`.
        """
        observed = np.zeros(0, np.int64) if observed_satellites is None else observed_satellites
        span = np.array([instant(end_s) for end_s in self._span_s])
        return self._products(observed, span, "", self._state.marker or "")

    def _products(self, observed: Ints, span: Times, whose: str, marker: str) -> ProductSet | None:
        streams = self._held(Kind.CORRECTIONS)
        stream = join_streams(streams) if streams else None
        records = self._held(Kind.NAVIGATION) + ([stream.ephemerides] if stream else [])
        broadcast = None
        if records:
            broadcast = BroadcastProducts.of(
                self.origin, join_ephemerides(records), self._settings.products
            )
        offers = []
        for grade in GRADES:
            offers += self._tabulated(grade, observed, span)
            if grade == "real-time" and stream and broadcast:
                offers += self._corrected(stream, broadcast)
        if broadcast:
            offers.append(Offer("broadcast", 2, broadcast))
        if not offers:
            return None
        antennas = [antenna for listed in self._held(Kind.ANTENNAS) for antenna in listed]
        turns = [a for a in self._held(Kind.ATTITUDE, whose) if not is_twin(a.satellite, marker)]
        attitudes = join_series(turns) if turns else None
        products = BestProducts(offers)
        biases, yaw = self._held(Kind.BIASES), self._held(Kind.TRANSMITTER_ATTITUDE)
        if stream and (heard := stream_biases(stream.biases)):
            biases.append(heard)
        return ProductSet(
            self.origin,
            products,
            antennas,
            broadcast,
            attitudes,
            biases=join_biases(biases) if biases else None,
            yaw=join_transmitter_attitudes(yaw) if yaw else None,
        )

    def _held(self, kind: Kind | str, *grades: str) -> list[Any]:
        name = kind if isinstance(kind, str) else kind.name
        margin_s = 0 if name in (Kind.OBSERVATIONS.name, PARTNER) else PRODUCT_MARGIN_S
        start_s, end_s = self._span_s[0] - margin_s, self._span_s[1] + margin_s
        chosen = [
            delivery
            for delivery in self._state.deliveries
            if delivery.kind == name and delivery.end_s + 1 >= start_s and delivery.start_s <= end_s
        ]
        chosen = [d for grade in grades for d in chosen if d.grade == grade] if grades else chosen
        for delivery in chosen:
            self._journal.inputs[delivery.name] = delivery.copy
        return [self._inbox.content(delivery) for delivery in chosen]

    def observations(self, partner: str = "") -> Observations | None:
        parts, taken = [], np.zeros(0, "datetime64[ns]")
        for whole in reversed(self._held(PARTNER if partner else Kind.OBSERVATIONS, partner)):
            wanted = (whole.time >= instant(self._span_s[0])) & (
                whole.time < instant(self._span_s[1])
            )
            for start_s, end_s in self._state.excluded_s:
                wanted &= (whole.time < instant(start_s)) | (whole.time >= instant(end_s))
            wanted &= ~np.isin(whole.time, taken)
            if wanted[whole.epoch].any():
                parts.append(whole.at_epochs(wanted))
                taken = np.append(taken, parts[-1].time)
        return join_observations(parts) if parts else None

    def _tabulated(self, grade: str, observed: Ints, span: Times) -> list[Offer]:
        """With clock files, and after that with the orbit files' own clocks."""
        parts = self._held(Kind.ORBITS, grade)
        if not parts:
            return []
        orbits = join_orbits(parts)
        # A file whose name tells nothing goes with any other.
        files = self._held(Kind.CLOCKS, *(GRADES[::-1] if grade == UNNAMED else (UNNAMED, grade)))
        choices = [join_clocks([self._trimmed(clocks) for clocks in files])] if files else []
        choices.append(self._trimmed(orbits.observed_clocks()))
        span_s = seconds_since(self.origin, span)
        offers = []
        for index, clocks in enumerate(choices):
            if clocks.time.size > 1:
                journal = Journal(quiet=True) if index else self._journal
                precise = PreciseProducts.of(self.origin, orbits, clocks, observed, span_s, journal)
                sparse = np.median(np.diff(clocks.time)) > _DENSE_CLOCKS_S * SECOND
                offers.append(Offer(grade, int(sparse), precise))
        return offers

    def _trimmed(self, clocks: Clocks) -> Clocks:
        start, end = instant(self._span_s[0] - PRODUCT_MARGIN_S), instant(self._span_s[1] + 3600)
        return clocks.at_epochs((clocks.time >= start) & (clocks.time <= end))

    def _corrected(self, stream: Broadcast, broadcast: BroadcastProducts) -> list[Offer]:
        given = self._settings.products
        if not stream.orbits.time.size:
            return []
        if given.ssr_reference is None:
            raise InputError(f"The stream holds SSR corrections. {SSR_CURE}")
        point = Point[given.ssr_reference.upper()]
        products = CorrectedProducts(broadcast, stream, given.ssr_max_age_s, point)
        return [Offer("real-time SSR", 0, products)]
