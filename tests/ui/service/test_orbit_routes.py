"""/v1/state and /v1/orbit."""

import csv

import numpy as np
import pytest
from brahe.ccsds import OEM

from ekfpod.base.journal import Journal
from ekfpod.jobs.orbits import read_one_orbit
from ekfpod.ui.service import limits


def state_at(client, out, time_s):
    answer = client.get("/v1/state", params={"time": out.iso(time_s)})
    assert answer.status_code == 200, answer.text
    return answer.json()


def miss_m(state, out, time_s):
    return np.linalg.norm(state["position_itrf_m"] - out.truth(time_s)[:3])


def test_the_newest_state_has_its_lines_keys_and_the_smoothed_sigma(out, client):
    expected = out.records[-1] | {"sigma_rtn_m": [0.01, 0.02, 0.005], "predicted": False}
    assert client.get("/v1/state").json() == expected


def test_a_state_at_any_time_is_good_to_a_millimetre(out, client):
    for time_s in [0, 0.000000999, 3569.9, 3570, 3571, 4170, *np.arange(7.123456789, 4170, 211)]:
        state = state_at(client, out, time_s)
        assert miss_m(state, out, time_s) < 1e-3
        assert state["velocity_itrf_m_s"] == pytest.approx(out.truth(time_s)[3:], abs=1e-4)
        assert (state["time"], state["predicted"]) == (out.iso(time_s), time_s > 3570)
        assert state["sequence"] == min(round(time_s / 30), 119)
    assert state_at(client, out, 3615)["sigma_rtn_m"] == [0.03, 0.06, 0.015]


