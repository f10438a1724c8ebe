"""Rehearses every job, to find the kernels that each calls. Run it to rewrite their list."""

import itertools
import shutil
import tempfile
from pathlib import Path

import ekfpod
from benchmarks import fixes, flight
from benchmarks.budget import TOPEX
from benchmarks.formation import SCENARIOS
from ekfpod.base import compiled
from ekfpod.base.parallel import keep_to_one_core
from ekfpod.formats.rtcm import split_frames
from ekfpod.jobs.warm import LIST

SHORT = flight.GRACE | {"arc.end": "2020-06-01T01:30"}
REAL_HOUR = flight.GRACE | {"arc.end": "2007-03-21T01:00"}


def rehearsals(folder):
    """The command whose first run it is, or another name, and what to run."""
    one, pair, out, table = folder / "one", folder / "pair", folder / "out", folder / "fixes.csv"

    def stream(name, *files):
        (inbox := folder / name).mkdir()
        for path in files:
            shutil.copy(path, inbox)
        list(ekfpod.stream((), flight.GRACE, inbox=inbox, out=inbox / "out", once=True))

    def navigate():
        navigator = ekfpod.Navigator(flight.PRODUCTS, flight.GRACE, record=True)
        epochs = itertools.islice(ekfpod.epochs(flight.OBSERVATIONS), 150)
        last = [state for epoch in epochs if (state := navigator.step(epoch))][-1].time_gps
        navigator.predict(last)
        navigator.smooth().at(last)

    real = {"reference": flight.REFERENCE, "out": out}
    yield "smooth", lambda: ekfpod.smooth(flight.DAY, flight.GRACE, **real)
    both = SHORT | {"simulation.phase_biases": True}
    yield "simulate", lambda: ekfpod.simulate((), both, out=one)
    yield "simulate", lambda: ekfpod.simulate(SCENARIOS / "formation.toml", SHORT, out=pair)
    for job in ("smooth", "batch", "filter"):
        yield job, lambda job=job: getattr(ekfpod, job)(one, reference=one / "truth.sp3", out=out)
    yield "tune", lambda: ekfpod.tune(one, out=out)
    yield "formation", lambda: ekfpod.formation(pair, out=out)
    files = "observations.rnx", "gps.sp3", "gps.clk", "gps.atx"
    yield "stream", lambda: stream("observed", *(one / name for name in files))
    yield "stream", lambda: ekfpod.filter(one)  # its navigator runs only ahead of the products
    yield "other", lambda: fixes.noisy(one / "truth.sp3").write(table)
    for job in (ekfpod.smooth, ekfpod.batch, ekfpod.filter):
        yield "other", lambda job=job: job(table, flight.GRACE, out=out)
    yield "other", lambda: stream("fixed", table)
    for strategy in ("kinematic", "dynamic"):
        yield "other", lambda own=strategy: ekfpod.batch(one, {"dynamics.strategy": own})
    yield "other", lambda: ekfpod.filter([flight.OBSERVATIONS, flight.BROADCAST], REAL_HOUR)
    yield "other", navigate
    yield "other", lambda: split_frames(b"\xd3\x00\x00abc")
    yield "budget", lambda: ekfpod.budget(TOPEX)
    lageos = flight.DATA / "data" / "lageos-2-2016-044"
    yield "slr", lambda: ekfpod.slr(lageos, {"slr.reflector_range_m": 0.251})


def rehearsed(folder):
    """The commands that call each kernel, by its name and signature."""
    users = {}
    keep_to_one_core()  # a spare core would link all that the old list has
    for command, run in rehearsals(folder):
        for forgotten in (compiled.LOADED, *compiled.KERNELS.values()):
            forgotten.clear()
        run()
        for kernel in compiled.LOADED:
            users.setdefault(kernel, set()).add(command)
    keep_to_one_core(False)
    return users


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        users = rehearsed(Path(name))
    lines = (f"{name} {','.join(sorted(own))} {types}\n" for (name, types), own in users.items())
    LIST.write_text("".join(lines))
