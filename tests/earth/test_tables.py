from pathlib import Path

import astropy_iers_data
import numpy as np
import pytest

from ekfpod.base.constants import ARCSECOND_RAD
from ekfpod.earth.orientation import daily_orientation, shortcoming
from ekfpod.earth.time import gps_minus_utc_s


def own_copy(monkeypatch, tmp_path, name):
    text = Path(getattr(astropy_iers_data, name)).read_text()
    monkeypatch.setattr(astropy_iers_data, name, str(path := tmp_path / name))
    path.write_text(text)
    return path, text


def test_a_new_leap_second_counts_at_once_and_a_torn_table_does_not(monkeypatch, tmp_path, caplog):
    path, text = own_copy(monkeypatch, tmp_path, "IERS_LEAP_SECOND_FILE")
    later = np.array(["2100-06-01"], "datetime64[ns]")
    before_s = gps_minus_utc_s(later)[0]
    path.write_text(f"{text}    88069.0    1  1 2100       {before_s + 20:.0f}\n")
    assert gps_minus_utc_s(later)[0] == before_s + 1
    path.write_text(text[:-2])
    assert gps_minus_utc_s(later)[0] == gps_minus_utc_s(later)[0] == before_s + 1
    path.unlink()
    assert gps_minus_utc_s(later)[0] == before_s + 1
    assert len(caplog.messages) == 2


def test_a_longer_earth_orientation_table_takes_over(monkeypatch, tmp_path):
    path, text = own_copy(monkeypatch, tmp_path, "IERS_A_FILE")
    day = np.array(["2020-06-01T00:00:18"], "datetime64[ns]")
    at = text.index("20 6 1 59001.00")
    path.write_text(text[: text.index("20 1 1 58849.00")])
    assert "past the Earth orientation table" in shortcoming(day[0])
    path.write_text(text)
    assert shortcoming(day[0]) is None
    pole_x = daily_orientation(day).pole_x_rad[0] / ARCSECOND_RAD
    assert pole_x == pytest.approx(float(text[at + 18 : at + 27]), abs=1e-6)
