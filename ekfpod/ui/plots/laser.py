"""The figure of laser residuals."""

import numpy as np

from ekfpod.analysis.laser.points import USED
from ekfpod.analysis.laser.residuals import LaserResiduals
from ekfpod.base.display import length
from ekfpod.formats.canvas import Plot, hours, panels, plot


@plot.register
def _laser(result: LaserResiduals) -> Plot:
    title = (
        f"Laser residuals: {result.summary['count']} points, {length(result.summary['rms_m'])} rms"
    )
    figure, (in_time, by_height) = panels(3.4, title, columns=2, sharey=True, width_ratios=(2, 1))
    used = np.flatnonzero(result.status == USED)
    used = used[np.argsort(result.time_gps[used])]
    time_h, residual_cm = hours(result.time_gps[used], in_time), 100 * result.residual_m[used]
    for index, code in enumerate(result.summary["stations"]):
        own, marker = result.station[used] == code, "o^sv"[index // 10 % 4]
        in_time.plot(time_h[own], residual_cm[own], marker, markersize=3, label=code)
        by_height.plot(result.elevation_deg[used][own], residual_cm[own], marker, markersize=3)
    in_time.autoscale(axis="x")
    in_time.set_ylabel("measured less modelled, cm")
    by_height.set_xlabel("elevation, degrees")
    columns = len(result.summary["stations"]) // 13 + 1
    figure.legend(loc="outside right center", title="station", frameon=False, ncols=columns)
    return figure
