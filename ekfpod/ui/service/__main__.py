"""The server's process. Its arguments are a listening socket's descriptor and the output folder."""

import os
import sys
import threading

_NICENESS = 19


def _end_with_the_stream() -> None:
    while os.read(0, 1):
        pass
    os._exit(0)


def main() -> None:
    # Before the imports, which take most of a second.
    threading.Thread(target=_end_with_the_stream, daemon=True).start()
    os.nice(_NICENESS)
    import socket
    from pathlib import Path

    from ekfpod.ui.service.connections import run
    from ekfpod.ui.service.launch import token
    from ekfpod.ui.service.routes import application

    run(application(Path(sys.argv[2]), token()), socket.socket(fileno=int(sys.argv[1])))


main()
