"""Strides against single steps, on real observations with faults."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import flight
from benchmarks.trial_inputs import Case, make
from ekfpod.estimators import from_record
from ekfpod.estimators.formation.members import Member
from ekfpod.formats.readers import read_observations
from ekfpod.formats.source import open_source
from ekfpod.formats.stored_epochs import split_epochs, stored_epochs
from ekfpod.jobs.prepare import as_parts

CASES = {
    "sparse clocks": Case("A", 2, 900, seed=1),
    "a burn": Case("A", 2, faults=("burn",), seed=4, burn_m_s=0.01),
    "gaps": Case("A", 2, faults=("10 in 90",), seed=5),
}


def member(trace):
    return Member.navigated(trace, trace.steps[0].node, 30.0)


def one_by_one(ekf, epochs):
    for selected in epochs:
        ekf.take(selected)


@pytest.fixture(scope="module", params=CASES)
def run(request, shared, tmp_path_factory):
    inputs = make(CASES[request.param], tmp_path_factory.mktemp("strides"))
    parts = as_parts(inputs.paths, inputs.settings)
    return parts, from_record.trace_navigator(parts)


def test_strides_edit_as_single_steps_do(run, monkeypatch):
    parts, trace = run
    monkeypatch.setattr(from_record, "take_in_strides", one_by_one)
    single = from_record.trace_navigator(parts)
    assert len(trace.links) < len(single.links) / 2
    found, right = member(trace), member(single)
    np.testing.assert_array_equal(found.status, right.status)
    np.testing.assert_array_equal(found.number, right.number)
    np.testing.assert_allclose(trace.kicks_m2_s2, single.kicks_m2_s2)
    np.testing.assert_allclose(found.empirical_nm_s2, right.empirical_nm_s2, rtol=0.01)
    # What is left of each signal differs by the move of the nominal orbit, and by the clock.
    moved_m = (found.nominal_gcrf - right.nominal_gcrf)[found.links.node, :3]
    left_m = (found.signals_m - right.signals_m)[:, 2] - np.sum(found.links.sight_gcrf * moved_m, 1)
    within = np.diff(left_m)[np.diff(found.links.node) == 0]
    assert np.nanmax(np.abs(within)) < 2.5e-4  # the tolerance of the time of reception


@pytest.mark.parametrize("nodes", [15, 193])
def test_a_cut_within_a_stride_changes_nothing_before_it(run, nodes):
    parts, trace = run
    settings = parts.settings.changed(arc={"end": None})
    links = replace(parts.links, node_s=parts.links.node_s[:nodes])
    cut = member(from_record.trace_navigator(parts._replace(settings=settings, links=links)))
    whole = member(trace)
    assert 10 < len(cut.nodes) < len(whole.nodes)
    pairs = [*zip(cut, whole, strict=True), *zip(cut.links, whole.links, strict=True)]
    for own, other in (pair for pair in pairs if isinstance(pair[0], np.ndarray)):
        np.testing.assert_array_equal(own, other[: len(own)])


@pytest.mark.parametrize("path", [flight.OBSERVATIONS, flight.OBSERVATIONS_B], ids=["A", "B"])
def test_stored_epochs_answer_as_those_of_a_decoder(shared, path):
    seen = read_observations(open_source(path))
    seen = seen.at_epochs(np.arange(seen.time.size) < 400)
    slips = 0
    for stored, epoch in zip(stored_epochs(seen), split_epochs(seen), strict=True):
        assert stored.checked() == epoch.checked()
        slips += len(stored.slips())
    assert slips
