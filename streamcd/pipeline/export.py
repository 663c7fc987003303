"""A run's results as files that a GIS opens."""

import json
import tempfile
import warnings
from collections.abc import Iterable
from contextlib import ExitStack
from itertools import product
from pathlib import Path

import numpy as np

from streamcd.errors import InputError, StoreError, StreamcdWarning
from streamcd.georeference import Georeference
from streamcd.io import features
from streamcd.io.map_writers import TILE, MapLayout, envi_writer, geotiff_writer
from streamcd.io.run import Run

_MAPS = ("score", "mask", "classes")
_MAP_FORMATS = {"geotiff": (".tif", geotiff_writer), "envi": (".bsq", envi_writer)}
_FORMATS = (*_MAP_FORMATS, "geojson", "kml", "csv")
_ALIASES = {"tif": "geotiff", "tiff": "geotiff", "gtiff": "geotiff"}
_NEED_CRS = ("geojson", "kml")


def export_run(
    run: str | Path,
    out: str | Path | None = None,
    *,
    formats: str | Iterable[str] | None = None,
    crop: bool = False,
    overwrite: bool = False,
) -> list[Path]:
    """Write score, mask, classes and detections to a folder, RUN/export by default, and return the files.

    Without `formats`: GeoTIFF, CSV and, if the reference has a CRS, GeoJSON and KML. Maps cover the reference's whole
    grid, or with `crop` the part of it under the flight. No file appears until all are whole.
    """
    results = Run(run)
    folder = results.path / "export" if out is None else Path(out)
    stored = results.info.get("georeference")
    georeference = Georeference(tuple(stored["transform"]), stored["crs"]) if stored else None
    chosen = _choose_formats(formats, results, georeference)
    targets = [folder / name for kind in chosen for name in _file_names(kind)]
    _prepare_folder(folder, targets, overwrite)
    if not results.finished:
        _warn(f"{run} is not finished. Exporting the {results.lines} lines that it has so far.")
    try:
        with tempfile.TemporaryDirectory(prefix=".exporting-", dir=folder) as scratch:
            _write_detections(results, Path(scratch), chosen)
            if map_formats := [kind for kind in chosen if kind in _MAP_FORMATS]:
                _write_maps(results, Path(scratch), map_formats, georeference, crop)
            for target in targets:
                Path(scratch, target.name).replace(target)
                target.with_name(f"{target.name}.aux.xml").unlink(missing_ok=True)  # a GIS's statistics of the old one
    except OSError as error:
        cause = error.strerror or error.__cause__ or error
        raise StoreError(
            f"Could not write to {folder}: {cause}. Check its free space, or give another --out."
        ) from error
    return targets


def _choose_formats(formats: str | Iterable[str] | None, run: Run, georeference: Georeference | None) -> list[str]:
    given = [formats] if isinstance(formats, str) else formats or []
    names = [word for item in given for word in item.lower().replace(",", " ").split()]
    chosen = list(dict.fromkeys(_ALIASES.get(name, name) for name in names))
    if unknown := [name for name in chosen if name not in _FORMATS]:
        raise InputError(f"There is no export format '{unknown[0]}'. Choose from {', '.join(_FORMATS)}.")
    if georeference and georeference.crs:
        return chosen or ["geotiff", *_NEED_CRS, "csv"]
    lack = f"The reference of {run.path} has no {'CRS' if georeference else 'georeference'}"
    if set(chosen) & set(_NEED_CRS):
        raise InputError(f"{lack}, and GeoJSON and KML need longitude and latitude. Export csv instead.")
    if chosen != ["csv"]:
        _warn(f"{lack}: the maps lie over it pixel for pixel, but a GIS cannot place them on the Earth.")
    return chosen or ["geotiff", "csv"]


def _file_names(kind: str) -> list[str]:
    if kind not in _MAP_FORMATS:
        return [f"detections.{kind}"]
    suffixes = [_MAP_FORMATS[kind][0], *([".hdr"] if kind == "envi" else [])]
    return [name + suffix for name in _MAPS for suffix in suffixes]


def _prepare_folder(folder: Path, targets: list[Path], overwrite: bool) -> None:
    if not folder.is_dir() and (folder.exists() or folder.suffix.lower()[1:] in (*_FORMATS, *_ALIASES, "hdr")):
        raise InputError(f"--out {folder} names a file. Name a folder, and choose what goes in it with --format.")
    if not overwrite and (taken := next((target for target in targets if target.exists()), None)):
        raise InputError(f"{taken} exists already. Give another --out, or replace it with --overwrite.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}. Give another --out.") from None


def _write_detections(run: Run, folder: Path, formats: list[str]) -> None:
    found = run.detections(spectra=False), str(run.info.get("flight") or run.path.name), run.verdicts()
    if "geojson" in formats:
        (folder / "detections.geojson").write_text(json.dumps(features.geojson(*found)) + "\n")
    if "kml" in formats:
        (folder / "detections.kml").write_bytes(features.kml(*found).encode())
    if "csv" in formats:
        table = features.csv_table(*found)
        # Excel takes UTF-8 only with a byte-order mark, which some other readers trip on: add it only where needed.
        (folder / "detections.csv").write_bytes(table.encode("ascii" if table.isascii() else "utf-8-sig"))


def _write_maps(run: Run, folder: Path, formats: list[str], georeference: Georeference | None, crop: bool) -> None:
    from streamcd.pipeline.gridding import UNJUDGED_CLASS, UNJUDGED_MASK, Gridder

    gridder = Gridder(run)
    rows, cols = whole = tuple(range(size) for size in run.info["reference_shape"][:2])
    covered = [
        range(max(part.start, 0), min(part.stop, len(side))) for part, side in zip(gridder.bounds(), whole, strict=True)
    ]
    if not all(covered):
        _warn(f"No pixel of {run.path} was placed on the reference, so the maps are empty.")
    elif crop:
        rows, cols = covered
        georeference = georeference and _from_corner(georeference, rows.start, cols.start)
    layouts = {
        name: MapLayout(
            rows=len(rows), cols=len(cols), layers=layers, dtype=dtype, nodata=nodata, georeference=georeference
        )
        for name, layers, dtype, nodata in (
            ("score", ("score",), "float32", np.nan),
            ("mask", ("mask",), "uint8", UNJUDGED_MASK),
            ("classes", tuple(gridder.methods) or ("classes",), "uint16", UNJUDGED_CLASS),
        )
    }
    with ExitStack() as files:
        writers = [
            (name, files.enter_context(open_writer(folder / (name + suffix), layouts[name])))
            for suffix, open_writer in (_MAP_FORMATS[kind] for kind in formats)
            for name in _MAPS
        ]
        for row, col in product(range(0, len(rows), TILE), range(0, len(cols), TILE)):
            tile = gridder.tile(rows[row : row + TILE], cols[col : col + TILE])
            for name, write in writers:
                write(row, col, getattr(tile, name))


def _from_corner(georeference: Georeference, row: int, col: int) -> Georeference:
    a, b, c, d, e, f = georeference.transform
    return Georeference((a, b, c + a * col + b * row, d, e, f + d * col + e * row), georeference.crs)


def _warn(message: str) -> None:
    warnings.warn(message, StreamcdWarning, stacklevel=3)
