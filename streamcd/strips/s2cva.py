"""Sequential spectral change vector analysis (Liu, Bruzzone, Bovolo, Zanetti and Du 2015).

The tree grows by itself, and an analyst may then redraw any part of it:

    plot = polar(changes, tree, "0.2")
    edits = [Edit(action="split", nodes=["0.2"], polygons=[corners])]    # corners in (plot.x, plot.y)
    classes = changes.paint(apply_edits(changes, tree, edits).classes())
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Unpack

import numpy as np

from streamcd.strips.changes import Changes
from streamcd.strips.clustering import grow, kmeans
from streamcd.strips.decision import decide
from streamcd.strips.kinds import ALIKE, prepare_sorting, unlikeness
from streamcd.strips.moments import principal_axes
from streamcd.strips.pair import Pair, PairOptions
from streamcd.strips.polygons import Edit, format_edits, inside, parse_edits
from streamcd.strips.result import ChangeMap
from streamcd.strips.tree import Tree

__all__ = ["Edit", "Polar", "apply_edits", "format_edits", "parse_edits", "polar", "s2cva"]


@dataclass(frozen=True, kw_only=True, eq=False)
class Polar:
    """A node's pixels in its own half plane. Polygons are drawn in (x, y)."""

    members: np.ndarray  # positions in `Changes.pixels`
    x: np.ndarray  # magnitude * cos(direction)
    y: np.ndarray  # magnitude * sin(direction), never negative

    @property
    def magnitude(self) -> np.ndarray:
        return np.hypot(self.x, self.y)

    @property
    def direction(self) -> np.ndarray:
        """The angle to the node's reference vector, from 0 to pi."""
        return np.arctan2(self.y, self.x)


def s2cva(
    before: np.ndarray,
    after: np.ndarray,
    *,
    polygons: Sequence[Edit] = (),
    kinds: int | None = None,
    context: bool = True,
    seed: int = 0,
    **options: Unpack[PairOptions],
) -> ChangeMap:
    """Split the changed pixels in their polar plot, then each part in its own, until every part is of one kind.

    `polygons` are an analyst's edits of that tree. The result's `tree` has them applied, and `automatic` has not.
    `kinds` fixes the number of classes. Without `context`, pixels are sorted one by one rather than by regions.
    """
    pair = Pair(before, after, **options)
    decision = decide(pair)
    sorting = prepare_sorting(pair, decision.changed, kinds=kinds, context=context)
    changes, automatic = pair.changes(decision.changed) if sorting is None else sorting.changes, Tree.empty()
    if sorting is not None:
        regions, rng = sorting.regions, np.random.default_rng(seed)

        def split(members: np.ndarray) -> np.ndarray:
            means, sizes = regions.means[members], regions.sizes[members]
            if kinds is None and unlikeness(means, np.average(means, 0, sizes, keepdims=True)).max() < ALIKE / 2:
                return np.zeros(len(members), int)
            return kmeans(np.column_stack(_half_plane(means)), np.sqrt(sizes), 2, rng)

        automatic = sorting.tree(*grow(regions, split))
    tree = apply_edits(changes, automatic, polygons)
    return decision.result(pair, tree.classes(), tree=tree, automatic=automatic, changes=changes)


def polar(changes: Changes, tree: Tree, node: str) -> Polar:
    """The adaptive representation of a node: its reference vector is the first eigenvector of its covariance."""
    members = tree.members(node)
    x, y = _half_plane(changes.vectors[members].astype(float)) if len(members) else np.zeros((2, 0))
    return Polar(members=members, x=x, y=y)


def _half_plane(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    reference = principal_axes(vectors)[1][:, 0]
    x = vectors @ reference
    return x, np.linalg.norm(vectors - np.outer(x, reference), axis=1)


def apply_edits(changes: Changes, tree: Tree, edits: Sequence[Edit]) -> Tree:
    """The tree after the edits, whatever their `strip`. Nodes and classes that no edit touches keep their numbers."""
    for edit in edits:
        tree = _split(changes, tree, edit) if edit.action == "split" else _relabel(tree, edit)
    return tree


def _split(changes: Changes, tree: Tree, edit: Edit) -> Tree:
    (node,) = edit.nodes
    plot = polar(changes, tree, node)
    if not len(plot.members):
        return tree
    child = np.full(len(plot.members), len(edit.polygons))
    for number, polygon in reversed(list(enumerate(edit.polygons))):
        child[inside(polygon, plot.x, plot.y)] = number
    numbers, child = np.unique(child, return_inverse=True)
    leaves = [f"{node}.{number + 1}" for number in numbers] if edit.polygons else [node]

    replaced = tree.leaves_under(node)
    first, stop = replaced[0], replaced[-1] + 1
    taken = {*tree.labels[:first], *tree.labels[stop:]}
    labels = [label for label in range(1, len(taken) + len(leaves) + 1) if label not in taken][: len(leaves)]
    leaf_of = np.where(tree.leaf_of < stop, tree.leaf_of, tree.leaf_of + len(leaves) - len(replaced))
    leaf_of[plot.members] = first + child
    return Tree(
        leaves=(*tree.leaves[:first], *leaves, *tree.leaves[stop:]),
        labels=(*tree.labels[:first], *labels, *tree.labels[stop:]),
        leaf_of=leaf_of,
    )


def _relabel(tree: Tree, edit: Edit) -> Tree:
    chosen = {leaf for node in edit.nodes for leaf in tree.leaves_under(node)}
    joined = {tree.labels[leaf] for leaf in chosen} - {0} if edit.action == "merge" else set()
    target = min(joined, default=0)
    labels = tuple(target if leaf in chosen or label in joined else label for leaf, label in enumerate(tree.labels))
    return Tree(leaves=tree.leaves, labels=labels, leaf_of=tree.leaf_of)
