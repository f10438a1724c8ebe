"""A small NTRIP caster on loopback, and SSR corrections for it to serve."""

import contextlib
import socket
import threading
from collections.abc import Iterator

import numpy as np

from ekfpod.base.arrays import Floats
from ekfpod.base.errors import InputError
from ekfpod.base.satellites import in_system
from ekfpod.earth.time import GPS_EPOCH, WEEK_S, seconds_since
from ekfpod.formats.rtcm import UPDATE_INTERVALS_S, format_ephemeris, format_message
from ekfpod.measurements.broadcast import BroadcastProducts
from ekfpod.measurements.precise import PreciseProducts
from ekfpod.measurements.reasons import Reason
from ekfpod.measurements.ssr import correction_axes

MOUNT = "REPLAY"
INTERVAL_S = 10
_EPHEMERIS_EVERY_S = 300
_LARGEST_M = 200.0  # what the fields hold


def corrections(
    precise: PreciseProducts, broadcast: BroadcastProducts, time_s: Floats
) -> Iterator[tuple[float, bytes]]:
    """For each time, the messages that take the broadcast orbits to the precise centres of mass."""
    satellites = np.intersect1d(precise.orbits.satellite, broadcast.records.satellite)
    satellites = satellites[in_system(satellites, "G")]
    satellite, at_s = np.tile(satellites, time_s.size), np.repeat(time_s, satellites.size)
    record = broadcast.choose(satellite, at_s)
    issue = np.append(broadcast.records["issue"], np.nan)[record]
    ends = []
    for lead_s in (0.0, INTERVAL_S):
        rough, true = (
            broadcast.sample_issue(satellite, at_s + lead_s, issue),
            precise.sample(satellite, at_s + lead_s),
        )
        position, velocity = np.hsplit(rough.state_itrf, 2)
        shift = np.einsum(
            "inj,nj->ni", correction_axes(position, velocity), position - true.state_itrf[:, :3]
        )
        ends.append(np.column_stack([shift, true.clock_m - rough.clock_m]))
        ends[-1][rough.status != Reason.USED] = np.nan
    middle, rate = (ends[0] + ends[1]) / 2, (ends[1] - ends[0]) / INTERVAL_S
    rows = np.column_stack(
        [satellite % 100, issue, middle[:, :3], rate[:, :3], middle[:, 3], rate[:, 3], 0 * issue]
    )
    fits = (np.abs(middle) < _LARGEST_M).all(axis=1) & (np.abs(rate) < 1).all(axis=1)
    week_s = seconds_since(GPS_EPOCH, np.array([precise.origin]))[0] % WEEK_S
    told: set[int] = set()
    for index, moment_s in enumerate(time_s.tolist()):
        chosen = index * satellites.size + np.flatnonzero(fits.reshape(time_s.size, -1)[index])
        if moment_s % _EPHEMERIS_EVERY_S == 0:
            told.clear()
        untold = sorted(set(record[chosen].tolist()) - told)
        told.update(untold)
        frames = [format_ephemeris(broadcast.records, row) for row in untold]
        header = {
            "second": (week_s + moment_s) % WEEK_S,
            "interval": UPDATE_INTERVALS_S.index(INTERVAL_S),
        }
        for at in range(0, chosen.size, 28):
            more = {"more": at + 28 < chosen.size}
            frames.append(format_message(1060, header | more, rows[chosen[at : at + 28]].tolist()))
        yield moment_s, b"".join(frames)


class Caster:
    """It answers either NTRIP version, asks for no credentials, and listens on 127.0.0.1 alone."""

    def __init__(self, port: int) -> None:
        try:
            self._server = socket.create_server(("127.0.0.1", port))
        except OSError as error:
            raise InputError(
                f"Port {port} cannot be opened: {error.strerror}. Choose another."
            ) from None
        self.address = f"ntrip://127.0.0.1:{self._server.getsockname()[1]}/{MOUNT}"
        self.has_client = threading.Event()
        self._clients: list[tuple[socket.socket, bool]] = []
        threading.Thread(target=self._accept, daemon=True).start()

    def send(self, data: bytes) -> None:
        for client, chunked in list(self._clients) if data else ():
            try:
                client.sendall(b"%x\r\n%b\r\n" % (len(data), data) if chunked else data)
            except OSError:
                self._clients.remove((client, chunked))
                client.close()

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._server.shutdown(socket.SHUT_RDWR)
        self._server.close()
        for client, _ in self._clients:
            client.close()

    def _accept(self) -> None:
        while True:
            try:
                client, _ = self._server.accept()
            except OSError:
                return
            with contextlib.suppress(OSError):
                client.settimeout(10.0)
                self._greet(client, client.recv(4096))

    def _greet(self, client: socket.socket, request: bytes) -> None:
        modern = b"ntrip/2.0" in request.lower()
        if not request.startswith(f"GET /{MOUNT} ".encode()):
            client.sendall(
                b"HTTP/1.1 404 Not Found\r\n\r\n" if modern else b"SOURCETABLE 200 OK\r\n\r\n"
            )
            client.close()
            return
        headers = (
            b"Ntrip-Version: Ntrip/2.0\r\nContent-Type: gnss/data\r\nTransfer-Encoding: chunked"
        )
        client.sendall(b"HTTP/1.1 200 OK\r\n%b\r\n\r\n" % headers if modern else b"ICY 200 OK\r\n")
        self._clients.append((client, modern))
        self.has_client.set()
