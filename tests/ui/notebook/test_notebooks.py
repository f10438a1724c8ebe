import shutil
from pathlib import Path

import nbclient
import nbformat
import pytest

ROOT = Path(__file__).parents[3]
NOTEBOOKS = sorted(path.name for path in (ROOT / "notebooks").glob("*.ipynb"))
SIMULATED, FLOWN = (
    f'scenario = "{name}"' for name in ("simulated.toml", "../scenarios/grace-a-2007-080.toml")
)


CASES = [(name, False) for name in NOTEBOOKS]
CASES += [("1-first-orbit.ipynb", True), ("6-navigator.ipynb", True)]


@pytest.mark.parametrize(("name", "flown"), CASES)
def test_a_notebook_runs_top_to_bottom(name, flown, tmp_path, request, monkeypatch):
    data = request.getfixturevalue("shared").absolute() if flown else tmp_path / "none"
    monkeypatch.setenv("EKFPOD_DATA", str(data))
    shutil.copytree(ROOT / "scenarios", tmp_path / "scenarios")
    (folder := tmp_path / "notebooks").mkdir()
    shutil.copy(ROOT / "notebooks" / "simulated.toml", folder)
    if "first" not in name or flown:  # a quarter of the day runs the same code
        flight_day = tmp_path / "scenarios" / "grace-a-2007-080.toml"
        for path, day in ((folder / "simulated.toml", "2020-06-01"), (flight_day, "2007-03-21")):
            path.write_text(f"{path.read_text()}\n[arc]\nend = {day}T06:00:00\n")
    notebook = nbformat.read(ROOT / "notebooks" / name, as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells), "clear the outputs"
    if flown and "navigator" not in name:  # that one looks for the flight day by itself
        (choice,) = [cell for cell in notebook.cells if SIMULATED in cell.source]
        choice.source = choice.source.replace(SIMULATED, FLOWN)
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": folder}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert sum("image/png" in output.get("data", ()) for output in outputs) >= 3
