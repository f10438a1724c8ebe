"""What the report says of the orbit itself, and of the spacecraft that flew it."""

from typing import Any, NamedTuple

import erfa
import numpy as np

from ekfpod.base.arrays import Floats, norm, runs, unit
from ekfpod.base.constants import EARTH_GM_M3_S2
from ekfpod.earth.shadow import sunlit_fraction
from ekfpod.estimators.solution import Solution
from ekfpod.formats.canvas import BAND, BLUE, Plot, hours, legend, panels
from ekfpod.formats.states import earth_around

Table = tuple[tuple[str, ...], ...]
_WGS84 = 1


class Elements(NamedTuple):
    """Osculating, in GCRF."""

    semi_major_axis_m: Floats
    eccentricity: Floats
    inclination_deg: Floats
    node_deg: Floats

    @classmethod
    def of(cls, state_gcrf: Floats) -> "Elements":
        r, v = np.hsplit(state_gcrf, 2)
        momentum = np.cross(r, v)
        x, y, z = momentum.T
        return cls(
            1 / (2 / norm(r) - norm(v) ** 2 / EARTH_GM_M3_S2),
            norm(np.cross(v, momentum) / EARTH_GM_M3_S2 - unit(r)),
            np.degrees(np.arctan2(np.hypot(x, y), z)),
            np.degrees(np.arctan2(x, -y)) % 360,
        )


class Geometry(NamedTuple):
    """At each epoch; NaN where there is no position."""

    altitude_m: Floats
    """Above the WGS 84 ellipsoid."""
    elements: Elements
    beta_deg: Floats
    """The Sun's angle above the orbit's plane."""
    eclipses: list[tuple[int, int]]
    """The first and the last epoch at which over half of the Sun is hidden."""

    @classmethod
    def of(cls, solution: Solution) -> "Geometry":
        earth, time_s = earth_around(solution.time_gps)
        state = solution.estimates[solution.summary["estimate"]].state[:, :6]
        known, sun_m = np.isfinite(state).all(axis=1), earth.sun_gcrf_m(time_s)
        altitude_m = np.full(known.size, np.nan)
        altitude_m[known] = erfa.gc2gd(_WGS84, solution.position_itrf_m[known])[2]
        lit = np.interp(time_s, time_s[known], sunlit_fraction(state[known, :3], sun_m[known]))
        sine = np.einsum("ni,ni->n", unit(np.cross(state[:, :3], state[:, 3:])), unit(sun_m))
        return cls(altitude_m, Elements.of(state), np.degrees(np.arcsin(sine)), runs(lit < 0.5))


def shade_eclipses(axes: Any, time_h: Floats, geometry: Geometry) -> None:
    spans = [(time_h[first], time_h[last] - time_h[first]) for first, last in geometry.eclipses]
    if spans:
        place = axes.get_xaxis_transform()
        axes.broken_barh(
            spans, (0, 1), transform=place, color=BAND, linewidth=0, zorder=0, label="eclipse"
        )


def altitude_and_elements(solution: Solution, geometry: Geometry) -> Plot:
    figure, grid = panels(5.6, rows=4, sharex=True)
    time_h, elements = hours(solution.time_gps, grid[-1]), geometry.elements
    series = {
        "altitude, km": geometry.altitude_m / 1e3,
        "semi-major\naxis, km": elements.semi_major_axis_m / 1e3,
        "eccentricity": elements.eccentricity,
        "inclination,\ndegrees": elements.inclination_deg,
    }
    for axes, (label, values) in zip(grid, series.items(), strict=True):
        axes.plot(time_h, values, color=BLUE, linewidth=0.9)
        axes.set_ylabel(label)
        axes.ticklabel_format(axis="y", useOffset=False)
        shade_eclipses(axes, time_h, geometry)
    if geometry.eclipses:
        legend(grid[0])
    figure.align_ylabels()
    return figure


def orbit_table(solution: Solution, geometry: Geometry) -> Table:
    axis_m, eccentricity, inclination_deg, node_deg = geometry.elements
    known = np.isfinite(axis_m)
    series = (
        ("altitude, km", geometry.altitude_m[known] / 1e3, 1),
        ("semi-major axis, km", axis_m[known] / 1e3, 3),
        ("period, minutes", np.pi / 30 * np.sqrt(np.abs(axis_m[known]) ** 3 / EARTH_GM_M3_S2), 2),
        ("eccentricity", eccentricity[known], 5),
        ("inclination, degrees", inclination_deg[known], 3),
        ("ascending node, degrees", np.unwrap(node_deg[known], period=360), 3),
        ("Sun above the orbit's plane, degrees", geometry.beta_deg[known], 1),
    )
    rows = [
        (name, *(f"{value:.{digits}f}" for value in (own.min(), own.mean(), own.max())))
        for name, own, digits in series
    ]
    return (("", "least", "mean", "greatest"), *rows)


def eclipses_in_words(solution: Solution, geometry: Geometry) -> str:
    if not geometry.eclipses:
        return "There is no eclipse."
    epochs = np.array([last - first + 1 for first, last in geometry.eclipses])
    return (
        f"Eclipses: {epochs.size}, of up to {epochs.max() * solution.summary['step_s'] / 60:.0f} "
        f"minutes, and {epochs.sum() / solution.time_gps.size:.0%} of the arc."
    )


def spacecraft_table(solution: Solution) -> Table:
    summary, craft = solution.summary, solution.settings["spacecraft"]
    law = summary.get("attitude", "nadir_forward")

    def row(name: str, vector: Any, digits: int = 4) -> tuple[str, ...]:
        return (name, *(f"{value:.{digits}f}" for value in vector))

    rows: list[tuple[str, ...]] = [(f"attitude: {law.replace('_', ' ')}", "X", "Y", "Z")]
    given_m = craft.get("antenna_offset_m")
    if given_m or not craft.get("antenna_l1_offset_m"):
        rows.append(
            row(f"antenna offset, {'given' if given_m else 'not given'}, m", given_m or [0] * 3)
        )
    if first_m := craft.get("antenna_l1_offset_m"):
        rows.append(row("antenna offset for L1 alone, given, m", first_m))
    if used_m := summary.get("antenna_offset_m"):
        rows.append(row("antenna offset, as estimated and used, m", used_m))
        rows.append(row("its formal sigma (zero where held), m", summary["antenna_offset_sigma_m"]))
    if law != "unknown":
        rows.append(row("boresight", craft["antenna_boresight"], 2))
    return tuple(rows)


def spacecraft_in_words(solution: Solution) -> str:
    craft, law = solution.settings["spacecraft"], solution.summary.get("attitude")
    if law == "unknown":
        return (
            "The attitude is unknown, so only the offset's length counts, as an error. Elevations "
            "on this page are above the local horizon."
        )
    if law == "inertial":
        return f"In the body frame, which is held at the quaternion {craft['inertial_quaternion']}."
    source = "attitude files give" if law == "measured" else "a law gives"
    return f"In the body frame, which {source}. Offsets run from the centre of mass."
