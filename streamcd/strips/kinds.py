"""How many kinds of change there are. A method proposes fine groups, and those that cannot be told apart become one."""

from dataclasses import dataclass

import numpy as np

from streamcd.errors import InputError
from streamcd.strips.changes import Changes
from streamcd.strips.moments import class_means, leading_components, principal_axes, squared_distances, thin
from streamcd.strips.pair import Pair
from streamcd.strips.regions import Regions, find_regions, total_contacts
from streamcd.strips.tree import Tree

MAX_GROUPS = 48  # that a method proposes
MAX_KINDS = 16  # unless more are asked for
ALIKE = 0.2  # two changes that differ by less than this share of the larger are one kind

_APART = 4.0  # standard deviations between two kinds; the halves of one even spread lie 3.5 apart
_UNLIKE = 0.75  # how much narrower that gap may be between changes that have nothing in common
_UNRELATED = 0.8  # changes that differ by more than this share are two kinds even without a gap
_STEADY = 0.5  # what the spread within a region counts for, beside that between regions
_MINGLED_GAP = 4.0  # how much wider the gap must be for each contact that a pixel of the smaller group has
_FEW = 20  # pixels; the mean of so few, beside a large group, may well be that group's outliers
_MOST_DOUBT = 1.75
_HOST = 10  # times as many pixels as a scrap that it takes in
_SPREAD = 6.0  # the Mahalanobis distance that a kind's own pixels reach, in a dozen dimensions
_AXES = 12  # of the two spectra together
_PRIOR = 12  # pixels' worth of the common covariance in that of a group
_PULL = 2.0  # log odds for a kind from each neighbour of that kind


@dataclass(frozen=True, eq=False)
class Sorting:
    """The changed pixels of a pair, ready to be sorted into kinds."""

    changes: Changes
    regions: Regions
    stacked: np.ndarray  # (pixels, m): before and after together
    kinds: int | None  # the number of kinds, if the user knows it

    def merge(self, groups: np.ndarray, *, forced_only: bool = False) -> np.ndarray:
        """For each group, the group whose kind it takes: the largest of that kind. `groups` has one number a pixel.

        Two groups are different kinds if their change vectors differ by a fair share of their length and a gap
        parts their spectra, or by most of their length. Groups that are mingled on the ground must differ more.
        """
        centres = self.regions.average(self.stacked)[self.regions.of]
        steadied = centres + _STEADY * (self.stacked - centres)
        moments = _Moments(self.changes.vectors, steadied, groups, _STEADY**2 * self._common_covariance())
        contacts = total_contacts(self.regions.contacts, groups).toarray()
        return _merge(moments, contacts, self.kinds, forced_only=forced_only)

    def settle(self, groups: np.ndarray) -> np.ndarray:
        """Move pixels on the borders between groups to the group that their spectra and their neighbours favour."""
        numbers, labels = np.unique(groups, return_inverse=True)
        if len(numbers) == 1 or not self.regions.contacts.nnz:
            return groups
        common, choices = self._common_covariance(), np.eye(len(numbers), dtype=np.float32)
        for _ in range(2):
            fit = _Moments(self.changes.vectors, self.stacked, labels, common).log_densities(self.stacked)
            for _ in range(3):
                support = self.regions.contacts @ choices[labels]
                labels = np.where((support > 0) | (choices[labels] > 0), fit + _PULL * support, -np.inf).argmax(1)
            numbers, labels = numbers[np.unique(labels)], np.unique(labels, return_inverse=True)[1]
            choices = choices[: len(numbers), : len(numbers)]
        return numbers[labels]

    def tree(self, paths: list[tuple[int, ...]], leaf_of_region: np.ndarray, *, forced_only: bool = False) -> Tree:
        """A proposed tree, with one leaf left for each kind."""
        groups = leaf_of_region[self.regions.of]
        return Tree.from_paths(paths, self.settle(self.merge(groups, forced_only=forced_only)[groups]))

    def _common_covariance(self) -> np.ndarray:
        """Of pixels about their regions' means, and never below the noise."""
        rest = self.stacked - self.regions.average(self.stacked)[self.regions.of]
        return rest.T @ rest / max(len(rest) - len(self.regions.sizes), 1) + 0.5 * np.eye(rest.shape[1])


def prepare_sorting(pair: Pair, changed: np.ndarray, *, kinds: int | None, context: bool) -> Sorting | None:
    """None if nothing changed."""
    if kinds is not None and not 1 <= kinds <= MAX_GROUPS:
        raise InputError(f"kinds = {kinds}: give a number from 1 to {MAX_GROUPS}, or leave it out to have it found.")
    if not changed.any():
        return None
    changes, stacked = pair.changes(changed), pair.stack(changed)
    stacked = leading_components(stacked - stacked.mean(0), _AXES).astype(np.float32)
    return Sorting(changes, find_regions(changes, context=context), stacked, kinds)


def merge_examples(
    examples: list[np.ndarray], sizes: np.ndarray, contacts: np.ndarray, kinds: int | None
) -> np.ndarray:
    """`Sorting.merge` for groups of `sizes` pixels, of which only some are at hand.

    A group's examples are (n, 2, 2, bands) in noise units: the pixel and the mean around it, before and after.
    """
    spectra, groups = np.concatenate(examples), np.repeat(np.arange(len(examples)), list(map(len, examples)))
    stacked = spectra.reshape(len(spectra), 2, -1)
    pixels, centres = np.moveaxis(stacked @ principal_axes(thin(stacked[:, 0], 4000))[1][:, :_AXES], 1, 0)
    rest = _STEADY * (pixels - centres)
    common = rest.T @ rest / len(rest) + 0.5 * _STEADY**2 * np.eye(rest.shape[1])
    moments = _Moments(spectra[:, 1, 1] - spectra[:, 1, 0], centres + rest, groups, common)
    moments.scatters *= (sizes / moments.sizes)[:, None, None]
    # A strip parts off scraps that the whole pair, with its few groups for so many pixels, would leave in their kind.
    moments.sizes, moments.scrap = sizes.copy(), sizes.sum() / MAX_GROUPS
    return _merge(moments, contacts.copy(), kinds)


