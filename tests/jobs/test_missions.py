"""Galileo, pairs of signals, code biases, the transmitters' yaw, presets and phase maps."""

import numpy as np
import pytest
import sidereon
from typer.testing import CliRunner

import ekfpod
from benchmarks import flight, missions
from ekfpod.analysis.simulation import receiver
from ekfpod.base.satellites import satellite_id, satellite_name
from ekfpod.earth.time import format_dates
from ekfpod.formats.antex import read_antennas
from ekfpod.formats.observations import join_observations
from ekfpod.formats.rinex_obs import read_observations
from ekfpod.formats.rinex_obs_text import format_observations
from ekfpod.formats.series import quaternions_of
from ekfpod.formats.source import open_source
from ekfpod.formats.sp3 import read_sp3
from ekfpod.formats.states import earth_around
from ekfpod.measurements import yaw
from ekfpod.measurements.phase_map import PhaseMap
from ekfpod.scenario.layers import shipped_presets
from ekfpod.systems.yaw_laws import CatchUp, Unknown
from ekfpod.ui.cli.commands import app

BOTH = ["gps", "galileo"]


def solve(folder, *more, **settings):
    return ekfpod.smooth([folder, *more], settings, reference=folder / "truth.sp3").summary


def test_real_sentinel_6a_code_gives_its_orbit_within_a_metre(shared):
    assert max(missions.errors_m([missions.SENTINEL, missions.ANTENNAS])) < 1.0


def test_the_real_biases_explain_most_of_what_the_real_code_has(shared):
    plain, corrected = (
        ekfpod.prepare(inputs, {"spacecraft.preset": "sentinel-6a", "measurements.systems": "G"})
        for inputs in (missions.CODE_ALONE, [missions.SENTINEL, missions.ANTENNAS])
    )
    spreads_m = [np.nanstd(arc.observed_less_nominal()[:, 0]) for arc in (plain, corrected)]
    assert spreads_m[1] < 0.8 * spreads_m[0]


def test_galileo_improves_a_simulated_day_on_real_orbits(shared, tmp_path, monkeypatch):
    monkeypatch.setenv("EKFPOD_DATA", str(shared))
    ekfpod.simulate(missions.SCENARIO, out=tmp_path)
    both, gps, galileo = missions.errors_m([tmp_path])
    assert both < gps < 0.02
    assert galileo < 0.02


@pytest.mark.parametrize("bias_m", [12.0, -3000.0])
def test_the_inter_system_bias_is_found_whatever_its_size(simulate, bias_m):
    folder = simulate(systems=BOTH, inter_system_bias_m=bias_m)
    for job in (ekfpod.smooth, ekfpod.batch):
        summary = job(folder, reference=folder / "truth.sp3").summary
        ((name, found_m),) = summary["inter_system_bias_m"].items()
        assert found_m == pytest.approx(bias_m if name.startswith("Galileo") else -bias_m, abs=0.1)
        assert summary["reference"]["rms_3d_m"] < 0.015


def test_few_channels_of_each_system_make_an_orbit_together(simulate):
    assert solve(simulate(systems=BOTH, channels=3))["reference"]["rms_3d_m"] < 0.05


def test_each_satellite_gets_its_own_pair_of_signals(simulate):
    on_l2, on_l5 = (simulate(gps_second_band=band) for band in (2, 5))
    assert solve(on_l5)["reference"]["rms_3d_m"] < 0.015
    first, second = (read_observations(open_source(f / "observations.rnx")) for f in (on_l2, on_l5))
    mixed = join_observations(
        [first.take(first.satellite % 3 > 0), second.take(second.satellite % 3 == 0)]
    )
    (on_l2 / "observations.rnx").write_text(format_observations(mixed, []))
    summary = solve(on_l2)
    assert list(summary["signals"]) == ["GPS C1W C2W", "GPS C1C C5Q"]
    assert summary["reference"]["rms_3d_m"] < 0.015


