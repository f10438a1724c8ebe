"""Sentinel-6A with each system, real and simulated; a phase map for the real GRACE-A day."""

from collections.abc import Iterator
from pathlib import Path

import ekfpod
from benchmarks import flight

SCENARIO = Path(__file__).parents[1] / "scenarios" / "sentinel-6a.toml"
SENTINEL = flight.DATA / "data" / "sentinel-6a-2024-011"
COPERNICUS = SENTINEL / "S6ACPOD22964.sp3.gz"
ORBITS = SENTINEL / "COD0MGXFIN_20240110000_01D_05M_ORB.SP3.gz"
ANTENNAS = flight.DATA / "formats" / "antex" / "igs20_pasa_scoa_gps.atx.gz"
CODE_ALONE = [SENTINEL / "S6A_20240110000_29M_10S_MO.rnx", ORBITS, ANTENNAS]
SYSTEMS = "gps, galileo", "gps", "galileo"
ALL = "gps, galileo, beidou"


def errors_m(
    inputs: list[Path], reference: Path = COPERNICUS, choices: tuple[str, ...] = SYSTEMS
) -> list[float]:
    """With each choice of systems."""
    return [
        ekfpod.smooth(
            inputs,
            {"spacecraft.preset": "sentinel-6a", "measurements.systems": systems},
            reference=reference,
        ).summary["reference"]["rms_3d_m"]
        for systems in choices
    ]


def system_rows(scratch: Path) -> Iterator[list[str]]:
    yield ["Sentinel-6A, cm", "all three", "GPS and Galileo", "GPS", "Galileo", "BeiDou"]
    files = ekfpod.simulate(SCENARIO, {"simulation.systems": ALL}, out=scratch)
    cases = {
        "real code, 28 min, with CODE's biases and ERP": [SENTINEL, ANTENNAS],
        "the same without those": CODE_ALONE,
        "a simulated day, 30 s clocks": [scratch],
        "the same with CODE's file alone: 5 min clocks": [
            files["observations"],
            files["antennas"],
            ORBITS,
        ],
    }
    for name, inputs in cases.items():
        is_real = ANTENNAS in inputs  # that receiver tracks no BeiDou
        found_m = errors_m(inputs, choices=SYSTEMS if is_real else (ALL, *SYSTEMS, "beidou"))
        cells = [f"{100 * error_m:.{1 + (error_m < 0.1)}f}" for error_m in found_m]
        yield [name, *(["", *cells, ""] if is_real else cells)]


def with_and_without_map(scratch: Path, made: dict, used: dict) -> list[dict]:
    ekfpod.phase_map(ekfpod.smooth(flight.DAY, flight.GRACE | made), scratch / "map.atx")
    return [
        ekfpod.smooth([flight.DAY, *more], flight.GRACE | used, reference=flight.REFERENCE).summary
        for more in ([], [scratch / "map.atx"])
    ]


def map_rows(scratch: Path) -> Iterator[list[str]]:
    yield ["GRACE-A: a map from", "used on", "post-fit phase, mm", "against JPL, cm"]
    halves = {
        "the morning": {"arc.end": "2007-03-21T12:00"},
        "the afternoon": {"arc.start": "2007-03-21T12:00"},
    }
    for made, used in (list(halves), list(halves)[::-1]):
        pair = with_and_without_map(scratch, halves[made], halves[used])
        phase = " to ".join(f"{1e3 * own['phase_rms_m']:.1f}" for own in pair)
        yield [
            made,
            used,
            phase,
            " to ".join(f"{100 * own['reference']['rms_3d_m']:.2f}" for own in pair),
        ]
