"""The real day's products as SSR corrections to the phase centre, through a stream."""

import numpy as np

import ekfpod
from benchmarks import flight
from ekfpod.base.arrays import norm, rotate, unit
from ekfpod.base.journal import Journal
from ekfpod.earth.frames import Earth
from ekfpod.formats.antex import SatelliteAntenna
from ekfpod.jobs.inputs.data import load_ephemerides
from ekfpod.jobs.stream.caster import corrections
from ekfpod.jobs.stream.replay import Recording
from ekfpod.measurements.broadcast import BroadcastProducts
from ekfpod.measurements.precise import PreciseProducts

SPAN_S = np.array([0.0, 5400.0])


class AtL1:
    """Precise products moved to the L1 centre, as a provider does it."""

    def __init__(self, precise, antennas):
        self.precise, self.orbits, self.origin = precise, precise.orbits, precise.origin
        self.offset_m = {
            own.satellite: own.bands[1].offset_m
            for own in antennas
            if isinstance(own, SatelliteAntenna) and own.valid_from < self.origin < own.valid_until
        }

    def sample(self, satellite, time_s):
        states, earth = self.precise.sample(satellite, time_s), Earth(self.origin, *SPAN_S)
        position = states.state_itrf[:, :3]
        z = -unit(position)
        sun = rotate(earth.gcrf_to_itrf(time_s), earth.sun_gcrf_m(time_s))
        y = unit(np.cross(z, sun - position))
        offset_m = np.array([self.offset_m[own] for own in satellite.tolist()])
        position += np.einsum("ni,inj->nj", offset_m, [np.cross(y, z), y, z])
        return states


def test_corrections_to_the_phase_centre_give_the_orbit_of_those_to_the_mass(shared, tmp_path):
    day = Recording.read(flight.DAY, {"arc.end": "2007-03-21T01:29:59"})
    records = load_ephemerides(day.gathered, None)
    broadcast = BroadcastProducts.of(day.origin, records, day.settings.products)
    seen = day.orbits.satellite
    precise = PreciseProducts.of(day.origin, day.orbits, day.clocks, seen, SPAN_S, Journal())
    positions_m = []
    for point, products in (
        ("centre_of_mass", precise),
        ("phase_centre", AtL1(precise, day.gathered.antennas)),
    ):
        (inbox := tmp_path / point).mkdir()
        for _, deliver in day.observation_events(inbox):
            deliver()
        messages = corrections(products, broadcast, np.arange(*SPAN_S, 10.0))
        (inbox / "corrections").write_bytes(b"".join(frames for _, frames in messages))
        settings = flight.GRACE | {"products.ssr_reference": point, "stream.smoothing_s": 0}
        folders = {"inbox": inbox, "out": tmp_path / f"{point} out"}
        last = list(ekfpod.stream(flight.ANTENNAS, settings, once=True, **folders))[-1]
        assert (last["product"], last["quality"]) == ("real-time SSR", "nominal")
        positions_m.append(last["position_itrf_m"])
    assert norm(np.subtract(*positions_m)) < 0.002  # the messages round to 0.4 mm
