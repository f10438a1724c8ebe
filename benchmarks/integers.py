"""What fixing the integers gains, on the flight day and on simulated ones."""

import tempfile
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from unittest import mock

import numpy as np

import ekfpod
from benchmarks import flight, trials
from benchmarks.trial_inputs import instant, make
from ekfpod.analysis.results import assemble
from ekfpod.analysis.simulation import receiver
from ekfpod.estimators.methods import Outcome, estimate
from ekfpod.jobs.prepare import as_arc

Rows = Iterator[list[str]]
DAY = [flight.OBSERVATIONS, *flight.PRODUCTS]
OFF = {"ambiguities.fix": "off"}
SIMULATION = {
    "phase_biases": True,
    "phase_sigma_m": 0.002,
    "multipath_sigma_m": 0.003,
    "code_multipath_sigma_m": 0.3,
    "orbit_error_m": 0.01,
    "range_error_m": 0.01,
}
_HEAD = ["case", "passes fixed", "float, cm", "fixed, cm", "stated: float, cm", "fixed, cm"]


def _cm(*metres: float) -> list[str]:
    return [f"{100 * own:.2f}" for own in metres]


def _both(name: str, paths: list[Path], settings: dict, reference: Path, job=ekfpod.smooth) -> list:
    arc = ekfpod.prepare(paths, flight.GRACE | settings)
    runs = [job(arc, own, reference=reference).summary for own in (OFF, {})]
    errors_m = [run["reference"]["rms_3d_m"] for run in runs]
    share = f"{runs[1]['ambiguities']['fixed_share']:.0%}"
    return [name, share, *_cm(*errors_m, *(run["position_sigma_m"] for run in runs))]


def flight_rows(folder: Path) -> Rows:
    sparse = [flight.OBSERVATIONS, flight.ORBITS, flight.ANTENNAS]
    yield _HEAD
    yield _both("smoothed", DAY, {}, flight.REFERENCE)
    yield _both("batch", DAY, {}, flight.REFERENCE, ekfpod.batch)
    yield _both("kinematic", DAY, {"dynamics.strategy": "kinematic"}, flight.REFERENCE)
    yield _both("5 min clocks", [*sparse, flight.thinned_clocks(folder, 300)], {}, flight.REFERENCE)
    yield _both("15 min clocks", sparse, {}, flight.REFERENCE)
    day_b = [flight.OBSERVATIONS_B, *flight.ORBITS_B, flight.ANTENNAS_B]
    yield _both("GRACE-B, 6 h, 15 min clocks", day_b, {}, flight.REFERENCE_B)


def overlap_rows(_: Path) -> Rows:
    """Arcs of 6 h. Each shares its last hours with the next."""
    yield ["overlap, h", "pairs", "float, cm", "fixed, cm", "ratio"]
    orbits = {}
    for hour in (0, 3, 4, 5, 6, 8, 9, 10, 12, 15, 16, 18):
        start, end = (str(instant("2007-03-21", 3600 * h)) for h in (hour, min(hour + 6, 23.75)))
        arc = ekfpod.prepare(DAY, flight.GRACE | {"arc.start": start, "arc.end": end})
        orbits[hour] = [ekfpod.smooth(arc, own) for own in (OFF, {})]
    for apart in (5, 4, 3):
        pairs = [(orbits[h - apart], orbits[h]) for h in range(apart, 19, apart)]
        found_m = [[ekfpod.compare(a[k], b[k])["rms_3d_m"] for k in (0, 1)] for a, b in pairs]
        float_m, fixed_m = np.sqrt(np.mean(np.square(found_m), axis=0))
        yield [str(6 - apart), str(len(pairs)), *_cm(float_m, fixed_m), f"{fixed_m / float_m:.2f}"]


def with_fractions(
    path: Path, draw: Callable[[np.random.Generator], tuple[float, float]], hours: float = 24
) -> Path:
    """The flight day, with cycles added to L1 and L2 that are drawn anew when a satellite rises."""
    random, seen_s, cycles = np.random.default_rng(0), defaultdict(lambda: -np.inf), {}

    def change(second: float, records: flight.Records) -> flight.Records:
        if second % 30 or second > 3600 * hours:
            return {}
        for number, fields in records.items():
            if second - seen_s[number] > 300:
                cycles[number] = draw(random)
            seen_s[number] = second
            flight.add(fields, L1=cycles[number][0], L2=cycles[number][1])
        return records

    return flight.rewrite_observations(path, change)


