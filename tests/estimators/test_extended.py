import numpy as np
from filterpy.kalman import KalmanFilter

from ekfpod.base.arrays import norm
from ekfpod.dynamics.rk4 import propagate_each
from ekfpod.estimators.smoother import run_smoother
from ekfpod.navigator.motion import MotionNoise


def test_the_error_state_filter_equals_an_ekf_that_integrates_its_own_state(simulated_arc):
    """The textbook form: RK4 from each estimate, and ranges modelled at each prediction."""
    arc = simulated_arc
    noise = MotionNoise(arc.settings.process_noise, np.array([5.0, 10.0, 10.0]), arc.thrust)
    fit = run_smoother(arc, noise, screen=False)
    process, rows, nominal = fit.problem.process, fit.problem.rows, arc.nominal
    n, c = process.decay.shape[1], process.dense.shape[2]
    x, P, worst_m = np.zeros(n), np.zeros((n, n)), 0.0
    x[:6] = nominal.state_gcrf[0]
    for k in range(60):
        values = nominal.table.values.copy()
        values[:, 0] += np.einsum("p,tpi->ti", x[6:c], values[:, 1:])
        step_s = nominal.time_s[[max(k - 1, 0)]], nominal.time_s[[k]]
        arrived, partials = propagate_each(
            nominal.table._replace(values=values), *step_s, x[None, :6].copy(), True
        )
        F = np.diag(process.decay[k])
        F[:6, :c] = partials[0]
        x, P = (
            np.append(arrived[0], (process.decay[k] * x)[6:]),
            F @ P @ F.T + np.diag(process.noise[k]),
        )

        correction = np.zeros_like(nominal.state_gcrf)
        correction[k] = x[:6] - nominal.state_gcrf[k]
        there = arc.moved_by(correction)
        used = np.arange(rows.starts[k], rows.starts[k + 1])
        used = used[np.isfinite(rows.variance[used])]
        H = np.zeros((used.size, n))
        np.add.at(H, (np.arange(used.size)[:, None], rows.columns[used]), rows.partials[used])
        H[:, :3] = -there.ranges.sight_gcrf[used // 2]
        kf = KalmanFilter(n, used.size)
        kf.x, kf.P = np.append(np.zeros(6), x[6:]), P
        kf.update(there.observed_less_nominal().ravel()[used], np.diag(rows.variance[used]), H)
        x, P = np.append(x[:6] + kf.x[:6], kf.x[6:]), kf.P
        worst_m = max(
            worst_m, norm(x[:3] - nominal.state_gcrf[k, :3] - fit.forward.run.state[k, :3])
        )
    assert worst_m < 1e-3  # of a position that starts out metres wrong
