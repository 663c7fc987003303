"""Blur both images a little, and the sharper one more, until their focus agrees.

A small object outlasts a 3 x 3 blur better than noise, aliasing and parallax do.
"""

from typing import Any

import numpy as np

from streamcd.radiometry.compensate import chronochrome
from streamcd.radiometry.moments import PairMoments, whitener
from streamcd.simd import LANES, aligned, inlined, kernel, known, load, scratch, store, where
from streamcd.workers import Workers

SOFTNESS = 0.17  # weight of each neighbour along either axis
_MOST_ADDED = 0.14


@inlined
def _blend(middle: Any, one: Any, other: Any, weight: float) -> Any:
    """A missing neighbour is replaced by the pixel itself."""
    return middle + (where(known(one), one - middle, 0) + where(known(other), other - middle, 0)) * weight


@kernel
def _blur(earlier: np.ndarray, lines: np.ndarray, along: float, across: float, out: np.ndarray) -> None:
    """Blur the last of two `earlier` lines, and all but the last of `lines`."""
    count, samples, channels = lines.shape
    column = scratch(samples, channels)
    for i in range(count):
        above = lines[i - 2] if i >= 2 else earlier[i]
        middle = lines[i - 1] if i >= 1 else earlier[1]
        for s in range(samples):
            for k in range(0, channels, LANES):
                store(column, (s, k), _blend(load(middle, (s, k)), load(above, (s, k)), load(lines, (i, s, k)), along))
        for s in range(samples):
            left, right = max(s - 1, 0), min(s + 1, samples - 1)
            for k in range(0, channels, LANES):
                blurred = _blend(load(column, (s, k)), load(column, (left, k)), load(column, (right, k)), across)
                store(out, (i, s, k), blurred)


def focus_difference(before: np.ndarray, after: np.ndarray, dimensions: int) -> np.ndarray | None:
    """How much blur, along and across, makes the reference most like the flight; negative if the flight is sharper.

    The change of the residual with the blur is measured on the other image too, and the two are averaged: noise makes
    blurring look good on whichever image it is tried.
    """
    moments = PairMoments(dimensions)
    if min(before.shape[:2]) < 3 or not moments.update(before, after):
        return None
    k, step = dimensions, max(before.shape[0] * before.shape[1] // 8000, 1)
    predict = chronochrome(moments.covariance)
    scale = whitener(moments.covariance)[k:, k:]  # of the chronochrome residual

    def terms(image: np.ndarray) -> np.ndarray:
        middle = image[1:-1, 1:-1:step, :k].astype(float)
        along = image[:-2, 1:-1:step, :k] - 2 * middle + image[2:, 1:-1:step, :k]
        across = image[1:-1, :-2:step, :k] - 2 * middle + image[1:-1, 2::step, :k]
        return np.stack([middle, along, across]).reshape(3, -1, k)

    z, y = terms(before) @ (predict @ scale), terms(after) @ scale
    residual = y[0] - z[0] - (moments.mean[k:] - moments.mean[:k] @ predict) @ scale
    curvature = (z[1:] + y[1:]) / 2
    known_pixels = np.isfinite(curvature.sum((0, 2)))
    residual, curvature = residual[known_pixels], curvature[:, known_pixels]
    weighted = curvature / (1 + np.mean(residual**2, 1))[:, None]
    normal = np.einsum("apk,bpk->ab", weighted, curvature) + 10 * np.eye(2)
    return np.linalg.solve(normal, np.einsum("apk,pk->a", weighted, residual))


class Focus:
    """Gives lines back one line late. The difference in focus is measured on the first lines."""

    def __init__(self, samples: int, channels: int, dimensions: int, workers: Workers) -> None:
        self._dimensions, self._workers = dimensions, workers
        self._earlier = [aligned((2, samples, channels), fill=np.nan)] * 2
        self._difference: np.ndarray | None = None
        self._started = False

    def push(self, before: np.ndarray, after: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """All are float32 (lines, samples, channels)."""
        if self._difference is None:
            self._difference = focus_difference(before, after, self._dimensions)
        difference = np.zeros(2) if self._difference is None else self._difference
        out = aligned((2, *before.shape), fill=None)
        tasks = []
        for i, (lines, sign) in enumerate(((before, 1), (after, -1))):
            along, across = SOFTNESS + np.clip(sign * difference, 0, _MOST_ADDED)
            tasks.append((self._earlier[i], lines, along, across, out[i]))
            self._earlier[i] = lines[-2:] if len(lines) > 1 else np.concatenate([self._earlier[i][1:], lines])
        self._workers.run(_blur, tasks)
        skip, self._started = not self._started, True
        return out[0, skip:], out[1, skip:]
