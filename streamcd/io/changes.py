"""Change vectors and automatic trees kept in a run, so that S2CVA can be redone without the images.

RUN/changes/<first line>.npz holds one strip; a pair that was compared whole is the one strip 0.
RUN/polygons.json holds the edits that were applied, or that the explorer saved.
"""

import zipfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from streamcd.errors import InputError, StoreError
from streamcd.strips.changes import Changes
from streamcd.strips.polygons import Edit, format_edits, parse_edits
from streamcd.strips.tree import Tree

VERSION = 1
POLYGONS = "polygons.json"


def _path(run: str | Path, start: int) -> Path:
    return Path(run) / "changes" / f"{start:09d}.npz"


def write_changes(run: str | Path, start: int, changes: Changes, tree: Tree) -> None:
    """Keep the changes of the strip whose first line is `start`, and their tree before any edit."""
    path = _path(run, start)
    path.parent.mkdir(exist_ok=True)
    partial = path.with_suffix(".partial")
    with partial.open("wb") as file:
        np.savez(
            file,
            version=VERSION,
            shape=changes.shape,
            pixels=changes.pixels,
            vectors=changes.vectors,
            leaves=tree.leaves,
            labels=tree.labels,
            leaf_of=tree.leaf_of,
        )
    partial.replace(path)


def list_changes(run: str | Path) -> list[int]:
    """First lines of the strips that can be explored, ascending; empty if the run's method has no tree."""
    return sorted(int(path.stem) for path in _path(run, 0).parent.glob("*.npz") if path.stem.isdecimal())


def read_changes(run: str | Path, start: int = 0) -> tuple[Changes, Tree]:
    """One strip's changes and automatic tree. Its maps begin at line `start` of the run."""
    path = _path(run, start)
    if not path.is_file():
        raise InputError(f"{run} holds no change vectors from line {start}. Make them with `--method s2cva`.")
    try:
        with path.open("rb") as file, np.load(file) as stored:
            if stored["version"] > VERSION:
                raise InputError(
                    f"{path} has format version {stored['version']}, newer than {VERSION}. Upgrade streamcd."
                )
            changes = Changes(shape=tuple(stored["shape"].tolist()), pixels=stored["pixels"], vectors=stored["vectors"])
            leaves, labels = (tuple(stored[name].tolist()) for name in ("leaves", "labels"))
            return changes, Tree(leaves=leaves, labels=labels, leaf_of=stored["leaf_of"])
    except InputError:
        raise
    except (ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise StoreError(f"{path} is damaged ({error}). Run the comparison again.") from None


def read_polygons(path: str | Path) -> tuple[Edit, ...]:
    """The edits in a polygons file."""
    if not Path(path).is_file():
        raise InputError(f"There is no polygons file {path}. The S2CVA explorer saves one as {POLYGONS} in its run.")
    return parse_edits(Path(path).read_bytes(), str(path))


def write_polygons(path: str | Path, edits: Sequence[Edit]) -> None:
    """Replace a polygons file in one step."""
    partial = Path(path).with_suffix(".partial")
    partial.write_text(format_edits(edits), encoding="utf-8")
    partial.replace(path)
