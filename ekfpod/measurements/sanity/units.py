"""The sign and the unit of each observable, and one frequency against the other.

In orbit a range changes by kilometres a second, so the ratio of an observable's change to the
code's is known to a part in a thousand at each epoch. It is taken between satellites, which frees
it of the receiver's clocks.
"""

import numpy as np

from ekfpod.base.arrays import Bools, Floats
from ekfpod.base.errors import InputError
from ekfpod.base.medians import group_median
from ekfpod.base.satellites import SYSTEM_NAMES
from ekfpod.measurements.sanity.steps import APART_M, MILLISECOND_M, Finding, Steps, carried
from ekfpod.measurements.signals import FREQUENCY_HZ

_TOLERANCE = 0.005
"""The closest of the ratios that must be told apart, those of E5a and E5, differ by 1.3%."""
_LEAST_CHANGE_M, _NOISIEST_M = 500.0, 100.0
_FEWEST_EPOCHS = 3
_RANGES_M = 1.5e7, 5e7
_NOISE_M, _SLIP_M = 0.03, 2.0
"""Between these, a change of one phase against the other is taken for the ionosphere."""
_SURE_SIGMAS = 5.0
"""Data with no ionosphere at all get that far once in three million."""
_CURE = "Mend the converter that wrote the observations."


def mend_units(steps: Steps, causal: bool) -> tuple[Steps, list[Finding]]:
    """Raises `InputError` for a signal that is needed, and that is wrong in no certain way."""
    _require_metres(steps)
    epoch, values, findings = steps.observations.epoch, dict[str, Floats](), list[Finding]()
    for name in steps.names("CL"):
        if np.bincount(epoch[np.abs(steps.misfit_m(name)) > APART_M]).max(initial=0) < 3:
            continue
        for letter in steps.systems:
            if int(name[1]) not in FREQUENCY_HZ[letter]:
                continue
            factor, found = _factors(steps, name, letter, causal)
            if found:
                value = values.get(name, steps.observations.observables[name].value)
                values[name] = value / np.where(steps.system == ord(letter), factor[epoch], 1.0)
                findings += found
    steps = steps.with_values(values)
    for letter in steps.systems:
        _require_one_ionosphere(steps, letter)
    return steps, findings


def _require_metres(steps: Steps) -> None:
    """A receiver's clock can put all codes out of range, but cannot change how they differ."""
    code_m = np.where(np.isin(steps.system[:2000], list(b"GE")), steps.code_m[:2000], np.nan)
    apart_m = np.abs(np.diff(code_m))[np.diff(steps.observations.epoch[:2000]) == 0]
    if (apart_m := apart_m[~np.isnan(apart_m)]).size < 10:
        return
    level_m, widest_m = np.nanmedian(code_m), np.quantile(apart_m, 0.9)
    if not (_RANGES_M[0] < level_m < _RANGES_M[1] or MILLISECOND_M < widest_m < 1e7):
        raise InputError(
            f"The code is not a whole range in metres: it reads about {level_m:.4g}, where "
            f"navigation satellites are some 2e+07 m away. {_CURE}"
        )


def _ratios(steps: Steps, name: str, letter: str) -> tuple[Floats, Bools, int]:
    """For each epoch, NaN unless three satellites agree on it.

    Also where most of them part from the code by more than noise can, and how many have three.
    """
    misfit_m, count = steps.misfit_m(name), steps.tag_s.size
    rows = np.flatnonzero((steps.system == ord(letter)) & ~np.isnan(misfit_m))
    epoch, change_m = steps.observations.epoch[rows], np.diff(steps.code_change_m[rows])
    usable = (np.diff(epoch) == 0) & (np.abs(change_m) > _LEAST_CHANGE_M)
    ratio, epoch = 1 + np.diff(misfit_m[rows])[usable] / change_m[usable], epoch[1:][usable]
    median = group_median(epoch, ratio, count)
    agrees = np.abs(ratio - median[epoch]) < _TOLERANCE * np.abs(median[epoch])
    votes = np.bincount(epoch[agrees], minlength=count)
    voters = np.bincount(epoch, minlength=count)
    apart = np.abs(np.diff(misfit_m[rows])[usable]) > _NOISIEST_M
    parted = 2 * np.bincount(epoch[apart], minlength=count) > np.maximum(voters, 2)
    median[(votes < 2) | (2 * votes <= voters)] = np.nan
    return median, parted, int(np.sum(voters >= 2))


