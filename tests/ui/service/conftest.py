"""An output folder made by hand, around an orbit that is known at every instant."""

import datetime
import json
import threading
from contextlib import ExitStack, contextmanager

import httpx
import numpy as np
import pytest
import uvicorn

from ekfpod.ui.service.connections import configuration
from ekfpod.ui.service.launch import listen
from ekfpod.ui.service.routes import application


class Output:
    """Times are seconds from `origin`."""

    origin = np.datetime64("2020-06-01T00:00:00", "ns")

    def __init__(self, path):
        self.path, self.sequence = path, 0
        (path / "lines").mkdir(parents=True)

    @staticmethod
    def truth(time_s):
        """A circular orbit inclined by 70 degrees, as the turning Earth sees it."""
        radius, spin, tilt = 6.85e6, 7.292115e-5, np.radians(70)
        rate, time_s = np.sqrt(3.986004418e14 / radius**3), np.asarray(time_s, float)
        cos, sin, turn = np.cos(rate * time_s), np.sin(rate * time_s), np.exp(-1j * spin * time_s)
        xy = (cos + 1j * sin * np.cos(tilt)) * turn
        moving = rate * (-sin + 1j * cos * np.cos(tilt)) * turn - 1j * spin * xy
        columns = xy.real, xy.imag, sin * np.sin(tilt), moving.real, moving.imag
        return radius * np.stack([*columns, rate * cos * np.sin(tilt)], axis=-1)

    def iso(self, time_s):
        time = self.origin + np.timedelta64(round(time_s * 1e9), "ns")
        return str(time).rstrip("0").rstrip(".")

    def view(self, count=120, ahead=20, step_s=30, **changes):
        states = self.truth(step_s * np.arange(count + ahead))
        fields = {
            "format_version": 1,
            "step_s": float(step_s),
            "first_node": self.origin.astype("M8[s]").astype(int) // step_s,
            "frame": "IGS14",
            "marker": "TEST SAT",
            "sp3_id": "L07",
            "orbit": states[:count],
            "sigma_rtn_m": np.tile([0.01, 0.02, 0.005], (count, 1)),
            "prediction": states[count:],
            "prediction_sigma_rtn_m": np.outer(1 + np.arange(ahead), [0.02, 0.04, 0.01]),
        }
        np.savez(self.path / "new.npz", **fields | changes)
        (self.path / "new.npz").replace(self.path / "view.npz")

    def line(self, time_s, **changes):
        state, self.sequence = self.truth(time_s), self.sequence + 1
        record = {
            "sequence": self.sequence - 1,
            "time": self.iso(time_s),
            "position_itrf_m": state[:3].round(4).tolist(),
            "velocity_itrf_m_s": state[3:].round(7).tolist(),
            "sigma_rtn_m": [0.02, 0.03, 0.06],
            "quality": "nominal",
            "satellites": 7 + self.sequence % 3,
            "product": "real-time",
            "product_age_s": 12.0,
            "latency_s": 0.25,
            "phase_rms_m": 0.006,
        }
        return json.dumps(record | changes) + "\n"

    def append(self, text, file=0):
        with (self.path / "lines" / f"{file:012d}.jsonl").open("a") as log:
            log.write(text)
        return text

    def lines(self, times_s, file=0, **changes):
        text = self.append("".join(self.line(time_s, **changes) for time_s in times_s), file)
        return [json.loads(line) for line in text.splitlines()]

    def status(self, age_s=0, **changes):
        updated = datetime.datetime.now(datetime.UTC) - datetime.timedelta(seconds=age_s)
        status = {
            "updated_utc": updated.isoformat(timespec="seconds"),
            "state": "waiting for observations",
            "marker": "TEST SAT",
            "epochs_logged": self.sequence,
            "phase_rms_m": 0.007,
            "code_rms_m": 0.4,
            "range_error_m": 0.05,
            **{key: [] for key in ("manoeuvres", "warnings", "excluded", "refused")},
        }
        (self.path / "new.json").write_text(json.dumps(status | changes))
        (self.path / "new.json").replace(self.path / "status.json")


@pytest.fixture
def empty(tmp_path):
    return Output(tmp_path / "out")


@pytest.fixture
def out(empty):
    """An hour of orbit, to 3570 s, and ten minutes of prediction."""
    empty.view()
    empty.records = empty.lines(range(0, 3600, 30))
    empty.status()
    return empty


@contextmanager
def _served(path, token):
    with listen("0") as listener:
        server = uvicorn.Server(configuration(application(path, token)))
        thread = threading.Thread(target=server.run, args=[[listener]])

        def stop():
            server.should_exit = True
            thread.join()

        address = f"http://127.0.0.1:{listener.getsockname()[1]}"
        with httpx.Client(base_url=address, timeout=120, trust_env=False, verify=False) as client:
            client.stop_server = stop
            thread.start()
            try:
                yield client
            finally:
                client.close()
                stop()


@pytest.fixture
def serve(empty):
    """Starts a server on the folder, and gives a client of it."""
    with ExitStack() as stack:
        yield lambda token="": stack.enter_context(_served(empty.path, token))


@pytest.fixture
def client(serve):
    return serve()
