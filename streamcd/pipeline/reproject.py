"""A block's map coordinates in the reference's CRS, at a fraction of the cost of projecting each pixel."""

import numpy as np

from streamcd.io.crs import transform_points

_KNOTS = np.stack(np.meshgrid(*[np.linspace(-1, 1, 4)] * 2), -1).reshape(-1, 2)
_TOLERANCE = 2e-6  # of the block's extent: a few thousandths of a pixel


def _terms(points: np.ndarray) -> np.ndarray:
    x, y = points.T
    return np.stack([np.ones_like(x), x, y, x * x, x * y, y * y])


def reproject(coordinates: np.ndarray, source: str | None, target: str | None) -> np.ndarray:
    """Of (..., 2). Over one block a projection is a quadratic; where it is not, each point is projected."""
    points = coordinates.reshape(-1, 2)
    if not source or not target or source == target or not np.isfinite(points).all(1).any():
        return coordinates
    points = np.where(np.isfinite(points), points, np.nan)
    low, high = np.nanmin(points, 0), np.nanmax(points, 0)
    centre, half = (low + high) / 2, np.maximum((high - low) / 2, 1e-9)
    x, y = (centre + _KNOTS * half).T
    knots = np.stack(transform_points(x, y, source, target), 1)
    if np.isfinite(knots).all():
        fit = np.linalg.lstsq(_terms(_KNOTS).T, knots)[0]
        if np.abs(_terms(_KNOTS).T @ fit - knots).max() <= _TOLERANCE * np.ptp(knots, axis=0).max():
            return np.einsum("tp,tc->pc", _terms((points - centre) / half), fit).reshape(coordinates.shape)
    return np.stack(transform_points(points[:, 0], points[:, 1], source, target), 1).reshape(coordinates.shape)
