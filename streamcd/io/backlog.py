"""Strips that wait on disk for the worker process, and its answers. Nothing here outlives a finished flight."""

import dataclasses
import hashlib
import zipfile
from pathlib import Path

import numpy as np

from streamcd.radiometry.subspace import Expansion
from streamcd.strips.evidence import Evidence

Spectra = dict[int, tuple[float, ...]]


class Backlog:
    """A folder of arrays. A strip is named after its content, so an answer left by a killed flight is still right."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def write_expansion(self, expand: Expansion) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        self._save("expansion", dataclasses.asdict(expand))

    def read_expansion(self) -> Expansion:
        return Expansion(**self._load("expansion"))

    def write_strip(self, start: int, evidence: Evidence) -> str:
        """Returns the strip's name."""
        arrays = {name: np.asarray(value) for name, value in vars(evidence).items()}
        digest = hashlib.sha256()
        for array in arrays.values():
            digest.update(array.data)
        name = f"{start}-{digest.hexdigest()[:16]}"
        self._save(name, arrays)
        return name

    def read_strip(self, name: str) -> Evidence:
        arrays = self._load(name)
        return Evidence(shape=tuple(arrays.pop("shape").tolist()), **arrays)

    def drop_strip(self, name: str) -> None:
        (self.folder / f"{name}.npz").unlink(missing_ok=True)

    def write_answer(self, name: str, method: str, classes: np.ndarray, before: Spectra, after: Spectra) -> None:
        pixels = np.flatnonzero(classes)
        spectra = np.array([(before[number], after[number]) for number in before])
        arrays = {"shape": np.array(classes.shape), "pixels": pixels, "classes": classes.flat[pixels]}
        self._save(f"{name}-{method}", arrays | {"numbers": np.array(list(before)), "spectra": spectra})

    def read_answer(self, name: str, method: str) -> tuple[np.ndarray, Spectra, Spectra] | None:
        """The class map and each class's spectra, or None if there is no whole answer."""
        try:
            arrays = self._load(f"{name}-{method}")
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            return None
        classes = np.zeros(arrays["shape"], np.uint16)
        classes.flat[arrays["pixels"]] = arrays["classes"]
        pairs = dict(zip(arrays["numbers"].tolist(), arrays["spectra"].tolist(), strict=True))
        before, after = ({number: tuple(pair[side]) for number, pair in pairs.items()} for side in (0, 1))
        return classes, before, after

    def _save(self, name: str, arrays: dict[str, np.ndarray]) -> None:
        np.savez(self.folder / f"{name}.npz", **arrays)  # type: ignore[arg-type]

    def _load(self, name: str) -> dict[str, np.ndarray]:
        with (self.folder / f"{name}.npz").open("rb") as file, np.load(file) as stored:
            return dict(stored)
