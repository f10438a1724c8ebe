import ipywidgets
import pytest

import ekfpod


def find(widget, description):
    if getattr(widget, "description", "").startswith(description):
        return widget
    found = (find(child, description) for child in getattr(widget, "children", ()))
    return next((child for child in found if child is not None), None)


def shown(widget):
    return " ".join(c.value for c in widget.children if isinstance(c, ipywidgets.HTML))


@pytest.fixture
def widget(simulated, simulated_arc, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return ekfpod.explore(simulated_arc, reference=simulated / "truth.sp3")


def test_a_slider_changes_orbit_and_picture_and_the_saved_scenario_repeats_it(widget, simulated):
    first, picture = widget.solution, bytes(widget.children[2].value)
    find(widget, "Pin").click()
    find(widget, "along-track sigma").value = 1000
    find(widget, "correlated sigma").value = 0.002
    assert widget.solution.summary["empirical_sigma_nm_s2"] == [5, 1000, 10]
    assert ekfpod.compare(widget.solution, first)["rms_3d_m"] > 0.001
    assert bytes(widget.children[2].value) != picture
    assert "5, 10, 10" in shown(widget).partition("pinned")[2]
    find(widget, "Save").click()
    again = ekfpod.smooth([simulated, "tuned.toml"])
    assert ekfpod.compare(again, widget.solution)["max_3d_m"] < 1e-6


def test_a_file_is_replaced_only_on_the_second_press(widget, tmp_path):
    (tmp_path / "tuned.toml").write_text("mine")
    find(widget, "Save").click()
    assert "exists" in shown(widget)
    assert (tmp_path / "tuned.toml").read_text() == "mine"
    find(widget, "Save").click()
    assert "[process_noise]" in (tmp_path / "tuned.toml").read_text()


def test_a_run_that_does_not_fit_is_shown_and_tune_mends_it(simulated, white_errors):
    widget = ekfpod.explore(ekfpod.prepare(simulated, white_errors))
    find(widget, "phase sigma").value = 5e-4
    assert "Does not fit" in shown(widget)
    find(widget, "Tune").click()
    assert "Does not fit" not in shown(widget)
    assert "Kept the automatic settings" in shown(widget)
    assert find(widget, "phase sigma").value == pytest.approx(0.005, rel=0.1)
