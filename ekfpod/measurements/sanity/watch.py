"""The checks for epochs that come one at a time. They only warn, and so change no state."""

from collections import deque

import numpy as np

from ekfpod.base.errors import InputError
from ekfpod.base.journal import Journal
from ekfpod.formats.epoch import Epoch, join_epochs
from ekfpod.measurements.observables import ProductSet
from ekfpod.measurements.sanity.fits import Sky
from ekfpod.measurements.sanity.mend import diagnose
from ekfpod.measurements.sanity.steps import Finding

_KEPT = 6
_SOON_NS, _SELDOM_NS = 600 * 10**9, 7200 * 10**9
_CURE = "A navigator takes its epochs as they are: mend them, or run filter or smooth on the file."


class Watch:
    """It looks at the last few epochs: at the start, at an odd time tag, and now and then."""

    def __init__(self) -> None:
        self._epochs = deque[Epoch](maxlen=_KEPT)
        self._last_ns, self._looked_ns, self._odd_ns, self._tracked_ns = 0, 0, 0, 0
        self._said = set[str]()

    def see(self, epoch: Epoch, is_tracked: bool, given: ProductSet, journal: Journal) -> None:
        now_ns = int(epoch.time_gps.astype(np.int64))
        is_odd = 900_000 < (now_ns - self._last_ns) % 10**8 < 10**8 - 900_000
        is_odd &= now_ns - self._odd_ns > _SOON_NS
        self._epochs.append(epoch)
        self._last_ns, self._tracked_ns = now_ns, now_ns if is_tracked else self._tracked_ns
        is_lost = now_ns - self._tracked_ns > _SOON_NS
        is_due = now_ns - self._looked_ns > (_SOON_NS if is_lost else _SELDOM_NS)
        if len(self._epochs) == _KEPT and (is_odd or is_due):
            self._looked_ns, self._odd_ns = now_ns, now_ns if is_odd else self._odd_ns
            for kind, fault, _ in self._faults(Sky(given.products, given.origin)):
                if kind not in self._said:
                    self._said.add(kind)
                    journal.warn(f"{fault} {_CURE}")

    def _faults(self, sky: Sky) -> list[Finding]:
        try:
            epochs = [epoch.checked() for epoch in self._epochs]
        except InputError:
            return []  # one that the navigator skipped
        if epochs[0].values == epochs[-1].values:
            return []  # a decoder that fills the same dictionary again
        try:
            return diagnose(join_epochs(epochs, ""), sky, causal=True)[1]
        except InputError as error:
            return [Finding("refusal", str(error))]
