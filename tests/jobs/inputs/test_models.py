"""The antenna models, tables and presets that a run is given."""

import re
from dataclasses import replace
from pathlib import Path

import astropy_iers_data
import numpy as np
import pytest

import ekfpod
from ekfpod.base.journal import Journal
from ekfpod.earth.orientation import warn_of_rotation
from ekfpod.formats.antex import read_antennas
from ekfpod.formats.source import open_source
from ekfpod.formats.sp3 import join_orbits, read_sp3
from ekfpod.jobs.inputs.antenna_models import match_antennas
from ekfpod.measurements.receiver import warn_of_spacecraft
from ekfpod.scenario.layers import combine, make_layer


def test_each_stretch_of_products_has_its_own_antennas(simulated):
    orbits = read_sp3(open_source(simulated / "gps.sp3"))
    antenna, seam = read_antennas(open_source(simulated / "gps.atx"))[0], orbits.time[10]
    old, new = (replace(antenna, model=model) for model in ("IGS14_2233", "IGS20_2238"))
    before = replace(orbits.at_epochs(orbits.time < seam), frame="IGb14")
    joined = join_orbits([before, replace(orbits.at_epochs(orbits.time >= seam), frame="IGS20")])
    chosen, warning = match_antennas([new, old], joined)
    for time, wanted in ((orbits.time[9], old), (seam, new)):
        assert [a.model for a in chosen if a.valid_from <= time <= a.valid_until] == [wanted.model]
    assert warning is None
    assert "made with igs14.atx" in match_antennas([new], joined)[1]
    assert match_antennas([old], joined, orbits.time[[0, 10]]) == ([old], None)
    assert "igs_01.atx" in match_antennas([old], replace(orbits, frame="IGb00"))[1]


def test_an_expired_leap_second_table_is_told(tmp_path, monkeypatch):
    text = Path(astropy_iers_data.IERS_LEAP_SECOND_FILE).read_text()
    (tmp_path / "leaps").write_text(re.sub("expires on .*", "expires on 28 June 2020", text))
    monkeypatch.setattr(astropy_iers_data, "IERS_LEAP_SECOND_FILE", str(tmp_path / "leaps"))
    for day, count in (("2020-06-27", 0), ("2020-07-01", 1)):
        warn_of_rotation(None, np.array([day], "M8[ns]"), journal := Journal())
        assert sum("expired on 2020-06-28" in own for own in journal.warnings) == count


def craft(**keys):
    return combine([make_layer("test", {"spacecraft": keys}, Path())]).spacecraft


@pytest.mark.parametrize(("l1_m", "l2_m"), [(-0.4862, -0.4922), (-0.4855, -0.4915)])
def test_grace_fo_has_the_ionosphere_free_offset(l1_m, l2_m):
    own, share = craft(preset="grace-fo"), 154**2 / (154**2 - 120**2)
    assert own.antenna_offset_m[2] == pytest.approx(share * l1_m + (1 - share) * l2_m, abs=1e-3)
    assert own.antenna_l1_offset_m[2] == pytest.approx(l1_m, abs=1e-3)


def test_a_nominal_offset_is_told_until_the_user_gives_one():
    for keys, count in (({}, 1), ({"antenna_offset_m": [0, 0, -0.1]}, 0)):
        warn_of_spacecraft(craft(preset="cubesat", **keys), 2, journal := Journal())
        assert sum("only nominal" in own for own in journal.warnings) == count


def test_check_names_a_table_of_earth_orientation():
    (entry,) = ekfpod.check(astropy_iers_data.IERS_A_FILE)["files"]
    assert (entry["kind"], entry["start"][:10]) == ("rotation", "1973-01-02")
