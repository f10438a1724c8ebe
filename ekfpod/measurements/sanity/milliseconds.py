"""A whole millisecond, 300 km, in a code or a phase.

A code is held against the other satellites of its epoch, and then the other codes and the phases
against it. A millisecond is a whole number of cycles, so mending a phase keeps its integer.
"""

import numpy as np

from ekfpod.base.arrays import Bools, Floats
from ekfpod.base.display import first_few
from ekfpod.base.medians import group_median
from ekfpod.base.satellites import list_satellites
from ekfpod.earth.time import iso
from ekfpod.measurements.sanity.fits import Fits, Sky, batches
from ekfpod.measurements.sanity.steps import (
    APART_M,
    MILLISECOND_M,
    Finding,
    Steps,
    whole_milliseconds,
)


def has_jumps(steps: Steps, name: str) -> bool:
    misfit_m = steps.misfit_m(name)
    return bool(whole_milliseconds(misfit_m[np.abs(misfit_m) > APART_M]).any())


def _off(fits: Fits) -> Floats:
    return whole_milliseconds(fits.solved.residual) * (fits.rows >= 0) * fits.is_sound[:, None]


def suspects_codes(steps: Steps, fits: Fits) -> bool:
    rows, columns = fits.rows[fits.rows >= 0], steps.observations.observables
    apart_m = [columns[name].value[rows] - steps.code_m[rows] for name in steps.names("C")]
    is_off = _off(fits).any() or whole_milliseconds(np.array(apart_m)).any()
    return bool(is_off) or any(has_jumps(steps, name) for name in steps.names("CL"))


def mend_codes(steps: Steps, sky: Sky) -> tuple[Steps, list[Finding], Bools]:
    """Also the rows whose code is then known to be right."""
    code_m, proven = steps.code_m.copy(), np.zeros(steps.code_m.size, dtype=bool)
    for epochs in batches(steps.tag_s.size):
        off = _off(fits := sky.fit(steps, epochs))
        code_m[fits.rows[off != 0]] -= MILLISECOND_M * off[off != 0]
        proven[fits.rows[(off != 0) | (fits.solved.used & fits.is_sound[:, None])]] = True
    values, mended = {}, np.zeros(proven.size, dtype=bool)
    for name in steps.names("C"):
        value = steps.observations.observables[name].value
        if (off := whole_milliseconds(value - code_m) * proven).any():
            values[name], mended = value - MILLISECOND_M * off, mended | (off != 0)
    if not values:
        return steps, [], proven
    finding = Finding(
        "code jump",
        f"The code ({' '.join(values)}) is wrong by a whole millisecond, or several, in "
        f"{_where(steps, mended)}.",
        "They are taken off.",
    )
    return steps.with_values(values), [finding], proven


def mend_phases(steps: Steps, proven: Bools | None) -> tuple[Steps, list[Finding]]:
    """One satellite's phase is mended only where its code is `proven`."""
    own, values = steps.observations, dict[str, Floats]()
    common = np.zeros(own.time.size, dtype=bool)
    single, untold = np.zeros((2, own.epoch.size), dtype=bool)
    for name in (name for name in steps.names("L") if has_jumps(steps, name)):
        misfit_m = steps.misfit_m(name)
        known = ~np.isnan(misfit_m)
        shared = whole_milliseconds(group_median(own.epoch[known], misfit_m[known], common.size))
        shared *= np.bincount(own.epoch[known], minlength=common.size) >= 3
        alone = whole_milliseconds(misfit_m - MILLISECOND_M * shared[own.epoch])
        untold |= (alone != 0) & (proven is None)
        alone *= proven is not None and proven & proven[steps.before]
        common, single = common | (shared != 0), single | (alone != 0)
        total = np.cumsum(shared)[own.epoch]
        for satellite in np.unique(own.satellite[alone != 0]):
            total[own.satellite == satellite] += np.cumsum(alone[own.satellite == satellite])
        if total.any():
            cycles = np.nan_to_num(np.rint(MILLISECOND_M / steps.unit_m(name)))[steps.system]
            values[name] = own.observables[name].value - cycles * total
    fault, mend = "jumps against the code by a whole millisecond", "The phase is mended."
    findings = []
    if common.any():
        times = first_few([iso(time) for time in own.time[common]])
        findings.append(
            Finding("common jump", f"The phase of all satellites {fault} at {times}.", mend)
        )
    for rows, done in ((single, mend), (untold, "")):
        if rows.any():
            findings.append(
                Finding("phase jump", f"The phase {fault} in {_where(steps, rows)}.", done)
            )
    return steps.with_values(values), findings


def _where(steps: Steps, rows: Bools) -> str:
    own = steps.observations
    satellites = list_satellites(own.satellite[rows].tolist())
    return f"{rows.sum()} records of {satellites}, in {steps.span(own.epoch[rows])}"
