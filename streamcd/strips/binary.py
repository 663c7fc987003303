"""Change or no change, by a threshold on one statistic a pixel. `seed` is unused: nothing here is random."""

from collections.abc import Callable
from typing import Unpack

import numpy as np

from streamcd.strips.decision import Decision, decide, guarded, imposed_decision
from streamcd.strips.mad import fit_alteration
from streamcd.strips.moments import leading_components, thin
from streamcd.strips.pair import Pair, PairOptions
from streamcd.strips.result import ChangeMap
from streamcd.strips.thresholds import bayes_border, fuzzy_border

_MAD_COMPONENTS = 8  # IR-MAD on hundreds of bands would mostly correlate noise
_MAD_SAMPLE = 40_000  # pixels


def context(before: np.ndarray, after: np.ndarray, *, seed: int = 0, **options: Unpack[PairOptions]) -> ChangeMap:
    """The default: noise-scaled and whitened change vectors, judged together with their neighbours."""
    pair = Pair(before, after, **options)
    return decide(pair).result(pair)


def em(before: np.ndarray, after: np.ndarray, *, seed: int = 0, **options: Unpack[PairOptions]) -> ChangeMap:
    """The change magnitude over Bayes' threshold between two Gaussians (Bruzzone and Fernandez Prieto 2000)."""
    pair = Pair(before, after, **options)
    return _threshold(pair, pair.magnitude(), bayes_border, pair.rounding())


def fcm(before: np.ndarray, after: np.ndarray, *, seed: int = 0, **options: Unpack[PairOptions]) -> ChangeMap:
    """The upper of two fuzzy c-means clusters of the change magnitude (Liu, Du, Tong and others 2017)."""
    pair = Pair(before, after, **options)
    return _threshold(pair, pair.magnitude(), fuzzy_border, pair.rounding())


def irmad(before: np.ndarray, after: np.ndarray, *, seed: int = 0, **options: Unpack[PairOptions]) -> ChangeMap:
    """The root of IR-MAD's chi-square statistic (Nielsen 2007), parted by fuzzy c-means.

    Images of many bands are reduced to their principal components first.
    """
    pair = Pair(before, after, **options)
    score = pair.magnitude()
    if len(score):
        start = thin(score, _MAD_SAMPLE) <= np.median(score)
        x, y = (leading_components(image, _MAD_COMPONENTS) for image in (pair.before, pair.after))
        fit = fit_alteration(thin(x, _MAD_SAMPLE), thin(y, _MAD_SAMPLE), start=start)
        # Where one image is blank there is nothing to correlate, and only the magnitude is left.
        score = np.sqrt(fit.chi_square(x, y)) if len(fit.correlations) else score / np.linalg.norm(pair.noise)
    return _threshold(pair, score, fuzzy_border, 3.0)


def _threshold(pair: Pair, score: np.ndarray, border: Callable[[np.ndarray], float], least: float) -> ChangeMap:
    if imposed := imposed_decision(pair, score):
        return imposed.result(pair)
    threshold = guarded(pair, score, border(score), least) if len(score) else np.inf
    return Decision(score, score > threshold, threshold if np.isfinite(threshold) else None).result(pair)
