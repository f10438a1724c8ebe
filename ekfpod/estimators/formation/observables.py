"""The links of all receivers of a formation, as one table on their common grid."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ekfpod.base.arrays import Bools, Bytes, Floats, Ints
from ekfpod.base.constants import SPEED_OF_LIGHT_M_S
from ekfpod.base.errors import InputError
from ekfpod.earth.time import after, describe_span
from ekfpod.estimators.arc import Arc
from ekfpod.estimators.smoother import SmootherRun
from ekfpod.measurements.observables import CODE, PHASE
from ekfpod.measurements.ranges import elevation_weighting
from ekfpod.measurements.reasons import Reason, reject
from ekfpod.measurements.signals import FREQUENCY_HZ

FEWEST_SHARED = 4
"""An epoch counts as fixed if so many satellites are."""


class Table(NamedTuple):
    """A row a link, in order of node, member and satellite. Member 0 is the reference."""

    node: Ints
    member: Ints
    satellite: Ints
    tag_s: Floats
    status: Bytes
    """(links, code or phase)"""
    number: Ints
    """Of the pass, over all members; -1 for none."""
    misfit_m: Floats
    """(links, 4): code and then phase on each frequency, less the model, the nominal clock, and
    whole cycles that are the same throughout a pass."""
    by_state: Floats
    """(links, 6): the partials by the member's own position and velocity."""
    weighting: Floats
    own_correction_m: Floats
    """What the member's own fit of its orbit adds to the nominal range."""
    code_residual_m: Floats
    """In that fit."""

    product_m2: Floats
    wander_m2_s: Floats
    step_m2: Floats

    @property
    def has_phase(self) -> Bools:
        return self.status[:, PHASE] == Reason.USED


@dataclass(frozen=True)
class Formation:
    fits: Sequence[SmootherRun]
    """Each member's own."""
    spans: Sequence[slice]
    """The part of each member's grid that all share."""
    frequency_hz: Floats
    table: Table

    @property
    def time_s(self) -> Floats:
        return self.fits[0].arc.nominal.time_s[self.spans[0]]

    @property
    def wavelength_m(self) -> Floats:
        return SPEED_OF_LIGHT_M_S / self.frequency_hz

    def nominal_gcrf(self, member: int) -> Floats:
        return self.fits[member].arc.nominal.state_gcrf[self.spans[member]]

    def reference_links(self) -> Ints:
        """For each link, the reference's link of that satellite and node, or -1."""
        table = self.table
        key, own = table.node * 10_000 + table.satellite, np.flatnonzero(table.member == 0)
        found = own[np.minimum(np.searchsorted(key[own], key), own.size - 1)]
        return np.where(key[found] == key, found, -1)


def join(fits: Sequence[SmootherRun]) -> Formation:
    arcs = [fit.screened for fit in fits]
    grids = [arc.nominal.time_s for arc in arcs]
    first_s, last_s = max(grid[0] for grid in grids), min(grid[-1] for grid in grids)
    if last_s <= first_s:
        spans = [
            describe_span(*after(a.model.earth.origin, a.nominal.time_s[[0, -1]])) for a in arcs
        ]
        raise no_common_span([arc.marker for arc in arcs], spans)
    shared = [slice(*np.searchsorted(grid, [first_s - 1e-6, last_s + 1e-6])) for grid in grids]
    # Double differences are whole only within one system and one pair of bands.
    pairs = Counter(
        p for arc in arcs for p in map(_pairs(arc).get, arc.links.tracking.satellite.tolist()) if p
    )
    band = system, second = pairs.most_common(1)[0][0]
    frequency_hz = np.array([FREQUENCY_HZ[system][1], FREQUENCY_HZ[system][second]])
    parts, passes = [], 0
    for member, (fit, span) in enumerate(zip(fits, shared, strict=True)):
        parts.append(_own_links(fit, member, span, band, frequency_hz, passes))
        passes += fit.screened.edits.passes.count
    columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
    order = np.argsort(columns[0], kind="stable")
    formation = Formation(fits, shared, frequency_hz, Table._make(c[order] for c in columns))
    _require_shared_satellites(formation)
    return formation


