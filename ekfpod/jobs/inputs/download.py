"""Downloading one file, whole and of the right kind, or not at all."""

import logging
import time
from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import urlsplit

import requests

from ekfpod.base.errors import InputError
from ekfpod.base.journal import Journal
from ekfpod.base.version import __version__
from ekfpod.formats import limits
from ekfpod.formats.source import Kind, identify
from ekfpod.jobs.inputs.contents import read_contents

_PAUSES_S = 1.0, 4.0, 15.0
_TIMEOUTS_S = 15, 60
_ABSENT, _REFUSED = (404, 410), (401, 403)
_LOGIN = "It wants a login: put one for {} into ~/.netrc"

logging.getLogger("urllib3").addHandler(logging.NullHandler())


class _Refusal(Exception):
    """Asking again would not help."""


class Downloader:
    """requests keeps cookies, follows redirects, and takes each host's login from .netrc."""

    def __init__(self, journal: Journal) -> None:
        self._session, self._journal = requests.Session(), journal
        self._session.headers["User-Agent"] = f"ekfpod/{__version__}"
        self.troubles: dict[str, str] = {}
        """Why each host was given up."""

    def close(self) -> None:
        self._session.close()

    def first_of(self, addresses: Iterable[str], kind: Kind, folder: Path) -> Path | None:
        for address in addresses:
            host, path = _host(address), folder / address.rpartition("/")[2]
            if host in self.troubles:
                continue
            self._journal.stage(f"Fetching {path.name}")
            for pause_s in (*_PAUSES_S, None):
                try:
                    if self._try(address, kind, path):
                        return path
                    break
                except _Refusal as refusal:
                    self.troubles[host] = str(refusal)
                    break
                except (requests.RequestException, InputError) as error:
                    if pause_s is None:
                        self.troubles[host] = f"{path.name} failed four times: {_cause(error)}"
                    else:
                        time.sleep(pause_s)
        return None

    def _try(self, address: str, kind: Kind, path: Path) -> bool:
        with self._session.get(address, stream=True, timeout=_TIMEOUTS_S) as response:
            if response.status_code in _ABSENT:
                return False
            if response.status_code in _REFUSED:
                if response.status_code == 403 and not response.history:
                    return False  # so an object store says that it has no such file
                raise _Refusal(_LOGIN.format(urlsplit(response.url).hostname))
            response.raise_for_status()
            path.parent.mkdir(parents=True, exist_ok=True)
            with TemporaryDirectory(prefix=".writing-", dir=path.parent) as scratch:
                with (partial := Path(scratch) / path.name).open("wb") as file:
                    for piece in response.iter_content(1 << 20):
                        file.write(piece)
                        limits.check_text(path, file.tell(), 0)
                if (found := identify(partial)) != kind:
                    if "html" in response.headers.get("Content-Type", "") and response.history:
                        raise _Refusal(_LOGIN.format(urlsplit(response.url).hostname))
                    raise InputError(f"what arrived is {found.value}")
                read_contents(partial, kind, None)
                partial.replace(path)
        return True


def _host(address: str) -> str:
    """Without a login that the address may hold."""
    return urlsplit(address).netloc.rpartition("@")[2]


def _cause(error: Exception) -> str:
    if isinstance(error, requests.HTTPError) and error.response is not None:
        return f"status {error.response.status_code}"
    if isinstance(error, requests.exceptions.SSLError):
        return "its certificate is not trusted"
    if isinstance(error, requests.RequestException):
        return "the connection was refused, timed out or broke"
    return str(error).rstrip(".")
