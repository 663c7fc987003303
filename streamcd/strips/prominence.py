"""How far each pixel's change stands out from what the rest of the pair did."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from streamcd.strips.disturbance import follow_disturbance, unexplained
from streamcd.strips.moments import principal_axes, quiet_whitener, spread, thin
from streamcd.strips.pair import Pair

_COMPONENTS = 8
_EDGE_COMPONENTS = 6
_SAMPLE = 8000  # pixels
_LEAST = 0.25  # squared noise units. A typical pixel has more, unless the images differ by rounding alone


@dataclass(frozen=True, eq=False)
class Prominence:
    """One value a pixel in use, about 1 where nothing changed."""

    surprise: np.ndarray  # Mahalanobis distance, which forgives what light and haze do everywhere
    magnitude: np.ndarray  # half that and half plain length, since most real change lies along those same directions
    disturbed: bool  # by uneven light or misregistration, which both measures then leave out


def measure_prominence(pair: Pair) -> Prominence:
    """Both measures, lowered along edges by as much as misregistration is seen to raise them there.

    If smooth fields of shift and gain explain much of the difference, they are taken out first.
    """
    axes, outside = _components(pair)
    projection = axes / pair.noise[:, None]
    before, after = pair.before @ projection, pair.after @ projection
    images = _planes(pair, before, after)
    moved = follow_disturbance(images[0], images[1], pair.valid)
    if moved is not None:
        before = moved[:, pair.valid].T
    difference = after - before
    centre = np.median(thin(difference, _SAMPLE // 2), axis=0)
    difference -= centre
    whitener = quiet_whitener(thin(difference, _SAMPLE))
    novelty = np.zeros(1, np.float32)
    if outside is not None:
        novelty = _excess(outside if moved is None else outside / _oddness(pair, axes))
    edges = np.minimum(*(_edges(pair, image[:, :_EDGE_COMPONENTS]) for image in (before, after)))
    length, surprise = _level(_squares(difference), edges), _level(_squares(difference @ whitener) + novelty, edges)
    magnitude = np.sqrt((length + surprise) / 2)
    if moved is not None:
        surprise = (unexplained(moved, images[1], whitener, centre)[pair.valid] + novelty) / len(whitener)
    return Prominence(np.sqrt(surprise), magnitude, moved is not None)


def _components(pair: Pair) -> tuple[np.ndarray, np.ndarray | None]:
    """The leading axes of scene and differences in noise units, and each difference's energy outside them."""
    if len(pair.bands) <= _COMPONENTS + 2:
        return np.eye(len(pair.bands), dtype=np.float32), None
    difference = pair.after - pair.before
    difference -= np.median(thin(difference, _SAMPLE // 2), axis=0)
    difference /= pair.noise
    scene = thin(pair.before, _SAMPLE // 2) / pair.noise
    mixed = np.vstack([scene - scene.mean(0), 3 * thin(difference, _SAMPLE // 2)])
    axes = principal_axes(mixed, centre=False)[1][:, :_COMPONENTS].astype(np.float32)
    return axes, _outside(difference, axes)


def _outside(rows: np.ndarray, axes: np.ndarray) -> np.ndarray:
    return np.maximum((1 - 1e-5) * _squares(rows) - _squares(rows @ axes), 0)


def _oddness(pair: Pair, axes: np.ndarray) -> np.ndarray:
    """How many times the usual energy outside the axes both images have near a pixel; at least 1.

    A rare material that is in both is not new, however much of it misregistration leaves in the difference.
    """
    energies = []
    for rows in (pair.before, pair.after):
        centred = rows - thin(rows, _SAMPLE // 2).mean(0)
        centred /= pair.noise
        energies.append(ndimage.maximum_filter(pair.image(_outside(centred, axes)), 3)[pair.valid])
    shared = np.minimum(*energies)
    return np.maximum(shared / max(float(np.median(shared)), 1e-3), 1)


def _planes(pair: Pair, *images: np.ndarray) -> list[np.ndarray]:
    """Rows as (components, lines, samples), with the nearest pixel's values in place of no-data."""
    nearest = pair.image(np.arange(len(pair.pixels)))
    if not pair.valid.all():
        nearest = nearest[
            tuple(ndimage.distance_transform_edt(~pair.valid, return_distances=False, return_indices=True))
        ]
    return [rows.T.take(nearest, axis=1) for rows in images]


def _squares(rows: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", rows, rows)


def _excess(energy: np.ndarray) -> np.ndarray:
    """Energy outside the components as one more squared deviate, so that a material new to the scene counts.

    The cube root of a chi-square variable is nearly normal (Wilson and Hilferty 1931).
    """
    root = np.cbrt(energy)
    sample = thin(root, _SAMPLE)
    return np.square(np.maximum(root - np.median(sample), 0) / max(float(spread(sample)), 0.1))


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
