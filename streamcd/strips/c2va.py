"""Compressed change vector analysis (Bovolo, Marchesi and Bruzzone 2012)."""

from typing import Unpack

import numpy as np

from streamcd.strips.clustering import kmeans, valleys
from streamcd.strips.decision import decide
from streamcd.strips.kinds import prepare_sorting
from streamcd.strips.moments import angles
from streamcd.strips.pair import Pair, PairOptions
from streamcd.strips.result import ChangeMap
from streamcd.strips.tree import Tree


def c2va(
    before: np.ndarray,
    after: np.ndarray,
    *,
    kinds: int | None = None,
    context: bool = True,
    seed: int = 0,
    **options: Unpack[PairOptions],
) -> ChangeMap:
    """One class for each mode of the angle between a change vector and (1, ..., 1).

    That one angle is all that C2VA sees, so kinds that share it share a class. `kinds` fixes the number of sectors.
    With `context`, a region takes the angle of its mean.
    """
    pair = Pair(before, after, **options)
    decision = decide(pair)
    sorting = prepare_sorting(pair, decision.changed, kinds=kinds, context=context)
    if sorting is None:
        return decision.result(pair, tree=Tree.empty())
    regions = sorting.regions
    spectra = pair.spectra(np.flatnonzero(decision.changed), used_only=True)
    vectors = regions.average(spectra[:, 1] - spectra[:, 0])
    directions = angles(vectors, np.ones((1, vectors.shape[1])))
    if kinds is None:
        sectors = np.searchsorted(valleys(directions[regions.of, 0]), directions[:, 0])
    else:
        sectors = kmeans(directions, regions.sizes, kinds, np.random.default_rng(seed))
    tree = Tree.from_paths([(sector,) for sector in range(sectors.max() + 1)], sectors[regions.of])
    return decision.result(pair, tree.classes(), tree=tree, changes=sorting.changes)
