import gc
import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# The workers fill the cores, so a command that forks only adds work. Its own tests switch it on.
os.environ.setdefault("EKFPOD_FORK", "0")

import astropy_iers_data
import brahe
import pytest

import ekfpod
from benchmarks import flight, jpl_files
from ekfpod.ui.cli.startup import keep_freed_memory

keep_freed_memory()
# By default the collector would scan the millions of objects of numba and Dask again and again.
gc.set_threshold(50_000)


@pytest.fixture(scope="session")
def shared():
    """The folder of flight data and sample files."""
    if not flight.OBSERVATIONS.is_file():
        reason = f"no shared data in {flight.DATA}: set EKFPOD_DATA (see docs/data.md)"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    return flight.DATA


@pytest.fixture(scope="session")
def jpl_day(shared, tmp_path_factory):
    """The GRACE-A day's orbits and clocks, as a .pos and a .tdp file."""
    return jpl_files.rewrite(tmp_path_factory.mktemp("jpl"))


@pytest.fixture(scope="session")
def real_arc(shared):
    return ekfpod.prepare(flight.DAY, flight.GRACE)


@pytest.fixture(scope="session")
def real_solution(real_arc):
    return ekfpod.smooth(real_arc, reference=flight.REFERENCE)


@pytest.fixture(scope="session")
def simulate(tmp_path_factory):
    """Makes a folder of simulated files, three hours long unless the settings say otherwise."""

    def make(**simulation):
        folder = tmp_path_factory.mktemp("simulated")
        settings = {**flight.GRACE, "arc.end": "2020-06-01T03:00", **simulation.pop("settings", {})}
        ekfpod.simulate((), {**settings, "simulation": simulation}, out=folder)
        return folder

    return make


@pytest.fixture(scope="session")
def simulated(simulate):
    return simulate()


@pytest.fixture(scope="session")
def simulated_arc(simulated):
    return ekfpod.prepare(simulated)


@pytest.fixture(scope="session")
def white_errors():
    """Settings that leave no lasting error for the data to size."""
    keys = "correlated_sigma_m", "code_bias_sigma_m"
    return {f"measurements.{key}": 0 for key in keys} | {"products.range_error_m": 0}


@pytest.fixture(scope="session")
def bh():
    """brahe, with the Earth orientation table that ekfpod uses."""
    table = brahe.FileEOPProvider.from_standard_file(
        str(astropy_iers_data.IERS_A_FILE), True, "Hold"
    )
    brahe.set_global_eop_provider(table)
    return brahe