def test_what_cannot_be_used_is_skipped_with_a_count(simulate):
    folder = simulate(systems=BOTH)
    path = folder / "observations.rnx"
    text = path.read_text()
    count = text.count("\nE") - 1
    path.write_text(text.replace("\nE", "\nR"))
    assert (
        f"Skipped {count} GLONASS records: that system is not supported." in solve(folder)["notes"]
    )
    path.write_text(text)
    clocks = (folder / "gps.clk").read_text().splitlines(keepends=True)
    (folder / "gps.clk").write_text("".join(c for c in clocks if not c.startswith("AS E")))
    summary = solve(folder)
    assert any(note.startswith(f"Skipped {count} Galileo records") for note in summary["notes"])
    assert list(summary["signals"]) == ["GPS C1W C2W"]


def write_orbex(path, orbits, yaw_rad):
    """Every satellite, turned from its nominal yaw by that angle."""
    earth, time_s = earth_around(orbits.time)
    sun = np.einsum("nij,nj->ni", earth.gcrf_to_itrf(time_s), earth.sun_gcrf_m(time_s))
    lines = [
        "%=ORBEX  0.09",
        " TIME_SYSTEM         GPS",
        " FRAME_TYPE          ECEF",
        "+EPHEMERIS/DATA",
    ]
    for date, position, own_sun in zip(
        format_dates(orbits.time, "{} {} {} {} {} {}"), orbits.position_m, sun, strict=True
    ):
        z = -position / np.linalg.norm(position, axis=1)[:, None]
        y = np.cross(z, own_sun)
        y /= np.linalg.norm(y, axis=1)[:, None]
        x = np.cos(yaw_rad) * np.cross(y, z) + np.sin(yaw_rad) * y
        to_body = quaternions_of(np.stack([x, np.cross(z, x), z], axis=1)) * [1, -1, -1, -1]
        lines.append(f"## {date} {len(z)}")
        lines += [
            f" ATT {satellite_name(s)}{4:15} " + " ".join(map(str, q))
            for s, q in zip(orbits.satellite, to_body, strict=True)
        ]
    path.write_text("\n".join([*lines, "-EPHEMERIS/DATA\n"]))
    return path


def test_orbex_gives_the_yaw(simulate, monkeypatch, tmp_path):
    def aside(_, sent, *__):
        return [
            sent._replace(sun_gcrf_m=np.cross(-sent.state_gcrf[:, :3], sent.sun_gcrf_m) / 2.6e7)
        ]

    monkeypatch.setattr(receiver, "with_yaw", aside)
    folder = simulate()
    orbex = write_orbex(tmp_path / "yaw.obx", read_sp3(open_source(folder / "gps.sp3")), np.pi / 2)
    assert (
        solve(folder, orbex)["reference"]["rms_3d_m"]
        < 0.015
        < 0.03
        < solve(folder)["reference"]["rms_3d_m"]
    )


def test_turns_are_followed_and_those_of_an_unknown_block_do_little_harm(simulate, monkeypatch):
    folder = simulate(settings={"arc.start": "2020-03-20", "arc.end": "2020-03-20T12:00"})
    known = solve(folder)
    monkeypatch.setattr(yaw, "law_of", lambda *_: Unknown(blind_in_shadow=True))
    wary = solve(folder)
    monkeypatch.setattr(yaw, "law_of", lambda *_: CatchUp(1e3))
    trusting = solve(folder)
    assert wary["yaw_in_doubt"] > max(200, 2 * known["yaw_in_doubt"])
    errors_m = [own["reference"]["rms_3d_m"] for own in (known, wary, trusting)]
    assert max(errors_m[:2]) < min(0.008, 0.9 * errors_m[2])


@pytest.mark.parametrize("name", shipped_presets())
def test_each_preset_gives_an_orbit(tmp_path, name):
    settings = {"spacecraft.preset": name.upper(), "arc.end": "2020-06-01T03:00"}
    files = ekfpod.simulate((), settings, out=tmp_path)
    files["scenario"].unlink()
    summary = solve(tmp_path, **settings)
    assert summary["reference"]["rms_3d_m"] < 0.025
    is_nominal = name in ("cubesat", "swarm")
    assert ["only nominal" in own for own in summary["warnings"]] == [True] * is_nominal


