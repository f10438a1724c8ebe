"""Where the antenna points, told from which satellites it tracks and which it misses.

At one epoch, a plane is fitted through the directions of all satellites above the Earth's limb: it
is one for those tracked and zero for the others. It rises towards the boresight, whatever the
receiver's mask. A turn about the boresight cannot be seen.
"""

from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Floats, norm, rotate, unit
from ekfpod.base.chance import count_limit
from ekfpod.base.journal import Journal, Topic
from ekfpod.dynamics.attitude import Attitude, nadir_axes
from ekfpod.earth.frames import Earth
from ekfpod.earth.limb import limb_elevation_rad
from ekfpod.measurements.products import Products
from ekfpod.measurements.ranges import Ranges
from ekfpod.measurements.reasons import Reason
from ekfpod.measurements.receiver import Antenna
from ekfpod.measurements.tracking import Tracking

_FALSE_ALARM = 1e-6
"""For an arc whose attitude is right, even if its receiver chooses satellites at random."""
_BY_CHANCE = 0.05
"""That one such choice lies to one side so clearly that it counts."""
_APART_S, _MOST_LOOKS = 300.0, 300
"""In that time a fifth of the sky is renewed."""
_FEWEST = 8
_ASTRAY_DEG = 40.0
"""Some sixteen satellites give the boresight to about 15°."""
_STEADY = np.cos(np.radians(25.0))
_HARMLESS_BELOW = 0.25
"""Satellites an epoch. An antenna that far astray tracks about two below its stated horizon. With
so few it cannot be astray for long, and a one-sided sky is an obstruction."""


class Looks(NamedTuple):
    time_s: Floats
    state_gcrf: Floats
    boresight_gcrf: Floats
    """NaN where the satellites do not tell."""


def warn_of_pointing(
    tracking: Tracking,
    ranges: Ranges,
    products: Products,
    antenna: Antenna,
    orbit: tuple[Floats, Floats],
    journal: Journal,
) -> None:
    """`orbit` has the time and the state of each node."""
    below = float(np.mean(ranges.elevation_rad < 0))
    per_epoch = tracking.node.size / np.count_nonzero(np.bincount(tracking.node))
    if antenna.is_oriented and below * per_epoch < _HARMLESS_BELOW:
        return
    assert antenna.attitude is not None
    earth = antenna.attitude.earth
    looks = look(tracking, products, earth, *orbit)
    limit = count_limit(_FALSE_ALARM, looks.time_s.size, _BY_CHANCE)
    if not antenna.is_oriented:
        told = np.count_nonzero(~np.isnan(looks.boresight_gcrf[:, 0])) >= limit
        if told and (steady := _steady(looks, nadir_axes(looks.state_gcrf))):
            journal.warn(
                "The antenna seems to keep its direction against the orbit, so an offset along "
                "the track would shift the orbit unseen. Try spacecraft.attitude=nadir_forward "
                f"with spacecraft.antenna_boresight={steady}.",
                Topic.ATTITUDE,
            )
        return
    stated = antenna.along(looks.time_s, looks.state_gcrf).axes[:, 2]
    cosine = np.einsum("ni,ni->n", stated, looks.boresight_gcrf)
    if (astray := np.count_nonzero(cosine < np.cos(np.radians(_ASTRAY_DEG)))) >= limit:
        journal.warn(
            f"The attitude seems wrong: {below:.0%} of the tracked satellites lie below the "
            f"antenna's horizon, and at {astray} of {cosine.size} epochs examined they put its "
            f"boresight over {_ASTRAY_DEG:g}° from where it should be. {_cure(looks, earth)}",
            Topic.ATTITUDE,
        )


def look(
    tracking: Tracking, products: Products, earth: Earth, node_s: Floats, state_gcrf: Floats
) -> Looks:
    nodes, listed = np.unique(tracking.node), np.unique(tracking.satellite)
    apart_s = max(_APART_S, float(np.ptp(node_s[nodes])) / _MOST_LOOKS)
    nodes = nodes[np.unique(node_s[nodes] // apart_s, return_index=True)[1]]
    time_s, state = node_s[nodes], state_gcrf[nodes]
    sampled = products.sample(np.tile(listed, nodes.size), np.repeat(time_s, listed.size))
    places_m = sampled.state_itrf[:, :3].reshape(nodes.size, -1, 3) @ earth.gcrf_to_itrf(time_s)
    served = (sampled.status == Reason.USED).reshape(nodes.size, -1)
    boresight = np.full((nodes.size, 3), np.nan)
    for row, (node, own_m) in enumerate(zip(nodes, state[:, :3], strict=True)):
        sight = unit(places_m[row, served[row]] - own_m)
        first, last = np.searchsorted(tracking.node, [node, node + 1])
        tracked = np.isin(listed[served[row]], tracking.satellite[first:last])
        clear = sight @ unit(own_m) > np.sin(limb_elevation_rad(norm(own_m)))
        boresight[row] = _side(sight[clear], tracked[clear].astype(float))
    return Looks(time_s, state, boresight)


def _side(sight: Floats, tracked: Floats) -> Floats | float:
    if tracked.size < _FEWEST or not np.ptp(tracked):
        return np.nan
    sight, tracked = sight - sight.mean(axis=0), tracked - tracked.mean()
    slope = np.linalg.lstsq(sight, tracked, rcond=None)[0]
    explained = (sight @ slope) @ tracked / (tracked @ tracked)
    return unit(slope) if _chance(explained, tracked.size) < _BY_CHANCE else np.nan


def _chance(explained: float, count: int) -> float:
    """That three regressors explain so much of noise: the tail of Beta(3/2, (count - 4)/2)."""
    share = (np.arange(500) + 0.5) / 500
    density = np.sqrt(share) * (1 - share) ** ((count - 6) / 2)
    return float(density[share > explained].sum() / density.sum())


def _steady(looks: Looks, axes: Floats) -> str:
    """The boresight on those axes, as a setting would give it; empty if it does not stay there."""
    own = rotate(axes, looks.boresight_gcrf)
    mean = own[~np.isnan(own[:, 0])].mean(axis=0)
    if norm(mean) < _STEADY:
        return ""
    return "[{:.1f},{:.1f},{:.1f}]".format(*unit(mean).round(1) + 0.0)


def _cure(looks: Looks, earth: Earth) -> str:
    otherwise = "an attitude file, or set spacecraft.attitude=unknown."
    for law, how in (
        ("nadir_forward", "keep its direction against the orbit"),
        ("inertial", "keep its direction among the stars"),
        ("yaw_steering", "follow the Sun in yaw"),
    ):
        axes = Attitude(earth, law, np.eye(3), None).axes(looks.time_s, looks.state_gcrf)
        if not (steady := _steady(looks, axes)):
            continue
        if law == "inertial":
            return (
                f"It seems to {how}, near {steady} in GCRF. Set spacecraft.attitude=inertial with "
                f"spacecraft.inertial_quaternion, give {otherwise}"
            )
        return (
            f"It seems to {how}. Set spacecraft.attitude={law} with spacecraft.antenna_boresight "
            f"near {steady}, give {otherwise}"
        )
    return f"It follows none of the laws, and may tumble or slew. Give {otherwise}"
