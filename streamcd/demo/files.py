"""A simulated revisit as the files that a real survey would leave."""

import warnings
from pathlib import Path

import numpy as np

from streamcd.errors import InputError, StreamcdWarning
from streamcd.georeference import Georeference
from streamcd.io.cube import open_cube, read_values, split_source
from streamcd.io.envi import write_envi
from streamcd.sensor import Sensor
from streamcd_sim import Revisit

MAX_VALUES = 250_000_000  # of a scene; a revisit holds about four such cubes of float32 at once

_CUBES = ("reference", "flight", "igm", "truth")
_FILES = (*(name + suffix for name in _CUBES for suffix in (".hdr", ".bil")), "poses.csv", "objects.csv")


def check_folder(folder: Path, *, overwrite: bool, scene: Path | None = None) -> None:
    """Refuse a folder in which saving would destroy something unasked."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, and a simulation is a folder. Choose another name.")
    taken = [path for name in _FILES if (path := folder / name).exists()]
    source = split_source(scene)[0].resolve().with_suffix("") if scene else None
    if any(path.resolve().with_suffix("") == source for path in taken):
        raise InputError(f"Simulating into {folder} would replace the scene {scene}. Choose another folder.")
    if taken and not overwrite:
        raise InputError(f"{taken[0]} already exists. Choose another folder, or use --overwrite.")


def read_scene(path: Path) -> tuple[np.ndarray, Sensor, Georeference | None]:
    """A cube's values, or as many of its first rows as can be simulated, and what describes them."""
    with open_cube(path) as cube:
        rows, cols, bands = cube.shape
        fit = MAX_VALUES // (cols * bands)
        if fit < rows:
            warnings.warn(f"{path} is too large to simulate whole: using {fit} of its {rows} rows.", StreamcdWarning, 2)
        return read_values(cube, 0, fit), cube.sensor, cube.georeference


def save_revisit(pair: Revisit, folder: Path, sensor: Sensor, georeference: Georeference | None = None) -> None:
    """Write ENVI cubes and CSV tables, on the simulator's map or on a real scene's `georeference`."""
    folder.mkdir(parents=True, exist_ok=True)
    own = Georeference(pair.transform, pair.crs)
    grid = georeference or own
    write_envi(folder / "reference", pair.reference, sensor=sensor, georeference=grid)
    write_envi(folder / "flight", pair.flight, sensor=sensor)
    write_envi(folder / "truth", pair.truth)
    x, y = grid.to_map(*own.to_pixel(pair.igm[..., 0], pair.igm[..., 1]))
    write_envi(folder / "igm", np.stack([x, y, np.zeros_like(x)], axis=-1), sensor=Sensor(crs=grid.crs))

    (folder / "poses.csv").unlink(missing_ok=True)
    if georeference is None:  # angles mean nothing on a grid that may be turned, or in degrees
        rows = [f"{line}," + ",".join(f"{value:.5f}" for value in pose) for line, pose in enumerate(pair.poses)]
        _write_table(folder / "poses.csv", "line,x,y,height,roll,pitch,heading", rows)
    rows = [
        f"{o.id},{o.kind},{o.material},{o.line},{o.sample},{o.row:.2f},{o.col:.2f},{o.size:.2f},{o.fill:.2f}"
        for o in pair.objects
    ]
    _write_table(folder / "objects.csv", "id,kind,material,line,sample,reference_row,reference_col,size,fill", rows)


def _write_table(path: Path, header: str, rows: list[str]) -> None:
    path.write_text("\n".join([header, *rows, ""]), encoding="utf-8")
