"""Sequential spectral change vector analysis (Liu, Bruzzone, Bovolo, Zanetti and Du 2015).

The tree grows by itself, and an analyst may then redraw any part of it:

    plot = polar(changes, tree, "0.2")
    edits = [Edit(action="split", nodes=["0.2"], polygons=[corners])]    # corners in (plot.x, plot.y)
    classes = changes.paint(apply_edits(changes, tree, edits).classes())
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from streamcd.strips.changes import Changes
from streamcd.strips.polygons import Edit, format_edits, inside, parse_edits
from streamcd.strips.tree import Tree

__all__ = ["Edit", "Polar", "apply_edits", "format_edits", "parse_edits", "polar"]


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


def polar(changes: Changes, tree: Tree, node: str) -> Polar:
    """The adaptive representation of a node: its reference vector is the first eigenvector of its covariance."""
    members = tree.members(node)
    vectors = changes.vectors[members].astype(float)
    if not len(members):
        return Polar(members=members, x=np.zeros(0), y=np.zeros(0))
    centred = vectors - vectors.mean(0)
    reference = np.linalg.eigh(centred.T @ centred)[1][:, -1]
    reference *= np.sign(reference[np.abs(reference).argmax()])  # the solver may return either sign
    x = vectors @ reference
    return Polar(members=members, x=x, y=np.linalg.norm(vectors - np.outer(x, reference), axis=1))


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
