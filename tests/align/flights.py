"""Ground and flights in feature space, with known positions."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from streamcd.align.auto import make_aligner
from streamcd.align.ground import Ground
from streamcd.align.placement import BLOCK, joined

COMPONENTS = 6


def terrain(rows, cols, seed=0, components=COMPONENTS):
    """Detail at several scales, strongest channel first, without noise."""
    rng = np.random.default_rng(seed)
    shape = rows, cols, components
    layers = sum(s * ndimage.gaussian_filter(rng.standard_normal(shape), (s, s, 0)) for s in (0.8, 2, 5))
    return layers * 150 / (1 + np.arange(components)) ** 1.5


def features(image, seed=1):
    """With unit noise, padded to whole vectors."""
    out = np.zeros((*image.shape[:2], -(-image.shape[2] // 16) * 16), np.float32)
    out[..., : image.shape[2]] = image + np.random.default_rng(seed).standard_normal(image.shape)
    return out


def wobble(lines, scale, seed):
    values = ndimage.gaussian_filter1d(np.random.default_rng(seed).standard_normal(lines), scale, mode="wrap")
    return (values - values.mean())[:, None] / values.std()


def course(centre, lines, samples, heading=0.0, speed=0.95, scale=1.0, roll=2.0):
    """Rows and columns of a pass whose middle is at `centre`."""
    along = speed * (np.arange(lines)[:, None] - lines / 2) + 0.5 * wobble(lines, 8, 2)
    across = scale * (np.arange(samples) - (samples - 1) / 2) + roll * wobble(lines, 6, 3)
    across += 0.15 * np.random.default_rng(4).standard_normal((lines, 1))
    sin, cos = np.sin(np.radians(heading)), np.cos(np.radians(heading))
    return centre[0] + cos * along - sin * across, centre[1] + sin * along + cos * across


def seen(land, rows, cols):
    """The flight's features: the land at these positions, with its channels mixed as by another day's light."""
    count = land.shape[2]
    image = np.stack([ndimage.map_coordinates(land[..., k], [rows, cols], mode="nearest") for k in range(count)], -1)
    mixing = 0.8 * np.eye(count) + 0.1 * np.triu(np.random.default_rng(5).standard_normal((count, count)), 1)
    return features(image @ mixing + 40, seed=6)


@dataclass
class Flown:
    rows: np.ndarray
    cols: np.ndarray
    notices: tuple[str, ...]
    held: list[int]  # after each block
    locked: list[bool]
    aligner: object

    def error(self, rows, cols):
        return np.hypot(self.rows - rows, self.cols - cols)

    def share_within(self, rows, cols, pixels=0.6, lines=slice(None)):
        return np.mean(self.error(rows, cols)[lines] <= pixels)


def fly(mode, ground, flight, coordinates=None, components=COMPONENTS, **options):
    ground = ground if isinstance(ground, Ground) else Ground.of(ground, components)
    aligner = make_aligner(mode, ground, flight.shape[1], **options)
    placed, held, locked = [], [], []
    for first in range(0, len(flight), BLOCK):
        block = flight[first : first + BLOCK].copy()
        placed.append(aligner.push(block, None if coordinates is None else coordinates[first : first + BLOCK]))
        held.append(first + len(block) - sum(len(p.rows) for p in placed))
        locked.append(aligner.locked)
        block[:] = 0  # an aligner must not keep its caller's buffer
    whole = joined([*placed, aligner.finish()])
    assert whole.rows.shape == flight.shape[:2]
    return Flown(whole.rows, whole.cols, whole.notices, held, locked, aligner)
