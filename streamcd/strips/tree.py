"""The hierarchy of changes: major kinds near the root, subtle ones at the leaves."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from streamcd.errors import InputError

ROOT = "0"


@dataclass(frozen=True, kw_only=True)
class Node:
    """A set of changed pixels. Its id is its path: the root is "0", whose second child is "0.2"."""

    id: str
    parent: str | None
    children: tuple[str, ...]
    pixels: int
    label: int | None  # a leaf's class, 0 if it was dismissed; None for a node with children


@dataclass(frozen=True, kw_only=True, eq=False)
class Tree:
    """A division of the pixels of a `Changes`. Leaves that were merged share a class."""

    leaves: tuple[str, ...]  # ids, depth first
    labels: tuple[int, ...]  # each leaf's class
    leaf_of: np.ndarray  # int32 (n,): each changed pixel's position in `leaves`

    @classmethod
    def empty(cls) -> Self:
        """The tree of a pair without change."""
        return cls(leaves=(ROOT,), labels=(0,), leaf_of=np.zeros(0, np.int32))

    @classmethod
    def from_paths(cls, paths: list[tuple[int, ...]], leaf_of: np.ndarray) -> Self:
        """One class a leaf. Paths without pixels are dropped, an only child gives way, and larger children lead."""
        sizes = np.bincount(leaf_of, minlength=len(paths))
        names: dict[int, str] = {}

        def name(members: list[int], depth: int, node: str) -> None:
            if len(members) == 1:
                names[members[0]] = node
                return
            branches: dict[int, list[int]] = {}
            for member in members:
                branches.setdefault(paths[member][depth], []).append(member)
            for number, branch in enumerate(sorted(branches.values(), key=lambda b: -sizes[b].sum()), 1):
                name(branch, depth + 1, node if len(branches) == 1 else f"{node}.{number}")

        if not len(leaf_of):
            return cls.empty()
        name(np.flatnonzero(sizes).tolist(), 0, ROOT)
        position = np.zeros(len(paths), np.int32)
        position[list(names)] = range(len(names))
        return cls(leaves=tuple(names.values()), labels=tuple(range(1, len(names) + 1)), leaf_of=position[leaf_of])

    @cached_property
    def nodes(self) -> dict[str, Node]:
        """Every node by its id, depth first."""
        pixels: dict[str, int] = {}
        for leaf, size in zip(self.leaves, np.bincount(self.leaf_of, minlength=len(self.leaves)), strict=True):
            steps = leaf.split(".")
            for depth in range(1, len(steps) + 1):
                node = ".".join(steps[:depth])
                pixels[node] = pixels.get(node, 0) + int(size)
        parents = {node: node.rpartition(".")[0] or None for node in pixels}
        labels = dict(zip(self.leaves, self.labels, strict=True))
        return {
            node: Node(
                id=node,
                parent=parents[node],
                children=tuple(child for child in pixels if parents[child] == node),
                pixels=size,
                label=labels.get(node),
            )
            for node, size in pixels.items()
        }

    def leaves_under(self, node: str) -> list[int]:
        """Positions in `leaves` of a node's leaves."""
        found = [position for position, leaf in enumerate(self.leaves) if f"{leaf}.".startswith(f"{node}.")]
        if not found:
            raise InputError(
                f"The tree has no node '{node}'; its leaves are {', '.join(self.leaves)}. "
                "Polygons fit only the pair, options and seed for which they were drawn."
            )
        return found

    def members(self, node: str) -> np.ndarray:
        """Positions in `Changes.pixels` of a node's pixels."""
        return np.flatnonzero(np.isin(self.leaf_of, self.leaves_under(node)))

    def classes(self) -> np.ndarray:
        """uint16 (n,): each changed pixel's class. `Changes.paint` makes it a map."""
        return np.array(self.labels, np.uint16)[self.leaf_of]

    def describe(self, node: str = ROOT) -> dict[str, Any]:
        """The tree as nested JSON values: id, pixels, and either class or children."""
        found = self.nodes[node]
        below = {"children": [self.describe(c) for c in found.children]} if found.children else {"class": found.label}
        return {"id": node, "pixels": found.pixels, **below}
