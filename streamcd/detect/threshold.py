"""A threshold that follows the flight's own background.

Scores gather in histograms that forget slowly, one for each degree of texture, since town and water have different
tails. A model of each tail gives the level for the false-alarm rate asked. Pixels around scores that the model finds
all but impossible are real changes, and stay out of the histograms.
"""

import numpy as np

from streamcd.detect.tail import Tail, fit_tail
from streamcd.simd import kernel

STRATA = 5
_BINS, _PER_UNIT, _ZERO = 1024, 48.0, 128  # bins are even in asinh((score - median) / spread)
_EVERY = 32  # lines between fits
_MEMORY = 2_000_000  # pixels
_POOLED = 20_000  # pixels from the whole swath that each stratum starts with
_IN_TAIL = 500  # pixels that a fit should rest on
_SKIRT = 2  # pixels around a sure change


@kernel
def _count(
    scores: np.ndarray,
    strata: np.ndarray,
    sure: np.ndarray,
    centre: float,
    spread: float,
    first: int,
    counts: np.ndarray,
) -> None:
    """Add the lines from `first` on to each stratum's histogram, but no pixel near a sure change."""
    lines, samples = scores.shape
    near = np.zeros((lines, samples), np.bool_)
    for line in range(lines):
        for s in range(samples):
            if scores[line, s] > sure[strata[line, s]]:
                near[max(line - _SKIRT, 0) : line + _SKIRT + 1, max(s - _SKIRT, 0) : s + _SKIRT + 1] = True
    for line in range(first, lines):
        for s in range(samples):
            standard = np.float32((scores[line, s] - centre) / spread)
            if not near[line, s] and standard == standard:
                # The body needs no resolution, and most pixels are in it.
                place = np.arcsinh(standard) * _PER_UNIT + _ZERO if standard > 0 else 0.0
                counts[strata[line, s], int(min(place, _BINS - 1))] += 1


class Threshold:
    """The first lines given set the first levels, so they should be many."""

    def __init__(self, pfa: float) -> None:
        self._pfa = pfa
        self.level: float | None = None  # over all strata together
        self._tails: list[Tail] = []
        self._levels, self._sure = np.full((2, STRATA), np.inf, np.float32)
        self._counts = np.zeros((STRATA, _BINS))
        self._scale, self._steps = (0.0, 1.0), np.zeros(STRATA - 1, np.float32)
        self._waiting: list[tuple[np.ndarray, np.ndarray]] = []
        self._counted = 0  # of the waiting lines: those kept only for their skirts

    def push(self, scores: np.ndarray, texture: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each pixel's alarm and stratum, both uint8, from its score and its ground's texture; all (lines, samples)."""
        if not self._tails:
            self._begin(scores, texture)
            strata = self._stratify(texture)
        else:
            strata = self._stratify(texture)
            self._waiting.append((scores, strata))
        mask = (scores > self._levels.take(strata)).view(np.uint8)
        if sum(len(lines) for lines, _ in self._waiting) >= self._counted + _EVERY:
            self._update()
        return mask, strata

    def confidence(self, score: float, stratum: int) -> float:
        """-log10 of the chance that an unchanged pixel on such ground scores as high."""
        return self._tails[stratum].surprise(score)

    def _stratify(self, texture: np.ndarray) -> np.ndarray:
        return sum(((texture > step).view(np.uint8) for step in self._steps), np.zeros(texture.shape, np.uint8))

    def _begin(self, scores: np.ndarray, texture: np.ndarray) -> None:
        judged = np.isfinite(scores)
        if judged.sum() < 64:
            return
        middle, upper, high = np.quantile(scores[judged], [0.5, 0.75, 0.9]).tolist()
        self._scale = middle, max(upper - middle, 1e-4 * abs(middle), 1e-6)
        self._steps = (np.median(texture[judged]) * 4.0 ** (np.arange(STRATA - 1) - 1.5)).astype(np.float32)
        strata = self._stratify(texture)
        self._sure[:] = high + 10 * max(high - upper, self._scale[1])  # a first guess, from the body alone
        for _ in range(3):
            self._counts[:] = 0
            _count(scores, strata, self._sure, *self._scale, 0, self._counts)
            self._fit()

    def _update(self) -> None:
        scores, strata = (np.concatenate(parts) for parts in zip(*self._waiting, strict=True))
        fresh = np.zeros_like(self._counts)
        _count(scores, strata, self._sure, *self._scale, self._counted, fresh)
        judged = np.count_nonzero(np.isfinite(scores[self._counted :]))
        if fresh.sum() < judged / 2:  # most of the view cannot be rare: the background itself has moved
            _count(scores, strata, np.full(STRATA, np.inf, np.float32), *self._scale, self._counted, fresh)
            self._sure[:] = np.inf
        self._counts = self._counts * np.exp(-judged / _MEMORY) + fresh
        self._waiting, self._counted = [(scores[-_SKIRT:], strata[-_SKIRT:])], _SKIRT
        if judged:
            self._fit()

    def _fit(self) -> None:
        centre, spread = self._scale
        edges = centre + spread * np.sinh((np.arange(_BINS + 1) - _ZERO) / _PER_UNIT)
        pooled = self._counts.sum(0)
        if not pooled.any():
            return

        def tail(counts: np.ndarray, ceiling: float) -> Tail:
            share = max(min(_IN_TAIL / min(counts.sum(), pooled.sum()), 0.08), min(20 * self._pfa, 0.3), 1e-3)
            return fit_tail(counts, edges, share, ceiling)

        self.level = tail(pooled, float(self._sure.max())).level(self._pfa)
        prior = pooled * (_POOLED / pooled.sum())
        self._tails = [tail(own + prior, float(sure)) for own, sure in zip(self._counts, self._sure, strict=True)]
        self._levels[:] = [min(tail.level(self._pfa), 1e38) for tail in self._tails]
        rare = min(self._pfa / 10, 1e-5, 0.1 / pooled.sum())
        self._sure[:] = [min(tail.level(max(rare, 1e-7)), 1e38) for tail in self._tails]
