"""How far each pixel's change stands out from what the rest of the pair did."""

from dataclasses import dataclass

import numpy as np

from streamcd.strips.moments import principal_axes, spread, thin
from streamcd.strips.pair import Pair

_COMPONENTS = 8
_EDGE_COMPONENTS = 6
_SAMPLE = 8000  # pixels
_QUIET = 0.6  # the share of pixels taken to be unchanged while their covariance is estimated
_LEAST = 0.25  # squared noise units. A typical pixel has more, unless the images differ by rounding alone


@dataclass(frozen=True, eq=False)
class Prominence:
    """One value a pixel in use, about 1 where nothing changed."""

    surprise: np.ndarray  # Mahalanobis distance, which forgives what light and haze do everywhere
    magnitude: np.ndarray  # half that and half plain length, since most real change lies along those same directions


def measure_prominence(pair: Pair) -> Prominence:
    """Both measures, each lowered along edges by as much as misregistration is seen to raise it there."""
    difference = pair.after - pair.before
    difference -= np.median(thin(difference, _SAMPLE // 2), axis=0)
    difference /= pair.noise
    axes = np.eye(len(pair.bands), dtype=np.float32)
    outside = np.zeros(1, np.float32)
    if len(axes) > _COMPONENTS + 2:
        scene = thin(pair.before, _SAMPLE // 2) / pair.noise
        mixed = np.vstack([scene - scene.mean(0), 3 * thin(difference, _SAMPLE // 2)])
        axes = principal_axes(mixed, centre=False)[1][:, :_COMPONENTS].astype(np.float32)
        whole, difference = _squares(difference), difference @ axes
        outside = _excess(whole - _squares(difference), whole)
    length, surprise = _squares(difference), _mahalanobis(difference) + outside
    projection = axes[:, :_EDGE_COMPONENTS] / pair.noise[:, None]
    edges = np.minimum(_edges(pair, pair.before @ projection), _edges(pair, pair.after @ projection))
    length, surprise = _level(length, edges), _level(surprise, edges)
    return Prominence(np.sqrt(surprise), np.sqrt((length + surprise) / 2))


def _squares(rows: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", rows, rows)


def _excess(energy: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """Energy outside the components as one more squared deviate, so that a material new to the scene counts.

    The cube root of a chi-square variable is nearly normal (Wilson and Hilferty 1931).
    """
    root = np.cbrt(np.maximum(energy - 1e-5 * whole, 0))
    sample = thin(root, _SAMPLE)
    return np.square(np.maximum(root - np.median(sample), 0) / max(float(spread(sample)), 0.1))


def _mahalanobis(difference: np.ndarray) -> np.ndarray:
    """Squared distances under the covariance of the quietest pixels, scaled to about 1 a component."""
    sample = thin(difference, _SAMPLE)
    distances, doubt = _squares(sample), min(4 * sample.shape[1] / len(sample), 1) ** 2
    for _ in range(4):
        variances, axes = principal_axes(sample[distances <= np.quantile(distances, _QUIET)], centre=False)
        whitener = (axes / np.sqrt(variances * (1 - doubt) + doubt * variances.mean() + 0.01)).astype(np.float32)
        distances = _squares(sample @ whitener)
    return _squares(difference @ whitener) * (sample.shape[1] / max(float(np.median(distances)), 1))


def _edges(pair: Pair, components: np.ndarray) -> np.ndarray:
    """The sum of the squared steps to the four neighbours."""
    image = pair.image(components, np.nan)
    total = np.zeros(pair.shape, np.float32)
    for first, second in ((np.s_[1:], np.s_[:-1]), (np.s_[:, 1:], np.s_[:, :-1])):
        step = image[first] - image[second]
        squares = np.nan_to_num(np.einsum("ijk,ijk->ij", step, step))
        total[first] += squares
        total[second] += squares
    return total[pair.valid]


def _level(squares: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Divide by the median that pixels with such edges have: a straight line through the medians of ten groups."""
    some_squares, some_edges = thin(squares, 4 * _SAMPLE), thin(edges, 4 * _SAMPLE)
    middle = max(float(np.median(some_squares)), _LEAST)
    if len(some_edges) >= 1000:
        groups = np.array_split(np.argsort(some_edges), 10)
        steps, levels = (
            np.array([np.median(values[group]) for group in groups]) for values in (some_edges, some_squares)
        )
        first, second = np.triu_indices(10, 5)
        rises = (levels[second] - levels[first]) / np.maximum(steps[second] - steps[first], _LEAST)
        slope = max(float(np.median(rises)), 0) if steps[-1] > 2 * steps[0] else 0
        squares = squares / (max(float(np.median(levels - slope * steps)), 0.1 * middle) + slope * edges)
        return squares / max(float(np.median(thin(squares, 4 * _SAMPLE))), _LEAST / middle)
    return squares / middle
