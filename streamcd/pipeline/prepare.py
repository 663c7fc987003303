"""Prepare a reference from a cube, a few rows at a time."""

import contextlib
import hashlib
import shutil
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from streamcd.align.ground import overview_factor, shrink
from streamcd.errors import InputError, StoreError
from streamcd.io.cube import Cube, open_cube
from streamcd.io.reference import BAND_ROWS, TILE, ReferenceWriter, is_reference
from streamcd.radiometry.bands import live_bands, physical, without_spikes
from streamcd.radiometry.reduce import Reducer
from streamcd.radiometry.subspace import SHAPING, Subspace
from streamcd.settings import Settings

TEMPORARY = "streamcd-reference-"  # how the folder of a reference prepared on the spot begins
_SAMPLE = 16_384  # pixels, from which noise and subspace are fitted
_SAMPLE_ROWS = 192


def build_reference(
    cube: str | Path | np.ndarray | Cube,
    path: str | Path,
    settings: Settings | None = None,
    *,
    overwrite: bool = False,
    progress: Callable[[int, int], object] | None = None,
) -> None:
    """Store a cube at `path` with its noise model and reduced form. `progress` gets the rows done and their total.

    Flights with other settings can use the store too, but must then reduce each tile as they reach it.
    """
    path = Path(path)
    if path.exists() and not is_reference(path) and not (path.is_dir() and not any(path.iterdir())):
        raise InputError(f"{path} exists and is not a reference, so it is left alone. Choose another name.")
    if is_reference(path) and not overwrite:
        raise InputError(f"{path} already holds a reference. Choose another name, or use --overwrite.")
    with contextlib.ExitStack() as stack:
        source = stack.enter_context(open_cube(cube)) if isinstance(cube, str | Path | np.ndarray) else cube
        try:
            path.absolute().parent.mkdir(parents=True, exist_ok=True)
            # Built aside and moved into place, so that a failure leaves what was there.
            aside = Path(
                stack.enter_context(tempfile.TemporaryDirectory(prefix=".streamcd-", dir=path.absolute().parent))
            )
            _fill(source, aside / "new", settings or Settings(), progress)
            if path.exists():
                shutil.move(path, aside / "old")
            (aside / "new").rename(path)
        except OSError as error:
            raise StoreError(f"Could not write the reference {path}: {error.strerror or error}.") from error


@contextlib.contextmanager
def prepared(reference: str | Path | np.ndarray, settings: Settings, *, folder: Path | None = None) -> Iterator[Path]:
    """A store as it is, or any cube prepared in a temporary folder, within `folder` if one is given."""
    if not isinstance(reference, np.ndarray) and is_reference(reference):
        yield Path(reference)
        return
    with tempfile.TemporaryDirectory(prefix=TEMPORARY, dir=folder) as temporary:
        build_reference(reference, Path(temporary) / "reference.zarr", settings)
        yield Path(temporary) / "reference.zarr"


def sample_spectra(cube: Cube) -> np.ndarray:
    """Physical values of (pixels, bands) from all over a cube. Pixels without data are left out."""
    each, effort = _SAMPLE // min(cube.shape[0], _SAMPLE_ROWS), 1
    while True:
        rng, parts, tried = np.random.default_rng(0), [], 8 * each * effort
        for row in np.unique(np.linspace(0, cube.shape[0] - 1, _SAMPLE_ROWS * effort).astype(int)).tolist():
            line = cube.read(row, row + 1)[0]
            spectra = physical(line[rng.permutation(len(line))[:tried]], cube.sensor)
            parts.append(spectra[np.isfinite(spectra).any(1)][:each].astype(np.float32))
        sample = np.concatenate(parts)
        if len(sample) >= _SAMPLE // 8 or (len(parts) == cube.shape[0] and tried >= cube.shape[1]):
            return without_spikes(sample[:: len(sample) // (2 * _SAMPLE) + 1])
        effort *= 8  # a mosaic that is mostly empty


def _fill(cube: Cube, path: Path, settings: Settings, progress: Callable[[int, int], object] | None) -> None:
    rows, cols, _ = cube.shape
    sample = sample_spectra(cube)
    subspace = Subspace.fit(sample, live_bands(sample, cube.sensor), settings)
    reduce, factor = Reducer(subspace, settings, cube.sensor), overview_factor(rows, cols)
    store = ReferenceWriter(path, cube.shape, cube.dtype, subspace.channels)
    overview, valid, digest = [], 0, hashlib.sha256(sample.tobytes())
    for top in range(0, rows, TILE):
        features = np.empty((min(TILE, rows - top), cols, subspace.channels), np.float32)
        for start in range(top, top + len(features), BAND_ROWS):
            lines = cube.read(start, min(start + BAND_ROWS, rows))
            store.bands[start : start + len(lines)] = lines
            reduce(lines, features[start - top :][: len(lines)])
            if progress:
                progress(start + len(lines), rows)
        present = np.isfinite(features[..., 0])
        store.reduced[top : top + TILE], store.valid[top : top + TILE] = features, present
        overview.append(shrink(features, subspace.components, factor, banded=subspace.banded))
        valid += int(present.sum())
        digest.update(features[..., 0].tobytes())

    noise = subspace.noise
    store.put("overview", np.concatenate(overview), ("overview_row", "overview_col", "overview_channel"))
    store.put("sample", sample, ("pixel", "band"))
    store.put("mix", subspace.mix, ("model_band", "band"))
    store.put("noise", np.stack([noise.slope, noise.floor, noise.low]), ("noise_term", "model_band"))
    store.put("mean", subspace.mean, ("model_band",))
    if subspace.basis is not None:
        store.put("basis", subspace.basis, ("model_band", "component"))
    if cube.sensor.wavelengths:
        store.put("wavelength", np.array(cube.sensor.wavelengths), ("band",))
    store.finish(
        cube.sensor,
        cube.georeference,
        settings=settings.model_dump(include=set(SHAPING)),
        source=cube.path and str(cube.path),
        overview_factor=factor,
        valid_share=valid / (rows * cols),
        digest=digest.hexdigest(),
    )
