"""An object as the analyst gets it: on the map, with its spectra."""

import math

import numpy as np

from streamcd.detect.objects import Blob
from streamcd.io.crs import parse_crs, to_wgs84
from streamcd.pipeline.camera import Calibration, Camera
from streamcd.pipeline.judge import Peak
from streamcd.pipeline.site import Site
from streamcd.results import Detection


def describe_object(
    number: int, blob: Blob, peak: Peak, site: Site, camera: Camera, calibration: Calibration
) -> Detection:
    """The blob counts lines from the chain's start; the detection gives their indices."""
    score, line, sample = blob.peak
    shift = peak.line.index - line
    row, col = (blob.position_sum / blob.pixels).tolist()
    x = y = longitude = latitude = None
    if grid := site.reference.georeference:
        x, y = map(float, grid.to_map(row, col))
        if grid.crs and on_earth(grid.crs):
            longitude, latitude = (float(v) if math.isfinite(v) else None for v in to_wgs84(x, y, grid.crs))
    assert peak.line.values is not None
    return Detection(
        id=number,
        line=peak.line.index,
        sample=sample,
        first_line=blob.first_line + shift,
        last_line=blob.last_line + shift,
        first_sample=blob.first_sample,
        last_sample=blob.last_sample,
        pixels=blob.pixels,
        score=score,
        confidence=peak.confidence,
        change="arrived" if peak.arrived else "left",
        time=peak.line.time,
        reference_row=row,
        reference_col=col,
        x=x,
        y=y,
        longitude=longitude,
        latitude=latitude,
        before=_rounded(site.spectrum(peak.row, peak.col)[camera.shown]),
        after=_rounded(camera.spectrum(calibration, peak.line.values, sample)[camera.shown]),
    )


def on_earth(crs: str) -> bool:
    """A site's own grid has no longitudes."""
    parsed = parse_crs(crs)
    return bool(parsed.is_geographic or parsed.is_projected)


def _rounded(spectrum: np.ndarray) -> tuple[float, ...]:
    """To five digits of its largest value, which halves its size as text."""
    largest = float(np.abs(spectrum).max())
    return tuple(spectrum.round(4 - math.floor(math.log10(largest or 1))).tolist())
