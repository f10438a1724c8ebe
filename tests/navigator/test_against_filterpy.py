"""Each of the navigator's steps on real data, made again by filterpy."""

from itertools import islice

import numpy as np
from filterpy.kalman import KalmanFilter

import ekfpod
from benchmarks import flight


def test_every_step_with_its_rejections_and_new_passes_is_the_textbook_one(shared):
    navigator = ekfpod.Navigator([flight.ORBITS, flight.ANTENNAS], flight.GRACE)
    steps = filter(None, map(navigator.step, ekfpod.epochs(flight.OBSERVATIONS)))
    next(steps)
    for _ in islice(steps, 200):
        step = navigator.matrices()
        kf = KalmanFilter(len(step.names), step.z.size)
        kf.x, kf.P = step.x_before, step.P_before
        kf.predict(u=step.u, B=np.eye(step.u.size), F=step.F, Q=step.Q)
        kf.update(step.z, R=step.R, H=step.H)
        sigma = np.sqrt(step.P.diagonal()) + 1e-30
        # Priors of 100 m meet phases of a millimetre, which costs filterpy's inverse ten digits.
        np.testing.assert_allclose((kf.x - step.x) / sigma, 0, atol=1e-2)
        np.testing.assert_allclose((kf.P - step.P) / np.outer(sigma, sigma), 0, atol=1e-3)
