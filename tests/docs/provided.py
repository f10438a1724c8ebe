"""The files that each page's examples take for granted. Each function fills the current folder."""

import functools
import gzip
import shutil
import threading
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import ncompress
import numpy as np

import ekfpod
from benchmarks import flight
from ekfpod.jobs.inputs import archives


def _link(*paths):
    for path in paths:
        Path(path.name).symlink_to(path)


def readme(request):
    request.getfixturevalue("shared")
    _link(flight.DAY)


def commands(request):
    """`fetch` gets an archive on loopback in place of the public ones."""
    _link(*(request.getfixturevalue("shared") / "formats" / "sp3_same_day").iterdir())
    simulated, folder = request.getfixturevalue("simulated"), Path("archive").absolute()
    folder.mkdir()
    orbits = (simulated / "gps.sp3").read_bytes().replace(b"/*\n", b"/* PCV:IGS14_2108\n", 1)
    (folder / "COD21081.EPH.Z").write_bytes(ncompress.compress(orbits))
    (folder / "COD21081.CLK.Z").write_bytes(
        ncompress.compress((simulated / "gps.clk").read_bytes())
    )
    shutil.copy(simulated / "gps.atx", folder / "igs14_2108.atx")
    handler = functools.partial(SimpleHTTPRequestHandler, directory=folder)
    server = ThreadingHTTPServer(("127.0.0.1", 0), handler)
    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    request.addfinalizer(server.server_close)
    request.addfinalizer(server.shutdown)
    for name in ("PRODUCTS", "ANTENNAS", "TABLES"):
        address = f"http://127.0.0.1:{server.server_port}"
        request.getfixturevalue("monkeypatch").setattr(archives, name, (address,))


def instruments(request):
    """The attitude and the accelerometer are Level-1B files. The observations are RINEX."""
    _link(request.getfixturevalue("shared") / "data" / "lageos-2-2016-044")
    folder = request.getfixturevalue("simulate")(accelerometer=True, marker="GRACE A")
    for name, patterns in {"level1b": ("*.dat", "*.rnx"), "products": ("gps.*",)}.items():
        Path(name).mkdir()
        for path in (path for pattern in patterns for path in folder.glob(pattern)):
            shutil.copy(path, name)


def operations(request):
    simulated = request.getfixturevalue("simulated")
    Path("recorded").symlink_to(simulated)
    shutil.copy(simulated / "gps.atx", "igs20.atx")
    Path("mysat.toml").write_text('[spacecraft]\npreset = "grace"\n')


def products(request):
    """The first hour of the GRACE-A day, with its products in JPL's formats."""
    positions, clocks = request.getfixturevalue("jpl_day")
    for path, name in {positions: "2007-03-21.pos.gz", clocks: "2007-03-21_hr.tdp.gz"}.items():
        Path(name).write_bytes(gzip.compress(path.read_bytes(), 1))
    Path("day.rnx").symlink_to(flight.OBSERVATIONS)
    Path("igs05.atx").symlink_to(flight.ANTENNAS)
    Path("mysat.toml").write_text('spacecraft.preset = "grace"\narc.end = 2007-03-21T01:00:00\n')


def small_satellites(request):
    Path("log.ubx").symlink_to(
        request.getfixturevalue("shared") / "formats" / "receiver_logs" / "ubx_20080526.ubx"
    )
    Path("sample.obs").symlink_to(request.getfixturevalue("simulated") / "observations.rnx")
    Path("sample.nav").symlink_to(flight.BROADCAST)
    orbit = ekfpod.smooth(request.getfixturevalue("simulated_arc"))
    fixes = orbit.position_itrf_m + np.random.default_rng(0).normal(0, 3, (orbit.time_gps.size, 3))
    rows = (
        f"{time},{x:.3f},{y:.3f},{z:.3f}"
        for time, (x, y, z) in zip(orbit.time_gps.astype("M8[s]"), fixes, strict=True)
    )
    Path("telemetry.csv").write_text("\n".join(["time,x,y,z", *rows]) + "\n")


def tuning(request):
    Path("monday").symlink_to(request.getfixturevalue("simulated"))
    day = {"arc.start": "2020-06-02T00:00", "arc.end": "2020-06-02T01:00"}
    Path("tuesday").symlink_to(request.getfixturevalue("simulate")(settings=day))


PROVIDED = {
    "README": readme,
    "commands": commands,
    "instruments": instruments,
    "operations": operations,
    "products": products,
    "small-satellites": small_satellites,
    "tuning": tuning,
}
