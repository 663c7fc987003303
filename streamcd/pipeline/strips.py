"""Batch methods on a flight's completed strips, off the live path.

push -> blocks -> sieve thread -> backlog on disk -> worker process -> matching thread -> poll
"""

import contextlib
import queue
import shutil
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from streamcd.errors import InputError
from streamcd.io.backlog import Backlog
from streamcd.pipeline.strip_blocks import Block, BlockCutter, StripEnd
from streamcd.pipeline.strip_worker import StripWorker
from streamcd.radiometry.subspace import Expansion
from streamcd.results import StripResult
from streamcd.strips import METHODS
from streamcd.strips.evidence import Sieve
from streamcd.strips.matching import ClassMatcher

BACKLOG = "backlog"  # in the run's folder
_QUEUED_BLOCKS = 6


def check_methods(names: Iterable[str]) -> None:
    """Refuse a method that does not exist, or cannot run in flight."""
    usable = [name for name, method in METHODS.items() if not method.supervised]
    for name in names:
        if name not in usable:
            cause = "it needs labels, so it runs only in `compare`" if name in METHODS else "there is no such method"
            raise InputError(f"strips = '{name}': {cause}. Choose from {', '.join(usable)}, or none.")


@dataclass(frozen=True)
class _Waiting:
    strip: StripEnd
    name: str | None = None  # in the backlog; None if nothing changed, or with an error
    error: str | None = None


class StripRunner:
    """Gives one result for each strip and method, in that order. Its methods are for one thread.

    The backlog lies in `folder`, the run's, or else in a temporary one. With `resume`, what the worker had finished
    before a kill is not done again.
    """

    def __init__(
        self, methods: Iterable[str], strip_lines: int, folder: Path | None, expand: Expansion, *, resume: bool = False
    ) -> None:
        self._matchers = {method: ClassMatcher() for method in methods}
        check_methods(self._matchers)
        self._strip_lines, self._expand, self._resume = strip_lines, expand, resume
        self._run_folder = None if folder is None else Path(folder).absolute()
        self._cutter = BlockCutter(strip_lines)
        self._blocks: queue.Queue[Block | StripEnd | None] = queue.Queue(_QUEUED_BLOCKS)
        self._waiting: queue.SimpleQueue[_Waiting | None] = queue.SimpleQueue()
        self._results: queue.SimpleQueue[StripResult | None] = queue.SimpleQueue()
        self._threads: list[threading.Thread] = []
        self._disk: Backlog | None = None
        self._worker: StripWorker | None = None
        self._error: Exception | None = None
        self._ended = self._answered = 0  # strips
        self._classes: dict[str, set[int]] = {method: set() for method in self._matchers}
        self._failures: list[dict[str, Any]] = []
        self._finished = self._closed = False

    @property
    def backlog(self) -> int:
        """Completed strips whose results are still to come."""
        return self._ended - self._answered

    def push(self, start: int, before: np.ndarray, after: np.ndarray, mask: np.ndarray) -> None:
        """Aligned, compensated lines as (lines, samples, k) noise-whitened components, and their alarms. Copied."""
        if self._matchers:
            self._submit(self._cutter.push(start, before, after, mask))

    def poll(self) -> list[StripResult]:
        """The results that have come since the last call."""
        results = [result for _ in range(self._results.qsize()) if (result := self._results.get())]
        self._raise_error()
        return results

    def finish(self) -> Iterator[StripResult]:
        """End the last strip, however short, and wait for each remaining result."""
        self._submit(self._cutter.end_strip())
        self._raise_error()
        if self._threads:
            self._blocks.put(None)
            yield from iter(self._results.get, None)
            self._raise_error()
        self._finished = True
        self.close()

    def summary(self) -> dict[str, Any]:
        return {
            "methods": list(self._matchers),
            "strip_lines": self._strip_lines,
            "count": self._answered,
            "classes": {method: len(numbers) for method, numbers in self._classes.items()},
            "failed": list(self._failures),
            "worker_deaths": list(self._worker.deaths) if self._worker else [],
        }

    def close(self) -> None:
        """Stop at once. An unfinished run keeps its backlog."""
        self._closed = True
        threads, self._threads = self._threads, []
        if threads:
            with contextlib.suppress(queue.Full):  # with blocks before it, the sieve sees `_closed` by itself
                self._blocks.put_nowait(None)
            threads[0].join()
            if self._worker:
                self._worker.interrupt()
            threads[1].join()
        if self._worker:
            self._worker.close()
        if self._run_folder and self._finished:
            shutil.rmtree(self._run_folder / BACKLOG, ignore_errors=True)
        elif self._disk and not self._run_folder:
            shutil.rmtree(self._disk.folder, ignore_errors=True)

    def _submit(self, items: Iterable[Block | StripEnd]) -> None:
        for item in items:
            if self._closed:
                raise ValueError("the strips of this flight are closed")
            if not self._threads:
                self._threads = [self._start(self._sift, self._waiting), self._start(self._answer, self._results)]
            self._ended += isinstance(item, StripEnd)
            self._blocks.put(item)

    def _raise_error(self) -> None:
        if self._error:
            raise self._error

    def _start(self, work: Callable[[], None], onward: "queue.SimpleQueue[Any]") -> threading.Thread:
        def run() -> None:
            try:
                work()
            except Exception as error:
                self._error = error
            onward.put(None)

        thread = threading.Thread(target=run, name="streamcd-strips", daemon=True)
        thread.start()
        return thread

    def _sift(self) -> None:
        sieve, failure = Sieve(), None
        while (item := self._blocks.get()) and not self._closed:
            name = None
            try:
                if isinstance(item, Block):
                    sieve.add(item.line, item.before, item.after, item.alarms)
                elif (evidence := sieve.end_strip(item.shape)) and not failure:
                    name = self._opened().write_strip(item.start, evidence)
            except Exception as error:  # a full disk, most likely; the live path must go on
                failure = f"{type(error).__name__}: {error}"
            if isinstance(item, StripEnd):
                self._waiting.put(_Waiting(item, name, failure))
                failure = None

    def _opened(self) -> Backlog:
        if self._disk is None:
            folder = self._run_folder / BACKLOG if self._run_folder else Path(tempfile.mkdtemp(prefix="streamcd-"))
            self._disk = Backlog(folder)
        if self._worker is None:
            self._disk.write_expansion(self._expand)
            self._worker = StripWorker(self._disk.folder)
        return self._disk

    def _answer(self) -> None:
        while (waiting := self._waiting.get()) and not self._closed:
            results = [self._result(waiting, method) for method in self._matchers]
            if waiting.name and self._disk:
                with contextlib.suppress(OSError):
                    self._disk.drop_strip(waiting.name)
            if self._closed:
                return
            self._answered += 1
            for result in results:
                self._results.put(result)

    def _result(self, waiting: _Waiting, method: str) -> StripResult:
        start, error, answer = waiting.strip.start, waiting.error, None
        if waiting.name and self._disk and self._worker:
            answer = self._disk.read_answer(waiting.name, method) if self._resume else None
            if answer is None and not (error := self._worker.run(waiting.name, method)):
                answer = self._disk.read_answer(waiting.name, method)
                error = None if answer else "the worker's answer could not be read"
        if error and not self._closed:
            self._failures.append({"start": start, "method": method, "error": error})
        nothing: tuple[np.ndarray, dict, dict] = (np.zeros(waiting.strip.shape, np.uint16), {}, {})
        classes, before, after = self._matchers[method].match(*answer) if answer else nothing
        self._classes[method].update(before)
        return StripResult(start=start, method=method, classes=classes, before=before, after=after, error=error)
