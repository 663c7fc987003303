"""Two passes over one scene, with everything that differs between them known."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle, islice

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from streamcd_sim import weather
from streamcd_sim.camera import Faults, Noise, damage, expose
from streamcd_sim.implants import KINDS, Implant, label, lay, scatter
from streamcd_sim.motion import FOV, Motion, fly, footprint, hold_grid, relief
from streamcd_sim.scene import Scene, denoise

_PIXEL, _EAST, _NORTH = 2.0, 600_000.0, 5_300_000.0  # metres, in UTM zone 32 north


@dataclass(frozen=True, kw_only=True, eq=False)
class Revisit:
    """A reference, a later flight and the truth."""

    reference: np.ndarray  # float32 (rows, cols, bands)
    flight: np.ndarray  # float32 (lines, samples, bands)
    truth: np.ndarray  # uint16 (lines, samples): an object's id, or 0
    objects: tuple[Implant, ...]
    rows: np.ndarray  # (lines, samples): where each pixel of the flight truly lies in the reference
    cols: np.ndarray
    cover: np.ndarray  # uint8 (lines, samples): an index into COVERS
    wavelengths: tuple[float, ...]  # nanometres
    noise: Noise  # of both images
    igm: np.ndarray  # float64 (lines, samples, 2): map x and y, as the navigation believes them
    poses: np.ndarray  # the same as (lines, 6): x, y, height in metres; roll, pitch, heading in degrees
    fov: float = FOV  # degrees; the first sample looks to the right of the track
    transform: tuple[float, float, float, float, float, float] = (_PIXEL, 0.0, _EAST, 0.0, -_PIXEL, _NORTH)
    crs: str = "EPSG:32632"  # with `transform`, the reference's grid as rasterio states it


def _sample(layer: np.ndarray, rows: np.ndarray, cols: np.ndarray, order: int) -> np.ndarray:
    return ndimage.map_coordinates(layer, [rows, cols], order=order, mode="reflect")


def _on_map(rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
    return np.stack([_EAST + _PIXEL * (cols + 0.5), _NORTH - _PIXEL * (rows + 0.5)], axis=-1)


def _navigate(poses: np.ndarray, samples: int, faults: Faults) -> tuple[np.ndarray, np.ndarray]:
    """The IGM and the poses on the map, as a navigation system with these faults logs them."""
    logged = poses.copy()
    logged[:, :2] += faults.navigation_bias + np.outer(np.linspace(0, 1, len(poses)), faults.navigation_drift)
    igm = _on_map(*footprint(logged, samples))
    return igm, np.column_stack([_on_map(logged[:, 0], logged[:, 1]), _PIXEL * logged[:, 2], logged[:, 3:]])


def _in_view(scene: Scene, rows: np.ndarray, cols: np.ndarray, faults: Faults) -> np.ndarray:
    """Where both passes see the ground."""
    clear = ndimage.map_coordinates(scene.valid, [rows, cols], order=0, cval=False)
    for start, stop in (*faults.outages, *faults.clouds):
        clear[start:stop] = False
    clear[:, list(faults.dead_columns)] = False
    return clear


def revisit(
    scene: Scene | ArrayLike,
    *,
    seed: int | Sequence[int],
    objects: int | None = None,
    kinds: Sequence[str] = KINDS,
    sizes: tuple[float, float] = (2, 5),
    fill: tuple[float, float] = (0.7, 1.0),
    made: float = 0.5,
    light: float = 1.0,
    shadows: float = 1.0,
    noise: float = 1.0,
    stripes: float = 0.003,
    misregistration: float = 0.2,
    motion: Motion | None = None,
    faults: Faults | None = None,
    wavelengths: ArrayLike | None = None,
) -> Revisit:
    """Fly again over a landscape, or over a real (rows, cols, bands) cube with its `wavelengths`, denoised first.

    objects: how many, taking `kinds` in turn; unset, one for about 2,000 pixels and at most 24.
    sizes, fill: the ranges of their sides in pixels, and of the share of the ground that they hide.
    made: the share of them in materials foreign to the scene; the others are of its own.
    light, shadows, noise: how much the light differs, shadows move and the camera hisses; 0 is none, 1 usual.
    stripes: the spread of the gains of the flight's detector elements.
    misregistration: the spread, in pixels along each axis, of shifts that the navigation does not know.
    motion: unset, line i lies on row i.
    """
    ground = scene if isinstance(scene, Scene) else denoise(scene, wavelengths)
    faults = faults or Faults()
    # A stream each, so that turning one effect off leaves the others as they were.
    path, things, sky, shade, camera = np.random.default_rng(seed).spawn(5)
    shape = ground.valid.shape
    poses, samples = fly(path, motion, shape) if motion else (hold_grid(shape), shape[1])
    rows, cols = np.round(footprint(poses, samples), 9) + relief(path, (len(poses), samples), misregistration)

    clear = _in_view(ground, rows, cols, faults)
    if objects is None:
        objects = min(round(np.count_nonzero(clear) / max(2000, 3 * (sizes[1] + 14) ** 2)), 24)
    implants = scatter(things, ground, rows, cols, clear, list(islice(cycle(kinds), objects)), sizes, fill, made)

    reference = ground.weights @ ground.spectra
    lay([item for item in implants if item.kind == "left"], ground, reference, *np.indices(shape))
    reference = ground.shade(reference, ground.shadow()) + ground.haze
    reference[~ground.valid] = np.nan

    layers = np.moveaxis(ground.weights, -1, 0)
    flight = np.stack([_sample(layer, rows, cols, 3) for layer in layers], axis=-1) @ ground.spectra
    lay([item for item in implants if item.kind != "left"], ground, flight, rows, cols)
    shadow = ground.shadow(12 * shadows) if ground.heights.any() else shadows * weather.stray_shadows(shade, shape)
    ground.shade(flight, _sample(shadow, rows, cols, 3))
    weather.relight(sky, ground, flight, light)
    for start, stop in faults.clouds:
        weather.overcast(sky, ground, flight, start, stop)
    flight[~_sample(ground.valid, rows, cols, 0)] = np.nan

    hiss = Noise(photon=noise**2 * ground.noise.photon, electronic=noise**2 * ground.noise.electronic)
    expose(camera, reference, hiss)
    damage(expose(camera, flight, hiss, stripes), faults)
    igm, logged = _navigate(poses, samples, faults)
    return Revisit(
        reference=reference,
        flight=flight,
        truth=label(implants, rows, cols),
        objects=tuple(implants),
        rows=rows,
        cols=cols,
        cover=_sample(ground.cover, rows, cols, 0),
        wavelengths=tuple(ground.wavelengths.tolist()),
        noise=hiss,
        igm=igm,
        poses=logged,
    )
