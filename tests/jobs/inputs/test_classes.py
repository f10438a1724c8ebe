from dataclasses import replace

import numpy as np
import pytest

from benchmarks import flight
from ekfpod.formats.readers import read_product_clocks, read_product_orbits
from ekfpod.formats.source import open_source
from ekfpod.jobs.inputs.classes import clocks_for, product_class, roughness_m


def orbits_of(shared, pattern):
    return read_product_orbits(open_source(next(shared.glob(f"*/*/{pattern}"))))


@pytest.mark.parametrize(
    ("pattern", "expected"),
    [
        ("igs16295*", "final"),
        ("igr16295*", "rapid"),
        ("igu16295_06*", "ultra-rapid"),
        ("EMR0OPSULT*", "ultra-rapid"),
        ("IGS0OPSFIN*SP3", "final"),
        ("cod14193.sp3*", "final"),
        ("example-d-1*", "broadcast"),
    ],
)
def test_real_orbits_keep_their_class_under_any_name(shared, pattern, expected):
    orbits = orbits_of(shared, pattern)
    names = "file", "rtg16295.sp3", "igs16295.sp3", "igu16295_00.sp3"
    assert {product_class(orbits, name) for name in names} == {expected}


def test_a_clock_file_has_its_headers_class(shared):
    assert product_class(read_product_clocks(open_source(flight.CLOCKS)), "rtg.clk") == "final"


def test_without_words_the_name_hints_and_then_the_sampling_tells(shared):
    orbits = orbits_of(shared, "ESA0OPSRAP*")
    assert product_class(orbits, "ESA0OPSRAP_20232390000_01D_15M_ORB.SP3") == "rapid"
    assert product_class(orbits, "file") == "precise"
    assert product_class(orbits.at_epochs(np.arange(96) < 8), "file") == "real-time"
    assert product_class(replace(orbits, orbit_predicted=~orbits.manoeuvred), "igr") == "real-time"


def test_a_rough_orbit_is_not_final_whatever_it_says(shared):
    orbits = orbits_of(shared, "igs16295*")
    assert roughness_m(orbits) < 0.001
    noise_m = np.random.default_rng(0).normal(0, 0.03, orbits.position_m.shape)
    rough = replace(orbits, position_m=orbits.position_m + noise_m).at_epochs(np.arange(96) != 40)
    assert roughness_m(rough) == pytest.approx(0.03, rel=0.1)
    assert product_class(rough, "igs16295.sp3") == "real-time"


def test_clocks_go_with_the_orbits_whose_own_they_repeat(shared):
    final, rapid = (orbits_of(shared, pattern) for pattern in ("igs16295*", "igr16295*"))
    files = {"real-time": [final.observed_clocks()], "precise": [rapid.observed_clocks()]}
    for orbits, own, wanted in ((final, "final", "real-time"), (rapid, "rapid", "precise")):
        (found,) = clocks_for(orbits, own, {"final", "rapid"}, files)
        assert found is files[wanted][0]
