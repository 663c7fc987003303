"""`streamcd listen` in a process of its own, watched from outside: for the soak and the live benchmark."""

import re
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Self

import psutil


class Listener:
    """Serves one flight on a free loopback port.

    `ready` is the seconds until it listened. `memory` holds its resident megabytes five times a second, as
    (time.monotonic(), its own, its children's).
    """

    def __init__(self, reference: Path, out: Path, *options: object) -> None:
        words = "listen", "tcp://127.0.0.1:*", "--reference", reference, "--out", out, "--once", *options
        self._log, self.memory = out.with_suffix(".log"), []
        began = time.monotonic()
        with self._log.open("w") as log:
            command = [sys.executable, "-m", "streamcd", *map(str, words)]
            self._process = psutil.Popen(command, stdout=log, stderr=subprocess.STDOUT)
        self.endpoint = self.announced("Listening on")
        self.ready = time.monotonic() - began
        self._watcher = threading.Thread(target=self._watch, daemon=True)
        self._watcher.start()

    @property
    def running(self) -> bool:
        return self._process.poll() is None

    def announced(self, words: str) -> str:
        """The address that it prints after these words."""
        while not (found := re.search(rf"{words} (\S+)\n", self._log.read_text())):
            if not self.running:
                sys.exit(f"{self._log.read_text()}\nThe listener ended early")
            time.sleep(0.01)
        return found[1]

    def wait(self) -> None:
        if self._process.wait():
            sys.exit(f"{self._log.read_text()[-2000:]}\nThe listener failed")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self.running:
            self._process.kill()
            self._process.wait()
        self._watcher.join()

    def _watch(self) -> None:
        while self.running:
            with suppress(psutil.Error):
                children = sum(child.memory_info().rss for child in self._process.children(recursive=True))
                if own := self._process.memory_info().rss:
                    self.memory.append((time.monotonic(), own / 1e6, children / 1e6))
            time.sleep(0.2)
