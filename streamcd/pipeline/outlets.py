"""Where a flight's results go: the run folder, the strip worker and the host's callbacks."""

import contextlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from streamcd.io.run import RunWriter, check_folder
from streamcd.pipeline.judge import Pair
from streamcd.pipeline.strips import StripRunner, check_methods
from streamcd.radiometry.subspace import Expansion
from streamcd.results import Detection, Scores, Status, StripResult
from streamcd.settings import Settings
from streamcd.viewer.report import write_report


@dataclass(frozen=True, kw_only=True)
class Destination:
    """All optional. `inputs` are files that `overwrite` must not delete."""

    out: str | Path | None = None
    overwrite: bool = False
    resume: bool = False
    inputs: tuple[object, ...] = ()
    on_scores: Callable[[Scores], object] | None = None
    on_strip: Callable[[StripResult], object] | None = None
    on_status: Callable[[Status], object] | None = None


class Outlets:
    """Callbacks wait until `deliver`, when the stages are at rest, so that one which raises harms nothing."""

    def __init__(self, destination: Destination, settings: Settings, notice: Callable[[str], None]) -> None:
        self._to, self._settings, self._notice = destination, settings, notice
        check_methods(settings.strips)
        if destination.out is not None:
            check_folder(destination.out, **self._claim())
        self._run: RunWriter | None = None
        self._strips: StripRunner | None = None
        self._calls: list[tuple[Callable[[Any], object], Any]] = []
        self._components = 0
        self._failed = False

    @property
    def strip_backlog(self) -> int:
        return self._strips.backlog if self._strips else 0

    def open(self, samples: int, info: dict[str, Any]) -> None:
        if self._to.out is not None:
            self._run = RunWriter(self._to.out, samples=samples, info=info, **self._claim())

    def begin_strips(self, expansion: Expansion) -> None:
        """Strips are worth their cost only if someone will see them."""
        if self._settings.strips and (self._run or self._to.on_strip):
            folder = self._run.path if self._run and not self._run.error else None
            methods, lines = self._settings.strips, self._settings.strip_lines
            self._strips = StripRunner(methods, lines, folder, expansion, resume=self._to.resume)
            self._components = expansion.basis.shape[1]

    def scores(self, scores: Scores, pairs: list[Pair]) -> None:
        if self._run:
            self._run.add_scores(scores)
        if self._strips and pairs:
            before, after = np.array([pair.before for pair in pairs]), np.array([pair.after for pair in pairs])
            self._strips.push(
                scores.start, before[..., : self._components], after[..., : self._components], scores.mask
            )
            self._take_strips(self._strips.poll())
        if len(scores.score):
            self._call(self._to.on_scores, scores)

    def detection(self, detection: Detection) -> None:
        if self._run:
            self._run.add_detections([detection])

    def watch_disk(self) -> None:
        if self._run and self._run.error and not self._failed:
            self._failed = True
            self._notice(f"{self._run.error} Detection goes on.")

    def status(self, status: Status) -> None:
        if self._run:
            self._run.set_status(status)
        self._call(self._to.on_status, status)

    def deliver(self) -> None:
        while self._calls:
            callback, value = self._calls.pop(0)
            try:
                callback(value)
            except Exception as error:
                error.add_note(f"Raised by the host's callback for {type(value).__name__}. The flight can go on.")
                raise

    def finish_strips(self) -> dict[str, Any] | None:
        if not self._strips:
            return None
        self._take_strips(self._strips.finish())
        return self._strips.summary()

    def finish(self, summary: dict[str, Any]) -> None:
        """Complete the run. Raises StoreError if the disk failed at any time."""
        if self._run:
            self._run.finish(summary)
            write_report(self._run.path)

    def close(self) -> None:
        with contextlib.ExitStack() as stack:
            for part in (self._run, self._strips):
                if part:
                    stack.callback(part.close)

    def _claim(self) -> dict[str, Any]:
        return {"overwrite": self._to.overwrite, "resume": self._to.resume, "inputs": self._to.inputs}

    def _call(self, callback: Callable[[Any], object] | None, value: object) -> None:
        if callback:
            self._calls.append((callback, value))

    def _take_strips(self, results: Iterable[StripResult]) -> None:
        for result in results:
            if result.error:
                self._notice(f"{result.method} failed on the strip from line {result.start}: {result.error}")
            if self._run:
                self._run.add_strip(result)
            self._call(self._to.on_strip, result)
