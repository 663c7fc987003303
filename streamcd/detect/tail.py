"""The upper tail of a histogram of scores, as a generalised Pareto distribution (Pickands 1975)."""

from typing import NamedTuple

import numpy as np

from streamcd.simd import kernel

_SHAPE_PRIOR = 0.16, 0.07  # mean and deviation; a short flight says little about the shape
_INDEPENDENT = 0.25  # neighbouring pixels share their windows, so each is less than one observation


class Tail(NamedTuple):
    """A share `share` of the scores lies above `start`, and falls off from there."""

    start: float
    share: float
    scale: float
    shape: float

    def level(self, chance: float) -> float:
        """The score that is exceeded with this chance."""
        return self.start + self.scale * ((self.share / chance) ** self.shape - 1) / self.shape

    def surprise(self, score: float) -> float:
        """-log10 of the chance that a score is exceeded."""
        excess = max(score - self.start, 0) / self.scale
        return float((np.log1p(self.shape * excess) / self.shape - np.log(self.share)) / np.log(10))


@kernel
def _fit_excess(excess: np.ndarray, weights: np.ndarray, ceiling: float) -> tuple[float, float]:
    """The most probable (scale, shape) for weighted excesses, of which none above `ceiling` was kept.

    For a given shape / scale, log(1 + that x excess) is exponential with the shape as its mean (Grimshaw 1993).
    """
    count = weights.sum()
    mean = (excess * weights).sum() / count
    best = (-np.inf, mean, 0.01)
    for ratio in 0.01 * 1.25 ** np.arange(24) / mean:
        logs = (np.log1p(ratio * excess) * weights).sum() / count
        top, shape = np.log1p(ratio * ceiling), logs
        for _ in range(4):
            shape = min(logs + top / np.expm1(top / shape), 2 * logs)
        fit = np.log(ratio / shape) - logs * (1 + 1 / shape) - np.log(-np.expm1(-top / shape))
        belief = _INDEPENDENT * count * fit - ((shape - _SHAPE_PRIOR[0]) / _SHAPE_PRIOR[1]) ** 2 / 2
        if belief > best[0]:
            best = (belief, shape / ratio, shape)
    return best[1], best[2]


def fit_tail(counts: np.ndarray, edges: np.ndarray, share: float, ceiling: float) -> Tail:
    """Fit to about the top `share` of a histogram with `len(counts) + 1` edges, which lacks all above `ceiling`."""
    above = np.cumsum(counts[::-1])[::-1]
    first = max(int(np.count_nonzero(above >= share * above[0])) - 1, 0)
    bins = first + np.flatnonzero(counts[first:])
    excess = (edges[bins] + edges[bins + 1]) / 2 - edges[first]
    scale, shape = _fit_excess(excess, counts[bins], float(max(min(ceiling, 1e30) - edges[first], excess[-1])))
    return Tail(float(edges[first]), float(above[first] / above[0]), scale, shape)
