"""Changed pixels joined into regions: neighbours that changed alike.

Single change vectors of two kinds often overlap where the means of whole fields or objects do not.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array, csr_array

from streamcd.strips.changes import Changes
from streamcd.strips.moments import class_means

_REACH = 5  # pixels, within which a pixel with few changed neighbours looks for more
_NEIGHBOURS = 8
_TEXTURE = 1.0  # cost of a border, in variances between neighbouring pixels
_STRENGTH = 0.1  # and in squared magnitudes of the change


@dataclass(frozen=True, eq=False)
class Regions:
    of: np.ndarray  # (pixels,): each changed pixel's region
    sizes: np.ndarray  # (regions,)
    means: np.ndarray  # (regions, k) change vectors
    contacts: csr_array  # (pixels, pixels), symmetric: 1 / distance between neighbours

    def average(self, rows: np.ndarray) -> np.ndarray:
        """(regions, columns) from (pixels, columns)."""
        return class_means(rows, self.of, len(self.sizes))

    def pixels_in(self, regions: np.ndarray) -> np.ndarray:
        chosen = np.zeros(len(self.sizes), bool)
        chosen[regions] = True
        return np.flatnonzero(chosen[self.of])


def find_regions(changes: Changes, *, context: bool = True) -> Regions:
    """Region merging under the Mumford-Shah cost (Koepfler, Lopez and Morel 1994). Without context, single pixels."""
    vectors = changes.vectors.astype(float)
    of, sizes, means = np.arange(len(vectors)), np.ones(len(vectors), int), vectors
    borders = contacts = find_contacts(changes) if context else csr_array((len(vectors), len(vectors)))
    texture = None
    while borders.nnz:
        first, second, lengths = _entries(borders)
        steps = np.zeros(len(first))
        for axis in np.ascontiguousarray(means.T):  # one at a time, since there are eight borders a pixel
            steps += np.square(axis[first] - axis[second])
        texture = np.median(steps) / 2 if texture is None else texture
        strengths = np.square(means).sum(1)
        allowed = _TEXTURE * texture + _STRENGTH * np.maximum(strengths[first], strengths[second]) + 1e-12
        costs = steps / (1 / sizes[first] + 1 / sizes[second]) / lengths / allowed
        joined = _join(first, second, costs, sizes)
        if joined.max() + 1 == len(sizes):
            break
        of, borders = joined[of], total_contacts(borders, joined)
        sizes = np.bincount(of)
        means = class_means(vectors, of, len(sizes))
    return Regions(of, sizes, means, contacts)


def total_contacts(contacts: csr_array, groups: np.ndarray) -> csr_array:
    """(groups, groups): the sum of the contacts between different groups."""
    first, second, weights = _entries(contacts)
    first, second, count = groups[first], groups[second], groups.max() + 1
    apart = first != second
    return coo_array((weights[apart], (first[apart], second[apart])), shape=(count, count)).tocsr()


def _entries(matrix: csr_array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr)), matrix.indices, matrix.data


def find_contacts(changes: Changes) -> csr_array:
    """(pixels, pixels), symmetric: 1 / distance to each pixel's nearest changed neighbours."""
    count = len(changes.pixels)
    position = np.pad(changes.paint(np.arange(1, count + 1, dtype=np.int32)), _REACH) - 1
    lines, samples = np.divmod(changes.pixels, changes.shape[1])
    steps = np.argwhere(np.ones((2 * _REACH + 1,) * 2))
    distances = np.hypot(*(steps - _REACH).T)
    found, seekers, parts = np.zeros(count, int), np.arange(count), []
    for distance in np.unique(distances[(distances > 0) & (distances <= _REACH)]):
        for down, right in steps[distances == distance]:
            other = position[lines[seekers] + down, samples[seekers] + right]
            there = other >= 0
            parts.append((seekers[there], other[there], np.full(there.sum(), 1 / distance)))
            found[seekers] += there
        seekers = seekers[found[seekers] < _NEIGHBOURS]
    first, second, weights = map(np.concatenate, zip(*parts, strict=True))
    contacts = coo_array((weights, (first, second)), shape=(count, count)).tocsr()
    return (contacts + contacts.T) / 2


def _join(first: np.ndarray, second: np.ndarray, costs: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """New region numbers after one round: a region joins its cheapest neighbour if that is larger and stays put."""
    count = len(sizes)
    rank = sizes + np.arange(count) * 0.6180339887498949 % 1  # ties fall evenly, so that a round joins many
    cheapest = np.ones(count)
    np.minimum.at(cheapest, first, costs)
    moves = (costs <= cheapest[first]) & (rank[second] > rank[first])
    target = np.arange(count)
    target[first[moves]] = second[moves]
    target = np.where(target[target] == target, target, np.arange(count))
    return np.unique(target, return_inverse=True)[1]
