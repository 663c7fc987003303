"""Objects that are on the ground in one pass only."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, ndtr

from streamcd_sim.materials import MADE, reflectance
from streamcd_sim.scene import Scene

KINDS = ("arrived", "left", "sub-pixel", "camouflaged")

_BLUR = 0.4  # pixels; the optics and the pixel's own area
_GAP = 7  # pixels of ground between two objects, and between an object and the flight's edge


@dataclass(frozen=True, kw_only=True, eq=False)
class Implant:
    """A square object. One that `left` is in the reference; every other kind is in the flight."""

    id: int  # its label in the truth, from 1
    kind: str  # arrived, left, sub-pixel or camouflaged
    line: int  # the flight's pixel nearest to its centre
    sample: int
    row: float  # its centre in the reference
    col: float
    size: float  # its side in pixels
    fill: float  # the share of the ground that it hides within that square
    material: str
    spectrum: np.ndarray  # in the sun of the reference's day

    def coverage(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        """The share that the object takes of the pixels at these places."""

        def across(offset: np.ndarray) -> np.ndarray:
            return ndtr((offset + self.size / 2) / _BLUR) - ndtr((offset - self.size / 2) / _BLUR)

        return self.fill * across(rows - self.row) * across(cols - self.col)

    def near(self, rows: np.ndarray, cols: np.ndarray) -> tuple[np.ndarray, ...]:
        """Indices of the places that the object can touch."""
        reach = self.size / 2 + 4 * _BLUR
        return np.nonzero((abs(rows - self.row) < reach) & (abs(cols - self.col) < reach))


def _material(rng: np.random.Generator, scene: Scene, ground: np.ndarray, made: float) -> tuple[str, np.ndarray]:
    """A made material, or one from elsewhere in the scene that is unlike this ground: its name and spectrum."""
    if rng.random() < made:
        name = MADE[rng.integers(len(MADE))]
        return name, (reflectance(name, scene.wavelengths) * scene.white).astype(np.float32)
    others = scene.weights[tuple(rng.integers(scene.valid.shape, size=(64, 2)).T)] @ scene.spectra
    likeness = others @ ground / np.maximum(np.linalg.norm(others, axis=1), 1e-30)
    return "other ground", others[np.argsort(likeness)[rng.integers(20)]]


def scatter(
    rng: np.random.Generator,
    scene: Scene,
    rows: np.ndarray,
    cols: np.ndarray,
    clear: np.ndarray,
    kinds: Sequence[str],
    sizes: tuple[float, float],
    fill: tuple[float, float],
    made: float,
) -> list[Implant]:
    """One object of each of `kinds`, apart from each other, on ground that the flight sees where `clear`."""
    if unknown := set(kinds) - set(KINDS):
        raise ValueError(f"there is no kind of object {unknown.pop()!r}; choose from {', '.join(KINDS)}")
    free = clear.copy()
    free[[0, -1]] = free[:, [0, -1]] = False
    implants = []
    for number, kind in enumerate(kinds, 1):
        size = rng.uniform(0.6, 0.95) if kind == "sub-pixel" else rng.uniform(*sizes)
        reach = int(size / 2 + _GAP)
        for line, sample in rng.integers(free.shape, size=(2000, 2)):
            if free[max(line - reach, 0) : line + reach + 1, max(sample - reach, 0) : sample + reach + 1].all():
                break
        else:
            raise ValueError(
                f"only {number - 1} of {len(kinds)} objects fit in a flight of {free.shape[0]} x {free.shape[1]} "
                "pixels; ask for fewer or smaller ones, or use a larger scene"
            )
        half = int(size / 2 + 1)
        free[line - half : line + half + 1, sample - half : sample + half + 1] = False
        row, col = rows[line, sample], cols[line, sample]
        shift, share = rng.uniform(-0.4, 0.4, 2), 1.0 if kind == "sub-pixel" else rng.uniform(*fill)
        material, spectrum = _material(rng, scene, scene.weights[round(row), round(col)] @ scene.spectra, made)
        implant = Implant(
            id=number,
            kind=kind,
            line=int(line),
            sample=int(sample),
            row=float(row + shift[0]),
            col=float(col + shift[1]),
            size=size,
            fill=share,
            material=material,
            spectrum=spectrum,
        )
        implants.append(implant)
    return implants


def lay(implants: Sequence[Implant], scene: Scene, image: np.ndarray, rows: np.ndarray, cols: np.ndarray) -> None:
    """Mix objects into sunlit (..., bands), whose pixels lie at `rows` and `cols`, in place."""
    for implant in implants:
        near = implant.near(rows, cols)
        share = implant.coverage(rows[near], cols[near])[:, None]
        if implant.kind == "camouflaged":  # the ground's own colours to the eye, and its material beyond
            share = share * expit((scene.wavelengths - 740) / 12)
        image[near] += share * (implant.spectrum - image[near])


def label(implants: Sequence[Implant], rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
    """Each object's id where it covers at least 40% as much as in its fullest pixel; 0 elsewhere."""
    truth = np.zeros(rows.shape, np.uint16)
    for implant in implants:
        near = implant.near(rows, cols)
        coverage = implant.coverage(rows[near], cols[near])
        truth[near] = np.where(coverage >= 0.4 * coverage.max(initial=0), implant.id, truth[near])
    return truth
