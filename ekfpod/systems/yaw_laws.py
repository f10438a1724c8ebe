"""How navigation satellites yaw where the Sun stands too near their zenith or nadir to follow.

The nominal law keeps +X towards the Sun, so it swings by up to half a turn at each noon and
midnight. Each law here tells the swing from the present state alone, and so needs no history.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ekfpod.base.arrays import Bools, Floats
from ekfpod.base.constants import EARTH_RADIUS_M

LOW_SUN_RAD = np.radians(15.0)
"""With the Sun further from the orbit's plane, every law is the nominal one."""
_SUN_RADIUS_RAD = np.radians(0.267)
_SIDE_UNKNOWN_RAD = np.radians(0.1)
"""Nearer to the plane, the satellite may see the Sun on the other side, and turn the other way."""
_REVERSAL_UNKNOWN_RAD = np.radians(0.2)
"""Block IIF's limit has been put at -0.5°, -0.7° and -0.9°."""


class Passage(NamedTuple):
    """A row for each satellite's way past its nearest noon or midnight."""

    past_rad: Floats
    """Along the orbit; negative before it."""
    at_night: Bools
    beta_rad: Floats
    """The Sun's height above the orbit's plane, at that noon or midnight."""
    radius_m: Floats
    """Also there."""
    rate_rad_s: Floats
    climb: Floats
    """The radial speed over the transverse one."""

    def nominal_rad(self, past_rad: Floats) -> Floats:
        """The swing: it rises from about -90° to 90°, and is zero with +X across the track."""
        return np.arctan2(np.sin(past_rad), np.tan(np.abs(self.beta_rad)))

    def since_s(self, past_rad: Floats) -> Floats:
        angle = self.past_rad - past_rad
        return angle * (1 - self.climb * angle) / self.rate_rad_s

    @property
    def side_unknown(self) -> Bools:
        return np.abs(self.beta_rad) < _SIDE_UNKNOWN_RAD

    @property
    def shadow_rad(self) -> Floats:
        """Half the way through the umbra; zero where there is none."""
        cone = np.arcsin(EARTH_RADIUS_M / self.radius_m) - _SUN_RADIUS_RAD
        return np.arccos(np.minimum(np.cos(cone) / np.cos(self.beta_rad), 1.0)) * self.at_night


Swing = tuple[Floats, Bools]
"""The swing, NaN where it is the nominal one, and where it is in doubt."""


class Law(Protocol):
    def __call__(self, way: Passage) -> Swing: ...


@dataclass(frozen=True)
class CatchUp:
    """It falls behind where the law outruns its wheels, and turns at their limit (Kouba 2009)."""

    rate_deg_s: float
    bias_deg: float = 0.0
    """With beta between zero and this, a bias of its Sun sensor sends it the other way round."""

    def __call__(self, way: Passage) -> Swing:
        rate, bias = np.radians([self.rate_deg_s, self.bias_deg])
        height = np.abs(way.beta_rad)
        room = way.rate_rad_s / rate - height
        start = -np.sqrt(height * np.maximum(room, 0.0))
        begun, turned = (room > 0) & (way.past_rad > start), rate * way.since_s(start)
        first, now = way.nominal_rad(start), way.nominal_rad(way.past_rad)
        contrary = (way.beta_rad * bias > 0) & (height < abs(bias))
        direct, around = (begun & (turned < due) for due in (now - first, 2 * np.pi - now + first))
        swing = first + np.where(contrary, -turned, turned)
        unknown = np.abs(way.beta_rad - bias) < _REVERSAL_UNKNOWN_RAD if bias else way.side_unknown
        return np.where(np.where(contrary, around, direct), swing, np.nan), unknown & around


@dataclass(frozen=True)
class EvenInShadow:
    """One steady rate leads from the nominal yaw at entry to that at exit (Dilssner 2010)."""

    by_day: CatchUp

    def __call__(self, way: Passage) -> Swing:
        (swing, doubt), half = self.by_day(way), way.shadow_rad
        dark = np.abs(way.past_rad) < half
        even = way.nominal_rad(half) * way.past_rad / np.where(dark, half, 1.0)
        return (
            np.where(way.at_night, np.where(dark, even, np.nan), swing),
            np.where(way.at_night, dark & way.side_unknown, doubt),
        )


