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
_OUTLINE = 3.0  # length of a changed pixel's whitened difference, over the median length
_AREA = 5.0  # and of one in an area that raised no alarm
_CLUSTER = 3  # alarms within 3 x 3 pixels
_REACH = 8  # pixels by which a change extends from where it is certain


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
        difference = after - before
        sample = np.unique(np.random.default_rng(line).integers(len(before), size=min(_SAMPLE, len(before) // 4 + 1)))
        sample = sample[np.isfinite(difference[sample]).all(1)]
        if len(sample):
            self._differences.append(difference[sample])
        if not self._differences:
            return
        centre, whitening = _background(np.concatenate(self._differences))
        white = difference @ whitening
        white -= centre @ whitening
        strength = np.sqrt(np.einsum("ij,ij->i", white, white))
        sampled = np.zeros(len(before), bool)
        sampled[sample] = True
        kept = np.flatnonzero(sampled | (strength > _OUTLINE))
        values = (before, after, strength, alarms.ravel() > 0, sampled)
        self._kept.append(_Kept(kept + line * samples, *(value[kept] for value in values)))

    def end_strip(self, shape: tuple[int, int]) -> Evidence | None:
        """The evidence of the blocks since the last call, or None if nothing changed."""
        blocks, self._kept = self._kept, []
        if not blocks:
            return None
        kept = _Kept(*map(np.concatenate, zip(*(vars(block).values() for block in blocks), strict=True)))
        strength, alarms = np.zeros(shape, np.float32), np.zeros(shape, bool)
        strength.flat[kept.pixels], alarms.flat[kept.pixels] = kept.strength, kept.alarmed
        changed = _changed(strength, alarms).ravel()[kept.pixels]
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


def _changed(strength: np.ndarray, alarms: np.ndarray) -> np.ndarray:
    outline = strength > _OUTLINE
    alarms = alarms & outline
    changed = (alarms & (_count(alarms) >= _CLUSTER)) | (_count(_count(strength > _AREA) == 9) == 9)
    for _ in range(_REACH if changed.any() else 0):
        changed = outline & (_count(changed) > 0)
    return changed


def _count(marks: np.ndarray) -> np.ndarray:
    """Marks within 3 x 3 of each pixel."""
    padded = np.pad(marks.view(np.uint8), 1)
    rows = padded[:-2] + padded[1:-1] + padded[2:]
    return rows[:, :-2] + rows[:, 1:-1] + rows[:, 2:]
