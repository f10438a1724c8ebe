"""An NTRIP client, versions 1 and 2, that records a caster's RTCM into files."""

import base64
import contextlib
import os
import socket
import ssl
import threading
import time
from collections.abc import Iterator, Mapping
from io import BufferedReader
from pathlib import Path
from urllib.parse import quote, urlsplit

from ekfpod.base.errors import InputError
from ekfpod.base.journal import Journal
from ekfpod.base.version import __version__
from ekfpod.formats.rtcm import split_frames
from ekfpod.scenario.sections.commands import Streaming

USER_VARIABLE, PASSWORD_VARIABLE = "EKFPOD_NTRIP_USER", "EKFPOD_NTRIP_PASSWORD"
GROWING_SUFFIX = ".rtcm3"
_PORTS = {"ntrip": 2101, "ntrips": 443}
_FIRST_DELAY_S, _LONGEST_DELAY_S = 1.0, 120.0
_SILENCE_S = 60.0
_FILE_BYTES = 1 << 18
_LONGEST_LINE, _MOST_HEADERS = 4096, 100


class CasterError(OSError):
    """The caster answered, but not with a stream."""


class Recorder:
    """While entered, a thread appends whole frames to numbered files, and reconnects by itself."""

    def __init__(self, settings: Streaming, folder: Path) -> None:
        try:
            address = urlsplit(settings.caster or "")
            self._host, self._port = address.hostname, address.port or _PORTS[address.scheme]
            if "@" in (settings.caster or "") or not self._host or len(address.path) < 2:
                raise ValueError
        except (ValueError, KeyError):
            # The value is not repeated, since it may hold a password.
            raise InputError(
                "stream.caster should be ntrip://HOST:PORT/MOUNT, or ntrips:// for TLS. Put the "
                f"credentials in {USER_VARIABLE} and {PASSWORD_VARIABLE}."
            ) from None
        self._tls, self._mount = address.scheme == "ntrips", quote(address.path)
        self._version, self._folder = settings.ntrip_version, folder.absolute()
        self._stop, self._socket = threading.Event(), socket.socket()
        self._thread = threading.Thread(target=self._run, name="ntrip", daemon=True)
        self._heard_s = time.monotonic()
        self.condition = "connecting"

    def __enter__(self) -> "Recorder":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        with contextlib.suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)
        self._thread.join(timeout=2.0)

    def wait_for_a_lull(self, lull_s: float = 1.0, longest_s: float = 15.0) -> None:
        until_s = time.monotonic() + longest_s
        while time.monotonic() < min(self._heard_s + lull_s, until_s):
            time.sleep(0.05)

    def tidy(self, seen: Mapping[str, list[int]]) -> None:
        """Remove the finished files that are whole in the spool. `seen` begins with their sizes."""
        for path in sorted(self._folder.glob("*" + GROWING_SUFFIX))[:-1]:
            if seen.get(str(path), [None])[0] == path.stat().st_size:
                path.unlink()

    def _run(self) -> None:
        delay_s = _FIRST_DELAY_S
        while not self._stop.is_set():
            try:
                tail = b""
                for data in self._receive():
                    frames, tail = split_frames(tail + data)
                    if frames:
                        self._append(b"".join(frames))
                        delay_s, self.condition, self._heard_s = (
                            _FIRST_DELAY_S,
                            "connected",
                            time.monotonic(),
                        )
                why = "it closed the connection"
            except OSError as error:
                why = str(error) or type(error).__name__
            finally:
                self._socket.close()
            if not self._stop.is_set():
                self.condition = f"disconnected: {why}"
                Journal().warn(
                    f"Caster {self._host}:{self._port}: {why}. Trying again in {delay_s:g} s."
                )
            self._stop.wait(delay_s)
            delay_s = min(2 * delay_s, _LONGEST_DELAY_S)

    def _append(self, frames: bytes) -> None:
        path = max(
            self._folder.glob("*" + GROWING_SUFFIX),
            default=self._folder / f"{0:08}{GROWING_SUFFIX}",
        )
        if path.exists() and path.stat().st_size > _FILE_BYTES:
            path = path.with_stem(f"{int(path.stem) + 1:08}")
        with path.open("ab") as file:
            file.write(frames)

    def _receive(self) -> Iterator[bytes]:
        self._socket.close()
        self._socket = socket.create_connection((self._host, self._port), timeout=_SILENCE_S)
        if self._tls:
            self._socket = ssl.create_default_context().wrap_socket(
                self._socket, server_hostname=self._host
            )
        self._socket.sendall(self._request())
        with self._socket.makefile("rb") as reader:
            yield from read_response(reader)

    def _request(self) -> bytes:
        lines = [
            f"GET {self._mount} HTTP/1.{self._version - 1}",
            f"User-Agent: NTRIP ekfpod/{__version__}",
        ]
        if self._version == 2:
            lines += [
                f"Host: {self._host}:{self._port}",
                "Ntrip-Version: Ntrip/2.0",
                "Connection: close",
            ]
        if user := os.environ.get(USER_VARIABLE):
            secret = f"{user}:{os.environ.get(PASSWORD_VARIABLE, '')}".encode()
            lines.append(f"Authorization: Basic {base64.b64encode(secret).decode()}")
        return "\r\n".join([*lines, "", ""]).encode()


def read_response(reader: BufferedReader) -> Iterator[bytes]:
    """The data of either version's answer. Errors quote only the caster's status code."""
    protocol, code = [*reader.readline(_LONGEST_LINE).split(), b"", b""][:2]
    headers = b""
    if protocol.startswith(b"HTTP/"):
        for _ in range(_MOST_HEADERS):
            if not (line := reader.readline(_LONGEST_LINE).strip()):
                break
            headers += line.lower().replace(b" ", b"") + b"\n"
    if code in (b"401", b"403"):
        raise CasterError(
            f"it refused the credentials; check {USER_VARIABLE} and {PASSWORD_VARIABLE}"
        )
    if protocol == b"SOURCETABLE" or code == b"404" or b"gnss/sourcetable" in headers:
        raise CasterError("it does not know the mount point; check stream.caster")
    if code != b"200":
        raise CasterError(
            f"it answered {int(code)}" if code.isdigit() else "it gave no NTRIP answer"
        )
    if b"transfer-encoding:chunked" not in headers:
        yield from iter(lambda: reader.read1(1 << 16), b"")
        return
    while line := reader.readline(_LONGEST_LINE):
        try:
            left = int(line.split(b";")[0], 16)
        except ValueError:
            raise CasterError("its chunks are malformed") from None
        if left <= 0:
            return
        while left and (data := reader.read1(min(left, 1 << 16))):
            left -= len(data)
            yield data
        reader.readline(_LONGEST_LINE)
