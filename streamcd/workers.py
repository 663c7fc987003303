"""Threads for `nogil` kernels."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any


class Workers:
    """Shares independent tasks between the calling thread and `threads - 1` others. Close it when done."""

    def __init__(self, threads: int | None = 1) -> None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        self.threads = threads or min(cores, 8)
        self.busy = 0  # cores that have other work just now, and are left alone
        self._pool = ThreadPoolExecutor(self.threads - 1, "streamcd-kernel") if self.threads > 1 else None

    def run(self, function: Callable[..., object], tasks: Iterable[tuple[Any, ...]]) -> None:
        """Call `function(*task)` for every task, and return when all are done."""
        waiting = list(tasks)[::-1]

        def work() -> None:
            while waiting:
                try:
                    task = waiting.pop()
                except IndexError:  # another thread took the last one
                    return
                function(*task)

        helpers = (
            [self._pool.submit(work) for _ in range(min(self.threads - self.busy, len(waiting)) - 1)]
            if self._pool
            else []
        )
        try:
            work()
        finally:
            for helper in helpers:
                if not helper.cancel():
                    helper.result()

    def split(self, function: Callable[..., object], count: int, *arguments: Any) -> None:
        """Call `function(*arguments, start, stop)` on ranges that together make up `range(count)`."""
        parts = max(self.threads - self.busy, 1)
        edges = [count * part // parts for part in range(parts + 1)]
        self.run(function, [(*arguments, start, stop) for start, stop in pairwise(edges) if stop > start])

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown()
