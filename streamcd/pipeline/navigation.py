"""Map coordinates for each pixel of a flight: from an IGM or LOC file, or from poses and a field of view."""

import re
from pathlib import Path
from typing import Self

import numpy as np

from streamcd.align.footprint import footprint, interpolate_poses
from streamcd.errors import InputError
from streamcd.io.crs import WGS84, parse_crs
from streamcd.io.cube import Cube, open_cube
from streamcd.io.envi.header import read_header
from streamcd.io.envi.reader import find_header
from streamcd.io.navigation import read_poses

_LONGEST_DEGREE_STEP = 0.005  # about 500 m: samples further apart than this are in map units
_NO_DATA = -9999


class Navigation:
    """`crs` is None when the coordinates do not say, and are taken to be in the reference's.

    `fov` is in degrees across the line: positive if the first sample looks to the right of the track.
    """

    def __init__(
        self,
        lines: int,
        samples: int,
        *,
        igm: str | Path | np.ndarray | None = None,
        poses: str | Path | None = None,
        fov: float | None = None,
    ) -> None:
        self.lines, self.samples = lines, samples
        self._source: _Igm | _Poses
        if igm is not None and poses is None:
            if fov is not None:
                raise InputError("--fov goes with --poses; an IGM has each pixel's place already. Leave it out.")
            self._source = _Igm(igm, lines, samples)
        elif poses is not None and igm is None:
            self._source = _Poses(Path(poses), lines, samples, fov)
        else:
            raise InputError("Give the navigation as either --igm or --poses.")
        self.crs = self._source.crs

    def read(self, start: int, stop: int) -> np.ndarray:
        """Map x and y, or longitude and latitude: float64 (lines, samples, 2), NaN where not known."""
        return self._source.read(start, min(stop, self.lines))

    def close(self) -> None:
        if isinstance(self._source, _Igm):
            self._source.cube.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class _Igm:
    def __init__(self, source: str | Path | np.ndarray, lines: int, samples: int) -> None:
        self.cube = open_cube(source)
        try:
            self._check_size(lines, samples)
            self._bands = [0, 1]
            self.crs = self._find_crs()
        except BaseException:
            self.cube.close()
            raise

    def read(self, start: int, stop: int) -> np.ndarray:
        stored, sensor = self.cube.read(start, stop)[..., self._bands], self.cube.sensor
        values = np.array(stored, float, order="C")
        missing = ~(np.abs(values) < 1e12) | (values == _NO_DATA)
        if sensor.nodata is not None:
            missing |= values == sensor.nodata
        if sensor.gain is not None:
            values *= np.take(sensor.gain, self._bands)
        if sensor.offset is not None:
            values += np.take(sensor.offset, self._bands)
        # (0, 0) is what many tools write where they have no position.
        values[missing[..., 0] | missing[..., 1] | ((stored[..., 0] == 0) & (stored[..., 1] == 0))] = np.nan
        return values

    def _check_size(self, lines: int, samples: int) -> None:
        name, shape = self.cube.path or "given", self.cube.shape
        if shape[:2] != (lines, samples):
            raise InputError(
                f"The IGM {name} has {shape[0]} lines x {shape[1]} samples, and the flight {lines} x {samples}. "
                "Give the IGM or LOC file of this flight, before any cropping or rectification."
            )
        if not 2 <= shape[2] <= 4:
            raise InputError(
                f"The IGM {name} has {shape[2]} band{'s' * (shape[2] > 1)}. "
                "Give a file of two or three: easting and northing, or longitude and latitude, then elevation."
            )

    def _find_crs(self) -> str | None:
        """From the header if it says, else from the values. Also puts x before y."""
        fields = _header_fields(self.cube)
        names = [name.strip(" {}").lower() for name in fields.get("band names", "").split(",")]
        x = [n for n, name in enumerate(names[: self.cube.shape[2]]) if re.match(r"(igm )?(lon|east|x\b)", name)]
        y = [n for n, name in enumerate(names[: self.cube.shape[2]]) if re.match(r"(igm )?(lat|north|y\b)", name)]
        if x and y:
            self._bands = [x[0], y[0]]
        stated = self.cube.sensor.crs
        if stated and not parse_crs(stated).is_geographic:
            return stated

        probes = np.unique(np.linspace(0, self.cube.shape[0] - 1, 32).astype(int)).tolist()
        values = np.abs(np.concatenate([self.read(line, line + 1) for line in probes]))
        steps = np.abs(np.diff(values, axis=1)).max(-1)
        values, steps = values[np.isfinite(values[..., 0])], steps[np.isfinite(steps)]
        in_degrees = bool(stated or (x and names[x[0]].startswith("lon")))
        if len(steps) and not (x and names[x[0]].startswith("east")):
            in_degrees |= bool(np.median(values) <= 360 and np.median(steps) < _LONGEST_DEGREE_STEP)
        if in_degrees:
            if len(values) and np.median(values[:, 1]) > 90:
                self._bands.reverse()
            return stated or WGS84
        # AVIRIS names its zone in the description only.
        if zone := re.search(r"UTM zone (\d+)\s*(N|S)", fields.get("description", ""), re.IGNORECASE):
            return f"EPSG:{(32600 if zone[2] in 'Nn' else 32700) + int(zone[1])}"
        return None


def _header_fields(cube: Cube) -> dict[str, str]:
    if cube.path is None or not cube.path.is_file():
        return {}
    header = cube.path if cube.path.suffix.lower() == ".hdr" else find_header(cube.path)
    try:
        return read_header(header).fields if header else {}
    except InputError:  # not ENVI's: the cube was opened without it
        return {}


class _Poses:
    def __init__(self, path: Path, lines: int, samples: int, fov: float | None) -> None:
        if fov is None:
            raise InputError(f"The poses in {path} need the camera's field of view. Give --fov, in degrees.")
        if not 0 < abs(fov) < 180:
            raise InputError(f"--fov {fov:g} is not a field of view. Give the degrees across the line, under 180.")
        self._poses, self._samples, self._fov = read_poses(path), samples, fov
        numbered = self._poses.line
        if numbered is None and len(self._poses) != lines:
            raise InputError(
                f"{path} has {len(self._poses)} rows, and the flight {lines} lines. "
                "Give one row a line, or add a column 'line' that says which line each row belongs to."
            )
        if numbered is not None and numbered[0] >= lines:
            raise InputError(f"{path} starts at line {numbered[0]}, and the flight has {lines}. Count lines from 0.")
        if not (self._poses.height > 0).any():
            raise InputError(f"No height in {path} is above 0. Give heights in metres above the ground.")
        self.crs = WGS84 if self._poses.geographic else None
        self._at_lines = interpolate_poses(self._poses, lines)

    def read(self, start: int, stop: int) -> np.ndarray:
        return footprint(self._at_lines[start:stop], self._samples, self._fov, geographic=self._poses.geographic)
