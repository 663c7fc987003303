"""What every method starts with and ends with: usable pixels and bands, normalised, and a result on the full grid."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, TypedDict

import numpy as np

from streamcd.errors import InputError
from streamcd.strips.changes import Changes
from streamcd.strips.moments import principal_axes, spread, thin
from streamcd.strips.normalise import Normalisation, fit_normalisation
from streamcd.strips.result import ChangeMap

_AXES = 12  # kept of a change vector
_FEWEST_TO_FIT = 16  # pixels
_FILL = 1e18  # a value this large stands for no data


class PairOptions(TypedDict, total=False):
    """Options of every method."""

    normalise: bool | Normalisation
    """Bring the later image into the light of the earlier one (the default), or apply one fitted elsewhere."""
    bands: Sequence[int] | None
    """Use only these bands, counted from 0."""
    threshold: float | None
    """Change is a score above this, in place of the method's own decision."""
    mask: np.ndarray | None
    """(lines, samples): the changed pixels, in place of any threshold."""
    expand: Callable[[np.ndarray], np.ndarray] | None
    """Turns (n, k) components into (n, bands) spectra, if the images hold components."""


class Pair:
    """Two images as rows of the pixels that have data in both. `before` and `after` are float32 (pixels, bands)."""

    def __init__(
        self,
        before: np.ndarray,
        after: np.ndarray,
        *,
        normalise: bool | Normalisation = True,
        bands: Sequence[int] | None = None,
        threshold: float | None = None,
        mask: np.ndarray | None = None,
        expand: Callable[[np.ndarray], np.ndarray] | None = None,
    ) -> None:
        before, after = _as_cube(before), _as_cube(after)
        if before.shape != after.shape:
            raise InputError(
                f"The images have the shapes {before.shape} and {after.shape}. "
                "Give a registered pair of the same (lines, samples, bands)."
            )
        if threshold is not None and not np.isfinite(threshold):
            raise InputError(f"threshold = {threshold}: give a finite score.")
        self.threshold = threshold
        self.shape: tuple[int, int] = before.shape[:2]
        self._cubes, self._expand = (before, after), expand
        count = before.shape[2]
        self.bands, self.valid = _usable(before, after, np.arange(count) if bands is None else _listed(bands, count))
        self.pixels = np.flatnonzero(self.valid)
        self.before, self.after = self._rows(before), self._rows(after)
        if _coarsely_counted(thin(self.before, 500), thin(self.after, 500)):
            # Most differences would be exactly 0, and a single count would look like change.
            self.after = self.after + np.random.default_rng(0).triangular(-1, 0, 1, self.after.shape).astype(np.float32)
        self.given = None if mask is None else self.rows(mask, "mask") > 0
        self.normalisation = self._fit() if normalise is True else normalise or None
        if self.normalisation is not None:
            self.after = self.after * self.normalisation.gain[self.bands]
            self.after += self.normalisation.offset[self.bands]

    def rows(self, image: np.ndarray, name: str) -> np.ndarray:
        """A map's values at the pixels in use."""
        if np.shape(image) != self.shape:
            raise InputError(
                f"The {name} has shape {np.shape(image)}, but the images have {self.shape}. Give one as large."
            )
        return np.asarray(image)[self.valid]

    def image(self, rows: np.ndarray, fill: float = 0) -> np.ndarray:
        """Values of the pixels in use, back on the grid."""
        image = np.full(self.shape + rows.shape[1:], fill, rows.dtype)
        image[self.valid] = rows
        return image

    @cached_property
    def precision(self) -> float:
        """Differences below this are rounding error."""
        level = max(float(np.abs(thin(image, 2000)).mean()) if image.size else 0 for image in (self.before, self.after))
        return 1e-4 * level or 1e-6

    @cached_property
    def noise(self) -> np.ndarray:
        """Each band's spread of differences where nothing changed."""
        return self.spread(np.arange(len(self.pixels)) if self.given is None else np.flatnonzero(~self.given))

    def spread(self, rows: np.ndarray) -> np.ndarray:
        """Each band's robust spread of differences over some pixels; a hundredth of the signal if they are too few."""
        if len(rows) < _FEWEST_TO_FIT:
            return np.full(len(self.bands), 100 * self.precision, np.float32)
        found = spread(self.after[thin(rows, 4000)] - self.before[thin(rows, 4000)])
        return np.maximum(found, max(0.05 * np.median(found), self.precision))

    def rounding(self) -> float:
        """The change magnitude that rounding error can reach."""
        return self.precision * len(self.bands) ** 0.5

    def magnitude(self) -> np.ndarray:
        """The length of each spectral change vector."""
        difference = self.after - self.before
        return np.sqrt(np.einsum("ij,ij->i", difference, difference))

    def spectra(self, rows: np.ndarray, *, used_only: bool = False) -> np.ndarray:
        """float32 (n, 2, bands): before and after at some of the pixels in use; in every band, unless `used_only`."""
        if used_only and self._expand is None:
            return np.stack([self.before[rows], self.after[rows]], axis=1)
        where = np.divmod(self.pixels[rows], self.shape[1])
        before, after = (cube[where] for cube in self._cubes)
        if self.normalisation is not None:
            after = after * self.normalisation.gain + self.normalisation.offset
        if self._expand is not None:
            before, after = self._expand(before), self._expand(after)
        return np.stack([before, after], axis=1).astype(np.float32, copy=False)

    def changes(self, changed: np.ndarray) -> Changes:
        """The pixels marked in `changed`, with each band in units of its noise."""
        if not changed.any():
            return Changes(shape=self.shape, pixels=self.pixels[changed], vectors=np.zeros((0, 1), np.float32))
        vectors = (self.after[changed] - self.before[changed]) / self.noise
        axes = principal_axes(thin(vectors, 4000), centre=False)[1][:, :_AXES].astype(np.float32)
        return Changes(shape=self.shape, pixels=self.pixels[changed], vectors=vectors @ axes)

    def stack(self, rows: np.ndarray) -> np.ndarray:
        """float32 (n, 2 * bands): both spectra of some of the pixels in use, in units of the noise."""
        return np.hstack([self.before[rows] / self.noise, self.after[rows] / self.noise])

    def result(self, score: np.ndarray, classes: np.ndarray, **extras: Any) -> ChangeMap:
        """The change map for one score and one class a pixel in use."""
        before, after = {}, {}
        for number in np.flatnonzero(np.bincount(classes)[1:]) + 1:
            spectra = self.spectra(thin(np.flatnonzero(classes == number), 20_000))
            known = np.abs(spectra) < _FILL
            with np.errstate(invalid="ignore"):
                means = spectra.sum(0, float, where=known) / known.sum(0)
            before[int(number)], after[int(number)] = (tuple(mean.tolist()) for mean in means)
        return ChangeMap(
            score=self.image(score.astype(np.float32), np.nan),
            mask=self.image((classes > 0).astype(np.uint8)),
            classes=self.image(classes.astype(np.uint16)),
            before=before,
            after=after,
            **extras,
        )

    def _rows(self, cube: np.ndarray) -> np.ndarray:
        rows = cube.reshape(self.valid.size, cube.shape[2]) if self.valid.all() else cube[self.valid]
        return rows if len(self.bands) == cube.shape[2] else rows[:, self.bands]

    def _fit(self) -> Normalisation | None:
        """Over every band with data, chosen or not, so that all of a class's spectrum is in the same units."""
        pixels = self.pixels if self.given is None else self.pixels[~self.given]
        if len(pixels) < _FEWEST_TO_FIT:
            return None
        where = np.divmod(thin(pixels, 12_000), self.shape[1])
        return fit_normalisation(*(np.where(np.abs(cube[where]) < _FILL, cube[where], np.nan) for cube in self._cubes))


