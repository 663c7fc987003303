"""Where a patch of the flight might lie in a region of the reference: correlation of coarse textures, pose by pose.

A pose is a 2 x 2 matrix that turns a step in (lines, samples) into one in (rows, cols).
"""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from streamcd.align.ground import TILE, Ground
from streamcd.align.texture import CHANNELS, shrink, texture

_MARGIN = 8  # coarse pixels of nothing around a region, so that a patch may hang over its edge


@dataclass(frozen=True)
class Region:
    """A rectangle of the reference, to be seen in blocks of `factor` pixels."""

    top: int
    bottom: int
    left: int
    right: int
    factor: int

    @property
    def pixels(self) -> int:
        return (self.bottom - self.top) * (self.right - self.left)


@dataclass(frozen=True)
class Sighting:
    score: float
    centre: np.ndarray  # the row and column of the patch's middle
    pose: np.ndarray


def pose(heading: float, *, mirrored: bool = False, scale: float = 1.0, advance: float = 1.0) -> np.ndarray:
    """At a heading of 0 degrees, lines run down the rows and samples along the columns."""
    cos, sin = np.cos(np.radians(heading)), np.sin(np.radians(heading))
    return scale * np.array([[cos, -sin], [sin, cos]]) * [advance, -1 if mirrored else 1]


class Chart:
    """A region's coarse texture, ready for correlation."""

    def __init__(self, image: np.ndarray, top: int, left: int, factor: int) -> None:
        self._corner, self._factor = np.array([top, left]), factor
        self._shape = tuple(cv2.getOptimalDFTSize(max(side + 2 * _MARGIN, 48)) for side in image.shape[:2])
        planes = np.zeros((CHANNELS, *self._shape), np.float32)
        if image.size:
            planes[:, _MARGIN : _MARGIN + len(image), _MARGIN : _MARGIN + image.shape[1]] = np.moveaxis(
                texture(image), -1, 0
            )
        self._spectra = [cv2.dft(plane) for plane in planes]
        self.pixels = planes[0].size

    def sightings(self, patch: np.ndarray, pose: np.ndarray) -> list[Sighting]:
        """The two best places for a coarse texture of (lines, samples, CHANNELS), in a pose and in its opposite."""
        middle = (np.array(patch.shape[:2]) - 1) / 2
        half = np.minimum(np.ceil(np.abs(pose) @ middle).astype(int), (np.array(self._shape) - 1) // 2)
        height, width = (2 * half + 1).tolist()
        to_chart = np.column_stack([pose[::-1, ::-1], (half - pose @ middle)[::-1]])  # OpenCV counts x first
        turned = cv2.warpAffine(patch, to_chart, (width, height))
        plane, ahead, back = np.zeros((3, *self._shape), np.float32)
        for channel, spectrum in enumerate(self._spectra):
            plane[:height, :width] = turned[..., channel]
            transformed = cv2.dft(plane, nonzeroRows=height)
            ahead += cv2.mulSpectrums(spectrum, transformed, 0, conjB=True)
            back += cv2.mulSpectrums(spectrum, transformed, 0)  # convolution is correlation with a half-turned patch
        size = float(np.linalg.norm(turned)) + 1e-30
        found = []
        for way, product in ((1, ahead), (-1, back)):
            scores = cv2.idft(product, flags=cv2.DFT_SCALE | cv2.DFT_REAL_OUTPUT)
            for _ in range(2):
                row, col = divmod(int(scores.argmax()), scores.shape[1])
                coarse = (np.array([row, col]) + way * half) % self._shape - _MARGIN
                centre = self._corner + (coarse + 0.5) * self._factor - 0.5
                found.append(Sighting(scores[row, col] / size, centre, way * pose))
                scores[max(row - 2, 0) : row + 3, max(col - 2, 0) : col + 3] = -np.inf
        return found


class Charts:
    """Makes charts from the overview where that is fine enough, and keeps the latest few."""

    def __init__(self, ground: Ground) -> None:
        self._ground = ground
        self._kept: dict[Region, Chart] = {}

    def __contains__(self, region: Region) -> bool:
        return region in self._kept

    def __getitem__(self, region: Region) -> Chart:
        chart = self._kept.pop(region, None) or self._draw(region)
        self._kept[region] = chart
        if len(self._kept) > 6:
            del self._kept[next(iter(self._kept))]
        return chart

    @cached_property
    def _overview(self) -> tuple[np.ndarray, int]:
        return self._ground.overview()

    @property
    def overview_factor(self) -> int:
        return self._overview[1]

    def _draw(self, region: Region) -> Chart:
        top, bottom, left, right, factor = region.top, region.bottom, region.left, region.right, region.factor
        overview, by = self._overview
        if factor % by == 0:
            image = shrink(overview[top // by : bottom // by, left // by : right // by], factor // by)
            return Chart(image, top // by * by, left // by * by, factor)
        step = max(TILE // factor, 1) * factor
        strips = [
            shrink(self._ground.window(row, min(row + step, bottom), left, right, CHANNELS), factor)
            for row in range(top, bottom, step)
        ]
        return Chart(np.concatenate(strips), top, left, factor)
