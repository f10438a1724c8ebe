"""The stream's predictions against what the satellite then did, from many starts."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

import ekfpod
from benchmarks import flight
from benchmarks.streaming import RTG, batches
from ekfpod.base.arrays import norm, rms
from ekfpod.base.journal import Journal
from ekfpod.earth.time import after
from ekfpod.jobs.orbits import read_one_orbit
from ekfpod.jobs.stream.deliveries import instant

LEADS_MIN = 15, 60, 180
_SETTLED_BATCHES = 2


def errors_and_sigmas_m(inputs, reference: Path, replay: dict, scratch: Path) -> np.ndarray:
    """(starts, leads, 2), in three dimensions. NaN where the reference has ended."""
    truth, found = read_one_orbit(reference, "L01", Journal(quiet=True)), []
    settings = flight.GRACE | {"stream.predict_s": 60 * LEADS_MIN[-1], "stream.wait_s": 0}
    folders = {"inbox": scratch / "inbox", "out": scratch / "out"}
    scratch.mkdir(exist_ok=True)
    for _ in batches(inputs, replay, folders["inbox"]):
        list(ekfpod.stream((), settings, **folders, once=True))
        if not (scratch / "out/view.npz").exists():
            continue
        view = np.load(scratch / "out/view.npz")
        rows = (np.array(LEADS_MIN) * 60 // view["step_s"]).astype(int) - 1
        first_s = (view["first_node"] + len(view["orbit"])) * view["step_s"]
        times = after(instant(first_s), rows * view["step_s"])
        error_m = norm(view["prediction"][rows, :3] - truth.at(times)[:, :3])
        found.append(np.column_stack([error_m, norm(view["prediction_sigma_rtn_m"][rows])]))
    return np.array(found[_SETTLED_BATCHES:])


def rows(scratch: Path) -> Iterator[list[str]]:
    """For docs/accuracy.md."""
    batched = {"replay.batch_s": 1800, "replay.clock_step_s": 300}
    cases = {
        "GRACE-A, 5 min clocks": (flight.DAY, flight.REFERENCE, batched),
        "GRACE-A, simulated RTG errors": (flight.DAY, flight.REFERENCE, batched | RTG),
        "GRACE-B, 15 min clocks": (flight.DAY_B, flight.REFERENCE_B, {}),
    }
    yield ["case", "ahead, min", "starts", "3D rms, cm", "worst, cm", "stated, cm", "ratio"]
    for index, (name, case) in enumerate(cases.items()):
        found = errors_and_sigmas_m(*case, scratch / f"prediction {index}")
        for lead, own in zip(LEADS_MIN, found.swapaxes(0, 1), strict=True):
            error_m, sigma_m = own[~np.isnan(own[:, 0])].T
            figures = [f"{100 * v:.1f}" for v in (rms(error_m), error_m.max(), rms(sigma_m))]
            yield [name, str(lead), str(error_m.size), *figures, f"{rms(error_m / sigma_m):.2f}"]
