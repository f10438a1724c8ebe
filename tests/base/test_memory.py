import gc
import logging
import mmap
import sys
import tempfile

import numpy as np
import pytest

import ekfpod
from ekfpod.base import memory
from ekfpod.navigator.layout import Block
from ekfpod.navigator.system import Estimate

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux sets arrays aside")
LONG = 10**6


def resident_mb():
    with open("/proc/self/statm") as file:  # noqa: PTH123
        return int(file.read().split()[1]) * mmap.PAGESIZE / 2**20


def test_arrays_set_aside_keep_their_values_and_their_sharing():
    table = np.random.default_rng(0).normal(size=(300_000, 3))
    times = np.arange(100_000).astype("datetime64[ns]")
    block = Block("own", ["x"], ["m"], table, table[:, 1])
    moved = memory.set_aside((Estimate(table, times), block, {"small": table[:5]}), LONG)
    assert isinstance(moved[0], Estimate) and moved[1] is block
    assert moved[0].state is block.decay and not np.shares_memory(block.decay, table)
    assert np.shares_memory(moved[2]["small"], table)
    for found, given in ((block.decay, table), (block.noise, table[:, 1]), (moved[0][1], times)):
        np.testing.assert_array_equal(found, given, strict=True)
    block.decay[7] = 1.0
    memory.hand_back()
    assert block.decay[7].tolist() == [1.0] * 3


def test_they_leave_memory_until_they_are_read_and_their_file_goes_with_them():
    gc.collect()
    files, moved = len(memory._files), memory.set_aside(np.ones(100 << 17), LONG)
    assert moved.sum() == moved.size
    read_mb = resident_mb()
    memory.drop_pages()
    assert read_mb - resident_mb() > 90
    del moved
    assert len(memory._files) == files


def test_a_short_arc_is_left_alone():
    assert memory.set_aside(table := np.ones(1 << 20), 30_000) is table


def test_without_room_for_the_file_they_stay_in_memory_with_a_warning(monkeypatch, caplog):
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda: open("/dev/full", "r+b"))  # noqa: PTH123, SIM115
    memory._warn.cache_clear()
    with caplog.at_level(logging.WARNING, "ekfpod"):
        assert memory.set_aside(table := np.ones(1 << 20), LONG) is table
    assert "No space left" in caplog.text and "TMPDIR" in caplog.text


def test_an_arc_that_is_set_aside_gives_the_same_solution(simulated, monkeypatch, tmp_path):
    plain = ekfpod.smooth(simulated)
    monkeypatch.setattr(memory, "_FEWEST_LINKS", 1)
    monkeypatch.setattr(memory, "_LEAST_BYTES", 1000)
    aside = ekfpod.smooth(simulated, out=tmp_path)
    assert isinstance(aside.estimates["smoothed"].covariance.base, mmap.mmap)
    for found in (aside, ekfpod.load(tmp_path)):
        np.testing.assert_array_equal(found.position_itrf_m, plain.position_itrf_m)
        np.testing.assert_array_equal(found.sigma_rtn_m, plain.sigma_rtn_m)
