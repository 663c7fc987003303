"""A prepared reference as one flight sees it: through a subspace that suits the flight's bands and settings."""

from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np

from streamcd.align.ground import Ground, overview_channels
from streamcd.errors import InputError
from streamcd.io.reference import Reference
from streamcd.radiometry.bands import physical
from streamcd.radiometry.noise import NoiseModel
from streamcd.radiometry.reduce import Reducer
from streamcd.radiometry.subspace import SHAPING, Subspace
from streamcd.settings import Settings

_FEW = 2048  # pixels, enough for levels and colours


class Site:
    """Holds the reference's sample and stored subspace, and the thread that reads tiles ahead."""

    def __init__(self, reference: Reference, settings: Settings) -> None:
        if settings.align == "geo" and not reference.georeference:
            raise InputError(
                "The reference has no place on the map, which --align geo needs. "
                "Build it from a georeferenced cube, or use --align track."
            )
        self.reference, self._settings = reference, settings
        self.sample = reference.read("sample")
        shaping = reference.settings
        self._stored = Subspace(
            reference.read("mix"),
            NoiseModel(*reference.read("noise")),
            shaping["whiten"],
            reference.read("mean"),
            None if shaping["components"] == "all" else reference.read("basis"),
        )
        self.usable = self._stored.used
        present = np.isfinite(self.sample)
        self.mean = self.sample.sum(0, dtype=float, where=present) / np.maximum(present.sum(0), 1)
        complete = np.flatnonzero((present | ~self.usable).all(1))
        self._complete = self.sample[complete[:: len(complete) // _FEW + 1]]
        self._reader = ThreadPoolExecutor(1, "streamcd-tiles")

    def view(self, used: np.ndarray) -> tuple[Subspace, Ground]:
        """The subspace on these bands, and the ground in it: as stored if that fits, or else reduced as it is read."""
        reference, settings, subspace = self.reference, self._settings, self._stored
        read = reference.reduced_tile
        if (used != self.usable).any() or reference.settings != settings.model_dump(include=set(SHAPING)):
            subspace = Subspace.fit(self.sample, used, settings)
            reduce = Reducer(subspace, settings, reference.sensor)

            def read(row: int, col: int) -> np.ndarray:
                tile = reference.band_tile(row, col)
                return reduce(tile.reshape(-1, tile.shape[2])).reshape(*tile.shape[:2], -1)

        shape, overview = (*reference.shape[:2], subspace.channels), cache(lambda: self._overview(subspace))
        budget, banded, submit = settings.cache_mb * 2**20, subspace.banded, self._reader.submit
        ground = Ground(shape, subspace.components, read, overview, banded=banded, cache_bytes=budget, submit=submit)
        return subspace, ground

    def model_bands(self, subspace: Subspace) -> np.ndarray:
        """Some of the sample's complete pixels in a subspace's bands."""
        return subspace.mixed(self._complete)

    def spectrum(self, row: float, col: float) -> np.ndarray:
        """The physical values of the nearest pixel; the reference's mean stands in for any that is missing."""
        values = physical(self.reference.spectrum(round(row), round(col))[None], self.reference.sensor)[0]
        return np.where(np.isnan(values), self.mean, values)

    def close(self) -> None:
        self._reader.shutdown(cancel_futures=True)

    def _overview(self, subspace: Subspace) -> tuple[np.ndarray, int]:
        """The stored overview, carried into another subspace by regression on the sample."""
        overview = self.reference.read("overview")
        if subspace is not self._stored:
            old, new = (
                space.project(self.model_bands(space))[:, overview_channels(space.components, banded=space.banded)]
                for space in (self._stored, subspace)
            )
            slopes = np.linalg.lstsq(old - old.mean(0), new)[0]
            overview = ((overview - old.mean(0)) @ slopes + new.mean(0)).astype(np.float32)
        return overview, self.reference.overview_factor
