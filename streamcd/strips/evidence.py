"""Which pixels of a flight's strip changed, and the little else that a batch method needs to sort them into kinds.

A batch method's own threshold expects a well registered pair, and the live detector marks only what is unusual for
its surroundings, false alarms included. So both are asked: a change is a cluster of alarms or a solid area, of pixels
whose difference stands out from the recent ones.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np

_SAMPLE = 1024  # pixels of a block that stand for the unchanged ground
_REMEMBERED = 4  # blocks whose samples give the statistics of the difference
_PIECE = 4096  # pixels whose differences stay in the cache
# A pixel's strength is the length of its whitened difference, over the median length.
_FAINT = 2.0  # the least of an alarm that counts
_CLUSTER = 25.0  # of the alarms within 3 x 3 pixels together
_AREA = 5.0  # of each of 5 x 5 pixels that raised no alarm
_OUTLINE = 3.0  # of a pixel that touches a change
_REACH = 8  # pixels by which a change extends from where it is certain
_FADE = 4  # as long as its strength has not fallen by this factor
_PLAIN, _PLAIN_REACH = 8.0, 128  # pixels this strong carry it further: a new road is too thin for an area
_MARGIN = 2  # samples at each side, where the alignment is least sure, whose alarms do not count
_AROUND = np.array([(down, right) for down in (-1, 0, 1) for right in (-1, 0, 1)])


@dataclass(frozen=True, kw_only=True, eq=False)
class Evidence:
    """Some of a strip's pixels: those that changed, and a sample of those that did not."""

    shape: tuple[int, int]  # lines and samples of the strip
    pixels: np.ndarray  # int64 (n,), ascending: line * samples + sample
    before: np.ndarray  # float32 (n, k)
    after: np.ndarray
    changed: np.ndarray  # bool (n,)

    def paint(self, values: np.ndarray, fill: float) -> np.ndarray:
        """An image of the strip from one value, or one row of values, a pixel."""
        image = np.full((self.shape[0] * self.shape[1], *values.shape[1:]), fill, values.dtype)
        image[self.pixels] = values
        return image.reshape(*self.shape, *values.shape[1:])


@dataclass(frozen=True, eq=False)
class _Kept:
    pixels: np.ndarray
    before: np.ndarray
    after: np.ndarray
    strength: np.ndarray
    alarmed: np.ndarray
    sampled: np.ndarray


class Sieve:
    """Takes a flight block by block, and keeps of the strip under way only the pixels that may matter."""

    def __init__(self) -> None:
        self._differences: deque[np.ndarray] = deque(maxlen=_REMEMBERED)
        self._kept: list[_Kept] = []

    def add(self, line: int, before: np.ndarray, after: np.ndarray, alarms: np.ndarray) -> None:
        """A block of float32 (lines, samples, k), NaN where unjudged, that begins at the strip's line `line`."""
        samples, depth = before.shape[1:]
        before, after = before.reshape(-1, depth), after.reshape(-1, depth)
        sample = np.random.default_rng(line).choice(len(before), min(_SAMPLE, len(before) // 4 + 1), replace=False)
        sample = sample[np.isfinite(after[sample] - before[sample]).all(1)]
        if len(sample):
            self._differences.append(after[sample] - before[sample])
        if not self._differences:
            return
        strength = _strength(before, after, *_background(np.concatenate(self._differences)))
        sampled = np.zeros(len(before), bool)
        sampled[sample] = True
        alarmed = (alarms.ravel() > 0) & (strength > _FAINT)
        kept = np.flatnonzero(sampled | alarmed | (strength > _OUTLINE))
        values = (before, after, strength, alarmed, sampled)
        self._kept.append(_Kept(kept + line * samples, *(value[kept] for value in values)))

    def end_strip(self, shape: tuple[int, int]) -> Evidence | None:
        """The evidence of the blocks since the last call, or None if nothing changed."""
        blocks, self._kept = self._kept, []
        if not blocks:
            return None
        kept = _Kept(*map(np.concatenate, zip(*(vars(block).values() for block in blocks), strict=True)))
        changed = _changed(shape, kept.pixels, kept.strength, kept.alarmed)
        if not changed.any():
            return None
        wanted = changed | (kept.sampled & (kept.strength <= _OUTLINE))
        return Evidence(
            shape=shape,
            pixels=kept.pixels[wanted],
            before=kept.before[wanted],
            after=kept.after[wanted],
            changed=changed[wanted],
        )


def _background(differences: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The centre of the unchanged pixels' differences, and a whitening that gives them a median length of 1."""
    values = differences.astype(float)
    centre = np.median(values[:: 1 + len(values) // 512], axis=0)
    values -= centre
    lengths = np.einsum("ij,ij->i", values, values)
    for _ in range(2):
        usual = values[lengths <= 4 * np.median(lengths)]
        covariance = usual.T @ usual / len(usual) + np.eye(values.shape[1])  # never below the noise of one image
        whitening = np.linalg.inv(np.linalg.cholesky(covariance)).T
        white = values @ whitening
        lengths = np.einsum("ij,ij->i", white, white)
    return centre.astype(np.float32), (whitening / np.sqrt(max(np.median(lengths), 1))).astype(np.float32)


def _strength(before: np.ndarray, after: np.ndarray, centre: np.ndarray, whitening: np.ndarray) -> np.ndarray:
    squares, centres = np.empty(len(before), np.float32), np.tile(centre, (_PIECE, 1))
    for start in range(0, len(before), _PIECE):
        difference = after[start : start + _PIECE] - before[start : start + _PIECE]
        difference -= centres[: len(difference)]
        white = difference @ whitening
        np.einsum("ij,ij->i", white, white, out=squares[start : start + _PIECE])
    return np.sqrt(squares)


def _changed(shape: tuple[int, int], pixels: np.ndarray, strength: np.ndarray, alarmed: np.ndarray) -> np.ndarray:
    """Which of some pixels of a strip changed. All others are weak, and raised no alarm."""
    strong = np.flatnonzero(alarmed | (strength > _OUTLINE))
    lines, samples = np.divmod(pixels[strong], shape[1])
    position = np.full((shape[0] + 2, shape[1] + 2), len(strong), np.int32)
    position[lines + 1, samples + 1] = np.arange(len(strong))
    neighbours = position[lines + 1 + _AROUND[:, :1], samples + 1 + _AROUND[:, 1:]]

    def around(values: np.ndarray) -> np.ndarray:
        return np.append(values, values.dtype.type(0))[neighbours]

    own = strength[strong]
    alarms = np.where(alarmed[strong] & (samples >= _MARGIN) & (samples < shape[1] - _MARGIN), own, 0)
    solid = around(around(own).min(0)).min(0) > _AREA
    certain = solid | ((alarms > 0) & (around(alarms).sum(0) > _CLUSTER))
    source = np.where(certain & (_FADE * own > around(own).max(0)), own, 0)  # the strength that each was reached from
    for step in range(_PLAIN_REACH):
        free = np.flatnonzero((source == 0) & ((step < _REACH) | (own > _PLAIN)))
        nearest = np.append(source, 0)[neighbours[:, free]].max(0)
        reached = (nearest > 0) & (_FADE * own[free] > nearest)
        if not reached.any():
            break
        source[free[reached]] = nearest[reached]
    changed = np.zeros(len(pixels), bool)
    changed[strong] = source > 0
    return changed
