"""Filter, smoother and batch against filterpy, on linear systems with biases that come and go."""

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter, rts_smoother

from ekfpod.analysis.budget.srif import run_srif
from ekfpod.base.arrays import group_starts
from ekfpod.estimators.batch import solve_batch
from ekfpod.navigator.backward import run_backward, run_backward_alone
from ekfpod.navigator.forward import run_forward
from ekfpod.navigator.layout import Block, StateLayout, gauss_markov, slots, white
from ekfpod.navigator.system import Process, Rows
from ekfpod.navigator.variances import Components, weigh

EPOCHS, CLOCK = 90, 4


def linear_case(seed, phase_sigma=0.05):
    """Position and velocity pushed by a constant and a Gauss–Markov acceleration, with a gap."""
    random = np.random.default_rng(seed)
    time_s = np.cumsum(random.uniform(0.5, 1.5, EPOCHS))
    dt = np.diff(time_s, prepend=time_s[0])
    dense = np.array([[[1, h, h * h / 2, h * h / 2], [0, 1, h, h]] for h in dt], dtype=float)
    motion = np.zeros((EPOCHS, 2))
    motion[0], motion[30] = 100.0, 0.3
    epoch, channel = np.nonzero(random.random((EPOCHS, 5)) < 0.8)
    epoch, channel = (part[(epoch < 50) | (epoch > 58)] for part in (epoch, channel))
    owner = np.unique(10 * channel + (epoch + 7 * channel) // 23, return_inverse=True)[1]
    opens = np.isin(np.arange(owner.size), np.unique(owner, return_index=True)[1])
    biases, slot = slots("bias", EPOCHS, epoch, owner, np.ones(owner.size), 100.0 * opens)
    layout = StateLayout(
        [
            Block("orbit", "rv", "mm", np.zeros((EPOCHS, 2)), motion),
            Block("forces", "ca", "mm", *gauss_markov(time_s, [0.1, 0.2], [np.inf, 8.0])),
            white("clock", ["clock"], "m", EPOCHS, 10.0),
            biases,
        ]
    )
    process = Process(dense, random.normal(0, 0.1, (EPOCHS, 2)), layout.decay, layout.noise)
    state, truth = np.zeros(len(layout.labels)), []
    for k in range(EPOCHS):
        state = transition(process, k) @ state + random.normal(0, np.sqrt(process.noise[k]))
        state[:2] += process.offset[k]
        truth.append(state)
    epoch, bias = np.repeat(epoch, 2), np.repeat(layout["bias"].start + slot, 2)
    is_phase = np.arange(epoch.size) % 2 == 1
    columns = np.column_stack([0 * epoch, 0 * epoch + CLOCK, bias])
    partials = np.column_stack(
        [np.repeat(random.uniform(-1, 1, owner.size), 2), 1.0 + 0 * epoch, is_phase]
    )
    sigma = np.where(is_phase, phase_sigma, 1.0)
    value = (partials * np.array(truth)[epoch[:, None], columns]).sum(axis=1) + random.normal(
        0, sigma
    )
    rows = Rows(
        group_starts(epoch, EPOCHS),
        columns,
        partials,
        value,
        sigma**2,
        np.where(is_phase, bias, -1),
    )
    return process, rows


def transition(process, k):
    matrix = np.diag(process.decay[k])
    matrix[:2, :4] = process.dense[k]
    return matrix


def with_filterpy(process, rows):
    """Its state has a constant 1 for the offsets, and a trace of noise so that it can invert."""
    n = process.decay.shape[1]
    x, P, results = np.eye(n + 1)[n], np.zeros((n + 1, n + 1)), []
    for k in range(EPOCHS):
        span = slice(rows.starts[k], rows.starts[k + 1])
        kf = KalmanFilter(n + 1, max(span.stop - span.start, 1))
        kf.x, kf.P, kf.F = x, P, np.eye(n + 1)
        kf.F[:n, :n], kf.F[:2, n] = transition(process, k), process.offset[k]
        kf.Q = np.diag(np.append(process.noise[k], 0.0)) + 1e-15 * np.eye(n + 1)
        kf.predict()
        likelihood = 0.0
        if span.stop > span.start:
            H = np.zeros((kf.dim_z, n + 1))
            np.put_along_axis(H, rows.columns[span], rows.partials[span], axis=1)
            kf.update(rows.value[span], np.diag(rows.variance[span]), H)
            likelihood = kf.log_likelihood + 0.5 * kf.dim_z * np.log(2 * np.pi)
        x, P = kf.x, kf.P
        results.append((x, P, kf.F, kf.Q, likelihood))
    xs, Ps, Fs, Qs, likelihoods = map(np.array, zip(*results, strict=True))
    smoothed, covariances, *_ = rts_smoother(
        xs, Ps, np.roll(Fs, -1, axis=0), np.roll(Qs, -1, axis=0)
    )
    return (xs[:, :n], Ps[:, :n, :n]), (smoothed[:, :n], covariances[:, :n, :n]), likelihoods.sum()


@pytest.mark.parametrize("seed", range(4))
def test_filter_smoother_and_batch_equal_filterpys_kalman_filter_and_rts(seed):
    process, rows = linear_case(seed)
    n = process.decay.shape[1]
    filtered, smoothed, likelihood = with_filterpy(process, rows)
    forward = run_forward(process, rows, n)
    assert forward.log_likelihood == pytest.approx(likelihood, abs=1e-4)
    pairs = (forward.run, filtered), (run_backward(process, rows, forward).run, smoothed)
    for run, (state, covariance) in (*pairs, (solve_batch(process, rows, CLOCK, n), smoothed)):
        np.testing.assert_allclose(run.state, state, atol=1e-5)
        np.testing.assert_allclose(run.covariance, covariance, atol=1e-5)


def test_the_backward_run_ends_where_the_smoother_begins():
    process, rows = linear_case(5)
    process.offset[0] = 0.0
    forward = run_forward(process, rows, 4)
    smoothed, alone = (
        run_backward(process, rows, forward),
        run_backward_alone(process, rows, forward),
    )
    np.testing.assert_allclose(alone.state[0], smoothed.run.state[0, :4], atol=1e-6)
    np.testing.assert_allclose(alone.covariance[0], smoothed.run.covariance[0], atol=1e-8)


def test_covariances_stay_positive_with_phase_a_million_times_finer_than_the_priors():
    process, rows = linear_case(6, phase_sigma=1e-5)
    forward = run_forward(process, rows, 5)
    for run in (forward.run, run_backward(process, rows, forward).run):
        assert np.linalg.eigvalsh(run.covariance).min() > -1e-14
        assert np.abs(run.residual[1::2]).max() < 1e-4


@pytest.mark.parametrize("phase_sigma", [1e-2, 1e-3, 2e-4, 5e-5, 1e-6])
def test_no_ratio_of_prior_to_noise_costs_more_than_a_trace_of_a_sigma(phase_sigma):
    """Against the square-root information filter, on both sides of where the update changes."""
    process, rows = linear_case(6, phase_sigma)
    process.noise[30, :2], process.offset[:] = 0.0, 0.0
    wanted = np.tile(np.eye(4, process.decay.shape[1]), (EPOCHS, 1, 1))
    exact = run_srif(process, rows, rows.value[:, None], wanted)[1]
    run = run_forward(process, rows, 4).run
    assert (np.abs(run.state[:, :4] - exact.estimate[..., 0]) < 0.01 * exact.variance**0.5).all()
    np.testing.assert_allclose(run.variance[:, :4], exact.variance, rtol=1e-3)


def test_two_cores_smooth_exactly_as_one(monkeypatch):
    process, rows = linear_case(2)
    forward = run_forward(process, rows, 4)
    one = run_backward(process, rows, forward, jumps=True)
    monkeypatch.setattr("ekfpod.navigator.backward._FEWEST_TO_SHARE", 0)
    monkeypatch.setattr("ekfpod.navigator.backward.has_spare_core", lambda: True)
    np.testing.assert_equal(tuple(run_backward(process, rows, forward, jumps=True)), tuple(one))


def test_screening_removes_the_bad_row_and_keeps_its_epoch():
    process, rows = linear_case(7)
    bad = rows.starts[20] + 2
    rows.value[bad] += 30.0
    screened = run_forward(process, rows, 4, threshold=5.0)
    assert np.flatnonzero(screened.rejected).tolist() == [bad]
    rows.variance[bad] = np.inf
    np.testing.assert_allclose(
        screened.run.state, run_forward(process, rows, 4).run.state, atol=1e-9
    )


def slipped(rows, epoch, size):
    """From the first phase row of that epoch to the end of the arc's use of its slot."""
    first = rows.starts[epoch] + 1
    later = (np.arange(rows.value.size) >= first) & (rows.bias_column == rows.bias_column[first])
    return first, rows._replace(value=rows.value + size * later)


def test_a_slip_costs_one_row_and_restarts_its_bias():
    process, rows = linear_case(8)
    first, rows = slipped(rows, 12, 3.0)
    forward = run_forward(process, rows, 4, threshold=5.0)
    assert np.flatnonzero(forward.rejected).tolist() == [first]
    assert rows.bias_column[forward.restarted].tolist() == [rows.bias_column[first]]
    assert (
        np.abs(
            run_backward(process, rows, forward).run.residual[1::2][~forward.rejected[1::2]]
        ).max()
        < 0.2
    )


def test_the_jump_statistic_measures_a_step_in_a_bias():
    process, rows = linear_case(8)
    first, with_slip = slipped(rows, 12, 3.0)
    cell, sizes = (12, rows.bias_column[first]), []
    for case in (rows, with_slip):
        smoothed = run_backward(process, case, run_forward(process, case, 4), jumps=True)
        sizes.append(smoothed.jump_pull[cell] / smoothed.jump_information[cell])
    assert sizes[1] - sizes[0] == pytest.approx(3.0, rel=1e-3)


def components(process, rows):
    """The code's variance, the phase's and the acceleration's, each in units of the true one."""
    owner = np.full(process.noise.shape, -1)
    owner[:, 3] = 2
    return Components(
        owner, process.noise * (owner >= 0), np.arange(rows.value.size) % 2, rows.variance, 3
    )


def sized(process, rows, sizes):
    noise = process.noise.copy()
    noise[:, 3] *= sizes[2]
    variance = rows.variance * np.resize(sizes[:2], rows.variance.size)
    return process._replace(noise=noise), rows._replace(variance=variance)


def evidence(process, rows, sizes):
    case = sized(process, rows, sizes)
    forward = run_forward(*case, 4)
    return weigh(
        *case, forward, run_backward(*case, forward, jumps=True), components(process, rows)
    )


@pytest.mark.parametrize("seed", range(3))
def test_the_evidence_on_each_variance_is_the_slope_of_the_likelihood(seed):
    process, rows = linear_case(seed)
    sizes = np.array([2.0, 0.5, 3.0])
    found = evidence(process, rows, sizes)
    for step, slope in zip(1e-4 * np.eye(3), (found.observed - found.expected) / 2, strict=True):
        above, below = (
            run_forward(*sized(process, rows, own), 4).log_likelihood
            for own in (sizes + step, sizes - step)
        )
        assert slope == pytest.approx((above - below) / 2e-4, rel=1e-3, abs=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_the_average_information_is_how_fast_what_is_observed_falls(seed):
    """The derivative of y'W Vi W y with respect to the jth size is -2 y'W Vi W Vj W y."""
    process, rows = linear_case(seed)
    sizes = np.array([2.0, 0.5, 3.0])
    falls = [
        evidence(process, rows, sizes - step).observed
        - evidence(process, rows, sizes + step).observed
        for step in 1e-4 * np.eye(3)
    ]
    information = evidence(process, rows, sizes).information
    np.testing.assert_allclose(information, np.array(falls) / 4e-4, rtol=1e-3, atol=1e-3)


def test_the_average_information_keeps_its_digits_under_a_clock_that_is_all_but_unknown():
    """A prior of 100 m against phase of 0.5 mm. A change of a part in 10⁹ shows the rounding."""
    process, rows = linear_case(0, phase_sigma=5e-4)
    process.noise[:, CLOCK] = 100.0**2
    one, other = (evidence(process, rows, np.full(3, s)).information for s in (1.0, 1 + 1e-9))
    scale = np.sqrt(np.outer(one.diagonal(), one.diagonal()))
    assert np.abs((one - other) / scale).max() < 1e-4


def test_a_few_steps_from_wrong_variances_reach_the_true_ones():
    process, rows = linear_case(1)
    sizes = np.array([25.0, 0.1, 5.0])
    for _ in range(6):
        change, sigma = evidence(process, rows, sizes).step(np.ones(3, dtype=bool), -0.97 * sizes)
        sizes += change
    assert (np.abs(change) < 0.1 * sigma).all()
    assert (np.abs(sizes - 1) < 3 * sigma).all()


def test_slots_are_shared_only_by_owners_that_do_not_overlap():
    epoch, owner = np.array([0, 1, 2, 2, 3, 4]), np.array([0, 1, 0, 2, 3, 2])
    block, column = slots("bias", 5, epoch, owner, np.ones(6), np.array([9.0, 9, 0, 9, 9, 0]))
    assert column.tolist() == [0, 1, 0, 1, 0, 1]
    assert block.decay.T.tolist() == [[0, 1, 1, 0, 0], [0, 0, 0, 1, 1]]


@pytest.mark.parametrize("seed", range(3))
def test_the_square_root_form_equals_filterpy(seed):
    process, rows = linear_case(seed)
    process.noise[30, :2], process.offset[:] = 0.0, 0.0
    wanted = np.tile(np.eye(4, process.decay.shape[1]), (EPOCHS, 1, 1))
    run = run_srif(process, rows, rows.value[:, None], wanted)
    for found, (state, covariance) in zip(run[1:], with_filterpy(process, rows), strict=False):
        np.testing.assert_allclose(found.estimate[..., 0], state[:, :4], atol=1e-5)
        np.testing.assert_allclose(found.variance, covariance.diagonal(0, 1, 2)[:, :4], atol=1e-5)


def test_a_long_run_that_makes_its_covariances_again_gives_the_same(monkeypatch):
    process, rows = linear_case(7)
    rows.value[rows.starts[20] + 2] += 1e3

    def everything():
        forward = run_forward(process, rows, 4, threshold=5.0)
        smoothed = run_backward(process, rows, forward, jumps=True)
        evidence = weigh(process, rows, forward, smoothed, components(process, rows))
        counts = len(forward.triangles), forward.rejected.sum()
        return *counts, *smoothed.run, *smoothed[1:], *evidence

    kept, *whole = everything()
    monkeypatch.setattr("ekfpod.navigator.forward._MOST_KEPT", 500)
    monkeypatch.setattr("ekfpod.navigator.forward._STRETCH", 400)
    fewer, *in_stretches = everything()
    assert whole[0] > 0 and 2 < fewer < kept / 3
    for own, other in zip(whole, in_stretches, strict=True):
        np.testing.assert_allclose(own, other, rtol=1e-9, atol=1e-12)
