"""The force and the state of docs/development.md, as they are written there."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import ekfpod
from ekfpod.dynamics import model
from ekfpod.navigator import states

FORCE, STATE = re.findall(
    r"```python\n(.*?)```",
    (Path(__file__).parents[1] / "docs" / "development.md").read_text(),
    re.S,
)


@pytest.fixture(autouse=True)
def registries():
    forces, shared = list(model.FORCES), dict(states.SHARED)
    yield
    model.FORCES[:] = forces
    states.SHARED.clear()
    states.SHARED.update(shared)


@pytest.mark.parametrize("job", [ekfpod.filter, ekfpod.smooth, ekfpod.batch])
def test_the_worked_force_finds_a_steady_push(simulate, job):
    push = {"start": "2020-06-01T00:00", "end": "2020-06-01T03:00", "delta_v_m_s": [0, 0.0054, 0]}
    folder = simulate(manoeuvres=[push])
    exec(FORCE, {})
    summary = job(folder, {"process_noise.drag_coefficient_sigma": 0.1}).summary
    assert summary["leak"] == pytest.approx(5e-7, abs=3 * summary["leak_sigma"])
    assert summary["leak_sigma"] < 2e-8


def test_the_worked_state_finds_a_delay_of_the_code(simulated):
    plain = ekfpod.smooth(simulated)
    table = plain.measurements
    keys = zip(plain.time_gps[table["epoch"]], table["satellite"], strict=True)
    delay_m = dict(zip(keys, 0.8 * np.cos(np.radians(table["elevation_deg"])), strict=True))
    exec(STATE, {})
    navigator = ekfpod.Navigator(simulated, record=True)
    for epoch in ekfpod.epochs(simulated / "observations.rnx"):
        delayed = {
            name: {k: v + (k[0] == "C") * delay_m[epoch.time_gps, name] for k, v in own.items()}
            for name, own in epoch.observations.items()
        }
        navigator.step(replace(epoch, observations=delayed))
    step = navigator.matrices()
    assert step.x[step.names.index("group_delay")] == pytest.approx(0.8, abs=0.15)
    assert navigator.smooth().summary["code_rms_m"] < 1.01 * plain.summary["code_rms_m"]
