"""Cutting real observations short changes nothing that the navigator said before the cut."""

import numpy as np
import pytest

import ekfpod
from benchmarks import flight
from benchmarks.trial_inputs import Case, make

HOURS = 2
CASES = {
    "sparse clocks": (Case("A", HOURS, 900, seed=1), {}),
    "one frequency": (Case("A", HOURS, faults=("one frequency",), seed=2), {}),
    "broadcast": (Case("A", HOURS, seed=3), {}),
    "a burn": (Case("A", HOURS, faults=("burn",), seed=4, burn_m_s=0.01), {}),
    "gaps": (Case("A", HOURS, faults=("10 in 90",), seed=5), {}),
    "kinematic": (Case("A", HOURS, seed=6), {"dynamics.strategy": "kinematic"}),
}


@pytest.mark.parametrize("name", CASES)
def test_filter_says_the_same_of_every_epoch_before_a_cut(shared, tmp_path, name):
    case, more = CASES[name]
    inputs = make(case, tmp_path)
    *products, observations = inputs.paths
    products = [flight.BROADCAST] if name == "broadcast" else products
    start = np.datetime64(inputs.settings["arc.start"])
    start_s = (start - start.astype("datetime64[D]")).astype(float)
    # Two epochs after the burn, when it has only just come to light.
    cut_s = (inputs.burn[0] - start).astype(float) + 80 if inputs.burn else 5780

    def until(end_s):
        def kept(second, records):
            return records if start_s <= second <= start_s + end_s else {}

        types = ("L1", "C1") if name == "one frequency" else flight.TYPES
        source = flight.OBSERVATIONS if name == "one frequency" else observations
        part = flight.rewrite_observations(tmp_path / "part.rnx", kept, types, source)
        return ekfpod.filter([part, *products], flight.GRACE | more)

    whole, cut = until(3600 * HOURS), until(cut_s)
    epochs, links = cut.time_gps.size, cut.measurements["epoch"].size
    assert 40 < epochs < whole.time_gps.size - 5
    assert ("manoeuvre" in cut.epochs["quality"]) == (name == "a burn")
    for field in ("time_gps", "position_itrf_m", "velocity_itrf_m_s", "sigma_rtn_m", "predicted"):
        np.testing.assert_array_equal(getattr(cut, field), getattr(whole, field)[:epochs], field)
    for own, other in zip(cut.estimates["forward"], whole.estimates["forward"], strict=True):
        np.testing.assert_array_equal(own, other[:epochs])
    for table, count in (("epochs", epochs), ("measurements", links)):
        for key, column in getattr(cut, table).items():
            np.testing.assert_array_equal(column, getattr(whole, table)[key][:count], key)
