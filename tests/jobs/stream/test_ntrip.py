"""The NTRIP client against casters that these tests run on loopback."""

import base64
import io
import socket
import ssl
import threading
import time
from contextlib import closing, contextmanager

import pytest
import trustme

import ekfpod
from benchmarks import flight
from benchmarks.streaming import score
from ekfpod.formats.rtcm import format_message, split_frames
from ekfpod.jobs.stream import ntrip
from ekfpod.jobs.stream.caster import Caster
from ekfpod.jobs.stream.replay import Recording
from ekfpod.scenario.sections.commands import Streaming

FRAME = format_message(1058, {"second": 1}, [[5, 1, 0, 0]])


@pytest.fixture(autouse=True)
def quick_and_signed_in(monkeypatch):
    monkeypatch.setattr(ntrip, "_FIRST_DELAY_S", 0.02)
    monkeypatch.setenv(ntrip.USER_VARIABLE, "ada")
    monkeypatch.setenv(ntrip.PASSWORD_VARIABLE, "s3cret")


@contextmanager
def answering(answers, context=None):
    """Gives each answer to one connection and closes it. Yields the port and the requests."""
    requests = []

    def serve():
        for answer in answers:
            try:
                client = server.accept()[0]
                with context.wrap_socket(client, server_side=True) if context else client as client:
                    requests.append(client.recv(4096))
                    client.sendall(answer)
            except OSError:
                return

    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(10)
        threading.Thread(target=serve, daemon=True).start()
        yield server.getsockname()[1], requests


def wait_until(condition):
    for _ in range(3000):
        if condition():
            return
        time.sleep(0.01)
    pytest.fail("timed out")


def recorded(folder):
    return b"".join(path.read_bytes() for path in sorted(folder.glob("*.rtcm3")))


def test_a_real_casters_chunked_answer_is_read_from_its_first_block(shared):
    raw = (shared / "formats/rtcm_ssr/RTCM3EPH01.dat").read_bytes()
    data = b"".join(ntrip.read_response(io.BufferedReader(io.BytesIO(raw))))
    frames, tail = split_frames(data)
    assert data.endswith(b"".join(frames) + tail)  # the recording starts inside a frame
    assert len(frames) > 100


@pytest.mark.parametrize(
    ("version", "good"),
    [
        (1, b"ICY 200 OK\r\n" + FRAME),
        (
            2,
            b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n%x\r\n%b\r\n"
            % (len(FRAME), FRAME),
        ),
    ],
)
def test_it_signs_in_reconnects_with_back_off_and_never_logs_the_password(
    tmp_path, caplog, version, good
):
    answers = [b"HTTP/1.1 401 s3cret\r\n\r\n", b"SOURCETABLE 200 OK\r\n", b"", good, good]
    with answering(answers) as (port, requests):
        settings = Streaming(caster=f"ntrip://127.0.0.1:{port}/SSR", ntrip_version=version)
        with ntrip.Recorder(settings, tmp_path):
            wait_until(lambda: recorded(tmp_path) == 2 * FRAME)
    secret = base64.b64encode(b"ada:s3cret")
    assert requests[0].startswith(b"GET /SSR HTTP/1.%d" % (version - 1))
    assert (secret in requests[0], b"Ntrip/2.0" in requests[0]) == (True, version == 2)
    assert "refused the credentials" in caplog.messages[0]
    assert "mount point" in caplog.messages[1]
    assert [message.split()[-2] for message in caplog.messages[:4]] == [
        "0.02",
        "0.04",
        "0.08",
        "0.02",
    ]
    assert "s3cret" not in caplog.text and secret.decode() not in caplog.text


@pytest.mark.parametrize("trusted", [True, False])
def test_tls_needs_a_certificate_that_verifies(tmp_path, monkeypatch, trusted):
    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    (authority if trusted else trustme.CA()).cert_pem.write_to_path(tmp_path / "ca.pem")
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
    with (
        answering([b"ICY 200 OK\r\n" + FRAME], context) as (port, requests),
        ntrip.Recorder(Streaming(caster=f"ntrips://127.0.0.1:{port}/SSR"), tmp_path) as recorder,
    ):
        wait_until(lambda: recorded(tmp_path) or "CERTIFICATE_VERIFY_FAILED" in recorder.condition)
    assert (recorded(tmp_path), len(requests)) == ((FRAME, 1) if trusted else (b"", 0))


def test_a_password_in_the_address_is_refused_and_not_repeated(tmp_path):
    settings = {
        "stream.caster": "ntrip://ada:s3cret@127.0.0.1:1/SSR",
        "products.ssr_reference": "phase_centre",
    }
    with pytest.raises(ekfpod.InputError, match="EKFPOD_NTRIP_USER") as caught:
        next(ekfpod.stream((), settings, inbox=tmp_path, out=tmp_path / "out"))
    assert "s3cret" not in str(caught.value)


def test_the_real_day_served_as_ssr_gives_its_orbit(shared, tmp_path):
    recording = Recording.read(flight.DAY, {"arc.end": "2007-03-21T05:59:59"})
    inbox, out = tmp_path / "inbox", tmp_path / "out"
    inbox.mkdir()
    for _, act in recording.observation_events(inbox):
        act()
    with closing(Caster(0)) as caster:
        settings = flight.GRACE | {"stream.caster": caster.address}
        with pytest.raises(ekfpod.InputError, match="ssr_reference"):
            next(ekfpod.stream((), settings, inbox=inbox, out=out))

        def serve():
            caster.has_client.wait(60)
            for _, act in recording.correction_events(caster, 0.0):
                act()

        threading.Thread(target=serve, daemon=True).start()
        settings["products.ssr_reference"] = "centre_of_mass"
        with closing(ekfpod.stream(flight.ANTENNAS, settings, inbox=inbox, out=out)) as lines:
            records = [next(lines) for _ in range(720)]
    assert {record["product"] for record in records} == {"real-time SSR"}
    assert ekfpod.compare(out / "orbit.sp3", flight.REFERENCE)["rms_3d_m"] < 0.035
    assert score(records)["rms_3d_m"] < 0.06
    assert not any(b"s3cret" in path.read_bytes() for path in out.rglob("*") if path.is_file())
