"""The kinds of change of a whole pair, from the classes that its strips found one by one."""

from dataclasses import dataclass

import numpy as np

from streamcd.strips.changes import Changes
from streamcd.strips.kinds import merge_examples
from streamcd.strips.matching import ClassMatcher, Spectra
from streamcd.strips.moments import thin
from streamcd.strips.regions import find_contacts, total_contacts

_EXAMPLES = 128  # pixels kept of a class
_GROUPS = 256  # of classes that match, before they are merged
_AROUND = np.argwhere(np.ones((5, 5))) - 2


@dataclass(frozen=True, eq=False)
class Examples:
    """A few pixels of each of a strip's classes."""

    classes: np.ndarray  # (n,)
    spectra: np.ndarray  # float32 (n, 2, 2, bands): the pixel, then its class's mean around it; before and after


def take_examples(before: np.ndarray, after: np.ndarray, classes: np.ndarray, bands: list[int]) -> Examples:
    """From images of (lines, samples, bands) in one light, and their class map."""
    numbers = np.flatnonzero(np.bincount(classes.ravel())[1:]) + 1
    pixels = np.concatenate([numbers[:0], *(thin(np.flatnonzero(classes == n), _EXAMPLES) for n in numbers)])
    lines, samples = np.divmod(pixels, classes.shape[1])
    own, padded = classes[lines, samples], np.pad(classes, 2)
    spectra, counts = np.zeros((len(own), 2, 2, len(bands)), np.float32), np.zeros(len(own), np.float32)
    for down, right in _AROUND:
        alike = padded[lines + down + 2, samples + right + 2] == own
        counts += alike
        for side, image in enumerate((before, after)):
            spectra[alike, 1, side] += image[lines[alike] + down, samples[alike] + right][:, bands]
    spectra[:, 1] /= counts[:, None, None]
    spectra[:, 0] = np.stack([image[lines, samples][:, bands] for image in (before, after)], axis=1)
    return Examples(own, np.nan_to_num(spectra))


class Pool:
    """Takes the strips in order. Classes that match form a group at once, and groups are merged at the end.

    Where kinds shade into each other, each strip cuts them elsewhere, so that few of its classes match.
    """

    def __init__(self, noise: np.ndarray) -> None:
        self._noise, self._rng = noise, np.random.default_rng(0)
        self._matcher = ClassMatcher(size_weight=1.0, most=_GROUPS)
        self._tables: list[np.ndarray] = []  # for each strip, the group of each of its classes, from 1
        self._sizes, self._contacts = np.zeros(_GROUPS + 1, int), np.zeros((_GROUPS + 1, _GROUPS + 1))
        self._kept: dict[int, tuple[np.ndarray, np.ndarray]] = {}  # a group's lots and examples

    def add(self, classes: np.ndarray, before: Spectra, after: Spectra, examples: Examples) -> None:
        numbers, sizes = self._matcher.assign(classes, before, after), np.bincount(classes.ravel())
        table = np.zeros(len(sizes), np.uint16)
        table[list(numbers)] = list(numbers.values())
        self._tables.append(table)
        for own, group in numbers.items():
            self._sizes[group] += sizes[own]
            spectra = examples.spectra[examples.classes == own] / self._noise
            # The lowest lots are a sample in which each example counts for the pixels that it stands for.
            lots = self._rng.exponential(len(spectra) / sizes[own], len(spectra))
            if group in self._kept:
                lots, spectra = map(np.concatenate, zip(self._kept[group], (lots, spectra), strict=True))
            lowest = np.argsort(lots)[:_EXAMPLES]
            self._kept[group] = lots[lowest], spectra[lowest]
        if numbers:
            pixels = np.flatnonzero(classes)
            changes = Changes(shape=classes.shape, pixels=pixels, vectors=np.zeros((len(pixels), 0), np.float32))
            found = total_contacts(find_contacts(changes), table[classes.flat[pixels]].astype(int)).toarray()
            self._contacts[: len(found), : len(found)] += found

    def matched(self) -> list[np.ndarray]:
        """For each strip, the common number of each of its classes, without any merging."""
        return self._tables

    def merged(self, kinds: int | None) -> list[np.ndarray]:
        """The same after merging, down to `kinds` if that is given. Kinds are numbered as they first appear."""
        if not self._kept:
            return self._tables
        groups = np.s_[1 : len(self._kept) + 1]
        examples = [self._kept[group][1] for group in sorted(self._kept)]
        into = merge_examples(examples, self._sizes[groups], self._contacts[groups, groups], kinds)
        order = list(dict.fromkeys(into.tolist()))
        numbers = np.array([0, *(order.index(kind) + 1 for kind in into)], np.uint16)
        return [numbers[table] for table in self._tables]
