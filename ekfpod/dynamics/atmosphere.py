"""Air density from NRLMSISE-00 (Picone et al. 2002), with daily indices."""

from dataclasses import dataclass

import erfa
import numpy as np

from ekfpod.base.arrays import Floats
from ekfpod.base.interpolation import interpolate
from ekfpod.dynamics.force import Track
from ekfpod.earth.time import after

# The model's finest features take minutes to cross, so it is evaluated about this often.
_SAMPLE_S = 120.0
_WGS84 = 1


@dataclass(frozen=True)
class Atmosphere:
    noon_s: Floats
    indices: Floats
    """At each noon: the flux of the day before, its 81-day mean, and the daily Ap."""

    def density_kg_m3(self, track: Track) -> Floats:
        import pymsis  # takes a tenth of a second, which a run without drag need not pay

        firsts = np.unique(track.time_s // _SAMPLE_S, return_index=True)[1]
        sample = np.union1d(firsts, [track.time_s.size - 1])
        time_s = track.time_s[sample]
        longitude, latitude, height_m = erfa.gc2gd(_WGS84, track.position_itrf_m[sample])
        flux, mean_flux, ap = (np.interp(time_s, self.noon_s, index) for index in self.indices.T)
        output = pymsis.calculate(
            after(track.earth.origin, time_s),
            np.degrees(longitude),
            np.degrees(latitude),
            np.clip(height_m / 1e3, 100.0, 5000.0),
            flux,
            mean_flux,
            np.repeat(ap[:, None], 7, axis=1),
            version=0,
        )
        log_density = np.log(output.reshape(sample.size, -1)[:, :1].astype(float))
        return np.exp(interpolate(time_s, log_density, track.time_s)[:, 0])
