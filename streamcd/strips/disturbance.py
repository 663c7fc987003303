"""What differs between two passes over unchanged ground: the light, and where exactly each pixel looked.

Images here are float32 (components, lines, samples) without gaps, and 0 is darkness.
"""

import numpy as np
from scipy import ndimage

from streamcd.strips.moments import quiet_whitener, thin

_CELL = 4  # pixels on a side, that share their sums
_SMOOTH = 0.75  # cells
_ROUNDS = 4
_LIMITS = np.array([2, 2, 0.25], np.float32)[:, None, None]  # of the shifts in pixels, and of the gain less 1
_DAMPING = 0.05  # share of a typical cell's evidence, with which a cell that has none stays as it is
_WORTHWHILE = 0.8  # of the typical squared difference, that the first round must get below
_FOREIGN = 12.0  # times the typical squared difference, from which a pixel has no say
_SHIFT = 0.5  # pixels of misregistration that are expected before it is measured
# How much a single pixel may differ by itself: two shifts in pixels, two blurs in squared pixels, and shade.
_LEEWAY = (0.25, 0.25, 0.15, 0.15, 0.1)
_DRIFT = 0.01  # and how much its spectrum may drift along any axis, as a share of its length
_BLOCK = 2**15  # pixels that stay in the cache


def follow_disturbance(before: np.ndarray, after: np.ndarray, valid: np.ndarray) -> np.ndarray | None:
    """The earlier image under smooth fields of shift and gain that make it like the later one.

    Lucas and Kanade's (1981) flow with a multiplier (Gennert and Negahdaripour 1987), by reweighted least squares.
    None if that explains little of the typical difference.
    """
    if min(valid.shape) < 4 * _CELL:
        return None
    fields, moved = np.zeros((3, *valid.shape), np.float32), before
    sample = thin(np.flatnonzero(valid), 8000)
    at_first = _typical(_rows(after - before, sample))
    # Settled at once, or the fields would creep into a large change round by round.
    say = valid * np.square(np.maximum(1 - np.square(_linearised(before, after, sample)[2] / _FOREIGN), 0))
    for done in range(_ROUNDS):
        whitener = quiet_whitener(_rows(after - moved, sample))
        rest, effects, distance, variance = _linearised(_project(moved, whitener), _project(after, whitener), sample)
        fields = np.clip(
            fields + _step(effects, rest, say * len(rest) / variance / (1 + distance / 2)), -_LIMITS, _LIMITS
        )
        del rest, effects  # four images, which the next round would hold twice
        moved = _shifted(_shifted(before, fields[0], 1), fields[1], 2) * (1 + fields[2])
        if not done and _typical(_rows(after - moved, sample)) > _WORTHWHILE * at_first:
            return None
    return moved


