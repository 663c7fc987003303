"""One flight from its first line to its summary. Replay, live input and the Python API all feed this object."""

import contextlib
import dataclasses
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from streamcd import __version__
from streamcd.align.auto import make_aligner
from streamcd.align.exact import Exact
from streamcd.align.ground import Ground
from streamcd.align.placement import Hint
from streamcd.detect.objects import Blob
from streamcd.io.reference import Reference
from streamcd.pipeline.camera import Calibration, Camera
from streamcd.pipeline.chain import Chain
from streamcd.pipeline.detections import describe_object, on_earth
from streamcd.pipeline.judge import Judge, Pair, Peak
from streamcd.pipeline.line import Line
from streamcd.pipeline.outlets import Destination, Outlets
from streamcd.pipeline.placer import Placer
from streamcd.pipeline.prepare import TEMPORARY, prepared
from streamcd.pipeline.reproject import reproject
from streamcd.pipeline.site import Site
from streamcd.pipeline.tally import Tally
from streamcd.pipeline.warmup import Start, WarmUp
from streamcd.radiometry.glance import Painter
from streamcd.radiometry.reduce import Reducer
from streamcd.results import Detection, Scores, Status
from streamcd.sensor import Sensor
from streamcd.settings import Settings
from streamcd.workers import Workers

_STATUS_SECONDS = 0.2


