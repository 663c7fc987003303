"""Finding endmembers, and grouping those that are alike."""

import numpy as np

from streamcd.strips.moments import angles, principal_axes


def vca(pixels: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Rows of (pixels, bands) at up to `count` corners of their simplex (Nascimento and Bioucas-Dias 2005).

    This is the affine form of vertex component analysis, which needs no positive values and suits a low SNR.
    """
    reduced = (pixels - pixels.mean(0)) @ principal_axes(pixels)[1][:, : count - 1]
    points = np.column_stack([reduced, np.full(len(pixels), np.linalg.norm(reduced, axis=1).max() or 1.0)])
    found: list[int] = []
    for _ in range(points.shape[1]):
        span = np.linalg.qr(points[found].T if found else np.eye(points.shape[1])[:, -1:])[0]
        direction = rng.normal(size=points.shape[1])
        found.append(int(np.abs(points @ (direction - span @ (span.T @ direction))).argmax()))
    return np.unique(found)


def sid_sam(spectra: np.ndarray) -> np.ndarray:
    """(n, n): spectral information divergence times the sine of the spectral angle (Du and others 2004).

    The divergence needs positive spectra, so values are kept above a hundredth of the mean.
    """
    positive = np.maximum(spectra, 0.01 * np.abs(spectra).mean() + 1e-30, dtype=float)
    shares = positive / positive.sum(1, keepdims=True)
    crossed = shares @ np.log(shares).T
    one_way = np.diag(crossed)[:, None] - crossed
    return np.maximum(one_way + one_way.T, 0) * np.sin(angles(positive, positive))


def group_alike(distances: np.ndarray, threshold: float, rng: np.random.Generator) -> np.ndarray:
    """Groups from 0. Each begins at a random member without one, and takes all others nearer than `threshold`."""
    groups = np.full(len(distances), -1)
    for first in rng.permutation(len(groups)):
        if groups[first] < 0:
            groups[first] = groups.max() + 1
            groups[(groups < 0) & (distances[first] < threshold)] = groups[first]
    return groups
