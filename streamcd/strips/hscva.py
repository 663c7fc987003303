"""Hierarchical spectral change vector analysis (Liu, Bruzzone, Bovolo and Du 2015)."""

from dataclasses import replace
from itertools import combinations
from typing import Unpack

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamcd.errors import InputError
from streamcd.strips.clustering import grow, kmeans, valleys
from streamcd.strips.decision import Decision, decide
from streamcd.strips.kinds import prepare_sorting
from streamcd.strips.moments import angles, class_means, principal_axes, thin
from streamcd.strips.pair import Pair, PairOptions
from streamcd.strips.result import ChangeMap
from streamcd.strips.tree import Tree

_HOMOGENEITY = 0.005  # radians; so fine that the test of kinds decides
_EXPLAINED = 0.95  # of a node's variance, in the components that are clustered
_MORE_CLUSTERS = 3  # that x-means may find beyond the modes of the direction
_MOST_MODES = 5
_MARGIN = 0.25  # of the threshold: pixels this far below it are uncertain


def hscva(
    before: np.ndarray,
    after: np.ndarray,
    *,
    homogeneity: float | None = None,
    kinds: int | None = None,
    context: bool = True,
    seed: int = 0,
    **options: Unpack[PairOptions],
) -> ChangeMap:
    """Divide the changed pixels by x-means, level by level, and then place the uncertain ones.

    A node is a leaf once its angles to its mean have a standard deviation below `homogeneity`, in radians. Without
    that, the tree grows fine and leaves that cannot be told apart are merged. `kinds` fixes the number of classes.
    Without `context`, pixels are sorted one by one rather than by regions.
    """
    if homogeneity is not None and not homogeneity > 0:
        raise InputError(f"homogeneity = {homogeneity}: give an angle above 0, in radians, such as 0.05.")
    pair = Pair(before, after, **options)
    decision = decide(pair)
    sorting = prepare_sorting(pair, decision.changed, kinds=kinds, context=context)
    if sorting is None:
        return decision.result(pair, tree=Tree.empty())
    regions, rng = sorting.regions, np.random.default_rng(seed)

    def split(members: np.ndarray) -> np.ndarray:
        pixels = thin(regions.pixels_in(members), 4000)
        vectors, owners = sorting.changes.vectors[pixels].astype(float), regions.of[pixels]
        if angles(vectors, vectors.mean(0, keepdims=True)).std() < (homogeneity or _HOMOGENEITY):
            return np.zeros(len(members), int)
        variances, axes = principal_axes(vectors)
        axes = axes[:, : np.searchsorted(np.cumsum(variances), _EXPLAINED * variances.sum()) + 1]
        points = regions.means[members] @ axes
        return _x_means(points, regions.sizes[members], vectors @ axes, np.searchsorted(members, owners), rng)

    tree = sorting.tree(*grow(regions, split), forced_only=homogeneity is not None)
    leaf_of = _place_uncertain(pair, decision, tree)
    decision, tree = replace(decision, changed=leaf_of >= 0), replace(tree, leaf_of=leaf_of[leaf_of >= 0])
    return decision.result(pair, tree.classes(), tree=tree, changes=pair.changes(decision.changed))


def bic(clusters: list[np.ndarray]) -> float:
    """The Bayesian information criterion of one Gaussian for each array of (pixels, M); lower is better.

    As in the source, a Gaussian counts as 2M parameters. Variances stay above a tenth of the noise.
    """
    total, dimensions = sum(map(len, clusters)), clusters[0].shape[1]
    criterion = 2 * dimensions * len(clusters) * np.log(max(total, 1))
    for cluster in filter(len, clusters):
        volume = np.log(2 * np.pi * np.e * np.maximum(principal_axes(cluster)[0], 0.1)).sum()
        criterion += len(cluster) * (volume - 2 * np.log(len(cluster) / total))
    return float(criterion)


def _x_means(
    points: np.ndarray, sizes: np.ndarray, pixels: np.ndarray, owners: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Clusters of the regions' `points` (Ishioka 2005). BIC judges `pixels`, each of which has one as its owner."""
    directions = angles(pixels, np.ones((1, pixels.shape[1])))
    fewest = int(np.clip(len(valleys(directions)) + 1, 2, _MOST_MODES))
    weights = np.sqrt(sizes)

    def gain_of_two(first: np.ndarray, second: np.ndarray) -> float:
        parts = [pixels[first[owners]], pixels[second[owners]]]
        return bic([np.vstack(parts)]) - bic(parts)

    labels = kmeans(points, weights, fewest, rng)
    waiting = [labels == label for label in range(labels.max() + 1)]
    clusters: list[np.ndarray] = []
    while waiting:
        cluster = waiting.pop(0)
        half = np.zeros(len(points), bool)
        if len(waiting) + len(clusters) < fewest + 2 * _MORE_CLUSTERS and cluster.sum() > 1:
            half[cluster] = kmeans(points[cluster], weights[cluster], 2, rng) > 0
        if half.any() and gain_of_two(half, cluster & ~half) > 0:
            waiting += [half, cluster & ~half]
        else:
            clusters.append(cluster)
    while len(clusters) > fewest + _MORE_CLUSTERS:
        i, j = min(combinations(range(len(clusters)), 2), key=lambda two: gain_of_two(*(clusters[k] for k in two)))
        clusters[i] = clusters[i] | clusters.pop(j)
    return np.argmax(clusters, axis=0)


def _place_uncertain(pair: Pair, decision: Decision, tree: Tree) -> np.ndarray:
    """Each pixel's leaf, or -1. An uncertain pixel joins the leaf at the least spectral angle, or no change.

    After normalisation no change has no direction, so it wins unless that leaf's mean is nearer than zero is, the
    angle is as small as those of the leaf's own pixels, and one of them is a neighbour.
    """
    leaf_of = np.full(len(decision.changed), -1, np.int32)
    leaf_of[decision.changed] = tree.leaf_of
    if decision.threshold is None:
        return leaf_of
    uncertain = np.flatnonzero(~decision.changed & (decision.score > (1 - _MARGIN) * decision.threshold))
    sure, vectors = ((pair.after[rows] - pair.before[rows]) / pair.noise for rows in (decision.changed, uncertain))
    means = class_means(sure, tree.leaf_of, len(tree.leaves))
    own = angles(sure, means)[np.arange(len(sure)), tree.leaf_of]
    usual = class_means(own[:, None], tree.leaf_of, len(means))[:, 0]
    found = angles(vectors, means)
    leaves = found.argmin(1)
    nearer = (vectors * means[leaves]).sum(1) > np.square(means[leaves]).sum(1) / 2
    around = sliding_window_view(np.pad(pair.image(leaf_of, -1), 1, constant_values=-1), (3, 3))
    touches = (around[np.divmod(pair.pixels[uncertain], pair.shape[1])] == leaves[:, None, None]).any((1, 2))
    joins = nearer & touches & (found.min(1) <= usual[leaves])
    leaf_of[uncertain[joins]] = leaves[joins]
    return leaf_of
