"""Multitemporal spectral unmixing (Liu, Bruzzone, Bovolo and Du 2016)."""

from typing import Unpack

import numpy as np

from streamcd.errors import InputError
from streamcd.strips.decision import decide
from streamcd.strips.dimension import elm
from streamcd.strips.endmembers import group_alike, sid_sam, vca
from streamcd.strips.kinds import ALIKE, MAX_GROUPS, Sorting, prepare_sorting, unlikeness
from streamcd.strips.moments import principal_axes, thin
from streamcd.strips.nnls import unmix
from streamcd.strips.pair import Pair, PairOptions
from streamcd.strips.result import ChangeMap

_AXES = 24  # of the stacked spectra
_PER_PATCH = (4, 8)  # fewest and most endmembers, of change and of no change each
_MAGNITUDE = 3.0  # the weight of the change magnitude as a coordinate
_PURE = 0.7
_MAX_PATCHES = 8  # along a side
_SAMPLE = 3000  # pixels
_BLOCK = 32_768


def msu(
    before: np.ndarray,
    after: np.ndarray,
    *,
    patches: int = 2,
    similarity: float | None = None,
    kinds: int | None = None,
    context: bool = True,
    seed: int = 0,
    **options: Unpack[PairOptions],
) -> ChangeMap:
    """Unmix the stacked pair into endmembers of change and of no change; a changed pixel takes its most abundant kind.

    Endmembers come from each of `patches` x `patches` parts of the image. Those of change are grouped where their
    SID-SAM distance is below `similarity`. Without that, the groups are fine, and are merged where they cannot be
    told apart. `kinds` fixes the number of classes. With `context`, abundances are summed over regions before they
    are compared. Given a `mask`, only its pixels are unmixed.
    """
    if not 1 <= patches <= _MAX_PATCHES:
        raise InputError(f"patches = {patches}: give a number from 1 to {_MAX_PATCHES}, counted along one side.")
    if similarity is not None and not similarity > 0:
        raise InputError(f"similarity = {similarity}: give a SID-SAM distance above 0, such as 0.01.")
    pair = Pair(before, after, **options)
    decision = decide(pair)
    sorting = prepare_sorting(pair, decision.changed, kinds=kinds, context=context)
    if sorting is None:
        none = np.zeros((0, 2, pair.spectra(np.zeros(0, int)).shape[2]), np.float32)
        whole = pair.image(np.ones((len(pair.pixels), 1), np.float32), np.nan)
        return decision.result(pair, endmembers=none, groups=np.zeros(0, np.uint16), abundances=whole)

    rng, regions = np.random.default_rng(seed), sorting.regions
    changed, quiet = np.flatnonzero(decision.changed), np.flatnonzero(~decision.changed)
    space = _Space(pair, changed, quiet)
    patch_of = _patch_numbers(pair, patches)
    points = space.project(changed)
    means = regions.average(points)
    chosen = _change_endmembers(sorting, means, patch_of[changed], space, rng)
    ground = _ground_endmembers(space, thin(quiet, _SAMPLE * patches), patch_of, rng)
    pool = np.vstack([means[chosen], space.project(ground)])
    owned = [thin(changed[regions.of == region], _SAMPLE) for region in chosen]
    spectra = np.concatenate([[pair.spectra(rows).mean(0) for rows in owned], pair.spectra(ground)])

    groups = _group(spectra[: len(chosen)], regions.means[chosen], similarity, rng)
    shares = regions.average(unmix(points, pool)[:, : len(chosen)] @ np.eye(groups.max() + 1)[groups])
    # A region explained by no change alone goes with the endmember whose change is most like its own.
    nearest = groups[unlikeness(regions.means, regions.means[chosen]).argmin(1)]
    proposed = np.where(shares.max(1) > 0.5, shares.argmax(1), nearest)
    proposed[chosen] = groups
    merged = sorting.merge(proposed[regions.of], forced_only=similarity is not None)
    classes = _by_size(sorting.settle(merged[proposed[regions.of]]))

    count = classes.max() + 1
    members = np.array([np.bincount(classes[regions.of == region]).argmax() for region in chosen])
    kept = np.r_[_pure(regions.means[chosen], members, regions.sizes[chosen]), np.ones(len(ground), bool)]
    pool, spectra = pool[kept], spectra[kept]
    classes_of_pool = np.r_[members, np.zeros(len(ground))][kept].astype(np.uint16)
    abundances = np.zeros((len(pair.pixels), count), np.float32)
    abundances[:, 0] = 1
    unmixed = changed if pair.given is not None else np.arange(len(pair.pixels))
    for rows in np.array_split(unmixed, len(unmixed) // _BLOCK + 1):
        abundances[rows] = unmix(space.project(rows), pool) @ np.eye(count)[classes_of_pool]
    return decision.result(
        pair, classes, endmembers=spectra, groups=classes_of_pool, abundances=pair.image(abundances, np.nan)
    )


class _Space:
    """Where unmixing is done: the leading axes of the stacked spectra in noise units, and two more coordinates.

    A constant draws a pixel's abundances to a sum of 1, so that dark ground and bright ground stay apart and values
    may be negative. The change magnitude keeps two opposite changes from adding up to an unchanged pixel.
    """

    def __init__(self, pair: Pair, changed: np.ndarray, quiet: np.ndarray) -> None:
        self._pair = pair
        sample = pair.stack(np.r_[thin(changed, _SAMPLE // 2), thin(quiet, _SAMPLE // 2)])
        variances, axes = principal_axes(sample)
        self._axes = axes[:, :_AXES].astype(np.float32)
        self._centre = sample.mean(0) @ self._axes
        self._to_change = np.linalg.qr(np.subtract(*np.split(self._axes, 2)))[1].T
        self._height = 3 * np.sqrt(variances.sum()) + 1

    def project(self, rows: np.ndarray) -> np.ndarray:
        reduced = self._pair.stack(rows) @ self._axes
        magnitude = np.linalg.norm(reduced @ self._to_change, axis=1)
        return np.column_stack([reduced - self._centre, _MAGNITUDE * magnitude, np.full(len(rows), self._height)])

    def count(self, points: np.ndarray) -> int:
        """ELM's number of endmembers, which is read from the spectra about zero."""
        return int(np.clip(elm(points[:, :-2] + self._centre), *_PER_PATCH))


def _patch_numbers(pair: Pair, patches: int) -> np.ndarray:
    lines, samples = np.divmod(pair.pixels, pair.shape[1])
    return lines * patches // pair.shape[0] * patches + samples * patches // pair.shape[1]


def _ground_endmembers(space: _Space, quiet: np.ndarray, patch_of: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    found = [quiet[:0]]
    for patch in np.unique(patch_of[quiet]):
        rows = quiet[patch_of[quiet] == patch]
        points = space.project(rows)
        found.append(rows[vca(points, space.count(points), rng)])
    return np.concatenate(found)


def _change_endmembers(
    sorting: Sorting, means: np.ndarray, patch_of: np.ndarray, space: _Space, rng: np.random.Generator
) -> np.ndarray:
    """The regions whose means serve as endmembers."""
    regions, found = sorting.regions, set[int]()
    for patch in np.unique(patch_of):
        owners = regions.of[patch_of == patch]
        present = np.unique(owners)
        found.update(present[vca(means[present], space.count(means[thin(owners, _SAMPLE)]), rng)].tolist())
    chosen = sorted(found)
    # A change from A to D is a mixture of A to B and C to D, less C to B: no corner, and so beyond VCA.
    missed = unlikeness(regions.means, regions.means[chosen]).min(1)
    while len(chosen) < max(MAX_GROUPS, len(found) + MAX_GROUPS // 2) and missed.max() > ALIKE / 2:
        chosen.append(int((np.where(missed > ALIKE / 2, missed, 0) * np.sqrt(regions.sizes)).argmax()))
        missed = np.minimum(missed, unlikeness(regions.means, regions.means[chosen[-1:]])[:, 0])
    return np.array(chosen)


def _group(spectra: np.ndarray, vectors: np.ndarray, similarity: float | None, rng: np.random.Generator) -> np.ndarray:
    """SID-SAM groups. The automatic threshold is the largest that joins no two endmembers of unlike change."""
    rows = spectra.reshape(len(spectra), -1)
    distances = sid_sam(rows[:, np.isfinite(rows).all(0)])
    if similarity is None:
        similarity = distances[unlikeness(vectors, vectors) > ALIKE / 2].min(initial=np.inf)
    return group_alike(distances, similarity, rng)


def _pure(vectors: np.ndarray, classes: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """False for an endmember whose change is much weaker than is usual in its class: a rim of mixed pixels."""
    lengths = np.linalg.norm(vectors, axis=1)
    return lengths * np.bincount(classes, sizes)[classes] >= _PURE * np.bincount(classes, sizes * lengths)[classes]


def _by_size(groups: np.ndarray) -> np.ndarray:
    """Classes from 1, the largest first."""
    return np.argsort(np.argsort(-np.bincount(groups), kind="stable"))[groups] + 1
