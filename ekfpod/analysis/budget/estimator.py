"""The estimator of each strategy, as the engine's linear system."""

from dataclasses import dataclass

import numpy as np

from ekfpod.analysis.budget.mission import Mission
from ekfpod.base.arrays import Floats, Ints, group_starts
from ekfpod.dynamics.thrust import Thrust
from ekfpod.earth.frames import orbit_axes
from ekfpod.measurements.ranges import elevation_weighting
from ekfpod.navigator.layout import Block, StateLayout, first_rows, gauss_markov, slots, white
from ekfpod.navigator.motion import MotionNoise, motion_blocks
from ekfpod.navigator.system import Process, Rows
from ekfpod.scenario.sections.orbit import NOMINAL_CODE_SIGMA_M, NOMINAL_PHASE_SIGMA_M
from ekfpod.scenario.settings import Settings

STRATEGIES = "geometric", "kinematic", "dynamic", "reduced"
LOOSE_M = 1e3
"""The prior of positions, clocks and biases. It has no weight unless the data leave them open."""
_LOOSE_BIN_M = 10.0
PRODUCTS, BINS = "gps_products", "bins"


@dataclass(frozen=True)
class Estimator:
    layout: StateLayout
    process: Process
    rows: Rows
    link: Ints
    """Of each row."""
    wanted: Floats
    """(epochs, 3, states): gives the user's radial, along-track and cross-track position."""


def data_types(settings: Settings, strategy: str) -> list[tuple[float, bool]]:
    """The sigma of each kind of measurement, and whether it has a bias."""
    given, kind = settings.measurements, settings.budget.data
    code = given.code_sigma_m or NOMINAL_CODE_SIGMA_M, False
    phase_m = given.phase_sigma_m or NOMINAL_PHASE_SIGMA_M
    if given.mode == "graphic":  # one frequency: half of the noise of one code
        return (
            []
            if strategy == "geometric"
            else [(given.phase_sigma_m or code[0] / (2 if given.code_sigma_m else 6), True)]
        )
    kinds = {"code": [code], "phase": [(phase_m, True)], "carrier_range": [(phase_m, False)]}
    chosen = kinds.get("code" if given.mode == "code" else kind, [code, (phase_m, True)])
    return [own for own in chosen if strategy != "geometric" or not own[1]]


def passes(mission: Mission) -> Ints:
    links = mission.links
    order = np.lexsort((links.node, links.satellite, links.receiver))
    steps = np.diff(np.array([links.receiver, links.satellite, links.node])[:, order], prepend=-2)
    number = np.empty(order.size, np.int64)
    number[order] = np.cumsum((steps != [[0], [0], [1]]).any(axis=0)) - 1
    return number