def _as_cube(image: np.ndarray) -> np.ndarray:
    if np.ndim(image) not in (2, 3) or np.asarray(image).dtype.kind not in "buif":
        raise InputError(
            f"An image has shape {np.shape(image)} and type {np.asarray(image).dtype}. "
            "Give real numbers as (lines, samples, bands)."
        )
    with np.errstate(over="ignore"):
        cube = np.ma.filled(image.astype(np.float32), np.nan) if np.ma.isMA(image) else np.asarray(image, np.float32)
    return np.atleast_3d(cube)


def _coarsely_counted(before: np.ndarray, after: np.ndarray) -> bool:
    """Whether (pixels, bands) hold whole counts, with noise of less than one."""
    if not before.size or (before % 1).any() or (after % 1).any():
        return False
    steps = np.abs(after - before - np.median(after - before, 0))
    return bool((steps == 0).mean() > 0.4 and (steps == 1).mean() > (steps > 1).mean())


def _listed(bands: Sequence[int], count: int) -> np.ndarray:
    listed = np.unique(bands)
    if not len(listed) or listed.dtype.kind not in "iu" or listed[0] < 0 or listed[-1] >= count:
        raise InputError(f"bands = {list(bands)}: give one or more whole numbers from 0 to {count - 1}.")
    return listed


def _usable(before: np.ndarray, after: np.ndarray, bands: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The bands that most pixels have, less dead ones, and the (lines, samples) of the pixels that have them all."""
    valid: np.ndarray = np.full(before.shape[:2], len(bands) > 0)
    if not all(image.min(initial=0) > -_FILL and image.max(initial=0) < _FILL for image in (before, after)):
        known = (before > -_FILL) & (before < _FILL) & (after > -_FILL) & (after < _FILL)
        known = known if len(bands) == known.shape[2] else known[..., bands]
        counts = np.count_nonzero(known[known.any(-1)], axis=0)
        kept = counts >= 0.9 * counts.max()
        bands, valid = bands[kept], np.asarray((known if kept.all() else known[..., kept]).all(-1))
    if valid.sum() >= _FEWEST_TO_FIT:
        where = np.divmod(thin(np.flatnonzero(valid), 500), valid.shape[1])
        x, y = before[where][:, bands], after[where][:, bands]
        dead = ((np.ptp(x, 0) == 0) & (spread(y) > 0)) | ((np.ptp(y, 0) == 0) & (spread(x) > 0))
        if ((np.ptp(x, 0) > 0) & (np.ptp(y, 0) > 0)).any():
            bands = bands[~dead]
    return bands, valid
