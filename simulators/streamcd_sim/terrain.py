"""A synthetic countryside: fields and hedges, woods, a river with lakes, roads and villages."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from streamcd_sim.camera import Noise
from streamcd_sim.materials import GROUND, daylight, reflectance, scattering
from streamcd_sim.scene import Scene
from streamcd_sim.waves import waves

COVERS = ("unknown", "crop", "pasture", "soil", "forest", "town", "road", "water")

_FINE = 2  # painted cells along a pixel's side, so that pixels on an edge are mixed
_PARCEL = (34, 26)  # a field's usual size in pixels
_LOT = 8.5  # and a house's plot

# What grows in a field, the soil between, the share of the first, and the cover.
_FIELDS = (
    ("maize", "loam", 0.8, "crop"),
    ("maize", "peat", 0.55, "crop"),
    ("rape", "maize", 0.7, "crop"),
    ("grass", "stubble", 0.8, "pasture"),
    ("grass", "clay", 0.85, "pasture"),
    ("stubble", "loam", 0.75, "soil"),
    ("loam", "peat", 0.65, "soil"),
    ("clay", "sand", 0.75, "soil"),
)


def _materials(*names: str) -> np.ndarray:
    return np.array([GROUND.index(name) for name in names])


class _Canvas:
    """Each cell holds a mixture of two materials, a brightness, a height and a cover."""

    def __init__(self, rng: np.random.Generator, rows: int, cols: int) -> None:
        self.rng, self.shape = rng, (rows * _FINE, cols * _FINE)
        self.first, self.second, self.cover = np.zeros((3, *self.shape), np.uint8)
        self.share, self.brightness, self.height = np.zeros((3, *self.shape), np.float32)
        self.row, self.col = np.indices(self.shape, np.float32) / _FINE
        self.grain, self.patches = self.waves(0.8), self.waves(4)
        self._lots = rng.random((8, 61, 67), dtype=np.float32)

    def waves(self, pixels: float) -> np.ndarray:
        return waves(self.rng, self.shape, pixels * _FINE)

    def draw(self, number: int, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        """A uniform random value that is the same throughout cell (i, j) of some grid."""
        return self._lots[number, i.astype(int) % 61, j.astype(int) % 67]

    def paint(self, where: np.ndarray, cover: str, **layers: np.ndarray | float | str) -> None:
        defaults = {"second": layers["first"], "share": 1.0, "brightness": 1 + 0.03 * self.grain, "height": 0.0}
        for name, value in (defaults | layers | {"cover": COVERS.index(cover)}).items():
            values = GROUND.index(value) if isinstance(value, str) else value
            np.copyto(getattr(self, name), values, casting="unsafe", where=where)

    def pixels(self, layer: np.ndarray) -> np.ndarray:
        return layer.reshape(self.shape[0] // _FINE, _FINE, -1, _FINE).mean((1, 3))

    def weights(self) -> np.ndarray:
        """Each material's share of each pixel, through the blur of the optics."""
        rows, cols, count = self.shape[0] // _FINE, self.shape[1] // _FINE, len(GROUND)
        slot = (self.row.astype(int) * cols + self.col.astype(int)) * count
        share = np.clip(self.share, 0, 1)
        total = sum(
            np.bincount((slot + material).ravel(), (part * self.brightness).ravel(), rows * cols * count)
            for material, part in ((self.first, share), (self.second, 1 - share))
        )
        weights = np.reshape(total, (rows, cols, count)).astype(np.float32) / _FINE**2
        return ndimage.gaussian_filter(weights, (0.5, 0.5, 0), truncate=2.5)


