"""Truth rasters, brought to the pixels of a run."""

from pathlib import Path

import numpy as np

from streamcd.errors import InputError
from streamcd.io.cube import open_cube
from streamcd.io.run import Run

_MAX_BANDS = 4  # grey saved as RGBA


def read_truth(path: Path, run: Run, *, unchanged: Path | None = None, unlabelled: float | None = None) -> np.ndarray:
    """Labels as (lines, samples) of the run, NaN where nothing is known.

    With `unchanged`, a second raster, only the pixels that it marks count as unchanged.
    """
    truth = _on_run(path, run)
    if unlabelled is not None:
        truth[truth == unlabelled] = np.nan
    if unchanged is not None:
        still, changed = _on_run(unchanged, run) > 0, truth > 0
        if both := np.count_nonzero(still & changed):
            raise InputError(f"{path} and {unchanged} both mark {both} pixels. Mark each pixel in one of them at most.")
        truth = np.where(still, 0, np.where(changed, truth, np.nan))
    return truth


def _on_run(path: Path, run: Run) -> np.ndarray:
    own, reference = (run.lines, run.samples), tuple(run.info.get("reference_shape") or ())
    labels = _read_labels(path, own, reference)
    if labels.shape == own:
        return labels
    rows, cols = np.rint(run.read("reference_row")), np.rint(run.read("reference_col"))
    inside = (rows >= 0) & (rows < labels.shape[0]) & (cols >= 0) & (cols < labels.shape[1])
    truth = np.full(own, np.nan, labels.dtype)
    truth[inside] = labels[rows[inside].astype(int), cols[inside].astype(int)]
    return truth


def _read_labels(path: Path, own: tuple[int, ...], reference: tuple[int, ...]) -> np.ndarray:
    with open_cube(path) as cube:
        lines, samples, bands = cube.shape
        if (lines, samples) not in (own, reference):
            other = f" and its reference {reference[0]} x {reference[1]}" if reference not in ((), own) else ""
            raise InputError(
                f"{path} has {lines} x {samples} pixels, but the run has {own[0]} x {own[1]}{other}. "
                "Give a truth with one label for each of those pixels."
            )
        stored = cube.read(0, lines)[..., :3] if bands <= _MAX_BANDS else None
        nodata = cube.sensor.nodata
    if stored is None or not all(np.array_equal(stored[..., 0], band, True) for band in np.moveaxis(stored, -1, 0)):
        raise InputError(f"{path} has {bands} bands that differ. Give a truth of one band, with 0 for no change.")
    labels = stored[..., 0].astype(np.result_type(stored, np.float32))
    if nodata:  # GIS programs often declare 0 as no-data, to draw it transparent
        labels[labels == nodata] = np.nan
    return labels
