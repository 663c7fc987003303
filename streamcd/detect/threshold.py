"""A threshold that follows the flight's own background.

Scores gather in histograms that forget slowly, one for each degree of texture, since town and water have different
tails. A model of each tail gives the level for the false-alarm rate asked. Of a patch of scores too high for the
background only the peak is counted, and of a wide patch nothing, so real changes weigh little. When most of the view
stops fitting the histograms, the background itself has moved, and they start afresh.
"""

import math

import numpy as np

from streamcd.detect.tail import Tail, fit_tail
from streamcd.simd import kernel

STRATA = 8  # each has four times the texture of the one before; pixels on the rim of the data add STRATA to theirs
_OCTAVE, _ZERO, _BINS = 32, 128, 1024  # bins are even within each doubling of 1 + |score - centre| / spread
_EVERY = 16  # lines between fits
_MEMORY = 400, 100_000  # lines, and at least so many pixels
_POOLED = 5000  # pixels from the whole swath that each stratum starts with
_SURE = 2e-5  # a score rarer than this may be a change
_SKIRT = 3  # pixels around it
_PEAK, _CROWD = 0.5, 12  # the weight of its peak, which may be background after all, unless in a crowd larger than this
_MOST_HIGH = 0.04  # the share of any lines that may count as above the hundredth, so that no episode rules the tail
_UPSET = 0.7  # with this share of the view scoring high, it is the light or the alignment that has changed
_UNSETTLED = 128  # lines after an upset in which scores may fall as suddenly as they rose
_RIM = 8.0  # high scores are this much more common on the rim, where windows and alignment see one side only
_FEWEST = 64  # pixels


@kernel
def _stratify(scores: np.ndarray, texture: np.ndarray, unit: float, last: np.ndarray, strata: np.ndarray) -> None:
    """`unit` is the texture of the lowest stratum, and `last` holds the scores of the line before."""
    lines, samples = scores.shape
    factor = np.float32(1 / unit)
    for line in range(lines):
        here, above = scores[line], scores[line - 1] if line else last
        for s in range(samples):
            doublings = (np.float32(texture[line, s] * factor).view(np.int32) >> 23) - 127
            strata[line, s] = min(max(doublings >> 1, 0), STRATA - 1)
        for s in range(samples):
            if s == 0 or s == samples - 1 or np.isnan(here[s - 1] + here[s + 1] + above[s]):
                strata[line, s] += STRATA


@kernel
def _count(
    scores: np.ndarray, strata: np.ndarray, sure: np.ndarray, scale: tuple, margin: int, counts: np.ndarray
) -> None:
    """Add all but `margin` lines at either end to each stratum's histogram. Near a sure score only a peak may count."""
    lines, samples = scores.shape
    centre, factor = np.float32(scale[0]), np.float32(1 / scale[1])
    highest = np.full((lines, samples), -np.inf, np.float32)  # of the sure scores nearby
    crowd = np.zeros((lines, samples), np.uint8)  # and their number
    for line in range(lines):
        for s in range(samples):
            if scores[line, s] > sure[strata[line, s]]:
                for r in range(max(line - _SKIRT, 0), min(line + _SKIRT + 1, lines)):
                    for c in range(max(s - _SKIRT, 0), min(s + _SKIRT + 1, samples)):
                        highest[r, c] = max(highest[r, c], scores[line, s])
                        crowd[r, c] += 1
    for line in range(margin, lines - margin):
        for s in range(samples):
            if scores[line, s] >= highest[line, s] and crowd[line, s] <= _CROWD:
                standard = (scores[line, s] - centre) * factor
                away = int(np.float32(np.float32(1) + abs(standard)).view(np.int32) >> 18) - 127 * _OCTAVE
                place = min(_ZERO + away, _BINS - 1) if standard >= 0 else max(_ZERO - 1 - away, 0)
                counts[strata[line, s] % STRATA, place] += _PEAK if crowd[line, s] else 1.0


@kernel
def _flag(scores: np.ndarray, strata: np.ndarray, levels: np.ndarray, high: float, mask: np.ndarray) -> None:
    """Alarms, but none in a line that is high nearly all the way across."""
    for line in range(len(scores)):
        judged = above = 0
        for s in range(scores.shape[1]):
            score = scores[line, s]
            mask[line, s] = score > levels[strata[line, s]]
            judged += score == score
            above += score > high
        if judged >= _FEWEST and above > _UPSET * judged:
            mask[line] = 0


def _edges(centre: float, spread: float) -> np.ndarray:
    place = np.arange(_BINS + 1) - _ZERO
    octave, within = np.divmod(abs(place), _OCTAVE)
    return centre + spread * np.sign(place) * (2.0**octave * (1 + within / _OCTAVE) - 1)


