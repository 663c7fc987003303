"""Making an aligner, and picking a mode for it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from streamcd.align.geo import Geo
from streamcd.align.grid import Grid
from streamcd.align.ground import Ground
from streamcd.align.guide import Guide
from streamcd.align.lock import Lock
from streamcd.align.narrow import Narrowed, narrowed, pick_channels
from streamcd.align.placement import Aligner, Hint, Placement, joined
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
    hint: Hint | tuple[float, float] | None = None,
    georeference: Georeference | None = None,
    start: int = 0,
) -> Aligner:
    """An aligner for lines of `samples` pixels, of which the first has the index `start`.

    `mode` is grid, geo, track or auto. `hint` is the row and column near which the middle of that first line lies.
    """
    picks = pick_channels(ground) if ground.channels > LANES or ground.components < CHANNELS else None
    make = partial(_make, ground if picks is None else narrowed(ground, picks), samples, hint, georeference)
    aligner: Aligner
    if mode == "auto":
        aligner = _Auto(make, ground, samples, start, mapped=georeference is not None)
    else:
        aligner = make(mode, start)
    return aligner if picks is None else Narrowed(aligner, picks)


def _make(
    ground: Ground,
    samples: int,
    hint: Hint | tuple[float, float] | None,
    georeference: Georeference | None,
    mode: str,
    start: int,
) -> Aligner:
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
        self, make: Callable[[str, int], Aligner], ground: Ground, samples: int, start: int, *, mapped: bool
    ) -> None:
        self._make, self._start, self._mapped = make, start, mapped
        self._as_wide, self._height = samples == ground.width, ground.height
        self._nothing = Placement(np.empty((0, samples), np.float32), np.empty((0, samples), np.float32))
        self._waiting: list[tuple[np.ndarray, np.ndarray | None]] = []
        self._aligner: Aligner | None = None

    @property
    def mode(self) -> str:
        return self._aligner.mode if self._aligner else "auto"

    @property
    def locked(self) -> bool:
        return bool(self._aligner and self._aligner.locked)

    def push(self, features: np.ndarray, coordinates: np.ndarray | None) -> Placement:
        if self._aligner:
            return self._aligner.push(features, coordinates)
        if not self._waiting and np.isnan(features[..., 0]).all():  # says nothing, and must not use up the trial
            self._start += len(features)
            return Placement(*np.full((2, *features.shape[:2]), np.nan, np.float32))
        self._waiting.append((features.copy(), None if coordinates is None else coordinates.copy()))
        return self._pick() if sum(len(block) for block, _ in self._waiting) >= _TRIAL else self._nothing

    def skip(self, count: int) -> Placement:
        placed = self._pick()
        self._start += count
        return joined([placed, self._aligner.skip(count)]) if self._aligner else placed

    def finish(self) -> Placement:
        placed = self._pick()
        return joined([placed, self._aligner.finish()]) if self._aligner else placed

    def quality(self) -> dict[str, float]:
        return self._aligner.quality() if self._aligner else {}

    def _pick(self) -> Placement:
        """Settle on a mode, if lines wait for that, and hand them on."""
        if not self._waiting:
            return self._nothing
        navigated = any(coordinates is not None for _, coordinates in self._waiting)
        unused = "; its map coordinates are of no use, as the reference has no georeference" if navigated else ""
        if navigated and self._mapped:
            mode, reason = "geo", "the lines come with map coordinates"
        elif self._as_wide and self._keeps_to_grid():
            mode, reason = "grid", f"the flight lies on the reference's grid{unused}"
        else:
            mode, reason = "track", f"the flight is not on the reference's grid{unused or ' and has no navigation'}"
        self._aligner, waiting, self._waiting = self._make(mode, self._start), self._waiting, []
        said = replace(self._nothing, notices=(f"Aligning by {mode}: {reason}.",))
        return joined([said, *(self._aligner.push(*block) for block in waiting)])

    def _keeps_to_grid(self) -> bool:
        trial = self._make("grid", self._start)
        rows = joined([*(trial.push(*block) for block in self._waiting), trial.finish()]).rows
        middle = rows[:, rows.shape[1] // 2]
        offsets = (middle - np.arange(len(rows)))[middle < self._height]  # a late index can lie past the last row
        if len(offsets) < 0.7 * sum(np.isfinite(block[..., 0]).any(1).sum() for block, _ in self._waiting):
            return False
        some = len(offsets) // 4 + 1
        return bool(abs(np.median(offsets[-some:]) - np.median(offsets[:some])) < _MOST_DRIFT)
