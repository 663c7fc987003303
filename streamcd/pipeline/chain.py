"""From placed lines to scores. Each stage holds a few lines back; this keeps them in step."""

from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np

from streamcd.align.ground import Ground
from streamcd.align.misregistration import MisregistrationMonitor
from streamcd.align.refine import Aligned, Refiner
from streamcd.align.resample import resample
from streamcd.pipeline.camera import Calibration
from streamcd.pipeline.judge import Judge, Pair
from streamcd.pipeline.line import BLOCK, Line
from streamcd.pipeline.pair_stages import PairStages
from streamcd.pipeline.placer import Placed
from streamcd.radiometry.glance import Painter, texture
from streamcd.settings import Settings
from streamcd.workers import Workers

_IN_FLIGHT = 6  # blocks that may be with the scoring thread; enough to even out its bursts

_Scored = tuple[list[Pair], np.ndarray]


class Chain:
    """While more lines wait, another thread scores one block as the caller aligns the next. Results are the same."""

    def __init__(
        self,
        calibration: Calibration,
        ground: Ground,
        painter: Painter,
        judge: Judge,
        samples: int,
        settings: Settings,
        workers: Workers,
    ) -> None:
        self._subspace, self._ground, self._paint, self._workers = calibration.subspace, ground, painter, workers
        self.judge, self._samples = judge, samples
        self._refiner = Refiner(ground, samples, workers) if settings.refine else None
        self.stages = PairStages(calibration.subspace, calibration.intake.noise, samples, settings, workers)
        self.monitor = MisregistrationMonitor()
        self._first: list[Placed] | None = []  # gathered so that every stage can learn from many lines
        self._first_count = settings.warmup - BLOCK // 4
        self._unrefined: deque[Line] = deque()
        self._unscored: deque[Pair] = deque()
        self._thread = ThreadPoolExecutor(1, "streamcd-scoring")
        self._scoring: deque[Future[_Scored]] = deque()

    def push(self, placed: Placed, *, more: bool = False) -> None:
        """With `more`, these lines may be judged in a later call."""
        if self._first is None:
            self._run(placed, more=more and self._workers.threads > 1)
            return
        self._first.append(placed)
        if sum(len(part.lines) for part in self._first) >= self._first_count:
            self._run_first()

    def catch_up(self, *, leave: int = 0) -> None:
        """Judge what the scoring thread has done, and wait until it has at most `leave` blocks."""
        while self._scoring and (len(self._scoring) > leave or self._scoring[0].done()):
            self._judge(self._scoring.popleft().result())

    def finish(self) -> None:
        """Push missing lines through until every real one is scored and every object complete."""
        shape = self._samples, self._subspace.channels
        if self._first:
            self._first.append(Placed.padding(BLOCK, *shape))
            self._run_first()
        self.catch_up()
        while self.judge.has_open_objects or any(line.index >= 0 for line in self._pending()):
            self._run(Placed.padding(BLOCK, *shape))

    def close(self) -> None:
        self._thread.shutdown(cancel_futures=True)
        self.monitor.close()

    def _pending(self) -> list[Line]:
        return [*self._unrefined, *(pair.line for pair in self._unscored)]

    def _run_first(self) -> None:
        first, self._first = self._first, None
        self._run(Placed.join(first or []))

    def _run(self, placed: Placed, *, more: bool = False) -> None:
        self._unrefined += placed.lines
        self._workers.busy = int(more and self.stages.is_light)
        if self._refiner:
            aligned = self._refiner.push(placed.features, placed.rows, placed.cols)
        else:
            rows, cols = placed.rows, placed.cols
            before = resample(self._ground.cover(rows, cols), rows, cols, self._workers)
            aligned = Aligned(before, placed.features, rows, cols)
        if not (lines := [self._unrefined.popleft() for _ in aligned.after]):
            return
        if more:
            self._scoring.append(self._thread.submit(self._score, lines, aligned))
            self.catch_up(leave=_IN_FLIGHT)
        else:
            self.catch_up()
            self._judge(self._score(lines, aligned))

    def _score(self, lines: list[Line], aligned: Aligned) -> _Scored:
        before, after = self.stages.match(aligned.before, aligned.after)
        self.monitor.push(before[..., : self._subspace.components], after[..., : self._subspace.components])
        looks = texture(before), self._paint(before), self._paint(after)
        self._unscored += map(Pair, lines, before, after, aligned.rows, aligned.cols, *looks)
        scores = self.stages.score(before, after)
        return [self._unscored.popleft() for _ in scores], scores

    def _judge(self, scored: _Scored) -> None:
        if scored[0]:
            self.judge.push(*scored)