def _merge(moments: "_Moments", contacts: np.ndarray, kinds: int | None, *, forced_only: bool = False) -> np.ndarray:
    """Join the closest two groups until all are kinds. This uses up `moments` and `contacts`."""
    count = len(moments.sizes)
    alive, into = moments.sizes > 0, np.arange(count)
    distances = np.full((count, count), np.inf)

    def measure(group: int) -> None:
        others = np.flatnonzero(alive & (np.arange(count) != group))
        distances[group, others] = distances[others, group] = moments.distances(group, others, contacts[group, others])

    for group in np.flatnonzero(alive).tolist():
        measure(group)
    while alive.sum() > (kinds or 1):
        if kinds is None and (forced_only or (distances.min() >= 1 and alive.sum() <= MAX_KINDS)):
            break
        # Past the natural number, small groups go first, so that outliers do not use up the classes.
        weights = 1 if distances.min() < 1 else np.minimum.outer(moments.sizes, moments.sizes).clip(1) ** 0.5
        kept, gone = sorted(divmod(int((distances * weights).argmin()), count), key=lambda g: -moments.sizes[g])
        moments.add(kept, gone)
        contacts[kept] += contacts[gone]
        contacts[:, kept] += contacts[:, gone]
        alive[gone], into[into == gone] = False, kept
        distances[gone] = distances[:, gone] = np.inf
        measure(kept)
    return into


def unlikeness(vectors: np.ndarray, others: np.ndarray) -> np.ndarray:
    """(vectors, others): the distance between two change vectors as a share of the longer one."""
    longer = np.maximum.outer(np.linalg.norm(vectors, axis=1), np.linalg.norm(others, axis=1))
    return np.sqrt(squared_distances(vectors, others)) / np.maximum(longer, 1e-30)


class _Moments:
    """Groups of pixels as Gaussians."""

    def __init__(self, vectors: np.ndarray, stacked: np.ndarray, groups: np.ndarray, common: np.ndarray) -> None:
        self.sizes = np.bincount(groups)
        self.vectors, self.means = (class_means(rows, groups, len(self.sizes)) for rows in (vectors, stacked))
        parts = np.split((stacked - self.means[groups])[np.argsort(groups, kind="stable")], np.cumsum(self.sizes)[:-1])
        self.scatters = np.array([part.T @ part for part in parts])
        self.common = common
        self.scrap = 0.0  # pixels; a smaller group belongs to a far larger one whose spread reaches it

    def add(self, kept: int, gone: int) -> None:
        share = self.sizes[gone] / (self.sizes[kept] + self.sizes[gone])
        step = self.means[gone] - self.means[kept]
        self.scatters[kept] += self.scatters[gone] + self.sizes[kept] * share * np.outer(step, step)
        self.means[kept] += share * step
        self.vectors[kept] += share * (self.vectors[gone] - self.vectors[kept])
        self.sizes[kept] += self.sizes[gone]

    def covariances(self) -> np.ndarray:
        return (self.scatters + _PRIOR * self.common) / (self.sizes + _PRIOR)[:, None, None]

    def distances(self, group: int, others: np.ndarray, contacts: np.ndarray) -> np.ndarray:
        """From one group to others, with which it has `contacts` on the ground; below 1 where they are one kind."""
        covariances, steps = self.covariances(), self.means[others] - self.means[group]
        fewer, more = (
            np.minimum(self.sizes[group], self.sizes[others]),
            np.maximum(self.sizes[group], self.sizes[others]),
        )
        solved = np.linalg.solve((covariances[group] + covariances[others]) / 2, steps[..., None])[..., 0]
        by_chance = 2 * steps.shape[1] * (1 / fewer + 1 / more)
        gaps = np.sqrt(np.maximum((steps * solved).sum(1) - by_chance, 1e-6))
        unlike, mingled = unlikeness(self.vectors[[group]], self.vectors[others])[0], contacts / fewer
        gaps_needed = _APART * (1 + _MINGLED_GAP * mingled) / (1 + _UNLIKE * unlike**2)
        unlike_needed = ALIKE * (1 + mingled) * (1 + np.minimum(_FEW / fewer, _MOST_DOUBT) * (1 - fewer / more))
        parted = np.minimum(gaps / gaps_needed, unlike / unlike_needed)
        distances = np.maximum(parted, unlike / unlike_needed * ALIKE / _UNRELATED)
        for index in np.flatnonzero((fewer < self.scrap) & (more > _HOST * fewer)):
            host = max(group, others[index], key=self.sizes.__getitem__)
            within = np.sqrt(steps[index] @ np.linalg.solve(covariances[host], steps[index]))
            distances[index] = min(distances[index], within / _SPREAD)
        return distances

    def log_densities(self, stacked: np.ndarray) -> np.ndarray:
        """(pixels, groups), with Student's tails so that one odd pixel does not outvote its neighbours."""
        columns = []
        for mean, root in zip(self.means, np.linalg.cholesky(self.covariances()), strict=True):
            white = (stacked - mean.astype(np.float32)) @ np.linalg.inv(root).T.astype(np.float32)
            squares = np.einsum("ij,ij->i", white, white)
            columns.append(-np.log(np.diag(root)).sum() - (8 + len(mean)) / 2 * np.log1p(squares / 8))
        return np.stack(columns, axis=1)
