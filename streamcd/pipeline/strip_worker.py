"""The process that runs batch methods on a flight's strips, and the handle by which the flight asks it to.

A request is a line with a strip's name and a method. The reply is a line of JSON: null, or why the strip failed.
"""

import contextlib
import json
import os
import subprocess
import sys
import threading
import time
from pathlib import Path

from streamcd.io.backlog import Backlog
from streamcd.strips import run_method

_NICENESS = 10  # added to the flight's own
_ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_GIVE_UP = 6  # deaths in a row


class StripWorker:
    """Starts the process when it is first needed, and again when it has died."""

    def __init__(self, folder: Path) -> None:
        self.deaths: list[str] = []
        self._folder = folder
        self._process: subprocess.Popen[str] | None = None
        self._deaths_in_a_row = 0
        self._closed = False
        self._guard = threading.Lock()

    def run(self, name: str, method: str) -> str | None:
        """Have a strip's answer put into the backlog. Returns why that failed, if it did."""
        for _ in range(2):  # the process may have died through no fault of this strip's
            if self._deaths_in_a_row >= _GIVE_UP:
                break
            try:
                process = self._started()
            except OSError as error:
                return f"the worker process could not be started: {error}"
            if process is None:
                return "the flight was closed"
            assert process.stdin and process.stdout
            with contextlib.suppress(BrokenPipeError):
                print(name, method, file=process.stdin, flush=True)
            if reply := process.stdout.readline():
                self._deaths_in_a_row = 0
                return json.loads(reply)
            self._bury(process)
        return self.deaths[-1]

    def interrupt(self) -> None:
        """End the process, so that a `run` in another thread returns."""
        with self._guard:
            self._closed = True
            if self._process:
                self._process.kill()

    def close(self) -> None:
        self.interrupt()
        if self._process:
            self._process.communicate()
            self._process = None

    def _started(self) -> "subprocess.Popen[str] | None":
        with self._guard:
            if self._process is None and not self._closed:
                with (self._folder / "worker.log").open("wb") as log:
                    self._process = subprocess.Popen(
                        [sys.executable, "-P", "-m", __name__, str(self._folder), str(os.getpid())],
                        stdin=subprocess.PIPE,
                        stdout=subprocess.PIPE,
                        stderr=log,
                        text=True,
                        env=os.environ | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
                        process_group=0,  # Ctrl-C ends the flight, whose last strips are still to be done
                    )
                with contextlib.suppress(OSError):
                    os.setpriority(os.PRIO_PROCESS, self._process.pid, os.getpriority(os.PRIO_PROCESS, 0) + _NICENESS)
            return None if self._closed else self._process

    def _bury(self, process: "subprocess.Popen[str]") -> None:
        process.communicate()
        with self._guard:
            self._process = None
            if self._closed:
                return
        cause = f"signal {-process.returncode}" if process.returncode < 0 else f"status {process.returncode}"
        with contextlib.suppress(OSError, IndexError):
            cause += f" ({(self._folder / 'worker.log').read_text(errors='replace').splitlines()[-1]})"
        self.deaths.append(f"the worker process ended with {cause}")
        self._deaths_in_a_row += 1


def _answer(backlog: Backlog, name: str, method: str) -> None:
    strip = backlog.read_strip(name)
    before, after = strip.paint(strip.before, float("nan")), strip.paint(strip.after, float("nan"))
    mask = strip.paint(strip.changed, False)
    result = run_method(method, before, after, mask=mask, normalise=False, expand=backlog.read_expansion())
    backlog.write_answer(name, method, result.classes, result.before, result.after)


def _follow(parent: int) -> None:
    """End with the parent, even in the middle of a strip."""
    while os.getppid() == parent:
        time.sleep(0.1)
    os._exit(1)


def _serve(folder: str, parent: str) -> None:
    threading.Thread(target=_follow, args=(int(parent),), daemon=True).start()
    replies = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # whatever a library prints must not pass for a reply
    for request in sys.stdin:
        failure = None
        try:
            _answer(Backlog(Path(folder)), *request.split())
        except Exception as error:
            failure = f"{type(error).__name__}: {error}"
        print(json.dumps(failure), file=replies, flush=True)


if __name__ == "__main__":
    _serve(*sys.argv[1:])
