"""From placed lines to scores and objects. Each stage holds a few lines back; this keeps them in step."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamcd.align.ground import Ground
from streamcd.align.misregistration import MisregistrationMonitor
from streamcd.align.placement import BLOCK
from streamcd.align.refine import Aligned, Refiner
from streamcd.align.resample import resample
from streamcd.detect.direction import REACH, has_arrived
from streamcd.detect.objects import Blob, Joiner
from streamcd.detect.threshold import Threshold
from streamcd.pipeline.camera import Calibration
from streamcd.pipeline.comparison import Comparison
from streamcd.pipeline.line import Line
from streamcd.pipeline.placer import Placed
from streamcd.radiometry.glance import Painter, texture
from streamcd.results import Scores
from streamcd.settings import Settings
from streamcd.workers import Workers


class Pair(NamedTuple):
    """One line and the reference under it, in one light."""

    line: Line
    before: np.ndarray  # (samples, channels)
    after: np.ndarray
    rows: np.ndarray  # (samples,)
    cols: np.ndarray
    texture: np.ndarray
    before_rgb: np.ndarray
    after_rgb: np.ndarray


@dataclass(frozen=True, eq=False)
class Peak:
    """What is known of an object's strongest pixel."""

    line: Line
    row: float
    col: float
    confidence: float
    arrived: bool


class Chain:
    """Hands finished lines to `on_scores`, and complete objects to `on_object`."""

    def __init__(
        self,
        calibration: Calibration,
        ground: Ground,
        painter: Painter,
        samples: int,
        settings: Settings,
        workers: Workers,
        on_scores: Callable[[Scores, list[Pair]], None],
        on_object: Callable[[Blob, Peak], None],
    ) -> None:
        self._subspace, self._ground, self._paint, self._workers = calibration.subspace, ground, painter, workers
        self._on_scores, self._on_object, self._samples = on_scores, on_object, samples
        self._refiner = Refiner(ground, samples, workers) if settings.refine else None
        self.comparison = Comparison(calibration.subspace, calibration.intake.noise, samples, settings, workers)
        self.threshold, self._joiner, self.monitor = Threshold(settings.pfa), Joiner(), MisregistrationMonitor()
        self._first: list[Placed] | None = []  # gathered so that every stage can learn from many lines
        self._first_count = settings.warmup - BLOCK // 2
        self._unrefined: deque[Line] = deque()
        self._unscored: deque[Pair] = deque()
        self._scored: dict[int, tuple[Pair, np.ndarray, np.ndarray]] = {}  # the latest, with mask and strata
        self._count = 0  # lines scored

    def push(self, placed: Placed) -> None:
        if self._first is None:
            self._run(placed)
            return
        self._first.append(placed)
        if sum(len(part.lines) for part in self._first) >= self._first_count:
            self._run_first()

    def finish(self) -> None:
        """Push missing lines through until every real one is scored and every object complete."""
        shape = self._samples, self._subspace.channels
        if self._first:
            self._first.append(Placed.padding(2 * BLOCK, *shape))
            self._run_first()
        while self._joiner.open or any(line.index >= 0 for line in self._pending()):
            self._run(Placed.padding(BLOCK, *shape))

    def _pending(self) -> list[Line]:
        return [*self._unrefined, *(pair.line for pair in self._unscored)]

    def _run_first(self) -> None:
        first, self._first = self._first, None
        self._run(Placed.join(first or []))

    def _run(self, placed: Placed) -> None:
        self._unrefined += placed.lines
        if self._refiner:
            aligned = self._refiner.push(placed.features, placed.rows, placed.cols)
        else:
            rows, cols = placed.rows, placed.cols
            aligned = Aligned(
                resample(self._ground.cover(rows, cols), rows, cols, self._workers), placed.features, rows, cols
            )
        if not len(aligned.after):
            return
        before, after = self.comparison.match(aligned.before, aligned.after)
        self.monitor.push(before[..., : self._subspace.components], after[..., : self._subspace.components])
        lines = [self._unrefined.popleft() for _ in before]
        looks = texture(before), self._paint(before), self._paint(after)
        self._unscored += map(Pair, lines, before, after, aligned.rows, aligned.cols, *looks)
        if len(scores := self.comparison.score(before, after)):
            self._judge([self._unscored.popleft() for _ in scores], scores)

    def _judge(self, pairs: list[Pair], scores: np.ndarray) -> None:
        rows, cols, busy, before_rgb, after_rgb = (np.array(field) for field in list(zip(*pairs, strict=True))[3:])
        mask, strata = self.threshold.push(scores, busy)
        if self._subspace.whitened:
            _clear_unchanged(mask, pairs, min(self._subspace.dimensions, 16) / 2)
        self._scored.update(enumerate(zip(pairs, mask, strata, strict=True), self._count))
        self._count += len(pairs)
        for blob in self._joiner.push(mask, scores, rows, cols):
            self._on_object(blob, blob.evidence or self._examine(blob))
        for blob in self._joiner.open:
            if blob.evidence is None and self._count - blob.peak[1] > REACH:
                blob.evidence = self._examine(blob)
        for old in range(next(iter(self._scored)), self._count - 2 * REACH):
            del self._scored[old]

        indices = np.array([pair.line.index for pair in pairs])
        for part in np.split(np.arange(len(pairs)), np.flatnonzero(np.diff(indices) != 1) + 1):
            if indices[part[0]] >= 0:
                run = np.s_[part[0] : part[-1] + 1]
                maps = {"score": scores, "mask": mask, "reference_row": rows, "reference_col": cols}
                maps |= {"flight_rgb": after_rgb, "reference_rgb": before_rgb}
                self._on_scores(Scores(start=int(indices[part[0]]), **{n: m[run] for n, m in maps.items()}), pairs[run])

    def _examine(self, blob: Blob) -> Peak:
        score, line, sample = blob.peak
        pair, _, strata = self._scored[line]
        near = [number for number in range(line - REACH, line + REACH + 1) if number in self._scored]
        around = np.s_[max(sample - REACH, 0) : sample + REACH + 1]
        pairs, masks, _ = zip(*(self._scored[number] for number in near), strict=True)
        size = self._subspace.dimensions
        before, after = (
            np.array([p.before[around, :size] for p in pairs]),
            np.array([p.after[around, :size] for p in pairs]),
        )
        alarmed = np.array([mask[around] for mask in masks], bool)
        arrived = has_arrived(before, after, alarmed, (line - near[0], sample - around.start))
        confidence = self.threshold.confidence(score, strata[sample])
        return Peak(pair.line, float(pair.rows[sample]), float(pair.cols[sample]), confidence, arrived)


def _clear_unchanged(mask: np.ndarray, pairs: list[Pair], least: float) -> None:
    """No alarm where the squared difference is under `least`: far less than noise alone would leave.

    Scores are relative, so between two copies of one image the largest rounding error would be a detection.
    """
    for line in np.flatnonzero(mask.any(1)):
        pair, alarmed = pairs[line], np.flatnonzero(mask[line])
        mask[line, alarmed] = np.square(pair.after[alarmed] - pair.before[alarmed], dtype=float).sum(1) >= least
