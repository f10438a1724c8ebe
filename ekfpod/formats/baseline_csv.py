"""``baseline.csv``: a row for each epoch and satellite."""

import csv
import functools
import io
from collections.abc import Mapping

import numpy as np

from ekfpod.base.display import inert_cell
from ekfpod.earth.time import isos

_HEAD = [
    *("time", "satellite", "dx_m", "dy_m", "dz_m", "fixed"),
    *("sigma_radial_m", "sigma_along_m", "sigma_cross_m", "satellites_fixed", "satellites_shared"),
    *(f"covariance_{pair}_m2" for pair in ("xx", "xy", "xz", "yy", "yz", "zz")),
]
COLUMNS = {
    "vector_itrf_m": (3,),
    "fixed": (),
    "sigma_rtn_m": (3,),
    "satellites_fixed": (),
    "satellites_shared": (),
    "covariance_itrf_m2": (3, 3),
}
"""Those of the table that are written, with the shape of an entry."""
_UPPER = np.triu_indices(3)
_NUMBERS = ",".join([*["%.5f"] * 3, "%d", *["%.5f"] * 3, "%d", "%d", *["%.4e"] * 6])


def format_baselines(table: Mapping[str, np.ndarray], prefix: str) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(_HEAD)
    columns = [table[prefix + name] for name in list(COLUMNS)[:-1]]
    numbers = np.column_stack([*columns, table[prefix + "covariance_itrf_m2"][:, *_UPPER]])
    names = map(functools.cache(inert_cell), table["satellite"].tolist())
    for time, name, row in zip(isos(table["time"]), names, numbers.tolist(), strict=True):
        writer.writerow([time, name, *(_NUMBERS % tuple(row)).split(",")])
    return text.getvalue()