def _fields(canvas: _Canvas, u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """Paint parcels in staggered rows; returns where hedges may grow."""
    i, along = np.divmod(u, _PARCEL[0])
    zero = np.zeros_like(i)
    width = _PARCEL[1] * (0.7 + 0.8 * canvas.draw(0, i, zero))
    j, across = np.divmod(v + 90 * canvas.draw(1, i, zero), width)
    kind = (canvas.draw(2, i, j) * len(_FIELDS)).astype(int)
    plants, soils, shares, covers = zip(*_FIELDS, strict=True)
    furrows = np.sin(np.where(canvas.draw(3, i, j) < 0.5, u, v) * (1.1 + canvas.draw(4, i, j)))
    share = np.take(shares, kind) + 0.3 * (canvas.draw(5, i, j) - 0.5)
    canvas.first[:], canvas.second[:] = _materials(*plants)[kind], _materials(*soils)[kind]
    canvas.share[:] = share + 0.07 * canvas.patches + 0.035 * canvas.grain + 0.04 * furrows
    canvas.brightness[:] = 0.85 + 0.3 * canvas.draw(6, i, j) + 0.03 * canvas.waves(1.5)
    canvas.cover[:] = np.take([COVERS.index(name) for name in covers], kind)
    canvas.paint((along < 1) | (across < 1), "pasture", first="grass", second="stubble", share=0.6 + 0.1 * canvas.grain)
    return ((along < 2.2) | (across < 2.2)) & (canvas.draw(7, i, j) < 0.3)


def _trees(canvas: _Canvas, where: np.ndarray, crowns: np.ndarray, cover: str) -> None:
    canvas.paint(
        where,
        cover,
        first="broadleaf",
        second="conifer",
        share=0.55 + 0.3 * canvas.patches + 0.1 * canvas.grain,
        brightness=np.clip(0.9 + 0.16 * crowns, 0.3, None),
        height=np.clip(2.8 + 0.5 * crowns, 1, 4),
    )


def _town(canvas: _Canvas, where: np.ndarray, u: np.ndarray, v: np.ndarray, crowns: np.ndarray) -> None:
    (i, along), (j, across) = np.divmod(u, _LOT), np.divmod(v, _LOT)
    paved = np.where(canvas.draw(0, i, j) < 0.3, 0.15, 0.85)
    canvas.paint(where, "town", first="grass", second="concrete", share=paved + 0.12 * canvas.grain)
    _trees(canvas, where & (crowns > 1.2), crowns, "town")
    house = (abs(along - 5.2) < 1.6 + 1.4 * canvas.draw(1, i, j)) & (abs(across - 5.2) < 1.6 + canvas.draw(3, i, j))
    roofs = _materials("tile", "tile", "tile", "slate", "slate", "concrete", "zinc")
    canvas.paint(
        where & house & (canvas.draw(4, i, j) < 0.85),
        "town",
        first=roofs[(canvas.draw(5, i, j) * len(roofs)).astype(int)],
        second="slate",
        share=0.75 + 0.25 * canvas.draw(7, i, j),
        brightness=np.where(across > 5.2, 1.1, 0.85) + 0.02 * canvas.grain,
        height=1.8 + 1.5 * canvas.draw(6, i, j),
    )
    _road(canvas, where & (((i % 2 == 0) & (along < 2)) | ((j % 3 == 0) & (across < 2))))


def _road(canvas: _Canvas, where: np.ndarray) -> None:
    canvas.paint(where, "road", first="asphalt", second="concrete", share=0.85 + 0.05 * canvas.patches)


def _water(canvas: _Canvas) -> None:
    """A winding river every few hundred pixels, which widens into lakes."""
    rng, (rows, cols) = canvas.rng, canvas.shape
    course = canvas.row - rng.uniform(0.55, 0.8) * min(rows / _FINE, 300) + 9 * canvas.waves(22)
    course += rng.uniform(-0.4, 0.4) * (canvas.col - cols / _FINE / 2)
    width = 3.5 + 7 * np.clip(canvas.waves(18), 0, None) + 0.3 * canvas.patches
    depth = width - abs((course + 170) % 340 - 170)
    canvas.paint(depth > -1.2, "soil", first="sand", second="grass", share=0.45 + 0.25 * canvas.patches)
    clear = np.clip(depth / 6, 0, 0.9) + 0.05 * canvas.patches
    canvas.paint(depth > 0, "water", first="deep water", second="silty water", share=clear)


def landscape(rows: int, cols: int, bands: int, *, seed: int | Sequence[int]) -> Scene:
    """A countryside at about 2 m a pixel, in counts, with bands spread evenly from 400 to 2450 nm."""
    if min(rows, cols, bands) < 1:
        raise ValueError(f"a landscape needs at least one row, column and band, not {rows} x {cols} x {bands}")
    rng = np.random.default_rng(seed)
    canvas = _Canvas(rng, rows, cols)
    angle = rng.uniform(0.15, 1.4)
    sin, cos = float(np.sin(angle)), float(np.cos(angle))
    u = cos * canvas.row + sin * canvas.col + 3 * canvas.waves(40) + rng.uniform(0, 500)
    v = cos * canvas.col - sin * canvas.row + 3 * canvas.waves(40) + rng.uniform(0, 500)

    hedges = _fields(canvas, u, v)
    crowns = canvas.waves(1.1)
    # Cut by rank, so that even a small scene has some of each.
    wild = canvas.waves(min(24, max(rows, cols) / 5)) + 0.06 * canvas.patches
    _trees(canvas, (wild > np.quantile(wild[::4, ::4], 0.8)) | (hedges & (crowns > -0.6)), crowns, "forest")
    _town(canvas, wild < np.quantile(wild[::4, ::4], 0.16), u, v, crowns)
    _water(canvas)
    _road(canvas, (u % (4 * _PARCEL[0]) < 2.8) | (v % (21 * _LOT) < 2.4))

    wavelengths = np.linspace(400, 2450, bands + 2)[1:-1] if bands < 16 else np.linspace(400, 2450, bands)
    white = daylight(wavelengths)
    return Scene(
        weights=canvas.weights(),
        spectra=np.array([reflectance(name, wavelengths) * white for name in GROUND], np.float32),
        wavelengths=wavelengths,
        white=white.astype(np.float32),
        haze=(0.035 * white * scattering(wavelengths)).astype(np.float32),
        noise=Noise(photon=np.linspace(0.08, 0.12, bands), electronic=np.linspace(3, 5, bands) ** 2),
        cover=canvas.cover[::_FINE, ::_FINE].copy(),
        heights=canvas.pixels(canvas.height),
        valid=np.ones((rows, cols), bool),
    )
