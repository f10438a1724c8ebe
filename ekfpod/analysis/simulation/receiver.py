"""A simulated receiver: which satellites it tracks, and what it records of them."""

import numpy as np

from ekfpod.analysis.simulation.constellation import Constellation
from ekfpod.analysis.simulation.truth import Truth, draw_gauss_markov
from ekfpod.base.arrays import Bools, Floats, Ints, Times, norm, unit
from ekfpod.base.constants import SPEED_OF_LIGHT_M_S
from ekfpod.base.errors import InputError
from ekfpod.base.satellites import in_system
from ekfpod.earth.limb import limb_elevation_rad
from ekfpod.earth.time import after, seconds_since
from ekfpod.formats.bias_sinex import CodeBiases
from ekfpod.formats.observations import LOST_LOCK, Observable, Observations
from ekfpod.measurements.ionosphere import DELAY_M_HZ2_PER_TECU, slant_factor
from ekfpod.measurements.ranges import elevation_weighting, model_ranges
from ekfpod.measurements.receiver import Antenna, Receivers
from ekfpod.measurements.signals import CIVIL_CODE_BIAS_M, FREQUENCY_HZ, GROUP_DELAY_M
from ekfpod.measurements.transmitters import TYPICAL_LIGHT_TIME_S, locate_transmitters
from ekfpod.measurements.yaw import with_yaw
from ekfpod.scenario.sections.simulation import Simulation
from ekfpod.scenario.settings import Settings
from ekfpod.systems.registry import SYSTEMS

_MILLISECOND_S = 1e-3
_WAVE_COUNT, _WAVE_SPEED_M_S = 12, 200.0
_CLOCK_WALK_S_SQRT_S = 1e-10
_SLIPS_CYCLES = np.array([[1, 0], [0, 1], [1, 1], [-1, 0], [2, -3], [0.5, 0], [0, -0.5], [150, 80]])


