"""Sampling, robust spreads and principal axes of pixels as rows."""

import numpy as np


def thin(rows: np.ndarray, most: int) -> np.ndarray:
    """At most `most` rows, always the same ones. Golden-ratio steps fall in with no period of the image."""
    if len(rows) <= most:
        return rows
    return rows[np.unique((np.arange(most) * 0.6180339887498949 % 1 * len(rows)).astype(np.int64))]


def spread(rows: np.ndarray) -> np.ndarray:
    """Each column's standard deviation, from its median absolute deviation."""
    columns = np.ascontiguousarray(rows.T)
    return 1.4826 * np.median(np.abs(columns - np.median(columns, axis=-1, keepdims=True)), axis=-1)


def principal_axes(rows: np.ndarray, *, centre: bool = True) -> tuple[np.ndarray, np.ndarray]:
    """(variances, axes as columns), strongest first; about zero unless `centre`."""
    rows = rows - rows.mean(0, dtype=float) if centre else rows.astype(float)
    variances, axes = np.linalg.eigh(rows.T @ rows / len(rows))
    axes *= np.sign(axes[np.abs(axes).argmax(0), np.arange(len(axes))])  # the solver may return either sign
    return np.maximum(variances[::-1], 0), axes[:, ::-1]


def leading_components(pixels: np.ndarray, count: int) -> np.ndarray:
    """(pixels, at most `count`): the first principal components, or the bands themselves if they are as few."""
    if pixels.shape[1] <= count:
        return pixels.astype(float)
    axes = principal_axes(thin(pixels, 4000))[1][:, :count]
    return (pixels @ axes.astype(pixels.dtype)).astype(float)


def class_means(rows: np.ndarray, labels: np.ndarray, count: int) -> np.ndarray:
    """float64 (count, columns): the mean of the rows with each label; zeros for a label without any."""
    from scipy.sparse import csr_array

    members = csr_array((np.ones(len(labels)), (labels, np.arange(len(labels)))), shape=(count, len(labels)))
    return members @ rows / np.maximum(np.bincount(labels, minlength=count), 1)[:, None]


def squared_distances(rows: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """(rows, centres) of squared Euclidean distances."""
    lengths = np.einsum("ij,ij->i", rows, rows)[:, None] + np.einsum("ij,ij->i", centres, centres)
    return np.maximum(lengths - 2 * rows @ centres.T, 0)


def angles(rows: np.ndarray, references: np.ndarray) -> np.ndarray:
    """(rows, references) of spectral angles in radians; a right angle for a vector of zeros."""
    lengths = np.outer(np.linalg.norm(rows, axis=1), np.linalg.norm(references, axis=1))
    return np.arccos(np.clip(rows @ references.T / np.where(lengths > 0, lengths, 1), -1, 1))


def quiet_whitener(differences: np.ndarray) -> np.ndarray:
    """A matrix that whitens the quietest three fifths of rows in noise units, to a median of about 1 a column."""
    distances, doubt = np.square(differences).sum(1), min(4 * differences.shape[1] / len(differences), 1) ** 2
    for _ in range(4):
        variances, axes = principal_axes(differences[distances <= np.quantile(distances, 0.6)], centre=False)
        whitener = (axes / np.sqrt(variances * (1 - doubt) + doubt * variances.mean() + 0.01)).astype(np.float32)
        distances = np.square(differences @ whitener).sum(1)
    return whitener * (differences.shape[1] / max(float(np.median(distances)), 1)) ** 0.5
