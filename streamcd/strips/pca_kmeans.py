"""Two clusters of the neighbourhoods of the change magnitude (Celik 2009; Manda 2015)."""

from typing import Unpack

import numpy as np
from scipy import ndimage

from streamcd.errors import InputError
from streamcd.strips.clustering import kmeans
from streamcd.strips.decision import Decision, decide, guarded, imposed_decision
from streamcd.strips.moments import class_means, principal_axes, squared_distances, thin
from streamcd.strips.pair import Pair, PairOptions
from streamcd.strips.result import ChangeMap

_COMPONENTS = 3
_MAX_BLOCK = 16


def pca_kmeans(
    before: np.ndarray,
    after: np.ndarray,
    *,
    block: int = 3,
    stability_snr: float = 30.0,
    seed: int = 0,
    **options: Unpack[PairOptions],
) -> ChangeMap:
    """Project each `block` x `block` neighbourhood on the principal axes of the image's blocks, and apply k-means.

    The score is a pixel's place along the line from the unchanged cluster to the changed one, as a mean magnitude.
    `details["stability"]` is the share of pixels that keep their class when white noise, `stability_snr` dB below
    the signal, is added to the earlier image.
    """
    if not 2 <= block <= _MAX_BLOCK:
        raise InputError(f"block = {block}: give a side of 2 to {_MAX_BLOCK} pixels.")
    pair = Pair(before, after, **options)
    if pair.given is not None or not len(pair.pixels):
        return decide(pair).result(pair)
    rng = np.random.default_rng(seed)
    decision = _cluster(pair, pair.magnitude(), block, rng)
    noisy = rng.standard_normal(pair.before.shape, np.float32)
    noisy *= np.sqrt(np.square(thin(pair.before, 10_000), dtype=float).mean() / 10 ** (stability_snr / 10))
    noisy += pair.before
    noisy -= pair.after
    again = _cluster(pair, np.sqrt(np.einsum("ij,ij->i", noisy, noisy)), block, rng)
    return decision.result(pair, details={"stability": float((decision.changed == again.changed).mean())})


def _cluster(pair: Pair, magnitude: np.ndarray, block: int, rng: np.random.Generator) -> Decision:
    image = pair.image(magnitude, float(np.median(magnitude)))
    lines, samples = (-(-side // block) for side in pair.shape)
    padded = np.pad(image, [(0, -side % block) for side in pair.shape], mode="edge")
    blocks = padded.reshape(lines, block, samples, block).swapaxes(1, 2).reshape(-1, block**2)
    axes = principal_axes(blocks)[1][:, :_COMPONENTS]
    features = np.column_stack([ndimage.correlate(image, axis.reshape(block, block))[pair.valid] for axis in axes.T])

    sample = thin(np.arange(len(features)), 50_000)
    labels = kmeans(features[sample].astype(float), np.ones(len(sample)), 2, rng)
    levels, centres = (class_means(rows[sample], labels, 2) for rows in (magnitude[:, None], features))
    if not labels.any() or levels[0] == levels[1]:
        return Decision(magnitude, np.zeros(len(magnitude), bool))
    to_first, to_second = squared_distances(features, centres).T
    along = (to_first - to_second) / np.square(centres[1] - centres[0]).sum() / 2
    score = np.maximum(levels.mean() + along * (levels[1] - levels[0]), 0)
    if imposed := imposed_decision(pair, score):
        return imposed
    changed = score > levels.mean()
    # Whether there is any change is asked of single pixels, whose noise is better known than that of the clusters.
    border = float(np.quantile(magnitude, 1 - changed.mean()))
    threshold = guarded(pair, magnitude, border, pair.rounding())
    if threshold > max(border, pair.rounding()):
        return Decision(score, changed & (magnitude > threshold))
    return Decision(score, changed, float(levels.mean()))
