"""From the files at hand to the observations and products of one span."""

from collections import defaultdict
from typing import Any

import numpy as np

from ekfpod.base.arrays import Bools, Ints, Times
from ekfpod.base.errors import InputError
from ekfpod.base.journal import Journal, Topic
from ekfpod.earth.time import SECOND, seconds_since
from ekfpod.estimators.fixes.start import without_products
from ekfpod.formats.antex import Antenna, ReceiverEntry, SatelliteAntenna
from ekfpod.formats.bias_sinex import join_biases
from ekfpod.formats.fixes import Fixes, join_fixes
from ekfpod.formats.observations import Observations, join_observations
from ekfpod.formats.orbex import join_transmitter_attitudes
from ekfpod.formats.rinex_clock import Clocks, join_clocks
from ekfpod.formats.rinex_nav import join_ephemerides
from ekfpod.formats.rtcm import Broadcast, join_streams
from ekfpod.formats.series import join_series
from ekfpod.formats.source import Kind
from ekfpod.formats.sp3 import Orbits, join_orbits
from ekfpod.formats.vehicles import by_prn, is_vehicle, names_vehicles
from ekfpod.jobs.inputs.antenna_models import match_antennas
from ekfpod.jobs.inputs.classes import CLASSES, clocks_for, given_class
from ekfpod.jobs.inputs.data import join_rotations
from ekfpod.jobs.inputs.instruments import is_twin
from ekfpod.jobs.stream.deliveries import FIXES, PARTNER, Delivery, instant
from ekfpod.jobs.stream.inbox import SSR_CURE, Inbox
from ekfpod.jobs.stream.state import State
from ekfpod.measurements.broadcast import BroadcastProducts
from ekfpod.measurements.choice import BestProducts, Offer
from ekfpod.measurements.observables import ProductSet, Sources
from ekfpod.measurements.precise import PreciseProducts
from ekfpod.measurements.products import Point
from ekfpod.measurements.sanity.fits import Sky
from ekfpod.measurements.sanity.mend import mended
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
        if found is None:
            return None
        observations = mended(observations, Sky(found.products, found.origin), self._journal)
        return Sources(**vars(found), observations=observations)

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
        self._overlapping(Kind.ANTENNAS.name)  # for the journal
        antennas = self._inbox.antennas()
        all_orbits = self._by_class(Kind.ORBITS, antennas)
        all_clocks = self._by_class(Kind.CLOCKS, antennas)
        if all_orbits:
            antennas = self._matched(antennas, all_orbits[min(all_orbits, key=CLASSES.index)])
        offers = []
        for grade in CLASSES:
            if grade in all_orbits:
                orbits = by_prn(
                    join_orbits(all_orbits[grade]), antennas, self._journal, patient=True
                )
                files = clocks_for(orbits, grade, all_orbits.keys(), all_clocks)
                clocks = [join_clocks([self._trimmed(own) for own in files])] if files else []
                clocks = [by_prn(own, antennas, self._journal, patient=True) for own in clocks]
                offers += self._tabulated(grade, orbits, clocks, observed, span)
            if grade == "real-time" and stream and broadcast:
                offers += self._corrected(stream, broadcast)
        if broadcast:
            offers.append(Offer("broadcast", 2, broadcast))
        if not offers:
            return None
        turns = [a for a in self._held(Kind.ATTITUDE, whose) if not is_twin(a.satellite, marker)]
        attitudes = join_series(turns) if turns else None
        products = BestProducts(offers)
        biases, yaw = self._held(Kind.BIASES), self._held(Kind.TRANSMITTER_ATTITUDE)
        rotations = self._held(Kind.ROTATION)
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
            rotation=join_rotations(rotations[::-1]) if rotations else None,
        )

    def _held(self, kind: Kind | str, *grades: str) -> list[Any]:
        name = kind if isinstance(kind, str) else kind.name
        return [self._inbox.content(own) for own in self._overlapping(name, *grades)]

    def _overlapping(self, name: str, *grades: str) -> list[Delivery]:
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
        return chosen

    def observations(self, partner: str = "") -> Observations | None:
        parts, taken = [], np.zeros(0, "datetime64[ns]")
        for whole in reversed(self._held(PARTNER if partner else Kind.OBSERVATIONS, partner)):
            wanted = self._is_wanted(whole.time) & ~np.isin(whole.time, taken)
            if wanted[whole.epoch].any():
                parts.append(whole.at_epochs(wanted))
                taken = np.append(taken, parts[-1].time)
        return join_observations(parts) if parts else None

    def fixes(self) -> Fixes | None:
        if not (parts := self._held(Kind.OBSERVATIONS, FIXES)):
            return None
        parts = [own.take(self._is_wanted(own.time))._replace(dropped={}) for own in parts[::-1]]
        return found if (found := join_fixes(parts)).time.size else None

    def without_products(self) -> ProductSet:
        """All that fixes need."""
        marker, rotations = self._state.marker or "", self._held(Kind.ROTATION)
        turns = [own for own in self._held(Kind.ATTITUDE, "") if not is_twin(own.satellite, marker)]
        rotation = join_rotations(rotations[::-1]) if rotations else None
        return without_products(self.origin, join_series(turns) if turns else None, rotation)

    def _is_wanted(self, time: Times) -> Bools:
        wanted = (time >= instant(self._span_s[0])) & (time < instant(self._span_s[1]))
        for start_s, end_s in self._state.excluded_s:
            wanted &= (time < instant(start_s)) | (time >= instant(end_s))
        return wanted

    def _by_class(self, kind: Kind, antennas: list[Antenna]) -> dict[str, list[Any]]:
        """In order of arrival. Files of vehicles wait for an ANTEX file; the inbox says so."""
        found, has_prns = defaultdict(list), names_vehicles(antennas)
        for delivery in self._overlapping(kind.name):
            table = self._inbox.content(delivery)
            if has_prns or not is_vehicle(table.satellite).any():
                given = given_class(delivery.name, self._settings.products.classes)
                found[given or delivery.grade].append(table)
        return dict(found)

    def _matched(self, antennas: list[Antenna], best: list[Orbits]) -> list[Antenna]:
        """Of several families, such as IGS14 and IGS20, the one of the newest of those orbits."""
        if not (satellites := [own for own in antennas if isinstance(own, SatelliteAntenna)]):
            return antennas
        matching, warning = match_antennas(satellites, max(best, key=lambda own: own.time[-1]))
        if warning:
            self._journal.warn(warning, Topic.TRANSMITTER_ANTENNAS)
        return [*matching, *(own for own in antennas if isinstance(own, ReceiverEntry))]

    def _tabulated(
        self, grade: str, orbits: Orbits, of_files: list[Clocks], observed: Ints, span: Times
    ) -> list[Offer]:
        """With the clock files' clocks, and after that with the orbit files' own."""
        choices = [*of_files, self._trimmed(orbits.observed_clocks())]
        span_s = seconds_since(self.origin, span)
        offers = []
        for index, clocks in enumerate(choices):
            if (
                clocks.time.size > 1
                and orbits.satellite.size
                and np.isfinite(clocks.offset_s).any()
            ):
                journal = Journal(quiet=True) if index else self._journal
                precise = PreciseProducts.of(self.origin, orbits, clocks, observed, span_s, journal)
                sparse = np.median(np.diff(clocks.time)) > _DENSE_CLOCKS_S * SECOND
                offers.append(Offer(grade, 2 if grade == "broadcast" else int(sparse), precise))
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
