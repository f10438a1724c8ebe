import datetime
from pathlib import Path

import pytest

from docs.scenario_page import PAGE, render
from ekfpod import InputError
from ekfpod.base.journal import Journal
from ekfpod.jobs.inputs.gather import gather
from ekfpod.scenario.layers import combine, make_layer, parse_assignments, read_toml
from ekfpod.scenario.options import as_json
from ekfpod.scenario.settings import Settings

SCENARIOS = Path(__file__).parents[2] / "scenarios"


def settings_of(*assignments, files=()):
    return gather(files, parse_assignments(assignments), Journal())[0]


def written(path, text):
    path.parent.mkdir(exist_ok=True)
    path.write_text(text)
    return path


def test_later_scenarios_override_earlier_ones_and_set_overrides_all(tmp_path):
    first = written(
        tmp_path / "a.toml", "[arc]\nstep_s = 10\n[spacecraft]\nmass_kg = 1\nsp3_id = 'L09'"
    )
    second = written(tmp_path / "no suffix", "spacecraft.mass_kg = 2\narc.step_s = 20")
    settings = settings_of("arc.step_s=60", "spacecraft.preset=grace", files=[first, second])
    assert (settings.arc.step_s, settings.spacecraft.mass_kg) == (60, 2)
    assert (settings.spacecraft.sp3_id, settings.spacecraft.drag_area_m2) == ("L09", 1)


def test_values_are_toml_or_else_bare_strings():
    settings = settings_of(
        "process_noise.tau_s=900",
        "process_noise.sigma_nm_s2=[1, 2, 3.5]",
        "measurements.mode=graphic",
        "measurements.code_sigma_m=auto",
        "arc.start=2007-03-21",
        "arc.end=2007-03-21 12:30",
    )
    assert settings.process_noise.tau_s == (900, 900, 900)
    assert settings.process_noise.sigma_nm_s2 == (1, 2, 3.5)
    assert (settings.measurements.mode, settings.measurements.code_sigma_m) == ("graphic", None)
    assert settings.arc.end - settings.arc.start == datetime.timedelta(hours=12.5)


def test_paths_are_relative_to_their_scenario_and_take_variables(tmp_path, monkeypatch):
    monkeypatch.setenv("FIELD", "egm")
    written(tmp_path / "sub/mine.toml", "mass_kg = 7")
    text = 'reference = "${UNSET:-x}/o.sp3"\ndynamics.gravity_file = "$FIELD.gfc"\n'
    text += 'spacecraft.preset = "mine.toml"'
    settings = settings_of(files=[written(tmp_path / "sub/s.toml", text)])
    assert settings.dynamics.gravity_file == tmp_path / "sub/egm.gfc"
    assert (settings.reference, settings.spacecraft.mass_kg) == (tmp_path / "sub/x/o.sp3", 7)


def test_an_antenna_offset_of_ones_own_replaces_both_of_the_presets():
    craft = settings_of(
        "spacecraft.preset=grace", "spacecraft.antenna_offset_m=[0,0,-1]"
    ).spacecraft
    assert (craft.antenna_offset_m, craft.antenna_l1_offset_m) == ((0, 0, -1), None)


def test_scenarios_that_list_each_other_are_read_once(tmp_path):
    written(tmp_path / "b.toml", 'inputs = ["a.toml", "."]\narc.step_s = 20')
    first = written(tmp_path / "a.toml", 'inputs = ["b.toml"]\narc.step_s = 10')
    assert settings_of(files=[first]).arc.step_s == 10


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("proces_noise.tau_s=5", 'did you mean "process_noise.tau_s"'),
        ("process_noise.sigma=5", 'did you mean "process_noise.sigma_nm_s2"'),
        ("process_noise=5", "is a section"),
        ("process_noise.sigma_nm_s2=[5,-1,3]", "sigma_nm_s2 = .* greater than or equal to 0"),
        ("process_noise.tau_s=[1,2]", "three numbers"),
        ("process_noise.tau_s=nan", "finite"),
        ("arc.step_s=true", "valid number"),
        ("arc.start=2007-03-21T00:00:00Z", "GPS time"),
        ("arc.start=yesterday", "such as 2007"),
        ("measurements.mode=triple", "'graphic'"),
        ("spacecraft.preset=gracee", "one of: cubesat, grace"),
        ("spacecraft.preset=5", "path in quotes"),
        ("manoeuvres=[{end=2007-03-21}]", "start: Field required"),
        ("manoeuvres=[{start=2007-03-22,end=2007-03-21}]", "should not end before it starts"),
        ("reference=$NOT_SET_ANYWHERE/x", "NOT_SET_ANYWHERE, which is not set"),
        ("format_version=99", "Upgrade ekfpod"),
        ("arc.step_s", "KEY=VALUE"),
    ],
)
def test_a_bad_setting_names_its_cause_and_cure(assignment, message):
    with pytest.raises(InputError, match=message):
        settings_of(assignment)


def test_an_error_in_a_scenario_names_the_file(tmp_path):
    with pytest.raises(InputError, match=r"s\.toml: spacecraft\.mass_kg = -1"):
        settings_of(files=[written(tmp_path / "s.toml", "[spacecraft]\nmass_kg = -1")])
    with pytest.raises(InputError, match=r"s\.toml is not valid TOML.*line 2"):
        settings_of(files=[written(tmp_path / "s.toml", "[spacecraft]\nmass_kg = = 1")])


@pytest.mark.parametrize("path", sorted(SCENARIOS.glob("*.toml")), ids=lambda path: path.name)
def test_shipped_scenarios_are_valid(path):
    layer = make_layer(path.name, read_toml(path), path.parent)
    assert combine([layer]).format_version == layer.values["format_version"] == 1


def test_the_reference_page_is_current():
    assert PAGE.read_text() == render(), "run: make docs"


@pytest.mark.parametrize("path", sorted(SCENARIOS.glob("*.toml")), ids=lambda path: path.name)
def test_the_short_cuts_around_pydantic_give_what_it_gives(path):
    settings = combine([make_layer(path.name, read_toml(path), path.parent)])
    dumped = settings.model_dump(mode="json")
    assert as_json(settings) == dumped
    assert as_json(Settings.model_validate(dumped)) == dumped
