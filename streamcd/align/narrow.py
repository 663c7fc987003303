"""Aligning by 16 channels, when the features have more, or too few that show the ground."""

import numpy as np

from streamcd.align.ground import TILE, Ground, overview_channels
from streamcd.align.placement import Aligner, Placement
from streamcd.align.texture import CHANNELS
from streamcd.simd import LANES


def pick_channels(ground: Ground) -> np.ndarray:
    """Which LANES channels to align by. The first four are those of the overview."""
    components = ground.components
    if components < CHANNELS:  # the channel after the components is no image, and the last is 0
        return np.where(np.arange(LANES) < components, np.arange(LANES), LANES - 1)
    first = overview_channels(components, banded=ground.banded)
    if first == list(range(CHANNELS)):
        return np.arange(LANES)
    spread = np.linspace(0, components - 1, LANES).astype(int).tolist()
    return np.array(list(dict.fromkeys([*first, 0, 1, *spread[1::2], *spread]))[:LANES])


def narrowed(ground: Ground, picks: np.ndarray) -> Ground:
    def read(row: int, col: int) -> np.ndarray:
        top, left = row * TILE, col * TILE
        return ground.window(top, min(top + TILE, ground.height), left, min(left + TILE, ground.width))[..., picks]

    shape = ground.height, ground.width, LANES
    return Ground(shape, min(ground.components, LANES), read, ground.overview, cache_bytes=32 * 2**20)


class Narrowed:
    """Hands an aligner a few of many channels."""

    def __init__(self, aligner: Aligner, picks: np.ndarray) -> None:
        self._aligner, self._picks = aligner, picks

    @property
    def mode(self) -> str:
        return self._aligner.mode

    @property
    def locked(self) -> bool:
        return self._aligner.locked

    def push(self, features: np.ndarray, coordinates: np.ndarray | None) -> Placement:
        return self._aligner.push(np.take(features, self._picks, axis=2), coordinates)

    def skip(self, count: int) -> Placement:
        return self._aligner.skip(count)

    def finish(self) -> Placement:
        return self._aligner.finish()

    def quality(self) -> dict[str, float]:
        return self._aligner.quality()
