"""k-means, the modes of a density, and trees grown by splitting."""

from collections.abc import Callable

import numpy as np

from streamcd.strips.kinds import MAX_GROUPS
from streamcd.strips.moments import class_means, squared_distances
from streamcd.strips.regions import Regions


def kmeans(points: np.ndarray, weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Labels of at most `count` clusters of weighted points: the best of three starts by k-means++."""
    best, least = np.zeros(len(points), np.intp), np.inf
    weighted = np.column_stack([points * weights[:, None], weights])
    for _ in range(3):
        centres, odds = points[:0], weights.astype(float)
        while len(centres) < count and odds.sum() > 0:
            centres = np.vstack([centres, points[rng.choice(len(points), p=odds / odds.sum())]])
            odds = weights * squared_distances(points, centres).min(1)
        labels = np.full(len(points), -1)
        for _ in range(50):
            distances = squared_distances(points, centres)
            earlier, labels = labels, distances.argmin(1)
            if (labels != earlier).mean() < 1e-3:
                break
            sums = class_means(weighted, labels, len(centres))
            centres = np.where(sums[:, -1:] > 0, sums[:, :-1] / np.maximum(sums[:, -1:], 1e-30), centres)
        if (error := weights @ distances.min(1)) < least:
            best, least = labels, error
    return np.unique(best, return_inverse=True)[1]


def valleys(directions: np.ndarray) -> np.ndarray:
    """The angles, in radians, that part the modes of a sample of directions between 0 and pi."""
    from scipy.ndimage import gaussian_filter1d

    counts = np.histogram(directions, 360, (0, np.pi))[0].astype(float)
    width = 3.0  # bins; a sum under this window has the variance of 2 sqrt(pi) width counts
    roots = np.sqrt(gaussian_filter1d(counts, width) * 2 * np.sqrt(np.pi) * width)
    found, peak, low = [], 0, 0
    for at, height in enumerate(roots):
        lower = min(roots[peak], height)
        if lower - roots[low] > max(1.5, 0.25 * lower):  # the root of a count has a standard deviation of 1/2
            found.append(low + np.flatnonzero(roots[low:at] <= roots[low])[-1] / 2)  # the middle of a flat floor
            peak = low = at
        elif height > roots[peak]:
            peak = low = at
        elif height < roots[low]:
            low = at
    return (np.array(found) + 0.5) * np.pi / 360


def grow(regions: Regions, split: Callable[[np.ndarray], np.ndarray]) -> tuple[list[tuple[int, ...]], np.ndarray]:
    """(the leaves' paths, each region's leaf), splitting the most varied leaf first.

    `split` takes a node's regions and numbers each one's child from 0; all 0 makes the node a leaf.
    """
    weights = np.sqrt(regions.sizes)  # a large field does not hide a small kind

    def variety(members: np.ndarray) -> float:
        means = regions.means[members]
        return weights[members] @ np.square(means - np.average(means, 0, weights[members])).sum(1)

    leaves: dict[tuple[int, ...], np.ndarray] = {(): np.arange(len(regions.sizes))}
    waiting: dict[tuple[int, ...], float] = {(): 0.0}
    while waiting and len(leaves) < MAX_GROUPS:
        path = max(waiting, key=waiting.__getitem__)
        del waiting[path]
        if len(leaves[path]) > 1 and (children := split(leaves[path])).any():
            members = leaves.pop(path)
            for child in np.unique(children).tolist():
                leaves[*path, child] = members[children == child]
                waiting[*path, child] = variety(members[children == child])
    leaf_of = np.zeros(len(regions.sizes), np.intp)
    for number, members in enumerate(leaves.values()):
        leaf_of[members] = number
    return list(leaves), leaf_of