def build_estimator(
    mission: Mission, strategy: str, sigma_nm_s2: Floats, *, bins: bool = False
) -> Estimator:
    given, links, epochs = mission.settings.budget, mission.links, mission.time_s.size
    blocks, dense = _orbits(mission, strategy, sigma_nm_s2)
    is_user, sight, own = (links.receiver == 0)[:, None], links.sight, passes(mission)
    axes = np.arange(3)
    # Each entry: a block, each link's columns in it, the partials, and whether code sees it.
    entries = [("orbit", axes, -sight * is_user, True)]
    receivers = 1 + len(given.stations)
    clocks = receivers - 1 + len(mission.gps) if given.stations else 1
    blocks.append(white("clock", ["clock"] * clocks, "m", epochs, LOOSE_M))
    # The last station's clock is the reference.
    has_clock = (links.receiver < max(receivers - 1, 1))[:, None]
    entries.append(("clock", links.receiver[:, None] * has_clock, 1.0 * has_clock, True))
    if given.stations:
        width = 3 if strategy == "geometric" else 6
        entries.append(("gps", width * links.satellite[:, None] + axes, sight, True))
        entries.append(("clock", receivers - 1 + links.satellite[:, None], -np.ones((1, 1)), True))
    elif error_m := np.hypot(given.gps_orbit_error_m, given.gps_clock_error_m):
        decay = np.exp(-mission.settings.arc.step_s / given.gps_error_tau_s) * ~first_rows(own)
        decay *= strategy != "geometric"
        block, slot = slots(PRODUCTS, epochs, links.node, own, decay, error_m**2 * (1 - decay**2))
        blocks.append(block)
        entries.append((PRODUCTS, slot[:, None], np.ones((1, 1)), True))
    kinds = data_types(mission.settings, strategy)
    if any(biased for _, biased in kinds):
        block, slot = slots(
            "bias", epochs, links.node, own, np.ones(own.size), LOOSE_M**2 * first_rows(own)
        )
        blocks.append(block)
        entries.append(("bias", slot[:, None], np.ones((1, 1)), False))
    if bins:
        constants = gauss_markov(mission.time_s, np.full(3 * epochs, _LOOSE_BIN_M), np.inf)
        blocks.append(Block(BINS, [BINS] * 3 * epochs, ["m"] * 3 * epochs, *constants))
        entries.append((BINS, 3 * links.node[:, None] + axes, -sight * is_user, True))

    layout, count = StateLayout(blocks), links.node.size
    biased = np.array([own[1] for own in kinds])[:, None]
    columns, partials = (
        np.concatenate(parts, axis=2).reshape(count * len(kinds), -1)
        for parts in zip(
            *(
                np.broadcast_arrays(
                    layout[name].start + np.atleast_2d(column)[:, None],
                    np.broadcast_to(partial, (count, partial.shape[1]))[:, None]
                    * (biased | in_code),
                )
                for name, column, partial, in_code in entries
            ),
            strict=True,
        )
    )
    growth = (
        elevation_weighting(links.elevation_rad) if given.elevation_weighting else np.ones(count)
    )
    variance = np.outer(growth, [sigma_m**2 for sigma_m, _ in kinds]).ravel()
    starts = len(kinds) * group_starts(links.node, epochs)
    rows = Rows(
        starts, columns, partials, np.zeros(variance.size), variance, np.full(variance.size, -1)
    )
    wanted = np.zeros((epochs, 3, len(layout.labels)))
    wanted[..., layout["orbit"].start + axes] = turn = orbit_axes(mission.user.nominal.state_gcrf)
    for k in range(epochs * bins):
        wanted[k][:, layout[BINS].start + 3 * k + axes] = turn[k]
    process = Process(dense, np.zeros(dense.shape[:2]), layout.decay, layout.noise)
    return Estimator(layout, process, rows, np.repeat(np.arange(count), len(kinds)), wanted)


def _orbits(mission: Mission, strategy: str, sigma_nm_s2: Floats) -> tuple[list[Block], Floats]:
    """The GPS satellites' states if they are estimated, and then the user's."""
    given, time_s, user = mission.settings.budget, mission.time_s, mission.user
    epochs, count = time_s.size, len(mission.gps) * bool(given.stations)
    blocks, steps = [], []
    if strategy == "geometric":
        blocks.append(white("gps", ["gps"] * 3 * count, "m", epochs, given.gps_position_sigma_m))
    else:
        noise = np.zeros((epochs, 6 * count))
        noise[0] = np.tile(gps_sigmas(mission.settings), count) ** 2
        blocks.append(Block("gps", ["gps"] * 6 * count, ["m"] * 6 * count, 0 * noise, noise))
        steps += [flight.nominal.steps[1][..., :6] for flight in mission.gps[:count]]
    if strategy in ("geometric", "kinematic"):
        blocks.append(white("orbit", list("xyz"), "m", epochs, LOOSE_M))
    else:
        noise_model = MotionNoise(
            mission.settings.process_noise,
            sigma_nm_s2 * (strategy == "reduced"),
            Thrust.none(epochs),
        )
        parameters = user.model.parameters[: mission.estimated]
        kept = [i for i, p in enumerate(parameters) if noise_model.prior(p)[0] > 0]
        blocks += motion_blocks(time_s, [parameters[i] for i in kept], noise_model)
        steps.append(user.nominal.steps[1][..., [*range(6), *(6 + i for i in kept)]])
    dense = np.zeros((epochs, 6 * len(steps), sum(step.shape[2] for step in steps)))
    for index, step in enumerate(steps):
        dense[:, 6 * index : 6 * index + 6, 6 * index : 6 * index + step.shape[2]] = step
    return blocks, dense


def gps_sigmas(settings: Settings) -> Floats:
    return np.repeat(
        [settings.budget.gps_position_sigma_m, settings.budget.gps_velocity_sigma_m_s], 3
    )
