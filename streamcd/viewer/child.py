"""The process that `console_process` starts. It answers with one line of JSON, and serves until its parent goes."""

import json
import os
import signal
import sys
import threading
from pathlib import Path

from streamcd.errors import InputError
from streamcd.viewer.address import LOOPBACK, open_listener, url_of

NICENESS = 10


def _end_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)  # the parent never writes
    os._exit(0)


def _give_way() -> None:
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")
    if hasattr(os, "nice"):
        os.nice(NICENESS)


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent: the flight is shown to its end
    path, port = json.loads(sys.argv[1])
    try:
        listener = open_listener(LOOPBACK, port)
    except InputError as error:
        print(json.dumps({"error": str(error)}), flush=True)
        return
    print(json.dumps({"url": url_of(listener)}), flush=True)  # before the slow imports: the flight is waiting
    _give_way()
    threading.Thread(target=_end_with_parent, daemon=True).start()

    from streamcd.viewer.server import serve

    serve(Path(path), listener)


if __name__ == "__main__":
    main()