@pytest.mark.parametrize("step_s", [30, 60, 120])
def test_between_the_nodes_of_a_flown_orbit(real_solution, empty, client, step_s):
    """The solution has nodes at 30 s. Those left out are the truth, and `at` between them."""
    states = np.hstack([real_solution.position_itrf_m, real_solution.velocity_itrf_m_s])
    empty.origin = real_solution.time_gps[0]
    empty.view(100, 0, step_s, orbit=states[:: step_s // 30][:100])
    for time_s in step_s * np.arange(0.5, 99, 7):
        truth_m = real_solution.at(empty.iso(time_s))[0]
        assert np.linalg.norm(state_at(client, empty, time_s)["position_itrf_m"] - truth_m) < 1e-3


def test_live_lines_extend_the_orbit_and_leave_the_states_before_them_alone(out, client):
    before = state_at(client, out, 3555)
    (line,) = out.lines([3600], position_itrf_m=(out.truth(3600)[:3] + 0.5).round(4).tolist())
    out.append(out.line(3630)[:100])
    assert client.get("/v1/state").json() == line | {"predicted": False}
    assert state_at(client, out, 3555) == before
    flags = [state_at(client, out, time_s)["predicted"] for time_s in (3590, 3601, 3630)]
    assert flags == [False, True, True]
    out.view(121)
    assert miss_m(client.get("/v1/state").json(), out, 3600) < 1e-3


def test_lines_serve_before_there_is_a_view(empty, client):
    assert client.get("/v1/state").json() == {"detail": "The stream has no orbit yet."}
    assert client.get("/v1/orbit").status_code == 404
    empty.lines([60, 90, 0, 30])
    assert client.get("/v1/state").json()["time"] == empty.iso(90)
    assert miss_m(state_at(client, empty, 44), empty, 44) < 1e-3
    assert client.get("/v1/orbit").text.count("\n*") == 4


def test_what_an_older_checkpoint_does_not_know_is_null(empty, client):
    empty.view(sigma_rtn_m=np.full((120, 3), np.nan))
    state = state_at(client, empty, 45)
    assert state["sigma_rtn_m"] is state["sequence"] is None
    assert client.get("/v1/orbit?format=csv").text.splitlines()[1].endswith(",,,,0")


def test_nothing_is_made_up_in_an_outage(out, client, tmp_path):
    orbit = out.truth(30 * np.arange(120))
    orbit[[40, *range(43, 60)]] = np.nan
    out.view(orbit=orbit)
    for time_s in (1170, 1169, 1245, 1800, 1801):
        assert miss_m(state_at(client, out, time_s), out, time_s) < 1e-3
    for time_s in (1171, 1200, 1229, 1500):
        answer = client.get("/v1/state", params={"time": out.iso(time_s)})
        assert (answer.status_code, "no epoch between" in answer.text) == (404, True)
    (path := tmp_path / "orbit.oem").write_text(client.get("/v1/orbit?format=oem").text)
    assert [len(part.states) for part in OEM.from_file(str(path)).segments] == [40, 2, 60]
    path.write_text(client.get("/v1/orbit").text)
    found = read_one_orbit(path, "L07", Journal())
    np.testing.assert_allclose(found.position_m, orbit[:, :3], rtol=0, atol=6e-4)


def test_bad_times_and_times_not_held_are_told_apart(out, client):
    bad = "", "now", "NaT", "2020", "2020-06-31T00:00", "2020-06-01T00:10:00Z", "2020-06-01T00:10.5"
    for time in (*bad, "2020-06-01T00:10:00+01:00", "\0", "٢٠٢٠-06-01"):
        for route, key in (("state", "time"), ("orbit", "start"), ("orbit", "end")):
            answer = client.get(f"/v1/{route}", params={key: time})
            assert (answer.status_code, "Give a GPS time" in answer.text) == (422, True), time
    for time in (out.iso(-1e-9), out.iso(4170.001), "0001-01-01", "9999-12-31T23:59:59"):
        answer = client.get("/v1/state", params={"time": time})
        assert answer.status_code == 404
        assert "2020-06-01T00:00:00 to 2020-06-01T01:09:30" in answer.text


def test_a_span_reads_back_in_each_format_with_its_prediction_flagged(out, client, tmp_path):
    span, texts = {"start": out.iso(3001), "end": out.iso(3660)}, {}
    for form in ("sp3", "oem", "csv"):
        texts[form] = client.get("/v1/orbit", params=span | {"format": form}).text
        (tmp_path / form).write_text(texts[form])
        found = read_one_orbit(tmp_path / form, "L07", Journal())
        time_s = (found.time - out.origin) / np.timedelta64(1, "s")
        assert time_s.tolist() == list(range(3030, 3661, 30))
        np.testing.assert_allclose(found.position_m, out.truth(time_s)[:, :3], rtol=0, atol=6e-4)
        np.testing.assert_allclose(found.velocity_m_s, out.truth(time_s)[:, 3:], rtol=0, atol=1e-7)
    assert texts["sp3"].count(" P\n") == 3
    assert "Predicted from 2020-06-01T01:00:00" in texts["oem"]
    flags = [row["predicted"] for row in csv.DictReader(texts["csv"].splitlines())]
    assert flags == ["0"] * 19 + ["1"] * 3


def test_an_open_end_stops_at_the_newest_epoch_unless_it_starts_after_that(out, client):
    def epochs(**span):
        return client.get("/v1/orbit", params=span).text.count("\n*")

    assert [epochs(), epochs(start=out.iso(3570)), epochs(end=out.iso(30))] == [120, 1, 2]
    assert epochs(start=out.iso(3600)) == 20


def test_spans_that_cannot_be_served_are_refused_with_the_reason(out, client, monkeypatch):
    monkeypatch.setattr(limits, "SPAN_EPOCHS", 100)
    for query, status, reason in (
        ("start=0001-01-01&end=9999-01-01", 422, "limit of 7 days"),
        ("", 422, "100 epochs"),
        ("start=2020-06-02&end=2020-06-01", 422, "before its start"),
        ("start=2020-06-02&end=2020-06-03", 404, "outside the span held"),
        ("format=pdf", 422, "'sp3', 'oem' or 'csv'"),
    ):
        answer = client.get(f"/v1/orbit?{query}")
        assert (answer.status_code, reason in answer.json()["detail"]) == (status, True), query


def test_a_damaged_view_is_named_until_it_is_replaced(out, client):
    (out.path / "view.npz").write_bytes((out.path / "view.npz").read_bytes()[:500])
    answer = client.get("/v1/state")
    assert (answer.status_code, "view.npz cannot be read" in answer.text) == (503, True)
    out.view()
    assert client.get("/v1/state").status_code == 200
