"""The receiver's bias between systems, and between the pairs of signals of one system.

The clock is that of the group with the most measurements. Each other group's code is first moved by
its median offset, so that editing can treat all alike; a state then estimates what is left.
"""

from dataclasses import replace

import numpy as np

from ekfpod.base.arrays import Bools, Floats, Ints
from ekfpod.measurements.editing import epoch_residuals
from ekfpod.measurements.observables import Observables
from ekfpod.measurements.reasons import Reason


def ranked_groups(links: Observables) -> tuple[list[str], Ints]:
    """The names, the fullest first but one frequency last, and each link's index among them."""
    tracking = links.tracking
    names = sorted(set(tracking.groups.values()))
    index = np.zeros(tracking.channel.max(initial=0) + 1, np.int64)
    for channel, name in tracking.groups.items():
        if channel < index.size:
            index[channel] = names.index(name)
    own = index[tracking.channel]
    usable = (links.products.status == Reason.USED) & ~np.isnan(tracking.code_m)
    counts = np.bincount(own[usable], minlength=len(names))
    dual_counts = np.bincount(own[usable & ~tracking.single], minlength=len(names))
    order = np.lexsort((-counts, -dual_counts))
    return [names[i] for i in order if counts[i]], np.argsort(order)[own]


def for_point_positions(links: Observables) -> Bools:
    """The leading group, whatever the others' biases, at each epoch at which it has enough."""
    served, node = links.products.status == Reason.USED, links.tracking.node
    leads = (ranked_groups(links)[1] == 0) & served
    return np.where(np.bincount(node, leads)[node] >= 5, leads, served)


def without_group_offsets(links: Observables, misfit_m: Floats) -> Observables:
    """`misfit_m` is of each link's code, and NaN for those to leave out."""
    (names, group), tracking = ranked_groups(links), links.tracking
    leading_m = np.where(group == 0, misfit_m, np.nan)
    apart_m = (
        misfit_m - epoch_residuals(tracking.node, leading_m, links.node_s.size)[0][tracking.node]
    )
    code_m, offsets_m = tracking.code_m.copy(), {}
    for index, name in enumerate(names[1:], 1):
        own_m = apart_m[(group == index) & ~np.isnan(apart_m)]
        offsets_m[name] = float(np.median(own_m)) if own_m.size else 0.0
        code_m[group == index] -= offsets_m[name]
    return replace(links, tracking=replace(tracking, code_m=code_m), group_offsets_m=offsets_m)
