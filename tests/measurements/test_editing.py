import numpy as np
import pytest

from ekfpod.base.arrays import unit
from ekfpod.measurements.editing import PhaseSeries, phase_noise_m, screen_phase
from ekfpod.measurements.reasons import Reason

EPOCHS, SATELLITES = 40, 8


@pytest.fixture
def series():
    """Eight satellites with biases, a wandering clock and 5 mm of noise."""
    random = np.random.default_rng(3)
    node, satellite = np.divmod(np.arange(EPOCHS * SATELLITES), SATELLITES)
    sight = unit(random.normal(size=(SATELLITES, 3)) + np.array([0, 0, 1]))[satellite]
    residual = random.normal(0, 1e5, SATELLITES)[satellite] + random.normal(0, 0.3, EPOCHS)[node]
    residual += random.normal(0, 0.005, node.size)
    nothing = np.zeros(node.size)
    return PhaseSeries(
        node, satellite, residual, nothing + 0.005**2, nothing, nothing, nothing > 0, sight
    )


def screen(series):
    status = np.zeros(series.node.size, np.uint8)
    passes = screen_phase(status, series, np.full(EPOCHS, 0.003), max_gap=2)
    return status.reshape(EPOCHS, SATELLITES), passes


def test_clean_phase_is_one_pass_a_satellite(series):
    status, passes = screen(series)
    assert (passes.count, status.any()) == (SATELLITES, False)
    assert phase_noise_m(series, EPOCHS) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("size_m", [0.053, -0.107, 0.48, 2e6])
def test_a_slip_starts_a_new_pass_on_that_satellite_alone(series, size_m):
    series.residual_m[(series.satellite == 3) & (series.node >= 20)] += size_m
    status, passes = screen(series)
    assert np.argwhere(status).tolist() == [[20, 3]]
    assert passes.count == SATELLITES + 1


def test_an_outlier_is_rejected_and_its_pass_goes_on(series):
    series.residual_m[20 * SATELLITES + 3] += 1.0
    status, passes = screen(series)
    assert (status[20, 3], np.count_nonzero(status), passes.count) == (
        Reason.PHASE_JUMP,
        1,
        SATELLITES,
    )


def test_a_flag_or_a_long_dropout_starts_a_new_pass(series):
    series.lost_lock[10 * SATELLITES + 1] = True
    series.residual_m[(series.satellite == 2) & (series.node // 4 == 5)] = np.nan
    series.residual_m[(series.satellite == 4) & (series.node == 5)] = np.nan
    assert screen(series)[1].count == SATELLITES + 2


def test_a_reset_of_all_channels_starts_all_passes_anew(series):
    series.residual_m[series.node >= 20] += np.tile(1000.0 * np.arange(SATELLITES) ** 2, 20)
    assert screen(series)[1].count == 2 * SATELLITES


def test_a_millisecond_step_in_the_code_alone_is_taken_out_of_the_bias(series):
    series.residual_m[series.node >= 20] -= 299_792.458
    _, passes = screen(series)
    assert passes.count == SATELLITES
    assert np.abs(series.residual_m - passes.start_bias_m).max() < 2


def test_a_move_that_the_orbit_lacks_is_not_taken_for_slips(series):
    series.residual_m[:] -= np.maximum(series.node - 20, 0) * (series.sight @ [0.5, -1.0, 0.3])
    status, passes = screen(series)
    assert (passes.count, status.any()) == (SATELLITES, False)