class Engine:
    """Takes sound lines of one shape, with rising indices. For one thread, but for `reduce_ahead`."""

    def __init__(
        self, reference: str | Path | np.ndarray, settings: Settings, sensor: Sensor, flight: str, to: Destination
    ) -> None:
        self._settings, self._sensor = settings, sensor
        self.tally = Tally(flight)
        with contextlib.ExitStack() as stack:
            self._outlets = Outlets(to, settings, self.tally.notice)
            self._site = Site(Reference(stack.enter_context(prepared(reference, settings))), settings)
            self._workers = Workers(settings.threads)
            for part in (self._site, self._workers, self._outlets):
                stack.callback(part.close)
            self._grid = self._site.reference.georeference
            if self._grid and self._grid.crs:
                on_earth(self._grid.crs)  # loads PROJ now, and not at the first detection
            self._stack = stack.pop_all()
        self.camera: Camera | None = None
        self.next_index = 0
        self.finished = False
        self._warmup: WarmUp | None = None
        self._calibration: Calibration | None = None
        self._flying: tuple[Placer, Chain] | None = None
        self._found: list[Detection] = []
        self._warm_from = np.inf  # the first index that did not wait for the warm-up
        self._status_due = 0.0
        self._closing: dict[str, Any] = {}

    def reduce_ahead(self, lines: np.ndarray) -> np.ndarray | None:
        """The first stage, for another thread to do once the warm-up is over. The result is the same either way."""
        return self._calibration.reduce(lines) if self._calibration else None

    def push(self, line: Line, *, more: bool = False) -> None:
        """`more` says that another line is at hand, so that this one's results can wait for it."""
        if self.camera is None:
            self._meet(line)
        self.tally.receive()
        if line.index > self.next_index:
            self.tally.lose(self.next_index, line.index - 1)
        self.next_index = line.index + 1
        if self._flying:
            self._fly(line, more=more)
        elif self._warmup:
            self._take_off(self._warmup.add(line))

    def collect(self) -> list[Detection]:
        """Call the host back, and give the detections since the last call."""
        self._outlets.watch_disk()
        if not self.finished and (self.tally.has_news or time.monotonic() >= self._status_due):
            self._status_due = time.monotonic() + _STATUS_SECONDS
            self._outlets.status(self.status(take_news=True))
        self._outlets.deliver()
        found, self._found = self._found, []
        return found

    def land(self, lines: int | None = None) -> None:
        """Score the last lines. `lines` is the flight's length, if known."""
        if self.camera is None:
            self._open_run(self._site.reference.shape[1], None)
        if self._warmup and not self._flying:
            self._take_off(self._warmup.finish())
        if self._flying:
            placer, chain = self._flying
            for placed in placer.finish():
                chain.push(placed)
            chain.finish()
        if lines is not None and lines > self.next_index:
            self.tally.lose(self.next_index, lines - 1)
            self._outlets.scores(self._blank(lines, 0), [])
        if self.tally.received and not self.tally.scored:
            self.tally.notice(self.why_unscored())

    def complete(self, **entries: Any) -> None:
        """After `land`: wait for the strips, and write the summary, with these entries, and the report."""
        self._closing |= entries
        measured = self._flying[1].monitor.finish() if self._flying else None
        self._closing["misregistration"] = measured and measured.describe()
        self._closing["strips"] = self._outlets.finish_strips()
        self.finished = True
        self._outlets.watch_disk()
        self._outlets.status(self.status(take_news=True))
        self._outlets.finish(self.summary())

    def close(self) -> None:
        self._stack.close()

    def why_unscored(self) -> str:
        if not self._warmup or not self._warmup.saw_data:
            return (
                "Nothing was scored: no line of the flight holds data that varies. Check its no-data and saturation "
                "values, its bad-band list, and that the shutter was open."
            )
        remedies = {
            "geo": "its map coordinates are missing or lie off the reference. Check the navigation and its CRS",
            "grid": "its lines do not lie on the reference's rows. Try --align track",
        }
        cause = remedies.get(self.status().align, "no part of it was found there. Check the reference, or give --hint")
        return f"Nothing was scored, as the flight never met the reference: {cause}."

    def status(self, *, take_news: bool = False) -> Status:
        aligner = self._flying[0].aligner if self._flying else self._warmup and self._warmup.aligner
        return self.tally.status(
            take_news=take_news,
            align=aligner.mode if aligner else self._settings.align,
            locked=bool(aligner and aligner.locked),
            threshold=self._flying[1].judge.threshold.level if self._flying else None,
            strip_backlog=self._outlets.strip_backlog,
            finished=self.finished,
        )

    def summary(self) -> dict[str, Any]:
        status = self.status()
        alignment: dict[str, Any] = {"mode": status.align}
        if self._flying:
            placer, chain = self._flying
            alignment |= placer.aligner.quality()
            if self._settings.lcra != "off":
                shifts = chain.stages.shifts
                self._closing["lcra_window"] = {"rows": _span(shifts[:, 0]), "cols": _span(shifts[:, 1])}
        return (
            self._identity()
            | self.tally.summary()
            | {"threshold": status.threshold, "alignment": alignment}
            | self._closing
        )

    def _identity(self) -> dict[str, Any]:
        return {"flight": self.tally.flight, "version": __version__, "settings": self._settings.model_dump(mode="json")}

    def _meet(self, line: Line) -> None:
        assert line.values is not None
        self.camera = Camera(self._sensor, line.values.shape, self._site, self._settings)
        try:
            self._open_run(len(line.values), line.digest())
        except BaseException:
            self.camera = None
            raise
        self._warmup = WarmUp(self._site, self.camera, self._settings, self._make_placer, self._give_up)

    def _open_run(self, samples: int, digest: str | None) -> None:
        reference = self._site.reference
        wavelengths = reference.sensor.wavelengths
        if wavelengths and self.camera:
            wavelengths = tuple(np.array(wavelengths)[self.camera.shown].tolist())
        info = {
            "reference": reference.source if reference.path.parent.name.startswith(TEMPORARY) else str(reference.path),
            "reference_shape": list(reference.shape[:2]),
            "reference_digest": reference.digest,
            "flight_digest": digest,
            "georeference": self._grid and dataclasses.asdict(self._grid),
            "wavelengths": wavelengths,
        }
        self._samples = samples
        self._outlets.open(samples, self._identity() | info)

    def _make_placer(
        self, mode: str, hint: Hint | tuple[float, float] | None, start: int, ground: Ground, reduce: Reducer
    ) -> Placer:
        if mode == "grid" and self._settings.plain and not self._settings.refine:
            aligner: Any = Exact(self._samples, start)
        else:
            aligner = make_aligner(mode, ground, self._samples, hint=hint, georeference=self._grid, start=start)
        project = partial(reproject, source=self._sensor.crs, target=self._grid.crs if self._grid else None)
        return Placer(aligner, reduce, self._samples, project, self.tally.notice)

    def _take_off(self, start: Start | None) -> None:
        if start is None or self.camera is None:
            return
        site, subspace = self._site, start.calibration.subspace
        if dead := np.count_nonzero(site.usable & self.camera.shown & ~subspace.used):
            self.tally.notice(f"Bands that are bad or dead in the flight are left out: {dead} of {site.usable.sum()}.")
        painter = Painter(subspace, site.reference.sensor.wavelengths, subspace.project(site.model_bands(subspace)))
        judge = Judge(subspace, self._settings.pfa, self._scored, self._detected)
        chain = Chain(start.calibration, start.ground, painter, judge, self._samples, self._settings, self._workers)
        self._stack.callback(chain.close)
        self._outlets.begin_strips(subspace.expansion(self.camera.shown, site.mean))
        self._flying, self._calibration = (start.placer, chain), start.calibration
        self._warm_from = max(self.next_index, start.lines[0].index + self._settings.warmup)
        for line in start.lines:
            self._fly(line)
        start.lines.clear()

    def _fly(self, line: Line, *, more: bool = False) -> None:
        assert self._flying is not None
        placer, chain = self._flying
        for placed in placer.add(line):
            chain.push(placed, more=more)
        if not more:
            chain.catch_up()

    def _scored(self, scores: Scores, pairs: list[Pair]) -> None:
        judged = (~np.isnan(scores.score).all(1)).tolist()
        self.tally.settle([pair.line for pair in pairs], judged, timed=scores.start >= self._warm_from)
        for pair, good in zip(pairs, judged, strict=True):
            if not good and pair.line.values is not None and np.isnan(pair.after[:, 0]).all():
                self.tally.void(pair.line.index)
        self._outlets.scores(scores, pairs)

    def _detected(self, blob: Blob, peak: Peak) -> None:
        assert self.camera is not None and self._calibration is not None
        self.tally.detections += 1
        detection = describe_object(self.tally.detections, blob, peak, self._site, self.camera, self._calibration)
        self._found.append(detection)
        self._outlets.detection(detection)

    def _give_up(self, line: Line) -> None:
        self.tally.settle([line], [False], timed=False)
        self._outlets.scores(self._blank(line.index, 1), [])

    def _blank(self, start: int, count: int) -> Scores:
        nothing = np.full((count, self._samples), np.nan, np.float32)
        black = np.zeros((count, self._samples, 3), np.uint8)
        positions = {"reference_row": nothing, "reference_col": nothing}
        return Scores(
            start=start, score=nothing, mask=black[..., 0], flight_rgb=black, reference_rgb=black, **positions
        )


def _span(values: np.ndarray) -> list[int]:
    return [int(values.min()), int(values.max())]
