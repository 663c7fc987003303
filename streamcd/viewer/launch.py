"""Serve the console from a child process, so that no browser can slow detection."""

import json
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

from streamcd.errors import InputError, StreamcdError, import_extra


def require_server() -> None:
    """Name the missing extra, without paying for its import when it is there."""
    for module in ("starlette", "uvicorn"):
        if find_spec(module) is None:
            import_extra(module, "view", "The console")


@contextmanager
def console_process(path: str | Path, port: int | None = None) -> Iterator[str]:
    """Serve a run, or a folder of runs, on loopback, and yield the URL. The folder need not exist yet.

    The child has low priority. It ends when its standard input closes, and so also when this process is killed.
    """
    require_server()
    command = [sys.executable, "-P", "-m", "streamcd.viewer.child", json.dumps([str(Path(path).absolute()), port])]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as child:
        try:
            assert child.stdout is not None
            answer = json.loads(child.stdout.readline() or "{}")
            if "error" in answer:
                raise InputError(answer["error"])
            if "url" not in answer:
                raise StreamcdError(f"The console did not start. Try `streamcd view {path}` to see why.")
            yield answer["url"]
        finally:
            child.kill()  # safe at any moment: the console replaces its few files atomically
