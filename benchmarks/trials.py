"""Seeded trials on real and simulated days: the error, the error over the sigma, false burns.

    python -m benchmarks.trials [development | held-out | WORD...]

Defaults may be chosen on the development half alone. Words choose the cases whose names hold them.
"""

import os
import sys
import tempfile
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

import ekfpod
from benchmarks import flight
from benchmarks.trial_inputs import Case, Inputs, make

REFERENCE_ERROR_M = 0.01
"""Allowed for a real day's reference: the best orbits of GRACE differ by 1 to 2 cm in 3D."""
FAIR, NEVER_OVER = (0.67, 1.5), 2.5
SHORTEST_JUDGED_H = 2

# Errors that the filter has no state for, or another one than theirs.
_ROUGH = {
    "phase_sigma_m": 0.002,
    "multipath_sigma_m": 0.003,
    "multipath_tau_s": 120,
    "code_multipath_sigma_m": 0.3,
    "phase_map_m": 0.003,
    "density_sigma": 0.2,
    "orbit_error_m": 0.01,
    "range_error_m": 0.015,
}
_STORM = _ROUGH | {"altitude_km": 280, "density_sigma": 0.5, "drag_scale": 2.0}
_RESETS = _ROUGH | {"resets_per_day": 12, "multipath_tau_s": 900}
_REAL_TIME = _ROUGH | {"orbit_error_m": 0.09, "range_error_m": 0.16}

# Each kind of case is in both halves, with other seeds and, where the data allow, other settings.
_PAIRS = [
    (Case("A"), Case("A", job="batch")),
    (Case("A", clock_s=900), Case("A", clock_s=300)),
    (Case("B", 6, 900), Case("B", 6, 900, job="batch")),
    (Case("B", 6, 900, 10), Case("B", 6, 900, 60)),
    (Case("A", 6, 300, 60), Case("A", 6, 30, 10)),
    (Case("A", 6, 900), Case("A", 6, 900, 10)),
    (Case("A", 2), Case("A", 2, 300, job="batch")),
    (Case("A", 2, 900, 10), Case("A", 2, 900, 60)),
    (Case("B", 2, 900), Case("B", 2, 900, 10)),
    (Case("A", 0.5), Case("A", 0.5, 300, 10)),
    (Case("B", 0.5, 900, 10), Case("B", 0.5, 900)),
    (Case("A", 24, 900, faults=("seam",)), Case("A", 24, 900, faults=("seam",))),
    (Case("A", 6, 30, faults=("seam",)), Case("A", 6, 300, 60, faults=("seam",))),
    (Case("B", 6, 900, faults=("seam",)), Case("A", 6, 900, 30, "batch", ("seam",))),
    (Case("A", faults=("half sky",)), Case("A", faults=("half sky",))),
    (Case("B", 6, 900, faults=("half sky",)), Case("A", 6, 300, faults=("half sky",))),
    (Case("A", 6, 300, faults=("six channels",)), Case("B", 6, 900, faults=("six channels",))),
    (Case("A", 6, faults=("one frequency",)), Case("B", 6, 900, faults=("one frequency",))),
    (Case("A", faults=("10 in 90",)), Case("A", 24, 300, 10, faults=("10 in 90",))),
    (Case("A", 6, faults=("bad satellite",)), Case("A", 24, 300, faults=("bad satellite",))),
    (
        Case("B", 6, 900, faults=("bad satellite",)),
        Case("A", 6, faults=("half sky", "bad satellite")),
    ),
    (Case("A", 6, faults=("wandering clocks",)), Case("A", 24, 300, faults=("wandering clocks",))),
    (Case("A", 6, faults=("burn",)), Case("A", 24, 900, faults=("burn",))),
    (
        Case("B", 6, 900, faults=("burn",)),
        Case("A", 6, 300, faults=("seam", "burn"), burn_m_s=0.05),
    ),
    (Case("A", clock_s=900, job="tune"), Case("A", job="tune")),
    (Case("B", 6, 900, job="tune"), Case("A", 6, 300, job="tune")),
    (
        Case("A", 6, job="tune", faults=("half sky",)),
        Case("A", 24, 900, job="tune", faults=("seam",)),
    ),
    (
        Case("A", 6, job="tune", faults=("one frequency",)),
        Case("B", 6, 900, job="tune", faults=("six channels",)),
    ),
    (Case("simulated", 6, simulation=_ROUGH), Case("simulated", 24, 300, simulation=_ROUGH)),
    (
        Case("simulated", 24, faults=("storm",), simulation=_STORM),
        Case("simulated", 24, 300, faults=("storm",), simulation=_STORM),
    ),
    (
        Case("simulated", 6, 300, job="tune", faults=("storm",), simulation=_STORM),
        Case("simulated", 6, 30, 10, "batch", ("storm",), simulation=_STORM),
    ),
    (
        Case("simulated", 6, faults=("storm", "burn"), simulation=_STORM, burn_m_s=0.1),
        Case("simulated", 6, faults=("burn",), simulation=_ROUGH),
    ),
    (
        Case("simulated", 6, 300, faults=("resets",), simulation=_RESETS),
        Case("simulated", 24, 30, 60, faults=("resets",), simulation=_RESETS),
    ),
    (
        Case("simulated", 6, 300, faults=("real-time products",), simulation=_REAL_TIME),
        Case("simulated", 24, faults=("real-time products",), simulation=_REAL_TIME),
    ),
]
HALVES = {
    name: [replace(pair[side], seed=2 * index + side) for index, pair in enumerate(_PAIRS)]
    for side, name in enumerate(("development", "held-out"))
}
QUICK = [case for case in HALVES["development"] if case.hours == 6 and case.faults]
"""What the tests run."""