FRACTIONS = {
    "a random fraction on each frequency": lambda random: random.random(2),
    "the same fraction on both": lambda random: np.repeat(random.random(), 2),
    "half cycles on each frequency": lambda random: random.integers(0, 2, 2) / 2,
}


def guard_rows(folder: Path) -> Rows:
    yield _HEAD
    for name, draw in FRACTIONS.items():
        paths = [with_fractions(folder / "changed.rnx", draw), *flight.PRODUCTS]
        yield _both(name, paths, {}, flight.REFERENCE)


def simulated_with_integers(folder: Path, settings: dict) -> dict[tuple[int, int], np.ndarray]:
    """Simulate into the folder. Returns the true cycles of each record, by epoch and satellite."""
    true, add = {}, receiver._add_ambiguities

    def noting(cycles, epoch, satellite, *rest):
        before, lost_lock = cycles.copy(), add(cycles, epoch, satellite, *rest)
        records = zip(epoch.tolist(), satellite.tolist(), strict=True)
        true.update(zip(records, np.rint(2 * (cycles - before)) / 2, strict=True))
        return lost_lock

    with mock.patch.object(receiver, "_add_ambiguities", noting):
        ekfpod.simulate((), flight.GRACE | settings, out=folder)
    return true


def wrong_fixes(outcome: Outcome, true: dict[tuple[int, int], np.ndarray]) -> int:
    """Those that differ from the truth otherwise than most of their satellite's in that span."""
    errors, node = defaultdict(Counter), outcome.problem.links.node
    for index, piece in enumerate(outcome.integers.fixing.pieces):
        lanes = piece.floated.lanes.take(piece.narrow.rows)
        wide = piece.wide.integers[np.searchsorted(piece.wide.rows, piece.narrow.rows)]
        for row in np.flatnonzero(np.isin(lanes.anchor, outcome.integers.ties.anchor)):
            first, second = true[node[lanes.anchor[row]], lanes.satellite[row]]
            error = wide[row] - first + second, piece.narrow.integers[row] - first
            errors[index, lanes.satellite[row], lanes.span[row]][error] += 1
    return sum(own.total() - max(own.values()) for own in errors.values())


def simulated_rows(folder: Path, seeds: int = 20) -> Rows:
    yield ["ambiguities.fix", "3D rms, cm", "of float", "stated, cm", "fixed", "of passes", "wrong"]
    found = defaultdict(list)
    for seed in range(seeds):
        true = simulated_with_integers(folder, {"simulation": SIMULATION | {"seed": seed}})
        arc = ekfpod.prepare(folder)
        for fix in ("off", "products", "self"):
            solution = assemble(
                outcome := estimate(as_arc(arc, {"ambiguities.fix": fix}), "smoothed")
            )
            error_m = ekfpod.compare(solution, folder / "truth.sp3")["rms_3d_m"]
            counts = (solution.summary["ambiguities"][key] for key in ("fixed", "passes"))
            squares = error_m**2 / seeds, solution.summary["position_sigma_m"] ** 2 / seeds
            found[fix].append([*squares, *counts, wrong_fixes(outcome, true)])
    for fix, runs in found.items():
        error_m2, sigma_m2, fixed, passes, wrong = np.sum(runs, axis=0)
        ratio = f"{np.sqrt(error_m2 / np.sum(found['off'], axis=0)[0]):.2f}"
        counts = f"{fixed:,.0f}", f"{fixed / passes:.0%}", f"{wrong:.0f}"
        yield [f"`{fix}`", *_cm(error_m2**0.5), ratio, *_cm(sigma_m2**0.5), *counts]


