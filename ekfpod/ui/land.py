"""Natural Earth's land, from the package of Earth models."""

import struct

import numpy as np

from ekfpod.base.arrays import Floats
from ekfpod.base.packaged import packaged

_LAND = "cartopy/shapefiles/natural_earth/physical/ne_110m_land.shp"


def land_rings_deg() -> list[Floats]:
    """Each ring has a row of longitude and latitude for each point."""
    shapes = packaged(_LAND).read_bytes()
    rings, at = [], 100
    # A record is its number and length, a type and a box, two counts, the rings' starts and points.
    while at < len(shapes):
        parts, points = struct.unpack_from("<2i", shapes, at + 44)
        starts = np.frombuffer(shapes, "<i4", parts, at + 52)
        degrees = np.frombuffer(shapes, "<f8", 2 * points, at + 52 + 4 * parts).reshape(-1, 2)
        rings += np.split(degrees, starts[1:])
        at += 52 + 4 * parts + 16 * points
    return rings