def unexplained(before: np.ndarray, after: np.ndarray, whitener: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """(lines, samples) of squared Mahalanobis distances of the difference from `centre`, with leeway for each pixel.

    A pixel's covariance grows by what a slight shift, blur or shade would do to it. An object that is in one image
    only must not excuse itself by its own edges, so each image gives them in turn, and the larger distance counts.
    """
    distances = np.zeros(before.shape[1:], np.float32)
    energy = np.minimum(_dot(before, before), _dot(after, after))
    drift = _DRIFT**2 * np.maximum(energy, np.median(energy))  # haze does not spare dark ground
    lines = max(_BLOCK // before.shape[2], 8)
    for start in range(0, len(distances), lines):
        block = np.s_[start : start + lines]
        around = np.arange(start - 1, start + len(distances[block]) + 1).clip(0, len(distances) - 1)
        rest = _project(after[:, block] - before[:, block] - centre[:, None, None], whitener)
        scale = 1 / np.sqrt(1 + np.square(whitener).sum(0)[:, None, None] * drift[block])
        for image in (before, after):
            padded = np.pad(_project(image[:, around], whitener), [(0, 0), (0, 0), (1, 1)], mode="edge")
            distances[block] = np.maximum(distances[block], _with_leeway(rest, padded, scale))
    return distances


def _with_leeway(rest: np.ndarray, padded: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """r' (I + sum of e e')^-1 r over the effects e, taken one at a time (Sherman and Morrison 1950)."""
    own, up, down = padded[:, 1:-1, 1:-1], padded[:, :-2, 1:-1], padded[:, 2:, 1:-1]
    left, right = padded[:, 1:-1, :-2], padded[:, 1:-1, 2:]
    effects = ((down - up) / 2, (right - left) / 2, up + down - 2 * own, left + right - 2 * own, own)
    vectors = [scale * rest, *(leeway * scale * effect for leeway, effect in zip(_LEEWAY, effects, strict=True))]
    while len(vectors) > 1:
        effect = vectors.pop()
        root = np.sqrt(1 + _dot(effect, effect))
        for vector in vectors:
            vector -= effect * (_dot(effect, vector) / (root * (1 + root)))
    return _dot(vectors[0], vectors[0])


def _linearised(
    before: np.ndarray, after: np.ndarray, sample: np.ndarray
) -> tuple[np.ndarray, list[np.ndarray], np.ndarray, np.ndarray]:
    """The difference; what a unit of each field adds to it; its squared length over the usual; and its variance."""
    rest, middle = after - before, (after + before) / 2
    down, across = np.gradient(middle, axis=(1, 2))
    variance = _typical(_rows(rest, sample)) + _SHIFT**2 * (_dot(down, down) + _dot(across, across))
    distance = _dot(rest, rest) / variance
    return rest, [down, across, middle], distance / max(np.median(distance.flat[sample]), 1e-6), variance


def _step(effects: list[np.ndarray], rest: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(effects, lines, samples): how much of each effect best explains `rest` in the neighbourhood."""
    starts = [np.arange(0, size, _CELL) for size in weights.shape]

    def pooled(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        sums = np.add.reduceat(np.add.reduceat(_dot(first, second) * weights, starts[1], 1), starts[0], 0)
        return ndimage.gaussian_filter(sums.astype(float), _SMOOTH)

    normal = np.array([[pooled(first, second) for second in (*effects, rest)] for first in effects]).transpose(
        2, 3, 0, 1
    )
    evidence = np.diagonal(normal, axis1=2, axis2=3).reshape(-1, len(effects))
    damping = np.diag(_DAMPING * np.quantile(evidence, 0.75, axis=0) + 1)
    cells = np.linalg.solve(normal[..., :-1] + damping, normal[..., -1:])[..., 0].astype(np.float32)
    fields = [ndimage.zoom(cell, _CELL, order=1, mode="nearest", grid_mode=True) for cell in np.moveaxis(cells, 2, 0)]
    return np.array(fields)[:, : len(weights), : weights.shape[1]]


def _shifted(image: np.ndarray, shifts: np.ndarray, axis: int) -> np.ndarray:
    """The values `shifts` further along an axis, by cubic convolution (Keys 1981)."""
    result, places = np.zeros_like(image), np.arange(image.shape[axis])
    for tap in range(int(np.floor(shifts.min())) - 1, int(np.ceil(shifts.max())) + 2):
        far = np.minimum(np.abs(shifts - tap), 2)
        weights = np.where(far < 1, (1.5 * far - 2.5) * far**2 + 1, (1 - far) * (far - 2) ** 2 / 2)
        result += weights * image.take(places + tap, axis, mode="clip")
    return result


def _typical(differences: np.ndarray) -> float:
    return float(np.median(np.square(differences - np.median(differences, 0)).sum(1))) + 0.25


def _rows(image: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    return image.reshape(len(image), -1)[:, pixels].T


def _project(image: np.ndarray, axes: np.ndarray) -> np.ndarray:
    return np.tensordot(axes.T, image, 1)


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("kij,kij->ij", first, second)