def _pairs(arc: Arc) -> dict[int, tuple[str, int]]:
    """Each satellite's system and second band."""
    return {s: (chr(s // 100), bands[1][0]) for s, bands in arc.links.tracking.bands.items()}


def no_common_span(markers: Sequence[str], spans: Sequence[str]) -> InputError:
    listed = "; ".join(f'"{marker}" {span}' for marker, span in zip(markers, spans, strict=True))
    return InputError(f"The receivers have no common span: {listed}. Give files of the same time.")


def _own_links(
    fit: SmootherRun,
    member: int,
    span: slice,
    band: tuple[str, int],
    frequency_hz: Floats,
    passes_before: int,
) -> Table:
    arc, run = fit.screened, fit.smoothed.run
    tracking, products, passes = arc.links.tracking, arc.links.products, arc.edits.passes
    status, wavelength_m = arc.edits.status.copy(), SPEED_OF_LIGHT_M_S / frequency_hz
    on_band = [satellite for satellite, own in _pairs(arc).items() if own == band]
    reject(status, ~np.isin(tracking.satellite, on_band)[:, None], Reason.MISSING_SIGNAL)
    # The ionosphere's state takes up what differs between the two frequencies' phase centres.
    misfit_m = tracking.signals_m - (arc.ranges.range_m + arc.clock_m[tracking.node])[:, None]
    misfit_m[:, 2:] -= arc.ranges.wind_up_cycles[:, None] * wavelength_m
    numbers, opens = np.unique(passes.number, return_index=True)
    first = opens[np.searchsorted(numbers, passes.number)]
    # A receiver clock's step in the code alone is a whole number of cycles too.
    stepped_m = passes.start_bias_m - passes.start_bias_m[first]
    cycles = np.rint(misfit_m[first, 2:] / wavelength_m) + np.rint(
        stepped_m[:, None] / wavelength_m
    )
    misfit_m[:, 2:] -= cycles * wavelength_m
    toward = -np.nan_to_num(arc.ranges.sight_gcrf)
    late_s = (arc.reception_s - arc.nominal.time_s)[tracking.node, None]
    count = tracking.node.size
    table = Table(
        tracking.node - span.start,
        np.full(count, member),
        tracking.satellite,
        tracking.tag_s,
        status,
        np.where(passes.number >= 0, passes.number + passes_before, -1),
        np.nan_to_num(misfit_m),
        np.hstack([toward, toward * late_s]),
        np.nan_to_num(elevation_weighting(arc.ranges.elevation_rad), nan=1.0),
        np.sum(toward * run.state[tracking.node, :3], axis=1),
        run.residual[CODE::2],
        products.error_variance_m2 + arc.range_error_m**2,
        products.error_rate_m2_s * (products.error_variance_m2 > 0),
        arc.links.product_steps_m2,
    )
    inside = (tracking.node >= span.start) & (tracking.node < span.stop)
    return Table._make(column[inside] for column in table)


def _require_shared_satellites(formation: Formation) -> None:
    table, markers = formation.table, [fit.arc.marker for fit in formation.fits]
    shared = np.zeros(table.node.size, dtype=bool)
    if (table.member == 0).any():
        partner = formation.reference_links()
        shared = table.has_phase & (partner >= 0) & table.has_phase[partner]
    for member, marker in enumerate(markers[1:], 1):
        most = np.bincount(table.node[shared & (table.member == member)], minlength=1).max()
        if most < 2:
            raise InputError(
                f'"{markers[0]}" and "{marker}" have no common satellites: at no epoch do both '
                "have usable phase from the same two. Give receivers that fly near each other."
            )
