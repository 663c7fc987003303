"""Non-negative least squares for many pixels that share their endmembers."""

import numpy as np

from streamcd.simd import kernel

_BLOCK = 8192  # pixels


def unmix(pixels: np.ndarray, endmembers: np.ndarray) -> np.ndarray:
    """float64 abundances (n, p) >= 0 that minimise |pixels - abundances @ endmembers|, for (n, bands) and (p, bands).

    The active-set method of Lawson and Hanson 1974 on the Gram matrix (Bro and de Jong 1997), which is formed
    once. A Cholesky factor grows by a row with each endmember that enters. A pixel with a NaN gets NaN.
    """
    endmembers = np.asarray(endmembers, float)
    lengths = np.linalg.norm(endmembers, axis=1)
    lengths[lengths == 0] = 1
    units = endmembers / lengths[:, None]
    gram, abundances = units @ units.T, np.zeros((len(pixels), len(units)))
    for start in range(0, len(pixels), _BLOCK):
        block = slice(start, start + _BLOCK)
        _solve(gram, pixels[block].astype(float) @ units.T, abundances[block])
        abundances[block][~np.isfinite(pixels[block]).all(1)] = np.nan
    abundances /= lengths
    return abundances


@kernel
def _extend(
    gram: np.ndarray, target: np.ndarray, active: np.ndarray, row: int, root: np.ndarray, forward: np.ndarray
) -> bool:
    """Fill one row of the factor and of the forward solution. False if the endmember lies in the span of the others."""
    new = active[row]
    rest, value = gram[new, new], target[new]
    for i in range(row):
        entry = gram[new, active[i]]
        for j in range(i):
            entry -= root[row, j] * root[i, j]
        entry *= root[i, i]  # the diagonal holds reciprocals
        root[row, i] = entry
        rest -= entry * entry
        value -= entry * forward[i]
    root[row, row] = 1 / np.sqrt(max(rest, 1e-14))
    forward[row] = value * root[row, row]
    return rest > 1e-14


@kernel
def _solve(gram: np.ndarray, targets: np.ndarray, out: np.ndarray) -> None:
    count = len(gram)
    root, forward, trial, slope = np.empty((count, count)), np.empty(count), np.empty(count), np.empty(count)
    active = np.empty(count, np.int64)
    for pixel in range(len(targets)):
        target, x = targets[pixel], out[pixel]
        size, tolerance = 0, 0.0
        for j in range(count):
            slope[j] = target[j]
            tolerance = max(tolerance, 1e-13 * abs(target[j]))
        for _ in range(6 * count):
            best, steepest = -1, tolerance
            for j in range(count):
                if slope[j] > steepest:
                    best, steepest = j, slope[j]
            if best < 0 or size == count:
                break
            active[size] = best
            if not _extend(gram, target, active, size, root, forward) or forward[size] <= 0:
                slope[best] = 0
                continue
            size += 1
            while size:
                step, leaving = 1.0, -1
                for i in range(size):
                    trial[i] = forward[i]
                for i in range(size - 1, -1, -1):
                    value = trial[i] = trial[i] * root[i, i]
                    for j in range(i):
                        trial[j] -= root[i, j] * value
                    if value <= 0 and x[active[i]] <= step * (x[active[i]] - value):
                        step, leaving = x[active[i]] / max(x[active[i]] - value, 1e-300), i
                for i in range(size):
                    x[active[i]] = max(x[active[i]] + step * (trial[i] - x[active[i]]), 0.0)
                if leaving < 0:
                    break
                x[active[leaving]] = 0
                size -= 1
                for i in range(leaving, size):
                    active[i] = active[i + 1]
                    _extend(gram, target, active, i, root, forward)
            for j in range(count):
                slope[j] = target[j]
            for i in range(size):
                column, amount = gram[active[i]], x[active[i]]
                for j in range(count):
                    slope[j] -= amount * column[j]
            for i in range(size):
                slope[active[i]] = 0
