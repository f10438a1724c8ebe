"""The products job: how good a set of GPS orbits and clocks is."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from ekfpod.analysis.product_plots import plot_products
from ekfpod.analysis.product_quality import interpolation_errors_m, product_errors, range_errors
from ekfpod.base.errors import InputError
from ekfpod.base.journal import Journal
from ekfpod.base.satellites import in_system, satellite_name
from ekfpod.earth.time import describe_span, iso, seconds_since
from ekfpod.formats.atomic import check_writable, staged
from ekfpod.formats.rinex_clock import Clocks
from ekfpod.formats.source import Kind
from ekfpod.formats.sp3 import Orbits
from ekfpod.jobs.inputs.data import NO_CLOCKS, load_clock_files, load_orbits
from ekfpod.jobs.inputs.gather import Gathered, Inputs, PathLike, gather
from ekfpod.measurements.clock_series import study_clocks


def judge_products(
    files: Inputs, *, reference: Inputs = (), out: PathLike | None = None
) -> dict[str, Any]:
    """Range errors against a reference, clock jumps, and the error of interpolating the clocks.

    `files` and `reference` are orbit and clock files, with an ANTEX file on either side if they
    are JPL's. `out` gets products.json and products.png.
    """
    if out is not None:
        check_writable(Path(out))
    ours, theirs = (gather(side, None, Journal())[1] for side in (files, reference))
    antex = ours.files[Kind.ANTENNAS], theirs.files[Kind.ANTENNAS]
    ours.files[Kind.ANTENNAS], theirs.files[Kind.ANTENNAS] = (
        antex[0] or antex[1],
        antex[1] or antex[0],
    )
    orbits, clocks, observed = _read(ours)
    report: dict[str, Any] = {"sisre_m": None, "sisre_orbit_m": None}
    errors = None
    if reference:
        true_orbits, _, true_clocks = _read(theirs)
        if orbits is None or true_orbits is None:
            raise InputError("A range error needs GPS orbits on both sides. Add the SP3 files.")
        errors = product_errors(orbits, clocks, true_orbits, true_clocks)
        if errors is None:
            spans = (describe_span(o.time[0], o.time[-1]) for o in (orbits, true_orbits))
            raise InputError(
                "The products span {} and the reference {}. Give a reference with the same epochs, "
                "and at least eight of them.".format(*spans)
            )
        only_predicted = bool(errors.predicted.all())
        report = range_errors(errors, errors.predicted == only_predicted)
        report["part"] = "predicted" if only_predicted else "observed"
        if errors.predicted.any():
            report["predicted"] = range_errors(errors, errors.predicted)
    report["clock_jumps"] = _jumps(observed)
    report["interpolation_error_m"] = interpolation_errors_m(observed)
    if out is not None:
        with staged(Path(out)) as folder:
            plot_products(report, errors, folder / "products.png")
            (folder / "products.json").write_text(json.dumps(report, indent=2) + "\n")
    return report


def _read(gathered: Gathered) -> tuple[Orbits | None, Clocks, Clocks]:
    """The GPS satellites' orbits, all their clocks, and those clocks that are observed."""
    for kind, paths in gathered.files.items():
        for path in paths if kind not in (Kind.ORBITS, Kind.CLOCKS, Kind.ANTENNAS) else ():
            gathered.skip(path, "only SP3 and clock files are judged")
    orbits, clocks = load_orbits(gathered, None), load_clock_files(gathered, None)
    orbits = orbits and orbits.only(in_system(orbits.satellite, "G"))
    if clocks is not None:
        gps = in_system(clocks.satellite, "G")
        clocks = Clocks(clocks.time, clocks.satellite[gps], clocks.offset_s[:, gps])
        return orbits, clocks, clocks
    if orbits is None:
        raise gathered.missing("GPS orbits or clocks", "Give SP3 or RINEX clock files.")
    if np.isnan(orbits.clock_s).all():
        raise InputError(NO_CLOCKS)
    return orbits, Clocks(orbits.time, orbits.satellite, orbits.clock_s), orbits.observed_clocks()


def _jumps(clocks: Clocks) -> list[dict[str, Any]]:
    origin = clocks.time[0]
    span_s = seconds_since(origin, clocks.time[[0, -1]])
    found = [
        (
            clocks.time[np.searchsorted(seconds_since(origin, clocks.time), series.node_s[i])],
            satellite,
            series.jump_m[i],
        )
        for satellite, series in study_clocks(
            clocks, origin, clocks.satellite, span_s, Journal(quiet=True)
        ).series.items()
        for i in np.flatnonzero(series.jump_m)
    ]
    return [
        {"after": iso(t), "satellite": satellite_name(s), "size_m": float(size)}
        for t, s, size in sorted(found)
    ]
