"""Which pixels changed: the step that `context` and all the methods for kinds of change share."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage
from scipy.special import expit

from streamcd.strips.moments import thin
from streamcd.strips.pair import Pair
from streamcd.strips.prominence import Prominence, measure_prominence
from streamcd.strips.result import ChangeMap
from streamcd.strips.thresholds import Mixture, chance_for, fit_mixture, noise_ceiling

_PULL = 1.6  # log odds that each changed neighbour adds
_BALANCE = 4  # changed neighbours, of 8, at which the neighbourhood says nothing
_UNLIKE_NEIGHBOURS = 4.0  # log odds against a changed pixel being far weaker than its changed neighbours
_SPECK = 3  # pixels; a smaller region may be a spike in the noise
_ENOUGH = 0.1  # share of a region that must be surprising
_SCATTER = 0.3  # of the log magnitude within one changed object


@dataclass(frozen=True, eq=False)
class Decision:
    """One value a pixel in use."""

    score: np.ndarray
    changed: np.ndarray
    threshold: float | None = None  # of the score, for a pixel whose neighbours say nothing

    def result(self, pair: Pair, kinds: np.ndarray | int = 1, **extras: Any) -> ChangeMap:
        """The change map, given the class of each changed pixel."""
        classes = np.zeros(len(self.changed), np.uint16)
        classes[self.changed] = kinds
        return pair.result(self.score, classes, threshold=self.threshold, **extras)


def decide(pair: Pair) -> Decision:
    """EM-Bayes on each pixel's prominence, with a Markov prior on neighbours (Bruzzone and Fernandez Prieto 2000).

    Two Gaussians fit any histogram, so a region then stands only if noise cannot explain it.
    """
    if not len(pair.pixels):
        return Decision(np.zeros(0), np.zeros(0, bool))
    if pair.given is not None:
        return Decision(pair.magnitude(), pair.given)
    prominence = measure_prominence(pair)
    if imposed := imposed_decision(pair, prominence.magnitude):
        return imposed
    mixture = fit_mixture(prominence.magnitude)
    changed = _beyond_noise(pair, _with_neighbours(pair, prominence.magnitude, mixture), prominence)
    return Decision(prominence.magnitude, changed, mixture.threshold() if changed.any() else None)


def guarded(pair: Pair, magnitude: np.ndarray, threshold: float, least: float) -> float:
    """A method's own threshold, or infinity where there is no change. Magnitudes up to `least` are never change.

    Any rule for two classes cuts pure noise in two. So its upper class stands only if enough of it is beyond the
    reach of noise or is found by `decide` too; otherwise only what is far beyond noise counts.
    """
    ceiling = max(noise_ceiling(magnitude, chance_for(len(magnitude))), least)
    threshold = max(threshold, least)
    upper = magnitude > threshold
    if (magnitude > ceiling).sum() < 0.1 * upper.sum() and decide(pair).changed[upper].mean() < 0.25:
        threshold = 2 * ceiling - float(np.median(magnitude))
    return threshold if (magnitude > threshold).any() else np.inf


def imposed_decision(pair: Pair, score: np.ndarray) -> Decision | None:
    """What the caller's mask or threshold says, if one was given."""
    if pair.given is not None:
        return Decision(score, pair.given)
    return None if pair.threshold is None else Decision(score, score > pair.threshold, pair.threshold)


def _around(image: np.ndarray) -> np.ndarray:
    """The sum of each pixel's eight neighbours."""
    padded = np.pad(image, 1, mode="edge")
    columns = padded[:-2] + padded[1:-1] + padded[2:]
    return columns[:, :-2] + columns[:, 1:-1] + columns[:, 2:] - image


def _with_neighbours(pair: Pair, magnitude: np.ndarray, mixture: Mixture) -> np.ndarray:
    """The map of pixels more likely changed than not, by mean-field iteration."""
    values = np.maximum(magnitude, max(mixture.means[0], 1e-3))
    quiet, changed = (
        pair.image(np.maximum(density - np.log(share), -1e30).astype(np.float32))
        for density, share in zip(mixture.log_densities(values), mixture.shares, strict=True)
    )
    logs = pair.image(np.log(values).astype(np.float32))
    chance = pair.image((magnitude > mixture.threshold()).astype(np.float32))
    for _ in range(8):
        near = _around(chance)
        # A changed pixel beside changed ones is about as strong as they are, which keeps strong objects' borders sharp.
        deviate = (logs - _around(chance * logs) / np.maximum(near, 1e-3)) / _SCATTER
        local = -logs - np.float32(np.log(_SCATTER)) - np.minimum(deviate, 0) ** 2 / 2
        odds = np.where(near > 1, np.logaddexp(local, changed - _UNLIKE_NEIGHBOURS), changed) - quiet
        chance = expit(odds + _PULL * (near - _BALANCE)) * pair.valid
    return chance > 0.5


def _beyond_noise(pair: Pair, likely: np.ndarray, prominence: Prominence) -> np.ndarray:
    """Keep the regions of which enough is surprising, alone or with its neighbours; of the rest, only the extreme."""
    surprise = prominence.surprise
    sample, chance = thin(surprise, 50_000), chance_for(len(surprise))
    ceiling = max(noise_ceiling(sample, chance), 2)
    squares = pair.image(surprise**2)
    together = np.sqrt((_around(squares) + squares)[pair.valid] / 9)
    # Nine pixels count as four independent ones, or as more if the quiet ones show that they are.
    lower = min(noise_ceiling(sample, chance, averaged=4), noise_ceiling(thin(together, 50_000), chance))
    if prominence.disturbed:
        # What is left of a disturbance is alike in neighbours, so it does not average out as noise does. And the
        # mixture's upper class may be the shadows, with an object fainter than they are.
        surprising = (surprise > ceiling) | (together > max(lower, 1.8))
        likely, needed = likely | pair.image(surprise > ceiling), _ENOUGH
    else:
        surprising = (surprise > ceiling) | (together > max(lower, 1.2))
        # Where little of the whole class surprises, it is the tail of no change, and a region must show more.
        share = surprising[likely[pair.valid]].sum() / max(likely.sum(), 1)
        needed = float(np.interp(share, [0.1, 0.25], [0.5, _ENOUGH]))
    regions = ndimage.label(likely, np.ones((3, 3)))[0][pair.valid]
    sizes = np.bincount(regions)
    shares = np.bincount(regions, surprising) / np.maximum(sizes, 1)
    return (regions > 0) & (((shares >= needed) & (sizes >= _SPECK))[regions] | (surprise > 2 * ceiling - 1))
