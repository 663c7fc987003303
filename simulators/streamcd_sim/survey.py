"""Flights and references of any size, made a few lines at a time."""

from functools import lru_cache

import numpy as np

from streamcd_sim.materials import MADE, reflectance
from streamcd_sim.terrain import landscape
from streamcd_sim.weather import other_day

_TILE = 256
_OBJECT = 3  # pixels across


class Survey:
    """A mosaic of landscapes, no two alike, and a flight whose line i lies on row i, both as uint16 counts.

    The flight has other light, fresh noise and one new object in each tile of 256 x 256 pixels. A line depends
    only on its index and the seed, and memory on the width alone. Noise comes from a pool, which is many times
    faster than drawing it. Read in order: one row of tiles is kept.
    """

    def __init__(self, rows: int, cols: int, bands: int, *, seed: int) -> None:
        self.shape, self._seed = (rows, cols, bands), seed
        scene = landscape(1, 1, bands, seed=seed)
        self.wavelengths = tuple(scene.wavelengths.tolist())
        self.noise = scene.noise
        rng = np.random.default_rng(seed)
        sunlit = np.vstack([scene.spectra, reflectance(MADE[0], scene.wavelengths) * scene.white])
        gain, haze = other_day(rng, scene)
        pedestal = 50  # keeps the noise of dark bands above 0
        self._spectra = [
            np.vstack([sunlit * day_gain, day_haze + pedestal]).astype(np.float32)
            for day_gain, day_haze in ((1, scene.haze), (gain, haze))
        ]
        self._pool = rng.standard_normal(cols * bands + 2**21, dtype=np.float32)
        self._tiles = lru_cache(maxsize=1)(self._make_tiles)

    def reference(self, start: int, stop: int) -> np.ndarray:
        """Rows `start` to `stop`: (n, cols, bands)."""
        return self._render(0, start, stop, self.shape[1])

    def flight(self, start: int, stop: int, *, samples: int | None = None) -> np.ndarray:
        """Lines `start` to `stop`: (n, samples, bands), over the first `samples` columns or over all."""
        return self._render(1, start, stop, min(samples or self.shape[1], self.shape[1]))

    def objects(self) -> list[tuple[int, int]]:
        """The line and sample of each new object's centre."""
        rows, cols, _ = self.shape
        places = (self._place(i, j) for i in range(-(-rows // _TILE)) for j in range(-(-cols // _TILE)))
        return [(row, col) for row, col in places if row < rows and col < cols]

    def _place(self, i: int, j: int) -> tuple[int, int]:
        row, col = np.random.default_rng([self._seed, i, j, 1]).integers(16, _TILE - 16, 2)
        return i * _TILE + int(row), j * _TILE + int(col)

    def _make_tiles(self, i: int) -> np.ndarray:
        """Weights of one row of tiles: the ground's materials, then the objects' (still 0), then the air's."""
        cols = self.shape[1]
        weights = np.zeros((_TILE, cols, len(self._spectra[0])), np.float32)
        for j, left in enumerate(range(0, cols, _TILE)):
            tile = landscape(_TILE, min(_TILE, cols - left), 1, seed=[self._seed, i, j])
            weights[:, left : left + _TILE, :-2] = tile.shade(tile.weights, tile.shadow())
        weights[..., -1] = 1
        return weights

    def _render(self, day: int, start: int, stop: int, samples: int) -> np.ndarray:
        indices = range(self.shape[0])[start:stop]
        lines = np.empty((len(indices), samples, self.shape[2]), np.uint16)
        places: dict[int, list[tuple[int, int]]] = {}
        for line, index in zip(lines, indices, strict=True):
            i = index // _TILE
            weights = self._tiles(i)[index % _TILE, :samples].copy()
            if day and i not in places:
                places[i] = [self._place(i, j) for j in range(-(-samples // _TILE))]
            for row, col in places.get(i, ()):
                if abs(index - row) <= _OBJECT // 2:
                    hidden = weights[col - _OBJECT // 2 : col + _OBJECT // 2 + 1]
                    hidden[:, :-2], hidden[:, -2] = 0, 1
            signal = weights @ self._spectra[day]
            offset = np.random.default_rng([self._seed, day, index]).integers(2**21)
            hiss = np.sqrt(self.noise.variance(signal))
            hiss *= self._pool[offset : offset + signal.size].reshape(signal.shape)
            np.add(signal, hiss, out=line, casting="unsafe")
        return lines
