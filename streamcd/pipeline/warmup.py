"""The start of a flight: find it on the reference, and learn its noise and light there.

Calibration needs aligned pixels, and alignment needs calibrated ones. So a scout aligns the first lines on a rough
calibration, the true one is fitted to what it placed, and the lines then go through the whole chain from the start.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from streamcd.align.ground import Ground
from streamcd.align.placement import Aligner, Hint
from streamcd.align.resample import resample
from streamcd.pipeline.camera import Calibration, Camera
from streamcd.pipeline.line import Line
from streamcd.pipeline.placer import Placed, Placer
from streamcd.pipeline.site import Site
from streamcd.radiometry.reduce import Reducer
from streamcd.settings import Settings

_SAMPLE = 4096  # pixels
_SCOUT_AFTER = 32  # lines; early, so that a live flight does the search while it waits for the rest
_CONTRAST = 400.0  # variance of a component, over that of the noise, that no open camera misses
_FEWEST = 64  # aligned pixels that a calibration may rest on

# Makes the placer for a flight's lines from (mode, hint, first index, ground, reducer).
MakePlacer = Callable[[str, Hint | tuple[float, float] | None, int, Ground, Reducer], Placer]


@dataclass(frozen=True, eq=False)
class Start:
    """All that the chain needs to begin, and the lines that waited for it."""

    calibration: Calibration
    ground: Ground
    placer: Placer
    lines: list[Line]


class WarmUp:
    """Lines that come before the flight meets the reference are handed to `give_up`, unscored."""

    def __init__(
        self, site: Site, camera: Camera, settings: Settings, make_placer: MakePlacer, give_up: Callable[[Line], None]
    ) -> None:
        self._site, self._camera, self._settings = site, camera, settings
        self._make_placer, self._give_up = make_placer, give_up
        self._lines: deque[Line] = deque()
        self._under: dict[int, tuple[np.ndarray, np.ndarray, Hint]] = {}  # by index: samples, components, place
        self._answered = -1  # the last index that the scout has dealt with
        self._scout: Placer | None = None
        self._enough = max(2 * settings.warmup // 3, _SCOUT_AFTER)  # lines; calibrating while the last ones come
        self.saw_data = False

    @property
    def aligner(self) -> Aligner | None:
        return self._scout.aligner if self._scout else None

    def add(self, line: Line) -> Start | None:
        if not self._scout and not self._lines and not np.isfinite(self._spectra(line, self._picks(line))).any():
            self._give_up(line)
            return None
        self.saw_data = True
        self._lines.append(line)
        if self._scout:
            self._note(self._scout.add(line))
        elif len(self._lines) >= _SCOUT_AFTER:
            self._send_scout()
        return self._try(finished=False) if self._scout else None

    def finish(self) -> Start | None:
        if self._lines and not self._scout:
            self._send_scout()
        if self._scout:
            self._note(self._scout.finish())
        return self._try(finished=True)

    def _picks(self, line: Line) -> np.ndarray:
        """Samples spread over the line, other ones on each line."""
        samples = self._camera.shape[0]
        step = max(samples * self._enough // _SAMPLE, 1)
        return np.arange(line.index * 7 % min(step, samples), samples, step)

    def _spectra(self, line: Line, samples: np.ndarray) -> np.ndarray:
        assert line.values is not None
        return self._camera.spectra(line.values, samples)

    def _send_scout(self) -> None:
        spectra = np.concatenate([self._spectra(line, self._picks(line)) for line in self._lines])
        used = self._camera.usable_bands(spectra[np.isfinite(spectra).any(1)])
        flight = np.zeros((0, 0))
        if used.any():
            self._subspace, self._ground = self._site.view(used)
            flight = self._camera.model_bands(self._subspace, spectra)
            flight = flight[np.isfinite(flight).all(1)]
        if not len(flight):  # a test pattern or a frozen frame; the ground may still come
            self.saw_data = False
            while self._lines:
                self._give_up(self._lines.popleft())
            return
        reduce = self._camera.rough(self._subspace, flight)
        settings = self._settings
        self._scout = self._make_placer(settings.align, settings.hint, self._lines[0].index, self._ground, reduce)
        for line in self._lines:
            self._note(self._scout.add(line))

    def _note(self, blocks: list[Placed]) -> None:
        for block in blocks:
            for line, features, rows, cols in zip(block.lines, block.features, block.rows, block.cols, strict=True):
                picks = self._picks(line)
                under = resample(self._ground.cover(rows[picks], cols[picks]), rows[picks], cols[picks])
                good = np.isfinite(under[:, 0] + features[picks, 0])
                picks, under = picks[good], under[good, : self._subspace.components]
                if len(picks) and not self._is_blind(line, picks, under):
                    self._under[line.index] = picks, under, Hint.of(rows, cols)
                self._answered = line.index

    def _is_blind(self, line: Line, picks: np.ndarray, under: np.ndarray) -> bool:
        """Whether a line is noise alone where the ground has contrast, as behind a closed shutter.

        Any contrast is shared by neighbouring bands, and noise is not.
        """
        subspace = self._subspace
        if len(picks) < 16 or len(subspace.mean) < 8 or not subspace.whitened or under.var(0).max() < _CONTRAST:
            return False
        spectra = self._spectra(line, picks)
        spectra = spectra[:, np.isfinite(spectra).all(0)]
        spectra = (spectra - spectra.mean(0)) / np.maximum(spectra.std(0), 1e-30)
        shared = spectra[:, 1:] * spectra[:, :-1]
        return bool(shared.sum() < 4 * np.sqrt(shared.size))

    def _try(self, *, finished: bool) -> Start | None:
        while self._lines:
            first = self._lines[0]
            if first.index > self._answered:
                return None
            if first.index in self._under:
                if len(self._lines) < self._enough and not finished:
                    return None
                if sum(len(picks) for picks, _, _ in self._under.values()) >= _FEWEST:
                    return self._start()
                if len(self._lines) < self._settings.warmup and not finished:
                    return None
            self._under.pop(first.index, None)
            self._give_up(self._lines.popleft())
        return None

    def _start(self) -> Start:
        assert self._scout is not None
        placed = [(line, *self._under[line.index]) for line in self._lines if line.index in self._under]
        spectra = np.concatenate([self._spectra(line, picks) for line, picks, _, _ in placed])
        flight, under = self._camera.model_bands(self._subspace, spectra), np.concatenate([p[2] for p in placed])
        good = np.isfinite(flight).all(1)
        calibration = self._camera.calibrate(self._subspace, flight[good], under[good].astype(float))
        mode, place = self._scout.aligner.mode, placed[0][3]
        hint = place if mode == "track" and np.isfinite([place.row, place.col, *place.across]).all() else None
        placer = self._make_placer(mode, hint, self._lines[0].index, self._ground, calibration.reduce)
        return Start(calibration, self._ground, placer, list(self._lines))
