"""The server's process. Its arguments are a listening socket's descriptor and the output folder."""

import os
import sys
import threading

_NICENESS = 10
"""A tenth of a core that it shares with the stream. With less, a busy machine would starve it."""


def _end_with_the_stream() -> None:
    while os.read(0, 1):
        pass
    os._exit(0)


def main() -> None:
    # Before the imports, which take most of a second.
    threading.Thread(target=_end_with_the_stream, daemon=True).start()
    import socket
    from pathlib import Path

    from ekfpod.ui.service.connections import run
    from ekfpod.ui.service.launch import token
    from ekfpod.ui.service.routes import application

    os.nice(_NICENESS)
    run(application(Path(sys.argv[2]), token()), socket.socket(fileno=int(sys.argv[1])))


main()
