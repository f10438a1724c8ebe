"""Against an archive on loopback. No test here names, or falls back on, a real one."""

import base64
import gzip
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import astropy_iers_data
import ncompress
import numpy as np
import pytest
from typer.testing import CliRunner

import ekfpod
from ekfpod.base.packaged import packaged
from ekfpod.jobs.inputs import archives, download
from ekfpod.ui.cli.commands import app

LOGIN = "Basic " + base64.b64encode(b"me:secret").decode()
LONG = "/2024/COD0OPS{}_20240110000_01D_{}"


class Archive(BaseHTTPRequestHandler):
    def do_GET(self):
        server = self.server
        server.asked.append(self.path)
        if self.path.startswith("/login"):  # as NASA's does: ask, set a cookie, and send back
            if self.headers["Authorization"] != LOGIN:
                return self.answer(401)
            return self.answer(302, Location=self.path[6:], **{"Set-Cookie": "in=1; Path=/"})
        if server.guarded and self.headers["Cookie"] != "in=1":
            return self.answer(302, Location="/login" + self.path)
        if self.path not in server.files:
            return self.answer(404)
        body = server.files[self.path]
        fault = server.faults.pop(0) if server.faults else None
        if fault == "busy":
            return self.answer(503)
        body = {"page": b"<html>Sorry</html>", "damaged": body[:-999]}.get(fault, body)
        return self.answer(200, body, sent=len(body) // 2 if fault == "broken" else None)

    def answer(self, status, body=b"", sent=None, **headers):
        self.send_response(status)
        for name, value in (headers | {"Content-Length": len(body)}).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body[:sent])

    def log_message(self, *_):
        pass


