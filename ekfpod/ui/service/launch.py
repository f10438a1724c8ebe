"""The stream's side of ``--serve``: check the address, bind it, and keep the server running.

The server is another process, of low priority, which shares no lock, queue or interpreter with the
stream. So no client can hold up an epoch. It ends when its standard input closes, which the system
sees to however the stream ends.
"""

import errno
import importlib.util
import ipaddress
import os
import re
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ekfpod.base.errors import InputError
from ekfpod.base.journal import Journal

TOKEN = "EKFPOD_TOKEN"
_LIBRARIES = "fastapi", "uvicorn", "prometheus_client"
_RELEASE_S = 2.0
"""The server of a stream that was killed just now may take a moment to let go of the port."""
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.5, 60.0


def token() -> str:
    """Empty if there is none."""
    given = os.environ.get(TOKEN, "")
    if not re.fullmatch(r"[!-~]*", given):
        raise InputError(
            f"{TOKEN} has a space or a character that an HTTP header cannot carry. Use ASCII "
            "letters, digits and punctuation."
        )
    return given


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def listen(address: str) -> socket.socket:
    parts = re.fullmatch(r"(?:(?:\[([^]]+)\]|([^:\[\]]*)):)?([0-9]{1,5})", address)
    if not parts or int(parts[3]) > 65535:
        raise InputError(
            f'--serve "{address}" is not an address. Give a port up to 65535, as in 8080, '
            "127.0.0.1:8080 or [::1]:8080."
        )
    host, port = parts[1] or parts[2] or "127.0.0.1", int(parts[3])
    if not token() and not is_loopback(host):
        raise InputError(
            f"--serve {address} is open to other machines, so it needs a token. Set {TOKEN} to a "
            "long random text, or give only the port."
        )
    if not all(map(importlib.util.find_spec, _LIBRARIES)):
        raise InputError(
            "--serve needs the serve extra. In ekfpod's source folder, run: pip install '.[serve]'"
        )
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    until_s = time.monotonic() + _RELEASE_S
    while True:
        try:
            return socket.create_server((host, port), family=family, backlog=1024)
        except (OSError, TypeError) as error:
            if getattr(error, "errno", None) != errno.EADDRINUSE:
                why = str(getattr(error, "strerror", error)).partition(" (while")[0]
                raise InputError(
                    f"--serve cannot listen at {address}: {why}. Give an address of this machine, "
                    "and a port above 1023."
                ) from None
        if time.monotonic() > until_s:
            raise InputError(
                f"Port {port} of {host} is in use. Stop what listens there, or give --serve "
                "another port; 0 takes a free one."
            )
        time.sleep(0.01)


@contextmanager
def serving(listener: socket.socket, out: Path) -> Iterator[None]:
    host, port = listener.getsockname()[:2]
    keeper = _Keeper(listener, out.absolute())
    keeper.start()
    try:
        Journal().note(
            f"Serving http://{f'[{host}]' if ':' in host else host}:{port}/"
            + f" to those who have {TOKEN}" * bool(token())
        )
        yield
    finally:
        keeper.stop()


class _Keeper(threading.Thread):
    """The socket stays open while a server is replaced, so new clients wait and are not refused."""

    def __init__(self, listener: socket.socket, out: Path) -> None:
        super().__init__(daemon=True)
        self._descriptor, self._out = listener.fileno(), out
        self._stopping, self._lock = threading.Event(), threading.Lock()
        self._server: subprocess.Popen[bytes] | None = None

    def run(self) -> None:
        pause_s = _FIRST_PAUSE_S
        while True:
            began_s = time.monotonic()
            ending = self._serve()
            if time.monotonic() - began_s > _LONGEST_PAUSE_S:
                pause_s = _FIRST_PAUSE_S
            # A service manager signals both processes at once, and that is no news.
            if self._stopping.wait(_FIRST_PAUSE_S):
                return
            Journal().warn(f"The server {ending}. It is started again; the stream goes on.")
            if self._stopping.wait(pause_s - _FIRST_PAUSE_S):
                return
            pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)

    def _serve(self) -> str:
        """Returns how it ended."""
        environment = {k: v for k, v in os.environ.items() if not k.startswith("EKFPOD_NTRIP_")}
        with self._lock:
            if self._stopping.is_set():
                return "was not started"
            try:
                self._server = server = subprocess.Popen(
                    [sys.executable, "-P", "-m", __package__, str(self._descriptor), self._out],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.DEVNULL,
                    pass_fds=[self._descriptor],
                    env=environment | {"PYTHONPATH": os.pathsep.join(sys.path)},
                    process_group=0,  # Ctrl-C is for the stream
                )
            except OSError as error:
                return f"could not be started: {error.strerror}"
        with server:
            status = server.wait()
        return f"was ended by signal {-status}" if status < 0 else f"ended with status {status}"

    def stop(self) -> None:
        with self._lock:
            self._stopping.set()
            if self._server:
                self._server.kill()  # it has nothing to save
        self.join()