def navigator_rows(folder: Path) -> Rows:
    sparse = [flight.OBSERVATIONS, flight.ORBITS, flight.ANTENNAS]
    simulated = ekfpod.simulate((), flight.GRACE | {"simulation": SIMULATION}, out=folder / "day")
    yield _HEAD
    for name, paths, settings, reference in (
        ("30 s clocks", DAY, {}, flight.REFERENCE),
        ("kinematic", DAY, {"dynamics.strategy": "kinematic"}, flight.REFERENCE),
        ("5 min clocks", [*sparse, flight.thinned_clocks(folder, 300)], {}, flight.REFERENCE),
        ("15 min clocks", sparse, {}, flight.REFERENCE),
        ("simulated, `products`", [folder / "day"], {}, simulated["truth"]),
        ("simulated, `self`", [folder / "day"], {"ambiguities.fix": "self"}, simulated["truth"]),
    ):
        figures = []
        for own in (OFF, {}):
            found = ekfpod.filter(paths, flight.GRACE | settings | own, reference=reference)
            error_m = found.epochs["reference_error_rtn_m"][120:]
            parts = error_m, found.sigma_rtn_m[120:] + 0 * error_m
            figures.append([np.sqrt(3 * np.nanmean(part**2)) for part in parts])
        share = f"{found.summary['ambiguities']['fixed_share']:.0%}"
        yield [name, share, *_cm(*np.transpose(figures).ravel())]


def calibration_rows(folder: Path, seeds: int = 3) -> Rows:
    """The offset is sought from 2 cm off. The map is made from all days, and tried on one more."""
    yield ["", "error of Y, mm", "of Z, mm", "stated: Y, mm", "Z, mm", "orbit with the map, cm"]
    days = [folder / str(seed) for seed in range(seeds + 1)]
    for seed, day in enumerate(days):
        wanted = SIMULATION | {"seed": seed, "phase_map_m": 0.003}
        ekfpod.simulate((), flight.GRACE | {"simulation": wanted}, out=day)
    arcs = [ekfpod.prepare(day) for day in days[1:]]
    true_m = np.array(arcs[0].antenna.offset_m)
    sought = {
        "spacecraft.antenna_offset_m": (true_m + 0.02 * np.array([0, 1, 1])).tolist(),
        "spacecraft.antenna_offset_sigma_m": [0, 0.1, 0.1],
    }
    ekfpod.simulate((), flight.GRACE | {"simulation": SIMULATION}, out=folder / "plain")
    plain = ekfpod.prepare(folder / "plain", sought)
    for name, own in (("float", OFF), ("fixed", {})):
        found = ekfpod.smooth(plain, own).summary
        lengths_m = [
            *(found["antenna_offset_m"] - true_m)[1:],
            *found["antenna_offset_sigma_m"][1:],
        ]
        ekfpod.phase_map([ekfpod.smooth(arc, own) for arc in arcs], folder / "map.atx")
        mapped = ekfpod.smooth([days[0], folder / "map.atx"], own)
        error_m = ekfpod.compare(mapped, days[0] / "truth.sp3")["rms_3d_m"]
        yield [name, *(f"{1000 * metres:.1f}" for metres in lengths_m), *_cm(error_m)]


def trial_rows(_: Path) -> Rows:
    """Of the trials that fix any pass. Those of `tune` are smoothed instead."""
    yield ["trials", "with passes fixed", "error over float's: least", "median", "most"]
    for name, cases in trials.HALVES.items():
        ratios = []
        for case in cases:
            with tempfile.TemporaryDirectory() as scratch:
                inputs = make(case, Path(scratch))
                arc = ekfpod.prepare(inputs.paths, inputs.settings)
                job = ekfpod.batch if case.job == "batch" else ekfpod.smooth
                if (fixed := job(arc)).summary["ambiguities"]["fixed"]:
                    errors = [trials._compare(run, inputs) for run in (fixed, job(arc, OFF))]
                    ratios.append(errors[0]["rms_3d_m"] / errors[1]["rms_3d_m"])
                    print(f"{case.name}: {ratios[-1]:.3f}", flush=True)
        spread = (f"{ratio:.2f}" for ratio in np.quantile(ratios, [0, 0.5, 1]))
        yield [name, f"{len(ratios)} of {len(cases)}", *spread]


TABLES = {
    "integers": flight_rows,
    "overlaps": overlap_rows,
    "fractions": guard_rows,
    "integers_simulated": simulated_rows,
    "integers_navigator": navigator_rows,
    "integers_calibration": calibration_rows,
    "integers_trials": trial_rows,
}
