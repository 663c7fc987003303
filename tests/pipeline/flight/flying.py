"""Small simulated flights, and a host program that flies them."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from streamcd import Georeference, Pipeline, Sensor, Settings
from streamcd.io.envi import write_envi
from streamcd_sim import Motion, landscape, revisit

SHAPE = LINES, SAMPLES, BANDS = 176, 72, 32
FEW = 16  # stray pixels
OBVIOUS = {"kinds": ("arrived", "left"), "sizes": (3, 4), "fill": (1, 1), "made": 1, "shadows": 0}


@cache
def steady():
    """Line i lies on row i, and four objects are plain to see. The arrays are shared, so they cannot be written."""
    pair = revisit(landscape(*SHAPE, seed=10), seed=10, objects=4, **OBVIOUS)
    pair.reference.flags.writeable = pair.flight.flags.writeable = False
    return pair


@cache
def moving():
    return revisit(landscape(200, 110, BANDS, seed=5), seed=5, objects=4, motion=Motion(), **OBVIOUS)


def save_reference(path, pair):
    grid = Georeference(pair.transform, pair.crs)
    write_envi(path, pair.reference, sensor=Sensor(wavelengths=pair.wavelengths), georeference=grid)
    return path


def quick(**choices):
    return Settings(**{"strips": "none", "threads": 1, "warmup": 64} | choices)


def balanced(status):
    parts = status.scored, status.unjudged, status.skipped, status.pending
    return min(parts) >= 0 and sum(parts) == status.received


@dataclass
class Flown:
    blocks: list
    detections: list
    summary: dict
    first: int = 0

    def map(self, name="score"):
        """Row i is line `first + i`; NaN where no line was given back."""
        stop = max((block.start + len(block.score) for block in self.blocks), default=self.first)
        whole = np.full((stop - self.first, self.blocks[0].score.shape[1]), np.nan, np.float32)
        for block in self.blocks:
            whole[block.start - self.first :][: len(block.score)] = getattr(block, name)
        return whole

    @property
    def notices(self):
        return " ".join(self.summary["notices"])


def fly(reference, lines, *, indices=None, coordinates=None, sensor=None, out=None, **choices):
    """Push every line. The counts must add up after each, and no line may come back twice or out of turn."""
    blocks, detections = [], []
    with Pipeline(reference, quick(**choices), sensor=sensor, out=out, on_scores=blocks.append) as pipeline:
        for i, line in enumerate(lines):
            place = None if coordinates is None else coordinates[i]
            detections += pipeline.push(line, index=None if indices is None else indices[i], coordinates=place)
            assert balanced(pipeline.status)
        detections += pipeline.finish()
        assert balanced(pipeline.status) and pipeline.status.finished and not pipeline.status.pending
    given = [block.start + i for block in blocks for i in range(len(block.score))]
    assert given == sorted(set(given))
    assert [found.id for found in detections] == list(range(1, len(detections) + 1))
    assert not any(block.mask[np.isnan(block.score)].any() for block in blocks)
    return Flown(blocks, detections, pipeline.summary, 0 if indices is None else int(indices[0]))


def on(item, detections, shift=0):
    """The detections whose extent holds an object's centre, give or take a pixel."""
    return [
        found
        for found in detections
        if found.first_line - 1 <= item.line + shift <= found.last_line + 1
        and found.first_sample - 1 <= item.sample <= found.last_sample + 1
    ]


def stray_pixels(flown, objects, shift=0):
    """Of the detections that lie on no object. The default false-alarm rate allows one or two in these flights."""
    true = [found for item in objects for found in on(item, flown.detections, shift)]
    return sum(found.pixels for found in flown.detections if found not in true)


def assert_sound(flown, objects, *, shift=0):
    """Every object is found, and little else."""
    assert [item.id for item in objects if not on(item, flown.detections, shift)] == []
    assert stray_pixels(flown, objects, shift) <= FEW
