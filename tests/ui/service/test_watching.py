"""The token, health, the verdict, the metrics and the description."""

import json
import os
import re
import time
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

MANUAL = Path(__file__).parents[3] / "docs" / "service.md"


def samples(client):
    families = text_string_to_metric_families(client.get("/metrics").text)
    return {(s.name, *s.labels.values()): s.value for f in families for s in f.samples}


def test_every_route_but_health_needs_the_token(out, serve):
    client, right = serve("s3cret"), {"Authorization": "bearer s3cret"}
    description = client.get("/openapi.json", headers=right).json()
    assert description["security"] == [{"token": []}]
    routes = {*description["paths"], "/openapi.json"} - {"/healthz"}
    assert routes >= {"/", "/v1/state", "/v1/orbit", "/v1/epochs", "/v1/status", "/metrics"}
    wrong = b"", b"Bearer", b"Bearer s3cre", b"Bearer s3crets", b"Basic s3cret", b"Bearer \xe9"
    for route in routes:
        for given in wrong:
            answer = client.get(f"{route}?token=s3cret", headers={b"Authorization": given})
            assert (answer.status_code, answer.headers["www-authenticate"]) == (401, "Bearer")
            assert not re.search("TEST SAT|s3cret", answer.text)
        with client.stream("GET", route, headers=right) as answer:
            assert answer.status_code == 200
    assert client.get("/healthz/../v1/state").status_code == 401
    assert client.get("/healthz").status_code == 200
    assert client.get("/v1/state", headers=right | {"Host": "orbit.example"}).status_code == 200


def test_without_a_token_only_loopbacks_own_names_are_served(out, client):
    for host in ("localhost", "LocalHost:80", "127.0.0.1:1", "[::1]:8080", "[::1]"):
        assert client.get("/v1/state", headers={"Host": host}).status_code == 200
    for host in ("orbit.example", "127.0.0.1.example:80", "localhost.example"):
        assert client.get("/v1/state", headers={"Host": host}).status_code == 403


def test_it_is_read_only_and_has_no_pages_from_elsewhere(out, client):
    for method in ("POST", "PUT", "DELETE"):
        assert client.request(method, "/v1/status").status_code == 405
    for path in ("/docs", "/redoc", "/status.json", "/%2e%2e/status.json"):
        assert client.get(path).status_code == 404


def test_health_follows_the_status(empty, client):
    assert client.get("/healthz").status_code == client.get("/v1/status").status_code == 503
    for changes, code in (
        ({"state": "running"}, 200),
        ({"state": "waiting for products", "age_s": 30}, 200),
        ({"state": "running", "age_s": 62}, 503),
        ({"state": "stopped"}, 503),
        ({"state": "failed", "problem": "/private/name"}, 503),
    ):
        empty.status(**changes)
        answer = client.get("/healthz")
        assert answer.status_code == client.head("/healthz").status_code == code
        assert "private" not in answer.text
        assert samples(client)["ekfpod_up",] == (code == 200)
    assert client.get("/v1/status").json() == json.loads((empty.path / "status.json").read_text())


def test_a_status_with_odd_values_is_still_json(out, client):
    out.status(phase_rms_m=float("nan"), refused=["bad\udcff.rnx"], marker='"\\\n\udcff')
    assert client.get("/v1/status").json()["phase_rms_m"] is None
    assert client.get("/v1/overview").status_code == 200
    assert samples(client)["ekfpod_refused_files",] == 1


def test_the_verdict_names_each_trouble(out, client):
    def verdict(line_age_s=0, **changes):
        out.status(**changes)
        out.lines([30 * out.sequence], quality=changes.get("quality", "nominal"))
        os.utime(out.path / "lines" / "000000000000.jsonl", (time.time() - line_age_s,) * 2)
        return "{level}: {text}".format(**client.get("/v1/overview").json()["verdict"])

    assert verdict() == verdict(60, state="waiting for products") == "good: All is well."
    assert verdict(7200, caster="connected") == "good: All is well."
    for words, changes in {
        "20 min, for want of GPS products": {"line_age_s": 1200, "state": "waiting for products"},
        "4.0 h, for want of observations": {"line_age_s": 14_400},
        "2 files are refused": {"refused": ["a", "b"]},
        "degraded": {"quality": "degraded"},
        "caster": {"caster": "refused"},
        "give no orbit": {"problem": "No fit."},
        "left out": {"excluded": [["a", "b"]]},
    }.items():
        assert re.match(f"doubtful: .*{words}", verdict(**changes))
    assert verdict(state="failed", problem="Disk full.") == "bad: The stream has failed. Disk full."
    assert verdict(age_s=600) == "bad: The stream has not reported for 10 min."


def test_the_metrics_give_the_newest_line_and_the_status(out, client):
    out.status(refused=["a", "b"], caster="connected", state="waiting for products")
    out.lines([3600], quality="degraded", product="broadcast", satellites=5, product_age_s=None)
    found = samples(client)
    expected = {
        ("ekfpod_epochs_total",): 121,
        ("ekfpod_position_sigma_meters",): pytest.approx(0.07),
        ("ekfpod_satellites",): 5,
        ("ekfpod_latency_seconds",): 0.25,
        ("ekfpod_refused_files",): 2,
        ("ekfpod_caster_connected",): 1,
        ("ekfpod_quality", "degraded"): 1,
        ("ekfpod_quality", "nominal"): 0,
        ("ekfpod_product", "broadcast"): 1,
        ("ekfpod_state", "waiting for products"): 1,
        # 01:00 on that day is Unix time 1,590,973,200, and GPS time runs 18 s ahead of UTC.
        ("ekfpod_epoch_age_seconds",): pytest.approx(time.time() + 18 - 1_590_973_200, abs=9),
    }
    assert {key: found[key] for key in expected} == expected
    assert ("ekfpod_product_age_seconds",) not in found


def test_the_manual_and_its_alert_rules_name_exactly_the_metrics_there_are(out, client):
    out.status(caster="connected")
    client.get("/healthz")
    assert set(re.findall(r"ekfpod_\w+", MANUAL.read_text())) == {k[0] for k in samples(client)}
