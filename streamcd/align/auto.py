"""Making an aligner, and picking a mode for it."""

from dataclasses import replace

import numpy as np

from streamcd.align.geo import Geo
from streamcd.align.grid import Grid
from streamcd.align.ground import Ground
from streamcd.align.guide import Guide
from streamcd.align.lock import Lock
from streamcd.align.narrow import Narrowed, narrowed, pick_channels
from streamcd.align.placement import Aligner, Placement
from streamcd.align.texture import CHANNELS
from streamcd.align.track import Track
from streamcd.errors import InputError
from streamcd.georeference import Georeference
from streamcd.simd import LANES

_TRIAL = 32  # lines that show whether a flight keeps to the grid
_MOST_DRIFT = 1.5  # pixels along the track, over those lines


def make_aligner(
    mode: str,
    ground: Ground,
    samples: int,
    *,
    hint: tuple[float, float] | None = None,
    georeference: Georeference | None = None,
    start: int = 0,
) -> Aligner:
    """An aligner for lines of `samples` pixels, of which the first has the index `start`.

    `mode` is grid, geo, track or auto. `hint` is the row and column near which the middle of that first line lies.
    """
    if ground.channels > LANES or ground.components < CHANNELS:
        picks = pick_channels(ground.components)
        return Narrowed(_make(mode, narrowed(ground, picks), samples, hint, georeference, start), picks)
    return _make(mode, ground, samples, hint, georeference, start)


def _make(
    mode: str,
    ground: Ground,
    samples: int,
    hint: tuple[float, float] | None,
    georeference: Georeference | None,
    start: int,
) -> Aligner:
    if mode == "auto":
        return _Auto(ground, samples, hint, georeference, start)
    guide: Guide
    if mode == "grid":
        guide = Grid(ground, samples)
    elif mode == "track":
        guide = Track(ground, samples, hint)
    elif mode != "geo":
        raise InputError(f"There is no alignment mode '{mode}'. Use auto, grid, geo or track.")
    elif georeference is None:
        raise InputError(
            "--align geo needs a georeferenced reference, and this one has no map information. "
            "Build it from a GeoTIFF or an ENVI cube with `map info`, or use --align track."
        )
    else:
        guide = Geo(ground, samples, georeference)
    return Lock(guide, ground, samples, start)


class _Auto:
    """`geo` if the lines have coordinates, `grid` if they are as wide as the reference and keep to it, else `track`."""

    def __init__(
        self,
        ground: Ground,
        samples: int,
        hint: tuple[float, float] | None,
        georeference: Georeference | None,
        start: int,
    ) -> None:
        self._ground, self._samples, self._hint, self._georeference, self._start = (
            ground,
            samples,
            hint,
            georeference,
            start,
        )
        self._waiting: list[tuple[np.ndarray, np.ndarray | None]] = []
        self._aligner: Aligner | None = None
        self.mode, self.locked = "auto", False

    def push(self, features: np.ndarray, coordinates: np.ndarray | None) -> Placement:
        if self._aligner:
            return self._noted(self._aligner.push(features, coordinates))
        self._waiting.append((features.copy(), None if coordinates is None else coordinates.copy()))
        if sum(len(block) for block, _ in self._waiting) < _TRIAL:
            return self._joined([])
        return self._joined(self._pick())

    def skip(self, count: int) -> Placement:
        if not self._aligner and not self._waiting:
            self._start += count
            return self._joined([])
        placed = self._pick()
        return self._joined([*placed, self._aligner.skip(count)] if self._aligner else placed)

    def finish(self) -> Placement:
        placed = self._pick()
        return self._joined([*placed, self._aligner.finish()] if self._aligner else placed)

    def quality(self) -> dict[str, float]:
        return self._aligner.quality() if self._aligner else {}

    def _pick(self) -> list[Placement]:
        """Settle on a mode, unless that is done, and give it the lines that waited."""
        if not self._waiting:
            return []
        navigated = any(coordinates is not None for _, coordinates in self._waiting)
        if navigated and self._georeference:
            mode, reason = "geo", "the lines come with map coordinates"
        elif self._keeps_to_grid():
            mode, reason = "grid", "the flight lies on the reference's grid"
        elif navigated:
            mode, reason = "track", "the lines have map coordinates, but the reference has no georeference"
        else:
            mode, reason = "track", "the lines have no map coordinates and are not on the reference's grid"
        self._aligner = self._make(mode)
        placed = [self._aligner.push(*block) for block in self._waiting]
        self._waiting = []
        return [replace(placed[0], notices=(f"Aligning by {mode}: {reason}.", *placed[0].notices)), *placed[1:]]

    def _keeps_to_grid(self) -> bool:
        if self._samples != self._ground.width:
            return False
        trial = self._make("grid")
        rows = self._joined([*(trial.push(*block) for block in self._waiting), trial.finish()]).rows
        seen = np.concatenate([np.isfinite(block[..., 0]).any(1) for block, _ in self._waiting])
        offsets = (rows[:, self._samples // 2] - np.arange(len(rows)))[seen]
        if not seen.any():
            return True
        first, last = (np.median(half) for half in (offsets[: len(offsets) // 4 + 1], offsets[-len(offsets) // 4 :]))
        return bool(np.isfinite(offsets).all() and abs(last - first) < _MOST_DRIFT)

    def _make(self, mode: str) -> Aligner:
        return _make(mode, self._ground, self._samples, self._hint, self._georeference, self._start)

    def _joined(self, placed: list[Placement]) -> Placement:
        none = np.empty((0, self._samples), np.float32)
        rows, cols = (
            np.concatenate([none, *(p.rows for p in placed)]),
            np.concatenate([none, *(p.cols for p in placed)]),
        )
        return self._noted(Placement(rows, cols, tuple(notice for p in placed for notice in p.notices)))

    def _noted(self, placement: Placement) -> Placement:
        if self._aligner:
            self.mode, self.locked = self._aligner.mode, self._aligner.locked
        return placement
