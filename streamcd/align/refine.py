"""Dense sub-pixel refinement: robust Lucas-Kanade steps on the whitened chronochrome residual.

Each pixel gives normal equations for the shift between the aligner's position and the true one. They are pooled over a
few pixels, and one whose residual is large has little say, so a real change is not warped away.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from streamcd.align.ground import Atlas, Ground
from streamcd.align.resample import resample, sample
from streamcd.radiometry.moments import PairMoments, whitener
from streamcd.simd import LANES, aligned, inlined, kernel, load, maximum, minimum, padded, scratch, splat, store, total
from streamcd.workers import Workers

LAG = 3  # lines after a line that its shift draws on
LARGEST_SHIFT = 3.0  # pixels

_REACH = 6  # lines before it, and samples to either side
_POOLING = np.exp(-(np.arange(-_REACH, _REACH + 1) ** 2) / (2 * 2.0**2)).astype(np.float32)
_PRIOR = 3.0  # holds the shift at 0 over flat ground, in 1 / pixels²
_DOUBT = 1000.0  # its growth with the share that chronochrome cannot explain: such residuals are change, not noise
_ALONG_EDGE = 0.005  # and with the strength of an edge, along which the shift would otherwise slide
_LARGEST_JOLT = 0.5  # pixels; of a whole line against its neighbours
_TAILS = 8.0  # degrees of freedom of the residual's Student distribution


@dataclass(frozen=True)
class Aligned:
    """Flight lines, and the reference under them."""

    before: np.ndarray  # float32 (lines, samples, channels)
    after: np.ndarray
    rows: np.ndarray  # float32 (lines, samples)
    cols: np.ndarray


@kernel
def _equations(
    atlas: Atlas,
    residual: np.ndarray,
    after: np.ndarray,
    position: np.ndarray,
    shift: np.ndarray,
    terms: np.ndarray,
    parity: int,
    start: int,
    stop: int,
) -> None:
    """The normal equations of a quarter of the pixels, linearised at the present `shift`. Each stands for two.

    `residual` maps the reference's channels, the flight's and a constant to 16 whitened residuals.
    """
    samples, channels = after.shape[1:]
    used = len(residual) // 2
    seen = scratch(3, channels)
    for line in range(start, stop):
        for s in range((line + 2 * parity) % 4, samples, 4):
            dr, dc = shift[0, line, s], shift[1, line, s]
            for k in range(0, channels, LANES):
                value, by_row, by_col = sample(atlas, position[0, line, s] + dr, position[1, line, s] + dc, k)
                store(seen, (0, k), value)
                store(seen, (1, k), by_row)
                store(seen, (2, k), by_col)
            found, predicted, a, b = load(residual, (2 * used, 0)), splat(0), splat(0), splat(0)
            for k in range(used):
                row = load(residual, (k, 0))
                predicted, a, b = predicted + row * seen[0, k], a + row * seen[1, k], b + row * seen[2, k]
                found += load(residual, (used + k, 0)) * after[line, s, k]
            error = found - predicted
            weight = np.float32(2 * (_TAILS + min(used, LANES))) / (np.float32(_TAILS) + total(error * error))
            error += a * dr + b * dc
            for i, term in enumerate((a * a, a * b, b * b, a * error, b * error)):
                terms[line, i, _REACH + s] = weight * total(term) if weight > 0 else 0


@inlined
def _step(aa: Any, ab: Any, bb: Any, p: Any, q: Any, prior: Any) -> Any:
    """Solve the 2 x 2 normal equations. Along a lone edge they say little, and the prior then decides."""
    scale = 1 / ((aa + prior) * (bb + prior) - ab * ab)
    return ((bb + prior) * p - ab * q) * scale, ((aa + prior) * q - ab * p) * scale


@inlined
def _terms_at(terms: np.ndarray, line: int, s: int, down: Any, right: Any) -> Any:
    """The equations that remain once a shift is taken out."""
    aa, ab, bb = load(terms, (line, 0, s)), load(terms, (line, 1, s)), load(terms, (line, 2, s))
    p, q = load(terms, (line, 3, s)), load(terms, (line, 4, s))
    return aa, ab, bb, p - aa * down - ab * right, q - ab * down - bb * right


@kernel
def _solve(terms: np.ndarray, jolts: np.ndarray, prior: float, shift: np.ndarray) -> None:
    """The shifts of the last lines: a smooth field from the equations around each pixel, plus each line's own jolt.

    `jolts` holds one (down, right) for each line of `terms`, and is updated.
    """
    lines, _, width = terms.shape
    first, pooled = lines - shift.shape[1], scratch(5, width)
    for line in range(first, lines):
        for s in range(0, width, LANES):
            aa = ab = bb = p = q = splat(0)
            for other in range(max(line - _REACH, 0), min(line + LAG + 1, lines)):
                t, w = _terms_at(terms, other, s, jolts[other, 0], jolts[other, 1]), _POOLING[other - line + _REACH]
                aa, ab, bb, p, q = aa + t[0] * w, ab + t[1] * w, bb + t[2] * w, p + t[3] * w, q + t[4] * w
            for i, column in enumerate((aa, ab, bb, p, q)):
                store(pooled, (i, s), column)
        for s in range(0, shift.shape[2], LANES):
            aa = ab = bb = p = q = splat(0)
            for tap, w in enumerate(_POOLING):
                aa, ab = aa + load(pooled, (0, s + tap)) * w, ab + load(pooled, (1, s + tap)) * w
                bb, p = bb + load(pooled, (2, s + tap)) * w, p + load(pooled, (3, s + tap)) * w
                q += load(pooled, (4, s + tap)) * w
            for axis, step in enumerate(_step(aa, ab, bb, p, q, (aa + bb) * _ALONG_EDGE + prior)):
                store(shift, (axis, line - first, s), minimum(maximum(step, -LARGEST_SHIFT), LARGEST_SHIFT))
    for line in range(first, lines):
        aa = ab = bb = p = q = splat(0)
        for s in range(0, shift.shape[2], LANES):
            t = _terms_at(terms, line, _REACH + s, load(shift, (0, line - first, s)), load(shift, (1, line - first, s)))
            aa, ab, bb, p, q = aa + t[0], ab + t[1], bb + t[2], p + t[3], q + t[4]
        jolt = _step(total(aa), total(ab), total(bb), total(p), total(q), total(aa + bb) * _ALONG_EDGE + 3 * prior)
        for axis in range(2):
            jolts[line, axis] = min(max(jolt[axis], -_LARGEST_JOLT), _LARGEST_JOLT)
            shift[axis, line - first] += jolts[line, axis]


def _residual_map(moments: PairMoments) -> tuple[np.ndarray, float]:
    """Chronochrome residuals of unit variance, along the 16 directions that the reference predicts best.

    Also gives the share of the best one's variance that is left unexplained.
    """
    k, covariance = moments.dimensions, moments.covariance
    of_before, of_after = whitener(covariance[:k, :k]), whitener(covariance[k:, k:])
    left, correlation, right = np.linalg.svd(of_before.T @ covariance[:k, k:] @ of_after)
    kept = min(k, LANES)
    scale = 1 / np.sqrt(np.maximum(1 - correlation[:kept] ** 2, 1e-8))
    before, after = of_before @ left[:, :kept] * correlation[:kept] * scale, of_after @ right[:kept].T * scale
    residual = aligned((2 * k + 1, LANES))
    residual[:, :kept] = np.vstack([before, after, moments.mean[:k] @ before - moments.mean[k:] @ after])
    return residual, float(1 - correlation[0] ** 2)


class Refiner:
    """Takes placed lines, and gives them back LAG lines later with the reference under them."""

    def __init__(self, ground: Ground, samples: int, workers: Workers) -> None:
        self._ground, self._workers, self._samples = ground, workers, samples
        self._moments = PairMoments(ground.components)
        self._residual: np.ndarray | None = None
        self._after = np.zeros((0, samples, ground.channels), np.float32)  # of the lines held back
        self._position = np.zeros((2, 0, samples), np.float32)
        self._terms = np.zeros((0, 5, padded(samples) + LANES), np.float32)  # of those and the ones before them
        self._jolts, self._prior = np.zeros((0, 2), np.float32), _PRIOR
        self._latest = np.zeros((2, 1, padded(samples)), np.float32)  # the last line's shift, a guess for the next

    def push(self, after: np.ndarray, rows: np.ndarray, cols: np.ndarray) -> Aligned:
        """`after` is (lines, samples, channels), at the reference's `rows` and `cols`."""
        new, held = len(after), len(self._after)
        position = np.concatenate([self._position, np.stack([rows, cols])], 1)
        atlas = self._ground.cover(position[0], position[1], margin=LARGEST_SHIFT + _LARGEST_JOLT + 3)
        terms = np.concatenate([self._terms, np.zeros((new, *self._terms.shape[1:]), np.float32)])
        jolts = np.concatenate([self._jolts, np.zeros((new, 2), np.float32)])
        shift = np.repeat(self._latest, held + new, 1)
        warming = not self._moments.ready
        for _ in range(5 if warming else 1):
            if warming:
                self._moments = PairMoments(self._ground.components)
                self._learn(resample(atlas, *(position + shift[..., : self._samples])[:, held:]), after)
            for parity in range(2 if self._residual is not None else 0):
                own = (np.ascontiguousarray(array[:, held:]) for array in (position, shift))
                self._workers.split(_equations, new, atlas, self._residual, after, *own, terms[-new:], parity)
                _solve(terms, jolts, self._prior, shift)

        done = max(held + new - LAG, 0)
        after = np.concatenate([self._after, after], out=aligned((held + new, *after.shape[1:]), fill=None))
        self._after, self._position, self._terms = after[done:], position[:, done:], terms[-_REACH - LAG :]
        self._latest, self._jolts = shift[:, -1:] - jolts[-1, :, None, None], jolts[-_REACH - LAG :]
        rows, cols = position[:, :done] + shift[:, :done, : self._samples]
        before = resample(atlas, rows, cols, self._workers)
        if done and not warming:
            self._learn(before, after[:done])
        return Aligned(before, after[:done], rows, cols)

    def _learn(self, before: np.ndarray, after: np.ndarray) -> None:
        if self._moments.update(before, after):
            self._residual, unexplained = _residual_map(self._moments)
            self._prior = _PRIOR * (1 + _DOUBT * unexplained)
