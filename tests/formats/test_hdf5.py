"""HDF5's own filters read back what was compressed here."""

import h5py
import numpy as np
import pytest

from ekfpod.formats import hdf5


@pytest.mark.parametrize("dtype", ["<f8", ">f8", "f4", "i8", "u1", "?", "S3"])
@pytest.mark.parametrize("shape", [(0,), (5, 3), (20_000,), (17_002, 3)])
def test_an_array_comes_back_to_the_last_bit(tmp_path, dtype, shape):
    values = (100 * np.random.default_rng(0).random((*shape, 2)))[..., 0].astype(dtype)[::-1]
    with h5py.File(tmp_path / "a.h5", "w") as file:
        hdf5.write_array(file, "a", values, tight=True)
    with h5py.File(tmp_path / "a.h5") as file:
        np.testing.assert_array_equal(file["a"][()], values, strict=True)


@pytest.mark.parametrize("tight", [False, True])
@pytest.mark.parametrize("skew", [0.0, 1e-12])
@pytest.mark.parametrize("shape", [(400, 13, 13), (9_001, 2, 2)])
def test_matrices_come_back_whole_from_a_file_that_was_moved(tmp_path, shape, skew, tight):
    half = np.random.default_rng(1).normal(size=shape)
    matrices = half + half.swapaxes(1, 2)
    matrices[7] = np.nan
    matrices[-1, 0, 1] += skew
    with h5py.File(tmp_path / "a.h5", "w") as file:
        hdf5.write_symmetric(file, "whole", matrices, "half", tight)
    with h5py.File((tmp_path / "a.h5").rename(tmp_path / "b.h5")) as file:
        np.testing.assert_equal(file["whole"][()], matrices)
        assert ("half" in file) == (not skew)
        if not skew:
            np.testing.assert_equal(hdf5.from_triangles(file["half"][()], shape[1]), matrices)