@pytest.fixture
def archive(simulated, tmp_path, monkeypatch):
    monkeypatch.setenv("EKFPOD_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(download, "_PAUSES_S", (0, 0, 0))
    monkeypatch.setattr(archives, "PRODUCTS", ())
    monkeypatch.setattr(archives, "ANTENNAS", ())
    monkeypatch.setattr(archives, "TABLES", ())
    server = ThreadingHTTPServer(("127.0.0.1", 0), Archive)
    server.orbits = (simulated / "gps.sp3").read_bytes().replace(b"/*\n", b"/* PCV:IGS14_2108\n", 1)
    server.clocks = (simulated / "gps.clk").read_bytes()
    server.files = {
        "/2020/COD21081.EPH.Z": ncompress.compress(server.orbits),
        "/2020/COD21081.CLK.Z": ncompress.compress(server.clocks),
        "/antex/igs14_2108.atx.gz": gzip.compress((simulated / "gps.atx").read_bytes()),
    }
    server.asked, server.faults, server.guarded = [], [], False
    address = f"http://127.0.0.1:{server.server_port}"

    def fetch(*arguments, folder="{year}"):
        options = "--archive", f"{address}/{folder}", "--antex-archive", f"{address}/antex"
        return CliRunner().invoke(app, ["fetch", *map(str, arguments), *options])

    server.fetch = fetch
    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    yield server
    server.shutdown()
    server.server_close()


def held(folder):
    return sorted(path.name for path in folder.iterdir())


def test_the_folder_is_an_input_and_the_cache_spares_the_archive(archive, simulated, tmp_path):
    result = archive.fetch("2020-06-01")
    folder = tmp_path / "cache" / "2020-06-01"
    assert result.stdout.strip() == str(folder), result.stderr
    assert held(folder) == ["COD21081.CLK.Z", "COD21081.EPH.Z", "igs14_2108.atx.gz"]
    solution = ekfpod.smooth(
        [simulated / "observations.rnx", folder], {"spacecraft.preset": "grace"}
    )
    assert ekfpod.compare(solution, simulated / "truth.sp3")["rms_3d_m"] < 0.02
    archive.asked.clear()
    assert archive.fetch("2020-153", "--out", tmp_path / "mine").exit_code == 0
    assert held(tmp_path / "mine") == held(folder)
    assert not set(archive.asked) & set(archive.files)


def test_old_names_in_small_letters_under_the_week(archive):
    archive.files = {
        name.lower().replace("2020", "2108").replace(".z", ".Z"): body
        for name, body in archive.files.items()
    }
    assert archive.fetch("2020-06-01", folder="{week}").exit_code == 0


def test_long_names_rapid_until_the_finals_appear(archive, shared, tmp_path):
    archive.files[LONG.format("RAP", "05M_ORB.SP3")] = archive.orbits
    archive.files[LONG.format("RAP", "30S_CLK.CLK")] = archive.clocks
    archive.files[LONG.format("FIN", "05M_ORB.SP3.gz")] = gzip.compress(archive.orbits)
    assert "these are rapid ones" in archive.fetch("2024-01-11").stderr
    assert not any("FIN" in name for name in held(tmp_path / "cache" / "2024-01-11"))
    archive.files[LONG.format("FIN", "30S_CLK.CLK.gz")] = gzip.compress(archive.clocks)
    archive.files[LONG.format("FIN", "01D_OSB.BIA.gz")] = (
        shared / "formats/bias_sinex/code.bia"
    ).read_bytes()
    assert archive.fetch("2024-01-11").exit_code == 0
    assert [name[7:10] + name[-6:-3] for name in held(tmp_path / "cache" / "2024-01-11")[:-1]] == [
        "FINBIA",
        "FINSP3",
        "FINCLK",
    ]


@pytest.mark.parametrize("fault", ["busy", "broken", "page", "damaged"])
def test_a_fault_is_retried_and_one_that_lasts_leaves_nothing(archive, tmp_path, fault):
    archive.faults = [fault] * 4
    result = archive.fetch("2020-06-01")
    assert result.exit_code == 1 and "failed four times" in result.stderr
    assert not [path for path in (tmp_path / "cache").rglob("*") if path.is_file()]
    archive.faults = [fault] * 3
    assert archive.fetch("2020-06-01").exit_code == 0


def test_a_login_comes_from_netrc(archive, tmp_path):
    archive.guarded = True
    assert "put one for 127.0.0.1 into ~/.netrc" in archive.fetch("2020-06-01").stderr
    (tmp_path / "netrc").write_text("machine 127.0.0.1 login me password secret\n")
    result = archive.fetch("2020-06-01")
    assert result.exit_code == 0 and "secret" not in result.output


@pytest.mark.parametrize(
    ("date", "message"),
    [("2020-06-09", "COD21092.EPH.Z"), ("1 June", "no date"), ("2999-01-01", "no products")],
)
def test_a_day_without_products_is_bad_input(archive, date, message):
    result = archive.fetch(date)
    assert result.exit_code == 2 and message in result.stderr


def test_each_day_gets_the_antex_file_of_its_own_products(archive, tmp_path):
    antex, newer = archive.files["/antex/igs14_2108.atx.gz"], b"PCV:IGS20_2238"
    archive.files = {
        "/2022/COD22376.EPH.Z": archive.orbits,
        "/2022/COD22376.CLK.Z": archive.clocks,
        "/2022/COD0OPSFIN_20223310000_01D_05M_ORB.SP3": archive.orbits.replace(
            b"PCV:IGS14_2108", newer
        ),
        "/2022/COD0OPSFIN_20223310000_01D_30S_CLK.CLK": archive.clocks,
        "/antex/igs14_2108.atx.gz": antex,
        "/antex/igs20_2238.atx.gz": antex,
    }
    for days, wanted in ((1, ["igs14"]), (2, ["igs14", "igs20"])):
        archive.fetch("2022-11-26", "--days", days, "--out", out := tmp_path / str(days))
        assert [name[:5] for name in held(out) if ".atx" in name] == wanted


def test_the_multi_gnss_series_is_taken_while_only_it_has_galileo(archive, tmp_path):
    archive.fetch("2020-06-01")
    archive.files |= {name.replace("COD", "COM"): body for name, body in archive.files.items()}
    assert "Did not find M14.ATX" in archive.fetch("2020-06-01").stderr
    assert held(tmp_path / "cache" / "2020-06-01")[:-1] == ["COM21081.CLK.Z", "COM21081.EPH.Z"]


def test_the_final_rapid_series_comes_before_the_early_one(archive, tmp_path):
    for version in "0M":
        for ending, body in (("05M_ORB.SP3", archive.orbits), ("30S_CLK.CLK", archive.clocks)):
            archive.files[LONG.format("RAP", ending).replace("COD0", f"COD{version}")] = body
    assert "these are rapid ones" in archive.fetch("2024-01-11").stderr
    assert {name[:4] for name in held(tmp_path / "cache" / "2024-01-11")} == {"CODM", "igs1"}


def test_products_older_than_igs05_say_what_they_need(archive, simulated):
    orbits = (simulated / "gps.sp3").read_bytes()
    archive.files["/2005/COD13210.EPH.Z"] = orbits[:46] + b"IGb00" + orbits[51:]
    archive.files["/2005/COD13210.CLK.Z"] = archive.clocks
    assert "need the IGS's igs_01.atx" in archive.fetch("2005-05-01").stderr


def test_a_run_takes_the_fetched_space_weather_and_orientation(archive, simulated, simulated_arc):
    weather = packaged("orekit-data/CSSI-Space-Weather-Data/SpaceWeather-All-v1.2.txt").read_text()
    lines = weather.splitlines(keepends=True)
    lines = [f"{s[:112]} 250.0 250.0{s[124:]}" if s.startswith("2020 0") else s for s in lines]
    archive.files["/2020/SW-All.txt"] = "".join(lines).encode()
    archive.files["/2020/finals2000A.all"] = Path(astropy_iers_data.IERS_A_FILE).read_bytes()
    folder = archive.fetch("2020-06-01").stdout.strip()
    arc = ekfpod.prepare([simulated / "observations.rnx", simulated / "spacecraft.toml", folder])
    drags = (np.abs(own.nominal.table.values[:, 1]).mean() for own in (arc, simulated_arc))
    assert next(drags) > 3 * next(drags)
    assert arc.sources.rotation.covers(np.array(["2020-06-01"], "M8[ns]"))
    # It is the packaged table again, so it must turn the Earth by under a millimetre.
    change = arc.sources.rotation.less_table(np.array(["2020-06-01T05"], "M8[ns]"))
    assert np.abs(change.T * [6.4e6, 6.4e6, 465]).max() < 1e-3
    assert arc.journal.warnings == simulated_arc.journal.warnings
