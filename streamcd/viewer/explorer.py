"""The S2CVA explorer's side of the server: one strip's tree under the edits that are saved with the run."""

import math
import shlex
from dataclasses import asdict
from functools import cached_property
from typing import Any

import numpy as np
from PIL import Image

from streamcd.errors import StoreError
from streamcd.io.changes import POLYGONS, list_changes, read_changes, read_polygons, write_polygons
from streamcd.io.run import Run
from streamcd.strips.polygons import Polygon
from streamcd.strips.s2cva import Edit, Polar, apply_edits, polar
from streamcd.strips.tree import ROOT, Tree
from streamcd.viewer.facts import title_of
from streamcd.viewer.pictures import class_colour, class_rgb, data_url, dimmed
from streamcd.viewer.tiles import read_window

MAP_SIDE = 1200


class Explorer:
    """The polygons file is the only state, so a second browser or a restart sees the same tree."""

    def __init__(self, run: Run, start: int) -> None:
        self.start = start
        self._run, self._file = run, run.path / POLYGONS
        self._changes, self._automatic = read_changes(run.path, start)
        self._applied: list[Edit] = []
        self._tree = self._automatic
        self._plotted: tuple[Tree, str, Polar] | None = None
        self._step = math.ceil(max(self._changes.shape) / MAP_SIDE)

    def add(self, edit: Edit) -> None:
        """Save an edit, unless it does not fit the tree."""
        tree = apply_edits(self._changes, self._current(), [edit])
        self._save([*self._saved(), edit])
        self._applied, self._tree = [*self._applied, edit], tree

    def undo(self) -> Edit | None:
        """Drop this strip's last edit, and return it."""
        edits = self._saved()
        own = [index for index, edit in enumerate(edits) if edit.strip == self.start]
        if not own:
            return None
        undone = edits.pop(own[-1])
        self._save(edits)
        return undone

    def describe(self, node: str) -> dict[str, Any]:
        """The tree, and the plot and map of a node; of its nearest ancestor if an edit has removed it."""
        tree = self._current()
        while node not in tree.nodes:
            node = node.rpartition(".")[0] or ROOT
        plot = self._plot(node)
        points = np.stack([plot.x, plot.y]) if len(plot.x) else np.zeros((2, 1))
        nodes = [
            asdict(n) | {"colour": None if n.label is None else class_colour(n.label)} for n in tree.nodes.values()
        ]
        return {
            "flight": title_of(self._run),
            "strips": list_changes(self._run.path),
            "strip": self.start,
            "nodes": nodes,
            "node": node,
            "radius": np.hypot(*points).max() or 1.0,
            "bounds": np.quantile(points, (0.002, 0.998), axis=1),
            "polygons": self._polygons(node),
            "edits": len(self._applied),
            "ground": self._ground,
            "map": data_url(self._class_map(plot.members)),
            "command": self._command(),
        }

    def density(self, node: str, corner: tuple[float, float], side: float, shape: tuple[int, int]) -> Image.Image:
        """A node's plot in square bins, from an upper left corner. A bin has the colour of its pixels' classes."""
        plot, (rows, cols) = self._plot(node), shape
        col, row = (plot.x - corner[0]) / side, (corner[1] - plot.y) / side
        seen = (col >= 0) & (col < cols) & (row >= 0) & (row < rows)
        bins = row[seen].astype(int) * cols + col[seen].astype(int)
        colours = class_rgb(self._tree.classes()[plot.members[seen]])
        counts = np.bincount(bins, minlength=rows * cols)
        mean = np.stack([np.bincount(bins, c, rows * cols) for c in colours.T], -1) / np.maximum(counts, 1)[:, None]
        level = np.log(np.maximum(counts, 1)) / np.log(max(counts.max(), 2))
        lit = mean + (255 - mean) * 0.6 * level[:, None] ** 3  # the densest bins turn towards white
        pixels = np.column_stack([lit, np.where(counts > 0, 175 + 80 * level, 0)])
        return Image.fromarray(pixels.astype(np.uint8).reshape(rows, cols, 4))

    def _saved(self) -> list[Edit]:
        return list(read_polygons(self._file)) if self._file.exists() else []

    def _save(self, edits: list[Edit]) -> None:
        try:
            write_polygons(self._file, edits)
        except OSError as error:
            raise StoreError(f"Could not save the polygons in {self._file}: {error.strerror}.") from error

    def _current(self) -> Tree:
        edits = [edit for edit in self._saved() if edit.strip == self.start]
        if edits != self._applied:
            self._tree, self._applied = apply_edits(self._changes, self._automatic, edits), edits
        return self._tree

    def _plot(self, node: str) -> Polar:
        tree = self._current()
        if not self._plotted or self._plotted[:2] != (tree, node):
            self._plotted = (tree, node, polar(self._changes, tree, node))
        return self._plotted[2]

    def _polygons(self, node: str) -> tuple[Polygon, ...]:
        """Those that divide the node now: a later split above it has replaced the node, and them with it."""
        for edit in reversed(self._applied):
            if edit.action == "split" and f"{node}.".startswith(f"{edit.nodes[0]}."):
                return edit.polygons if edit.nodes[0] == node else ()
        return ()

    @cached_property
    def _ground(self) -> str:
        lines, samples = self._changes.shape
        window = range(self.start, self.start + lines, self._step), range(0, samples, self._step)
        return data_url(dimmed(Image.fromarray(read_window(self._run, "flight_rgb", *window))), quality=85)

    def _class_map(self, members: np.ndarray) -> Image.Image:
        """The node's pixels in full colour, and the other changes faint."""
        classes = self._tree.classes()
        alpha = np.where(classes > 0, 70, 0).astype(np.uint8)
        alpha[members] = 255
        classes, alpha = (self._changes.paint(values)[:: self._step, :: self._step] for values in (classes, alpha))
        return Image.fromarray(np.dstack([class_rgb(classes), alpha]))

    def _command(self) -> str | None:
        """The command that makes a run of these edits."""
        words = (self._run.summary() or {}).get("command")
        if not words:
            return None
        run = self._run.path.absolute()
        return shlex.join([*map(str, words), "--polygons", str(run / POLYGONS), "--out", f"{run}-guided"])
