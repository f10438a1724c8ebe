"""The stream's condition as Prometheus metrics. One that is not known yet is left out."""

import math
import time
from collections import Counter
from collections.abc import Iterator

import numpy as np
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from ekfpod.base.display import printable
from ekfpod.base.version import __version__
from ekfpod.earth.time import SECOND, to_gps
from ekfpod.ui.service.connections import Connection
from ekfpod.ui.service.feed import Feeds
from ekfpod.ui.service.folder import Folder
from ekfpod.ui.service.health import status_age_s, why_not_working

_STATES = "running", "waiting for observations", "waiting for products", "stopped", "failed"
_QUALITIES = "nominal", "converging", "degraded", "manoeuvre", "propagated"
_OF_THE_LINE = {
    "latency_s": ("latency_seconds", "From the newest epoch's arrival to its solution."),
    "satellites": ("satellites", "Satellites used at the newest epoch."),
    "product_age_s": ("product_age_seconds", "Age of the GPS product at the newest epoch."),
}
_OF_THE_RUN = {
    "phase_rms_m": ("phase_rms_meters", "Phase residuals of the last run."),
    "code_rms_m": ("code_rms_meters", "Code residuals of the last run."),
    "range_error_m": ("range_error_meters", "Estimated range error of the GPS products."),
}
_LISTS = {
    "refused": ("refused_files", "Files in the inbox that are skipped."),
    "excluded": ("excluded_spans", "Spans of observations to which no orbit would fit."),
    "manoeuvres": ("manoeuvres", "Manoeuvres in the last run."),
    "warnings": ("warnings", "Warnings of the last run."),
}


class Metrics(Collector):
    def __init__(self, folder: Folder, feeds: Feeds, answers: Counter[int]) -> None:
        self._folder, self._feeds, self._answers = folder, feeds, answers

    def collect(self) -> Iterator[Metric]:
        for name, text, value in self._gauges():
            if value is not None:
                yield GaugeMetricFamily(f"ekfpod_{name}", text, float(value))
        status, line = self._folder.status(), self._folder.newest_line()
        if status:
            logged = max(status.get("epochs_logged", 0), line.get("sequence", -1) + 1)
            yield CounterMetricFamily("ekfpod_epochs", "Lines given, over all starts.", logged)
            yield _one_of("state", "What the stream is doing.", _STATES, status["state"])
        if line:
            yield _one_of("quality", "The newest epoch's flag.", _QUALITIES, line["quality"])
            yield _one_of("product", "The newest epoch's class of product.", (), line["product"])
        about = GaugeMetricFamily("ekfpod_info", "Always 1.", labels=["version", "marker"])
        about.add_metric([__version__, printable(status.get("marker") or "")], 1)
        yield about
        answers = CounterMetricFamily("ekfpod_http_responses", "By status.", labels=["code"])
        for code, count in sorted(self._answers.items()):
            answers.add_metric([str(code)], count)
        yield answers

    def _gauges(self) -> Iterator[tuple[str, str, float | None]]:
        status, line = self._folder.status(), self._folder.newest_line()
        yield "up", "1 while /healthz answers 200.", why_not_working(status) is None
        yield "status_age_seconds", "Time since the stream last reported.", status_age_s(status)
        yield "problem", "1 if the newest observations give no orbit.", bool(status.get("problem"))
        if "caster" in status:
            yield "caster_connected", "1 while it is.", status["caster"] == "connected"
        for key, (name, text) in _LISTS.items():
            yield name, text, len(status.get(key, ()))
        for source, keys in ((status, _OF_THE_RUN), (line, _OF_THE_LINE)):
            for key, (name, text) in keys.items():
                yield name, text, source.get(key)
        if line and (written_s := self._folder.lines.written_s):
            now_gps = to_gps(np.array([time.time_ns()], "datetime64[ns]"), "UTC")[0]
            behind_s = (now_gps - np.datetime64(line["time"])) / SECOND
            yield "epoch_age_seconds", "How far the newest epoch is behind now.", behind_s
            yield "line_age_seconds", "Time since a line last went out.", time.time() - written_s
            if None not in line["sigma_rtn_m"]:
                sigma_m = math.hypot(*line["sigma_rtn_m"])
                yield "position_sigma_meters", "Stated 3D sigma of the newest epoch.", sigma_m
        yield "connections", "Open connections.", len(Connection.open)
        yield "feeds", "Open feeds of /v1/epochs.", self._feeds.count


def _one_of(name: str, text: str, usual: tuple[str, ...], present: str) -> Metric:
    family = GaugeMetricFamily(f"ekfpod_{name}", f"{text} 1 for the present one.", labels=[name])
    for value in dict.fromkeys([*usual, present]):
        family.add_metric([value], float(value == present))
    return family
