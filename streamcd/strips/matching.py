"""One numbering of the kinds of change over many strips, each of which numbers its own from 1."""

import numpy as np

Spectra = dict[int, tuple[float, ...]]

_SAME = 0.25  # distance within which a class is of a known kind
_SAME_AGAIN = 0.1  # and within which a second class of the same strip is, which its method had told apart
_MAX_KINDS = 4096  # after which a class takes the nearest number


class ClassMatcher:
    """Renumbers each strip's classes after those of the strips before it. Give it the strips in order.

    A kind is its mean change vector, after less before, over all strips so far. Two changes lie
    hypot(angle between them, size_weight * log(ratio of their lengths)) apart, so that units do not matter. By default
    an object that fills half its pixels, and changes them half as much, is still of its kind.
    """

    def __init__(self, *, size_weight: float = 0.35, most: int = _MAX_KINDS) -> None:
        self._size_weight, self._most = size_weight, most
        self._changes: list[np.ndarray] = []
        self._pixels: list[int] = []

    def match(self, classes: np.ndarray, before: Spectra, after: Spectra) -> tuple[np.ndarray, Spectra, Spectra]:
        """A strip's class map and its classes' mean spectra, under the common numbers."""
        numbers = self.assign(classes, before, after)
        table = np.zeros(int(classes.max(initial=0)) + 1, np.uint16)
        table[list(numbers)] = list(numbers.values())
        return renumber(table, classes, before, after)

    def assign(self, classes: np.ndarray, before: Spectra, after: Spectra) -> dict[int, int]:
        """Learn from a strip, and return the common number of each of its classes that has pixels."""
        pixels = np.bincount(classes.ravel())
        own = [number for number in np.flatnonzero(pixels).tolist() if number]
        changes = {number: np.nan_to_num(np.subtract(after[number], before[number], dtype=float)) for number in own}
        kinds = self._known_kinds(changes)
        for number in own:
            if number not in kinds:
                kinds[number] = self._new_kind(changes[number])
            kind = kinds[number]
            self._pixels[kind] += int(pixels[number])
            self._changes[kind] += pixels[number] / self._pixels[kind] * (changes[number] - self._changes[kind])
        return {number: kinds[number] + 1 for number in own}

    def _known_kinds(self, changes: dict[int, np.ndarray]) -> dict[int, int]:
        """Pair classes with known kinds, the closest pair first."""
        if not (changes and self._changes):
            return {}
        own, known = list(changes), np.array(self._changes)
        distances = np.array([_distances(change, known, self._size_weight) for change in changes.values()])
        kinds: dict[int, int] = {}
        for distance, row, kind in sorted((distances[i, k], i, int(k)) for i, k in np.argwhere(distances < _SAME)):
            if own[row] not in kinds and (kind not in kinds.values() or distance < _SAME_AGAIN):
                kinds[own[row]] = kind
        return kinds

    def _new_kind(self, change: np.ndarray) -> int:
        if len(self._changes) == self._most:
            return int(_distances(change, np.array(self._changes), self._size_weight).argmin())
        self._changes.append(np.zeros_like(change))
        self._pixels.append(0)
        return len(self._changes) - 1


def renumber(
    table: np.ndarray, classes: np.ndarray, before: Spectra, after: Spectra
) -> tuple[np.ndarray, Spectra, Spectra]:
    """A class map and its mean spectra, once each class n has become table[n]."""
    pixels = np.bincount(classes.ravel())
    numbers = {own: int(table[own]) for own in np.flatnonzero(pixels).tolist() if own}
    return table[classes], _renumbered(before, numbers, pixels), _renumbered(after, numbers, pixels)


def _distances(change: np.ndarray, known: np.ndarray, size_weight: float) -> np.ndarray:
    least = np.sqrt(np.finfo(float).tiny)
    length, lengths = max(float(np.linalg.norm(change)), least), np.maximum(np.linalg.norm(known, axis=1), least)
    angles = 2 * np.arcsin(np.minimum(np.linalg.norm(known / lengths[:, None] - change / length, axis=1) / 2, 1))
    return np.hypot(angles, size_weight * np.log(lengths / length))


def _renumbered(spectra: Spectra, numbers: dict[int, int], pixels: np.ndarray) -> Spectra:
    merged = {}
    for common in sorted(set(numbers.values())):
        members = [own for own, number in numbers.items() if number == common]
        merged[common] = tuple(np.average([spectra[own] for own in members], 0, pixels[members]).tolist())
    return merged
