"""Sixteen Cholesky factorisations and triangular solves at once.

Matrices are (size, size, lanes), with a size that is a multiple of 4.
"""

from typing import Any

import numpy as np

from streamcd.simd import inlined, load, maximum, splat, sqrt, step, store, where

Four = tuple[Any, Any, Any, Any]


@inlined
def add_scaled(sums: Four, terms: Four, factor: Any) -> Four:
    return (
        sums[0] + terms[0] * factor,
        sums[1] + terms[1] * factor,
        sums[2] + terms[2] * factor,
        sums[3] + terms[3] * factor,
    )


@inlined
def zeros() -> Four:
    return splat(0), splat(0), splat(0), splat(0)


@inlined
def across(array: np.ndarray, i: int, j: int) -> Four:
    """The vectors [i, j] to [i, j + 3]."""
    return load(array, (i, j)), load(array, (i, j + 1)), load(array, (i, j + 2)), load(array, (i, j + 3))


@inlined
def _down(array: np.ndarray, i: int, j: int) -> Four:
    return load(array, (i, j)), load(array, (i + 1, j)), load(array, (i + 2, j)), load(array, (i + 3, j))


@step
def factorise(matrix: np.ndarray, least: np.ndarray) -> None:
    """Replace the lower triangle with its factor, whose diagonal holds reciprocals.

    A pivot below `least[j]` means that the window is flat in that direction. It is raised to that value and the
    direction decoupled, so that a singular matrix still gives finite distances.
    """
    size = len(matrix)
    for left in range(0, size, 4):
        for top in range(left, size, 4):  # take the finished columns out of this panel, 4 x 4 entries at a time
            a = b = c = d = zeros()
            for k in range(left):
                rows, columns = _down(matrix, top, k), _down(matrix, left, k)
                a, b = add_scaled(a, columns, rows[0]), add_scaled(b, columns, rows[1])
                c, d = add_scaled(c, columns, rows[2]), add_scaled(d, columns, rows[3])
            for i, row in enumerate((a, b, c, d)):
                for j in range(4):
                    store(matrix, (top + i, left + j), load(matrix, (top + i, left + j)) - row[j])
        for j in range(left, left + 4):
            pivot, floor = load(matrix, (j, j)), load(least, j)
            for k in range(left, j):
                pivot -= load(matrix, (j, k)) * load(matrix, (j, k))
            inverse = 1 / sqrt(maximum(pivot, floor))
            store(matrix, (j, j), inverse)
            inverse = where(pivot < floor, 0, inverse)
            for i in range(j + 1, size):
                entry = load(matrix, (i, j))
                for k in range(left, j):
                    entry -= load(matrix, (i, k)) * load(matrix, (j, k))
                store(matrix, (i, j), entry * inverse)


@step
def solve(factor: np.ndarray, vectors: np.ndarray) -> None:
    """Whiten four vectors a lane, (size, 4, lanes), in place."""
    for i in range(0, len(factor), 2):
        upper = lower = zeros()
        for k in range(i):
            done = across(vectors, k, 0)
            upper = add_scaled(upper, done, load(factor, (i, k)))
            lower = add_scaled(lower, done, load(factor, (i + 1, k)))
        for j in range(4):
            first = (load(vectors, (i, j)) - upper[j]) * load(factor, (i, i))
            second = load(vectors, (i + 1, j)) - lower[j] - first * load(factor, (i + 1, i))
            store(vectors, (i, j), first)
            store(vectors, (i + 1, j), second * load(factor, (i + 1, i + 1)))


@step
def distance(factor: np.ndarray, vector: np.ndarray) -> Any:
    """The squared Mahalanobis length of one vector a lane, (size, lanes), which is whitened in place."""
    energy = splat(0)
    for i in range(0, len(factor), 4):
        known = zeros()
        for k in range(i):
            known = add_scaled(known, _down(factor, i, k), load(vector, k))
        for j in range(4):
            value = load(vector, i + j) - known[j]
            for k in range(i, i + j):
                value -= load(factor, (i + j, k)) * load(vector, k)
            value *= load(factor, (i + j, i + j))
            store(vector, i + j, value)
            energy += value * value
    return energy


@inlined
def energies(vectors: np.ndarray, count: int) -> Four:
    """The squared lengths of the four vectors' first `count` values."""
    a, b, c, d = zeros()
    for k in range(count):
        x = across(vectors, k, 0)
        a, b, c, d = a + x[0] * x[0], b + x[1] * x[1], c + x[2] * x[2], d + x[3] * x[3]
    return a, b, c, d