def _known_units(steps: Steps, name: str, letter: str) -> dict[float, str]:
    """What a value would be too large by, and the name of that unit."""
    if name[0] == "C":
        return {1.0: ""}
    wavelength_m = float(steps.unit_m(name)[ord(letter)])
    units = {1.0: "", 2.0: "half cycles", 2 * np.pi: "radians"}
    units |= {10.0**power: f"1/{10**power} cycles" for power in (1, 2, 3)}
    lengths = {1: "metres", 100: "centimetres", 1000: "millimetres"}
    units |= {wavelength_m * size: unit for size, unit in lengths.items()}
    first = steps.signals(letter)[:1]
    if first and first[0].phase and first[0].band != int(name[1]):
        # Not if it is a mere copy of that phase, which holds no second frequency.
        both = (steps.observations.observables[own].value for own in (name, first[0].phase))
        apart = np.abs(steps.change(np.subtract(*both)))[steps.system == ord(letter)]
        if np.count_nonzero(apart > 0.002) > np.count_nonzero(apart <= 0.002):
            units[wavelength_m / first[0].wavelength_m] = f"cycles of {first[0].phase}"
    return units


def _factors(steps: Steps, name: str, letter: str, causal: bool) -> tuple[Floats, list[Finding]]:
    """What to divide it by at each epoch."""
    (ratio, parted, judged), units = _ratios(steps, name, letter), _known_units(steps, name, letter)
    decided = np.full(ratio.size, np.nan)
    for size in units:
        matches = np.abs(np.abs(ratio) / size - 1) < _TOLERANCE
        decided[matches] = np.copysign(size, ratio[matches])
    what = f"The {SYSTEM_NAMES[letter]} {'phase' if name[0] == 'L' else 'code'} {name}"
    odd = parted & np.isnan(decided) & (np.abs(ratio - 1) > 2 * _TOLERANCE)
    if name[0] == "C":
        odd, decided = odd | (decided < 0), np.abs(decided)
    fault = ""
    if odd.sum() >= max(_FEWEST_EPOCHS, 0.1 * np.count_nonzero(~np.isnan(ratio))):
        fault = _odd(what, name, letter, float(np.median(ratio[odd])), steps.span(odd))
    elif np.count_nonzero(parted & np.isnan(decided)) > 0.8 * judged + _FEWEST_EPOCHS:
        fault = f"{what} does not follow the first code: their changes are in no fixed ratio."
    if fault:
        if any(name in (signal.code, signal.phase) for signal in steps.signals(letter)):
            raise InputError(f"{fault} {_CURE}")
        return np.full(ratio.size, np.nan), [Finding(what, fault, "It is left out.")]
    known = decided[~np.isnan(decided)]
    if not causal:  # a change speaks for the epoch that it starts from too
        decided = np.where(np.isnan(decided), np.append(decided[1:], np.nan), decided)
    factor = carried(decided, 1.0 if causal or not known.size else known[0])
    findings = []
    for size in np.unique(known[known != 1]).tolist():
        faults = ["has the opposite sign to the code"] * (size < 0)
        faults += [f"is in {units[abs(size)]}, and not in its own cycles"] * (abs(size) != 1)
        mend = "Its sign is turned." if size == -1 else "It is converted."
        findings.append(
            Finding(what, f"{what} {' and '.join(faults)}, in {steps.span(factor == size)}.", mend)
        )
    return factor, findings


def _odd(what: str, name: str, letter: str, ratio: float, span: str) -> str:
    fault = f"{what} changes {ratio:.4g} times as fast as the range, in {span}"
    for band, frequency_hz in FREQUENCY_HZ[letter].items() if name[0] == "L" else ():
        if abs(abs(ratio) * FREQUENCY_HZ[letter][int(name[1])] / frequency_hz - 1) < _TOLERANCE:
            return f"{fault}: it is of the frequency of band {band}, and not of band {name[1]}."
    return f"{fault}: it or the code is in an unknown unit."


def _require_one_ionosphere(steps: Steps, letter: str) -> None:
    """The ionosphere delays the code as much as it advances the phase."""
    signals = steps.signals(letter)
    names = [name for signal in signals for name in (signal.code, signal.phase) if name]
    if len(names) < 4:
        return
    code_1, phase_1, code_2, phase_2 = map(steps.misfit_m, names)
    phase_m, code_m = phase_1 - phase_2, code_2 - code_1
    size_m = np.abs(phase_m)
    kept = (size_m > _NOISE_M) & (size_m < _SLIP_M) & (steps.system == ord(letter))
    ratio = code_m[kept] / phase_m[kept]
    # A test of signs, since the errors of low codes are far from Gaussian.
    against = np.count_nonzero(ratio < 0) - np.count_nonzero(ratio > 0)
    if against > _SURE_SIGMAS * np.sqrt(ratio.size) and np.nanmedian(ratio) < -0.5:
        raise InputError(
            f"The {SYSTEM_NAMES[letter]} codes {names[0]} and {names[2]} show the ionosphere with "
            f"the opposite sign to the phases {names[1]} and {names[3]}, so the two frequencies "
            f"are swapped in one of the pairs. {_CURE}"
        )
