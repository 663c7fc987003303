"""The upper tail of a histogram of scores: its own quantiles as far as they can be trusted, then a power law.

Real changes are few, but they sit exactly where a fitted tail would look for its shape. So each tenfold step in rarity
is predicted from the one before, and the histogram may correct the prediction only within bounds.
"""

import math
from typing import NamedTuple

import numpy as np

from streamcd.simd import kernel

_RARITIES = math.log10(2), 1, 2, 3  # -log10 of the chances that a Tail holds
# Measured on all the detectors, over real scenes and landscapes.
_GROWTH = 1.4  # of the step to 1e-3 over the step to 1e-2, in a light tail
_LIGHT, _LEAN = 1.2, 0.4  # where the body's steps grow by more than the first, so does the tail, by this power
_FURTHER, _STEEPEST = 1.3, 3.0  # steps past 1e-3 grow faster still, up to a limit
_TRUST = 40_000  # pixels at which a histogram's own step to 1e-3 weighs as much as the predicted one
_DOUBT = 1.6  # the factor by which that step may differ from the predicted one


class Tail(NamedTuple):
    """The scores exceeded with chances 0.5, 0.1, 0.01 and 0.001.

    Past them, each tenfold step is `growth` times the last: a generalised Pareto tail (Pickands 1975) of shape
    log10(growth).
    """

    median: float
    tenth: float
    hundredth: float
    thousandth: float
    growth: float

    def level(self, chance: float) -> float:
        """The score that is exceeded with this chance."""
        rarity = -math.log10(chance)
        if rarity < 3:
            return float(np.interp(rarity, _RARITIES, self[:4]))
        return self.thousandth + self._scale * (self.growth ** (rarity - 3) - 1)

    def surprise(self, score: float) -> float:
        """-log10 of the chance that a score is exceeded."""
        if score < self.thousandth:
            return float(np.interp(score, self[:4], _RARITIES))
        return 3 + math.log1p((score - self.thousandth) / self._scale) / math.log(self.growth)

    @property
    def _scale(self) -> float:
        return (self.thousandth - self.hundredth) * self.growth / (self.growth - 1)


@kernel
def _exceeded(counts: np.ndarray, edges: np.ndarray) -> tuple[float, float, float, float]:
    """The scores above which lie 0.5, 0.1, 0.01 and 0.001 of a histogram."""
    total, above, top, levels = counts.sum(), 0.0, len(counts) - 1, np.empty(4)
    for i, share in enumerate((0.001, 0.01, 0.1, 0.5)):
        while above + counts[top] < share * total:
            above += counts[top]
            top -= 1
        levels[i] = edges[top + 1] - (edges[top + 1] - edges[top]) * (share * total - above) / counts[top]
    return levels[3], levels[2], levels[1], levels[0]


def fit_tail(counts: np.ndarray, edges: np.ndarray, pixels: float) -> Tail:
    """From a histogram with `len(counts) + 1` edges that rests on so many pixels."""
    median, tenth, hundredth, thousandth = _exceeded(counts, edges)
    step = hundredth - tenth
    growth = min(_GROWTH * max(step / (tenth - median) / _LIGHT, 1) ** _LEAN, _STEEPEST)
    # What stays as common as 1e-3 over many pixels is background, however high it scores: glint on waves, say.
    most = _DOUBT * max(pixels / _TRUST, 1) ** 2
    correction = min(max((thousandth - hundredth) / (growth * step), 1 / _DOUBT), most)
    growth *= correction ** (pixels / (pixels + _TRUST))
    return Tail(median, tenth, hundredth, hundredth + growth * step, min(_FURTHER * growth, _STEEPEST))