@dataclass(frozen=True)
class SpinInShadow:
    """Blind, it spins at its limit the way that its bias points, and then turns back (Kouba 2009).

    A tenth more or less in the rate is 40° at the exit, and may reverse the way back.
    """

    by_day: CatchUp

    def __call__(self, way: Passage) -> Swing:
        (swing, doubt), half = self.by_day(way), way.shadow_rad
        rate = np.radians(self.by_day.rate_deg_s)
        spin = np.where(way.beta_rad * self.by_day.bias_deg > 0, rate, -rate)
        dark, lit_s = np.abs(way.past_rad) < half, np.maximum(way.since_s(half), 0.0)
        spun = way.nominal_rad(-half) + spin * (way.since_s(-half) - lit_s)
        behind = wrapped(way.nominal_rad(half) - spun)
        gained = way.nominal_rad(way.past_rad) - way.nominal_rad(half)
        after = (half > 0) & (way.past_rad >= half)
        back = after & (rate * lit_s < np.abs(behind) + np.sign(behind) * gained)
        at_night = np.where(dark | back, spun + np.sign(behind) * rate * lit_s, np.nan)
        return (
            np.where(way.at_night, at_night, swing),
            np.where(way.at_night, dark | back | (after & (rate * lit_s < np.pi)), doubt),
        )


@dataclass(frozen=True)
class LiftedSun:
    """It follows a made-up Sun, which rises smoothly to `beta_deg` at noon and midnight."""

    beta_deg: float
    reach_deg: float

    def __call__(self, way: Passage) -> Swing:
        least, reach = np.sin(np.radians([self.beta_deg, self.reach_deg]))
        ahead, aside = np.sin(way.past_rad) * np.cos(way.beta_rad), np.sin(np.abs(way.beta_rad))
        inside = (np.abs(ahead) < reach) & (aside < least)
        lifted = aside + (least - aside) * (1 + np.cos(np.pi * ahead / reach)) / 2
        return np.where(inside, np.arctan2(ahead, lifted), np.nan), inside & way.side_unknown


@dataclass(frozen=True)
class Cosine:
    """With the Sun below `beta_deg`, half a cosine leads from -`reach_deg` to +`reach_deg`."""

    beta_deg: float
    reach_deg: float
    period_s: float
    """Of the cosine. It suits the orbit that was planned; in another, the turn's end is unknown."""

    def __call__(self, way: Passage) -> Swing:
        least, reach = np.radians([self.beta_deg, self.reach_deg])
        inside = (np.abs(way.past_rad) < reach) & (np.abs(way.beta_rad) < least)
        swing = way.nominal_rad(reach) * np.sin(np.pi / 2 * way.past_rad / reach)
        misfits = np.abs(way.rate_rad_s * self.period_s / (4 * reach) - 1) > 0.05
        return np.where(inside, swing, np.nan), inside & (way.side_unknown | misfits)


@dataclass(frozen=True)
class HeldSun:
    """All round the orbit, it steers as though the Sun were no lower than `beta_deg`.

    It changes sides up to half an orbit after the Sun does, in which beta moves by 0.2°.
    """

    beta_deg: float

    def __call__(self, way: Passage) -> Swing:
        least, height = np.radians(self.beta_deg), np.abs(way.beta_rad)
        swing = np.arctan2(np.sin(way.past_rad), np.tan(least))
        return np.where(height < least, swing, np.nan), height < 3 * _SIDE_UNKNOWN_RAD


@dataclass(frozen=True)
class Unknown:
    """The nominal yaw, in doubt wherever one of the other laws would leave it."""

    blind_in_shadow: bool

    def __call__(self, way: Passage) -> Swing:
        turns = (np.abs(way.beta_rad) < np.radians(5.8)) & (np.abs(way.past_rad) < np.radians(15))
        dark = self.blind_in_shadow & (np.abs(way.past_rad) < way.shadow_rad)
        return np.full(turns.size, np.nan), turns | dark


def wrapped(angle_rad: Floats) -> Floats:
    return (angle_rad + np.pi) % (2 * np.pi) - np.pi