def observe(
    settings: Settings,
    truth: Truth,
    gps: Constellation,
    tag_s: Floats,
    random: np.random.Generator,
    delays_m: Floats | None = None,
) -> tuple[Observations, Floats]:
    """Also the GPS satellites' code delays, which other receivers must be given to share them."""
    wanted, craft = settings.simulation, settings.spacecraft
    free_s = wanted.receiver_clock_drift * (tag_s - tag_s[0])
    free_s += np.cumsum(
        random.normal(0, _CLOCK_WALK_S_SQRT_S * np.sqrt(np.diff(tag_s, prepend=tag_s[0])))
    )
    clock_s = np.fmod(free_s, _MILLISECOND_S)
    reception_s = tag_s - clock_s
    state = truth.at(reception_s)
    offset_m = craft.antenna_offset_m or (0.0, 0.0, 0.0)
    combined, first = (
        Antenna(offset, craft.antenna_boresight, truth.attitude).along(reception_s, state)
        for offset in (offset_m, craft.antenna_l1_offset_m or offset_m)
    )
    epoch, satellite = map(np.ascontiguousarray, _tracked(wanted, gps, combined, tag_s))
    sent_s = tag_s[epoch] - TYPICAL_LIGHT_TIME_S
    bands = {s: ((SYSTEMS[chr(s // 100)].clock_bands[0], 1.0),) for s in gps.satellite.tolist()}
    sent, entries = locate_transmitters(
        gps.earth, satellite, sent_s, gps.sample(satellite, sent_s), gps.antennas, bands
    )
    sent = with_yaw(gps.earth, sent, satellite, entries)[0]
    ranges = model_ranges(sent, combined, epoch, satellite)
    first_m = model_ranges(sent, first, epoch, satellite).range_m
    pairs = {letter: signal_pair(wanted, letter) for letter in SYSTEMS}
    system = np.argmax([in_system(satellite, letter) for letter in SYSTEMS], axis=0)
    is_gps, gps_hz = in_system(satellite, "G"), FREQUENCY_HZ["G"]
    pair_hz = [[FREQUENCY_HZ[s][int(name[0])] for name in own] for s, own in pairs.items()]
    hertz = np.array(pair_hz)[system]
    weights = hertz**2 * [1, -1] / (hertz[:, :1] ** 2 - hertz[:, 1:] ** 2)
    range_m = np.column_stack([first_m, (ranges.range_m - weights[:, 0] * first_m) / weights[:, 1]])
    own = Antenna((0.0, 0.0, 0.0), craft.antenna_boresight, None, craft.antenna_galileo_shift_m)
    angles = ranges.elevation_rad, ranges.azimuth_rad
    extra_m = own.correction_m(satellite, *angles) + wanted.phase_map_m * made_up_pattern(*angles)
    range_m += (extra_m + wanted.inter_system_bias_m * system)[:, None]

    content = _electron_content_tecu(wanted, state[:, :3], gps.earth.sun_gcrf_m(tag_s))
    rise = np.einsum("ni,ni->n", ranges.sight_gcrf, unit(state[epoch, :3]))
    slant = content[epoch] * slant_factor(np.arcsin(np.clip(rise, -1, 1)))
    if wanted.electron_waves:
        slant *= _waves(wanted, state[epoch, :3], ranges.sight_gcrf, tag_s[epoch])
    ionosphere_m = slant[:, None] * DELAY_M_HZ2_PER_TECU / hertz**2
    # Group delays go as 1/f², so that the combination which the clocks refer to is free of them.
    if delays_m is None:
        delays_m = random.normal(0, [[GROUP_DELAY_M], [CIVIL_CODE_BIAS_M]], (2, gps.satellite.size))
    group_m, civil_m = delays_m
    column = np.searchsorted(gps.satellite, satellite)
    hardware_m = group_m[column, None] * (hertz[:, :1] / hertz) ** 2
    # The stated sigmas are those of the combination; each signal has a third of that.
    spread = (np.sqrt(elevation_weighting(ranges.elevation_rad)) / norm(weights))[:, None]
    code_m = range_m + ionosphere_m + hardware_m + SPEED_OF_LIGHT_M_S * clock_s[epoch, None]
    code_m += wanted.code_sigma_m * spread * random.normal(size=range_m.shape)
    phase_clock_s = clock_s if wanted.clock_steps_phase else free_s
    phase_m = range_m - ionosphere_m + SPEED_OF_LIGHT_M_S * phase_clock_s[epoch, None]
    phase_m += wanted.phase_sigma_m * spread * random.normal(size=range_m.shape)
    for values, size_m in (
        (phase_m, wanted.multipath_sigma_m),
        (code_m, wanted.code_multipath_sigma_m),
    ):
        if size_m:
            sigma_m = np.full(2 * gps.satellite.size, size_m)
            lasting_m = draw_gauss_markov(tag_s, sigma_m, wanted.multipath_tau_s, random)
            values += spread * lasting_m.reshape(tag_s.size, -1, 2)[epoch, column]
    cycles = phase_m * hertz / SPEED_OF_LIGHT_M_S + ranges.wind_up_cycles[:, None]

    hours = (tag_s[-1] - tag_s[0]) / 3600
    lost_lock = _add_ambiguities(cycles, epoch, satellite, wanted, hours, random)
    for values, least, most in ((code_m, 10.0, 300.0), (cycles, 1.0, 30.0)):
        rows = _some(epoch.size, wanted.outliers_per_hour * hours, random)
        values[rows, 0] += random.choice([-1, 1], rows.size) * random.uniform(
            least, most, rows.size
        )

    if wanted.partners or wanted.phase_biases:  # only double differences are whole
        cycles += random.random(2) + _phase_biases_cycles(wanted, gps)[column]
        code_m += random.normal(0, GROUP_DELAY_M) * (gps_hz[1] / hertz) ** 2

    dbhz = 36 + 14 * np.sin(ranges.elevation_rad)
    strength, no_flag = (dbhz // 6).astype(np.uint8), np.zeros(epoch.size, np.uint8)
    lock = (LOST_LOCK * lost_lock).astype(np.uint8)
    observables: dict[str, Observable] = {}
    for number, (first_name, second_name) in enumerate(pairs.values()):
        columns = {
            f"C{first_name}": (code_m[:, 0] + civil_m[column] * is_gps, no_flag, strength),
            f"L{first_name}": (cycles[:, 0], lock, strength),
            f"S{first_name}": (dbhz, no_flag, no_flag),
        }
        if wanted.frequencies == 2:
            columns |= {"C1W": (code_m[:, 0], no_flag, strength)} if second_name == "2W" else {}
            columns[f"C{second_name}"] = code_m[:, 1], no_flag, strength
            columns[f"L{second_name}"] = cycles[:, 1], lock, strength
        for name, (values, *flags) in columns.items() if (system == number).any() else ():
            others = observables[name].value if name in observables else np.nan
            observables[name] = Observable(np.where(system == number, values, others), *flags)
    recorded, epoch = np.unique(epoch, return_inverse=True)
    time = after(gps.earth.origin, tag_s[recorded])
    return Observations(wanted.marker, time, epoch, satellite, observables), delays_m


def _phase_biases_cycles(wanted: Simulation, gps: Constellation) -> Floats:
    return np.random.default_rng(wanted.seed).random((gps.satellite.size, 2))


def true_biases(
    wanted: Simulation, gps: Constellation, delays_m: Floats, span: Times
) -> CodeBiases:
    """Of every signal that `observe` records."""
    rows = []
    for satellite, (group_m, civil_m), cycles in zip(
        gps.satellite.tolist(), delays_m.T, _phase_biases_cycles(wanted, gps), strict=True
    ):
        system = chr(satellite // 100)
        first, second = signal_pair(wanted, system)
        hertz = np.array([FREQUENCY_HZ[system][int(name[0])] for name in (first, second)])
        first_m, second_m = cycles * SPEED_OF_LIGHT_M_S / hertz
        own_m = {f"C{first}": group_m + civil_m * (system == "G")}
        own_m |= {"C1W": group_m} if system == "G" else {}
        own_m |= {f"C{second}": group_m * (hertz[0] / hertz[1]) ** 2}
        own_m |= {f"L{first}": first_m, f"L{second}": second_m}
        rows += [(satellite, code, "", *span, bias_m) for code, bias_m in own_m.items()]
    return CodeBiases._make(map(np.array, zip(*rows, strict=True)))


def signal_pair(wanted: Simulation, letter: str) -> tuple[str, str]:
    """The bands and modes that are recorded. GPS on L2 also has the P code of L1."""
    if letter == "G":
        return "1C", "2W" if wanted.gps_second_band == 2 else "5Q"
    first, second = SYSTEMS[letter].clock_codes[0]
    return first[1:], second[1:]


def made_up_pattern(elevation_rad: Floats, azimuth_rad: Floats) -> Floats:
    """Lobes and rings with an rms of about 1, which no offset of the antenna can mimic."""
    lobes = np.cos(elevation_rad) * np.sin(3 * azimuth_rad)
    return 1.3 * lobes + np.cos(8 * elevation_rad) * np.cos(elevation_rad) * np.cos(2 * azimuth_rad)


def _tracked(
    wanted: Simulation, gps: Constellation, antenna: Receivers, tag_s: Floats
) -> tuple[Ints, Ints]:
    """The epoch and satellite of each record: the highest that the Earth does not hide."""
    place_m = antenna.position_gcrf_m
    up, limb = unit(place_m), np.sin(limb_elevation_rad(norm(place_m)))
    sine = np.empty((tag_s.size, len(gps.paths)))
    for index, path in enumerate(gps.paths):
        sight = unit(path(tag_s)[:, :3] - place_m)
        hidden = np.einsum("ni,ni->n", sight, up) < limb
        sine[:, index] = np.where(hidden, -1.0, np.einsum("ni,ni->n", sight, antenna.axes[:, 2]))
    systems = np.hsplit(-sine, np.flatnonzero(np.diff(gps.satellite // 100)) + 1)
    rank = np.hstack([np.argsort(np.argsort(own, axis=1), axis=1) for own in systems])
    tracked = (sine > np.sin(np.radians(wanted.tracking_mask_deg))) & (rank < wanted.channels)
    for gap in wanted.gaps:
        start_s, end_s = seconds_since(gps.earth.origin, np.array(gap, "datetime64[ns]"))
        tracked[(tag_s >= start_s) & (tag_s < end_s)] = False
    if not tracked.any():
        raise InputError(
            "Nothing is tracked. Check simulation.gaps and simulation.tracking_mask_deg."
        )
    epoch, column = np.nonzero(tracked)
    return epoch, gps.satellite[column]


def _electron_content_tecu(wanted: Simulation, position_m: Floats, sun_m: Floats) -> Floats:
    """More by day than by night, and more near the equator."""
    up = unit(position_m)
    daylight = np.einsum("ni,ni->n", up, unit(sun_m))
    return wanted.electron_content_tecu * (1 + 0.7 * daylight) * (1.5 - up[:, 2] ** 2)


def _waves(wanted: Simulation, position_m: Floats, sight: Floats, time_s: Floats) -> Floats:
    """One field for all receivers, met where each ray has risen by 200 km."""
    random = np.random.default_rng([wanted.seed, _WAVE_COUNT])
    numbers = 2 * np.pi / np.geomspace(3e5, 3e6, _WAVE_COUNT)
    vectors = unit(random.normal(size=(_WAVE_COUNT, 3))) * numbers[:, None]
    rise_m = np.einsum("ni,ni->n", position_m, sight)
    reach_m = np.sqrt(rise_m**2 + 4e5 * norm(position_m) + 2e5**2) - rise_m
    angles = (position_m + reach_m[:, None] * sight) @ vectors.T + random.uniform(0, 7, _WAVE_COUNT)
    angles -= np.outer(time_s, _WAVE_SPEED_M_S * numbers)
    return np.exp(wanted.electron_waves * np.sqrt(2 / _WAVE_COUNT) * np.sin(angles).sum(axis=1))


def _some(count: int, expected: float, random: np.random.Generator) -> Ints:
    return random.choice(count, min(random.poisson(expected), count), replace=False)


def _add_ambiguities(
    cycles: Floats,
    epoch: Ints,
    satellite: Ints,
    wanted: Simulation,
    hours: float,
    random: np.random.Generator,
) -> Bools:
    """Whole cycles for each pass, then slips and resets. Returns the rows flagged for lost lock."""
    order = np.argsort(satellite, kind="stable")
    acquired = np.append(True, (np.diff(satellite[order]) != 0) | (np.diff(epoch[order]) != 1))
    reset = np.isin(
        epoch[order], _some(int(epoch[-1]) + 1, wanted.resets_per_day * hours / 24, random)
    )
    steps = np.zeros((order.size, 2))
    slips = _some(order.size, wanted.slips_per_hour * hours, random)
    steps[slips] = random.choice(_SLIPS_CYCLES, slips.size)
    slipped = np.cumsum(steps, axis=0)
    opens = np.flatnonzero(acquired | reset)
    own = np.cumsum(acquired | reset) - 1
    cycles[order] += (
        random.integers(-(10**6), 10**6, (opens.size, 2))[own] + slipped - slipped[opens][own]
    )
    if wanted.half_cycles:
        cycles[order] += random.integers(0, 2, (opens.size, 2))[own] / 2
    acquired[slips[::2]] = True
    lost_lock = np.zeros(order.size, dtype=bool)
    lost_lock[order] = acquired
    return lost_lock