def test_with_no_preset_the_defaults_are_stated_and_the_radial_offset_can_be_found(shared):
    settings = {"spacecraft.antenna_offset_sigma_m": [0, 0, 1]}
    summary = ekfpod.smooth(flight.DAY, settings, reference=flight.REFERENCE).summary
    assert any("500 kg" in note for note in summary["notes"])
    assert summary["antenna_offset_m"][2] == pytest.approx(-0.414, abs=0.02)
    assert summary["reference"]["rms_3d_m"] < 0.03


def test_a_phase_map_is_recovered_from_several_arcs_and_applied(simulate, tmp_path):
    days = [
        simulate(seed=seed, phase_map_m=0.008, settings={"arc.end": "2020-06-01T12:00"})
        for seed in (1, 2, 3)
    ]
    atx = tmp_path / "map.atx"
    for more in ([], [atx]):
        for index, day in enumerate(days[:2]):
            ekfpod.smooth([day, *more], out=tmp_path / "runs" / str(index))
        result = CliRunner().invoke(app, ["phasemap", str(tmp_path / "runs"), "--out", str(atx)])
        assert "arcs 2," in result.stdout, result.stderr
    (entry,) = read_antennas(open_source(atx))
    angles = np.random.default_rng(0).uniform([0.3, 0], [1.4, 6.28], (500, 2)).T
    found_m = PhaseMap(entry.read(), {7101: ((1, 2.5), (2, -1.5))}).range_m(
        np.full(500, 7101), *angles
    )
    # What is constant along the passes goes into their biases, and does no harm.
    assert np.std(found_m - 0.008 * receiver.made_up_pattern(*angles)) < 0.55 * 0.008
    without, mapped = solve(days[2]), solve(days[2], atx)
    assert mapped["reference"]["rms_3d_m"] < 0.5 * without["reference"]["rms_3d_m"]
    # Left free, the products' range errors take up the pattern that is not modelled.
    assert mapped["range_error_m"] < 0.5 * without["range_error_m"]
    held = solve(days[2], **{"products.range_error_m": 0})
    assert mapped["phase_rms_m"] < 0.97 * held["phase_rms_m"]


def test_a_map_from_the_real_morning_fits_the_real_afternoon(shared, tmp_path):
    halves = {"arc.end": "2007-03-21T12:00"}, {"arc.start": "2007-03-21T12:00"}
    without, mapped = missions.with_and_without_map(tmp_path, *halves)
    assert mapped["phase_rms_m"] < 0.97 * without["phase_rms_m"]


def test_a_receivers_calibration_equals_sidereons_and_must_exist(shared, simulated):
    path = shared / "formats/antex/TROSAR25.R4__LEIT_2020_09_23.atx"
    text = path.read_text()
    (entry,) = read_antennas(open_source(path))
    antex = sidereon.load_antex(text.encode())
    theirs = antex.antenna(antex.antenna_ids[0])
    ours = PhaseMap(entry.read(), {satellite_id("J01"): ((5, 1.0),)})
    for zenith, azimuth in np.random.default_rng(0).uniform(0, [90, 360], (20, 2)):
        z, a = np.radians([zenith, azimuth])
        toward = np.sin(z) * np.cos(a), np.sin(z) * np.sin(a), np.cos(z)
        expected_m = theirs.pcv("J05", zenith, azimuth) - np.dot(theirs.pco("J05"), toward)
        assert ours.range_m(
            np.array([satellite_id("J01")]), np.array([np.pi / 2 - z]), np.array([a])
        )[0] == pytest.approx(expected_m, abs=1e-7)
    with pytest.raises(ekfpod.InputError, match=r'"nonesuch".*TROSAR25'):
        ekfpod.smooth([simulated, path], {"spacecraft.antenna": "nonesuch"})
    assert "Set spacecraft.antenna" in ekfpod.smooth([simulated, path]).summary["warnings"][0]
