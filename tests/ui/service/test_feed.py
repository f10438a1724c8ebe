"""/v1/epochs, and clients that are slow, stuck or many."""

import json
import socket
import time
from contextlib import ExitStack

from ekfpod.ui.service import feed, limits
from ekfpod.ui.service.connections import Connection


def events(answer):
    for line in (lines := answer.iter_lines()):
        if line.startswith("id: "):
            record = json.loads(next(lines).removeprefix("data: "))
            assert (int(line[4:]), next(lines)) == (record["sequence"], "")
            yield record


def first(client, query, **headers):
    with client.stream("GET", f"/v1/epochs{query}", headers=headers) as answer:
        return next(events(answer))["sequence"]


def until(condition):
    deadline_s = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline_s
        time.sleep(0.02)


def connect(client, request=b""):
    connection = socket.socket()
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
    connection.settimeout(30)
    connection.connect(("127.0.0.1", client.base_url.port))
    connection.sendall(request)
    return connection


def test_it_resumes_and_then_follows_whole_lines_into_a_new_file(out, client):
    with client.stream("GET", "/v1/epochs?after=116") as answer:
        assert answer.headers["content-type"].startswith("text/event-stream")
        given = events(answer)
        assert [next(given) for _ in range(3)] == out.records[117:]
        line = out.line(3600)
        out.append(line[:50])
        assert client.get("/v1/state").json()["sequence"] == 119
        out.append(line[50:])
        later = out.lines([3630, 3660], file=121)
        assert [next(given) for _ in range(3)] == [json.loads(line), *later]


def test_a_torn_line_that_is_cut_off_and_written_anew_comes_once(out, client):
    path = out.path / "lines" / "000000000000.jsonl"
    whole = path.read_bytes()
    out.append('{"sequence": 120, "time": "2020-06-01T05')
    with client.stream("GET", "/v1/epochs?after=119") as answer:
        with path.open("r+b") as file:
            file.truncate(len(whole))
        later, given = out.lines([3600, 3630]), events(answer)
        assert [next(given), next(given)] == later


def test_a_damaged_line_is_left_out(out, client):
    out.append('\0\0\0\n[]\n{"sequence": 120}\n')
    out.lines([3600])
    assert first(client, "?after=119") == 120


def test_a_feed_ends_at_a_hole_in_the_log_and_names_it(out, client):
    out.sequence = 125
    out.lines([3750], file=125)
    with client.stream("GET", "/v1/epochs?after=117") as answer:
        assert list(events(answer)) == out.records[118:]
    answer = client.get("/v1/epochs?after=119")
    assert (answer.status_code, "lines 120 to 124" in answer.text) == (410, True)


def test_a_browsers_own_resumption_overrides_the_address(out, client):
    assert first(client, "?after=3", **{"Last-Event-ID": "77"}) == 78
    assert first(client, "") == 0


def test_lines_that_are_gone_are_never_skipped_in_silence(out, client):
    out.lines([3600], file=120)
    assert first(client, "?after=50") == 51
    (out.path / "lines" / "000000000000.jsonl").unlink()
    answer = client.get("/v1/epochs?after=118")
    assert (answer.status_code, "after=119" in answer.text) == (410, True)
    assert first(client, "?after=119") == first(client, "") == 120
    for after in ("x", "-2", "1.5", str(10**30)):
        assert client.get(f"/v1/epochs?after={after}").status_code == 422


def test_a_quiet_feed_is_kept_alive_and_is_not_taken_for_stalled(empty, serve, monkeypatch):
    monkeypatch.setattr(feed, "_KEEP_ALIVE_S", 0.7)
    monkeypatch.setattr(limits, "STALL_S", 0.3)
    with serve().stream("GET", "/v1/epochs") as answer:
        assert next(answer.iter_lines()) == ": waiting"


def test_a_feed_past_the_limit_is_refused_until_another_ends(out, client, monkeypatch):
    monkeypatch.setattr(limits, "FEEDS", 2)
    with client.stream("GET", "/v1/epochs"), client.stream("GET", "/v1/epochs?after=119"):
        answer = client.get("/v1/epochs")
        assert (answer.status_code, "limit of 2 feeds" in answer.text) == (503, True)
        assert client.get("/v1/state").status_code == 200
    until(lambda: "ekfpod_feeds 0.0" in client.get("/metrics").text)
    assert first(client, "?after=7") == 8


def test_a_connection_past_the_limit_is_told_so_and_health_still_answers(out, client, monkeypatch):
    monkeypatch.setattr(limits, "CONNECTIONS", 2)
    with client.stream("GET", "/v1/epochs"), client.stream("GET", "/v1/epochs"):
        answer = client.get("/v1/state")
        assert (answer.status_code, "limit of 2 connections" in answer.text) == (503, True)
        assert client.get("/healthz").status_code == 200


def test_sockets_left_silent_make_room_for_a_request(out, client, monkeypatch):
    monkeypatch.setattr(limits, "CONNECTIONS", 5)
    with ExitStack() as stack:
        silent = [stack.enter_context(connect(client)) for _ in range(5)]
        until(lambda: len(Connection.open) == 5)
        time.sleep(1.1)
        assert client.get("/v1/state").status_code == 200
        assert silent[0].recv(1) == b""


def test_clients_that_stop_reading_or_never_finish_asking_are_dropped(out, serve, monkeypatch):
    monkeypatch.setattr(limits, "STALL_S", 0.3)
    out.lines(range(3600, 9600, 30), product="x" * 100_000)  # more than the system's buffers hold
    client = serve()
    with connect(client, b"GET /v1/epochs HTTP/1.1\r\nHost: localhost\r\n\r\n") as stuck:
        assert stuck.recv(12) == b"HTTP/1.1 200"
        with connect(client, b"GET /v1/state HTTP/1.1\r\nHo") as unfinished:
            assert unfinished.recv(1) == b""
        until(lambda: not Connection.open)
        until(lambda: "ekfpod_feeds 0.0" in client.get("/metrics").text)
