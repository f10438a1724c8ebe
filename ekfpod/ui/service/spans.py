"""A span of the served orbit as SP3, OEM or CSV."""

import numpy as np

from ekfpod.base.satellites import satellite_id
from ekfpod.base.version import __version__
from ekfpod.formats.oem import format_oem
from ekfpod.formats.orbit_csv import format_orbit_csv
from ekfpod.formats.sp3 import Orbits, format_sp3, realisation
from ekfpod.formats.states import States
from ekfpod.ui.service.orbit import Orbit, as_time

_SEGMENT = "\nMETA_START"


def format_span(orbit: Orbit, nodes: np.ndarray, form: str) -> str:
    return {"sp3": _sp3, "oem": _oem, "csv": _csv}[form](orbit, nodes)


def _comments(orbit: Orbit) -> list[str]:
    return [f"ekfpod {__version__}: near-real-time orbit", f"Centre of mass of {orbit.marker}"]


def _states(orbit: Orbit, nodes: np.ndarray) -> States:
    frame = f"ITRF20{year}" if (year := realisation(orbit.frame)) else "ITRF"
    return States(orbit.marker, "EARTH", frame, "GPS", as_time(nodes["time_ns"]), nodes["state"])


def _sp3(orbit: Orbit, nodes: np.ndarray) -> str:
    """SP3 has an even grid, on which an outage is marked as missing."""
    first_ns = nodes["time_ns"][0]
    row = (nodes["time_ns"] - first_ns) // orbit.step_ns
    time = as_time(first_ns + np.arange(row[-1] + 1) * orbit.step_ns)
    table = Orbits.blank(time, np.array([satellite_id(orbit.sp3_id)]), orbit.frame)
    table.position_m[row, 0], table.velocity_m_s[row, 0] = np.hsplit(nodes["state"], 2)
    table.orbit_predicted[row, 0] = nodes["predicted"]
    return format_sp3(table, _comments(orbit))


def _oem(orbit: Orbit, nodes: np.ndarray) -> str:
    """A new segment after each outage, so that no reader interpolates across one."""
    text = ""
    for part in np.split(nodes, np.flatnonzero(np.diff(nodes["time_ns"]) > orbit.step_ns) + 1):
        comments = _comments(orbit)
        if (ahead := as_time(part["time_ns"][part["predicted"]])).size:
            comments.append(f"Predicted from {ahead[0].astype('datetime64[s]')}")
        message = format_oem(_states(orbit, part), "UNKNOWN", comments)
        text += message[message.index(_SEGMENT) :] if text else message
    return text


def _csv(orbit: Orbit, nodes: np.ndarray) -> str:
    rows = format_orbit_csv(_states(orbit, nodes), nodes["sigma_rtn_m"]).replace("nan", "")
    flags = ["predicted", *nodes["predicted"].astype(int).tolist()]
    return "".join(f"{row},{flag}\n" for row, flag in zip(rows.splitlines(), flags, strict=True))