class Threshold:
    """The first lines given set the first levels, so they should be many."""

    def __init__(self, pfa: float) -> None:
        self._pfa = pfa
        self.level: float | None = None  # over all strata together
        self._tails: list[Tail] = []
        self._levels, self._sure = np.full((2, 2 * STRATA), np.inf, np.float32)
        self._counts = np.zeros((STRATA, _BINS))
        self._scale, self._unit = (0.0, 1.0), 1.0
        self._waiting: list[tuple[np.ndarray, np.ndarray]] = []  # the first _SKIRT lines have been counted
        self._unsettled = 0  # lines to go

    def push(self, scores: np.ndarray, texture: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each pixel's alarm and stratum, both uint8, from its score and its ground's texture; all (lines, samples)."""
        scores = np.ascontiguousarray(scores, np.float32)
        if not self._tails and (judged := np.isfinite(scores)).any():
            self._unit = max(float(np.median(texture[judged])), 1e-20) / 4**2.5
        last = self._waiting[-1][0][-1] if self._waiting else np.full(scores.shape[1], np.nan, np.float32)
        mask, strata = np.zeros((2, *scores.shape), np.uint8)
        _stratify(scores, texture, self._unit, last, strata)
        self._waiting.append((scores, strata))
        if not self._tails or sum(len(lines) for lines, _ in self._waiting) >= _EVERY + 2 * _SKIRT:
            self._learn(*(np.concatenate(parts) for parts in zip(*self._waiting, strict=True)))
        if self._tails:
            _flag(scores, strata, self._levels, self._pooled.hundredth, mask)
        return mask, strata

    def confidence(self, score: float, stratum: int) -> float:
        """-log10 of the chance that an unchanged pixel on such ground scores as high."""
        surprise = self._tails[stratum % STRATA].surprise(score)
        return max(surprise - math.log10(_RIM), 0.0) if stratum >= STRATA else surprise

    def _learn(self, scores: np.ndarray, strata: np.ndarray) -> None:
        judged = int(np.count_nonzero(np.isfinite(scores[_SKIRT:-_SKIRT] if self._tails else scores)))
        kept = 2 * _SKIRT if judged >= _FEWEST else _FEWEST
        self._waiting = [(scores[-kept:], strata[-kept:])]
        if judged < _FEWEST:
            return
        if self._tails and self._follow(scores, strata, judged):
            self._fit()
        else:
            new = np.s_[_SKIRT if self._tails else 0 :]
            self._begin(scores[new], strata[new])

    def _follow(self, scores: np.ndarray, strata: np.ndarray, judged: int) -> bool:
        """Add these lines to the histograms, unless they show that the background has moved."""
        fresh = np.zeros_like(self._counts)
        _count(scores, strata, self._sure, self._scale, _SKIRT, fresh)
        whole, lines = fresh.sum(0), len(scores) - 2 * _SKIRT
        tenth, hundredth = np.searchsorted(self._edges, self._pooled[1:3]).tolist()
        if whole[:tenth].sum() < (1 - _UPSET) * judged:
            self._unsettled = _UNSETTLED
            return False
        kept = math.exp(-min(lines / _MEMORY[0], judged / _MEMORY[1]))
        if self._unsettled > 0:
            self._unsettled -= lines
            now = fit_tail(whole, self._edges, 0)
            narrowing = (now.hundredth - now.median) / max(self._pooled.hundredth - now.median, 1e-30)
            if narrowing < 0.1:
                return False
            kept *= min(2 * narrowing, 1) ** 3
        fresh[:, hundredth:] *= min(_MOST_HIGH * judged / max(whole[hundredth:].sum(), 1), 1)
        self._counts = self._counts * kept + fresh
        return True

    def _begin(self, scores: np.ndarray, strata: np.ndarray) -> None:
        judged = scores[np.isfinite(scores)]
        middle, upper = np.quantile(judged, [0.5, 0.75]).tolist()
        self._scale = middle, max(upper - middle, 1e-4 * abs(middle), 1e-6)
        self._edges = _edges(*self._scale)
        self._sure[:] = middle + 12 * self._scale[1]  # a first guess, from the body alone
        for _ in range(3):
            self._counts[:] = 0
            _count(scores, strata, self._sure, self._scale, 0, self._counts)
            if self._counts.sum() < judged.size / 4:  # so much cannot be rare
                _count(scores, strata, np.full_like(self._sure, np.inf), self._scale, 0, self._counts)
            self._fit()

    def _fit(self) -> None:
        pooled, pixels = self._counts.sum(0), float(self._counts.sum())
        self._pooled = fit_tail(pooled, self._edges, pixels)
        self.level = self._pooled.level(self._pfa)
        prior = pooled * (_POOLED / pixels)
        self._tails = [
            fit_tail(own + prior, self._edges, pixels) if own.any() else self._pooled for own in self._counts
        ]
        for levels, chance in ((self._levels, self._pfa), (self._sure, _SURE)):
            levels[:] = [min(tail.level(chance / rim), 1e38) for rim in (1, _RIM) for tail in self._tails]