class Result(NamedTuple):
    case: Case
    error_m: float
    worst_m: float
    sigma_m: float
    false_burns: int
    burn_error_sigmas: float | None
    """Of a true burn's delta-v; infinite if it was missed."""
    over_default: float | None
    """The error after `tune`, over that without."""
    verdict: str

    @property
    def ratio(self) -> float:
        """The error over what the stated sigma and the reference's own error lead to expect."""
        return self.error_m / np.hypot(
            self.sigma_m, REFERENCE_ERROR_M * (self.case.day != "simulated")
        )


def run(case: Case) -> Result:
    with tempfile.TemporaryDirectory() as scratch:
        inputs = make(case, Path(scratch))
        arc = ekfpod.prepare(inputs.paths, inputs.settings)
        try:
            solution = (ekfpod.batch if case.job == "batch" else ekfpod.smooth)(arc)
        except ekfpod.SolutionError:
            return Result(case, np.inf, np.inf, 1.0, 0, None, None, "failed")
        figures, over_default = _compare(solution, inputs), None
        if case.job == "tune":
            default_m, solution = figures["rms_3d_m"], ekfpod.smooth(arc, ekfpod.tune(arc).settings)
            figures = _compare(solution, inputs)
            over_default = figures["rms_3d_m"] / default_m
    summary, missed_by = solution.summary, None
    burns = list(summary["manoeuvres"])
    if inputs.burn:
        near = [
            b
            for b in burns
            if abs(np.datetime64(b["time"]) - inputs.burn[0]) < np.timedelta64(5, "m")
        ]
        missed_by = np.inf
        if near:
            burns.remove(near[0])
            missed_by = (
                np.linalg.norm(near[0]["delta_v_m_s"] - inputs.burn[1]) / near[0]["sigma_m_s"]
            )
    errors_m = figures["rms_3d_m"], figures["max_3d_m"], summary["position_sigma_m"]
    return Result(case, *errors_m, len(burns), missed_by, over_default, summary.get("verdict", ""))


def _compare(solution: ekfpod.Solution, inputs: Inputs) -> dict:
    if inputs.moved_itrf_m is not None:
        since = solution.time_gps - solution.time_gps[0].astype("datetime64[D]")
        moved_m = inputs.moved_itrf_m[since // np.timedelta64(30, "s")]
        solution = replace(solution, position_itrf_m=solution.position_itrf_m - moved_m)
    return ekfpod.compare(solution, inputs.reference)


def run_all(cases: Sequence[Case]) -> Iterator[Result]:
    with ProcessPoolExecutor(2) as pool:
        yield from pool.map(run, cases)


HEAD = [
    "case",
    "3D rms, cm",
    "worst, cm",
    "stated, cm",
    "ratio",
    "false burns",
    "verdict",
    "besides",
]


def cells(result: Result) -> list[str]:
    besides = ""
    if result.burn_error_sigmas is not None:
        besides = (
            f"{1000 * result.case.burn_m_s:g} mm/s, off by {result.burn_error_sigmas:.1f} sigma"
        )
    if result.over_default is not None:
        besides = f"{result.over_default:.2f} of the default"
    lengths = (f"{100 * metres:.2f}" for metres in result[1:4])
    return [
        result.case.name,
        *lengths,
        f"{result.ratio:.2f}",
        str(result.false_burns),
        result.verdict,
        besides,
    ]


def tally(results: Sequence[Result]) -> str:
    ratios = np.array([r.ratio for r in results if r.case.hours >= SHORTEST_JUDGED_H])
    fair = np.count_nonzero((ratios >= FAIR[0]) & (ratios <= FAIR[1]))
    return (
        f"Of {ratios.size} cases of {SHORTEST_JUDGED_H} h or more, {fair} have a ratio from "
        f"{FAIR[0]} to {FAIR[1]}, and the largest is {ratios.max(initial=0):.2f}. False burns: "
        f"{sum(r.false_burns for r in results)}. Burns missed: "
        f"{sum(r.burn_error_sigmas == np.inf for r in results)}."
    )


def rows(_: Path) -> Iterator[list[str]]:
    """For docs/accuracy.md."""
    yield HEAD
    yield from map(cells, run_all(HALVES["held-out"]))


def main() -> None:
    os.environ["EKFPOD_DATA"] = str(flight.DATA)
    words = [word for word in sys.argv[1:] if word not in HALVES]
    for half in [name for name in HALVES if name in sys.argv] or HALVES:
        cases = [case for case in HALVES[half] if all(word in case.name for word in words)]
        print(f"\n{half}\n\n| {' | '.join(HEAD)} |\n|{' --- |' * len(HEAD)}")
        results = []
        for result in run_all(cases):
            results.append(result)
            print(f"| {' | '.join(cells(result))} |", flush=True)
        print(f"\n{tally(results)}")


if __name__ == "__main__":
    main()
