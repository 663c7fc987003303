"""Where a push-broom camera's pixels fall on level ground."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from streamcd_sim.waves import waves

FOV = 20.0  # degrees across the line


@dataclass(frozen=True, kw_only=True)
class Motion:
    """A pass over the middle of a scene. Wobbles are standard deviations; pixels are the reference's."""

    heading: float = 0.0  # degrees: 0 flies down the rows, 90 along the columns, 180 up the rows
    speed: float = 0.95  # pixels a line
    surge: float = 0.05  # the speed's wobble, as a share of it
    roll: float = 1.5  # pixels on the ground
    pitch: float = 0.4
    crab: float = 2.0  # degrees between the nose and the track
    yaw: float = 0.3  # that angle's wobble
    vibration: float = 0.1  # pixels, from one line to the next
    scale: float = 1.0  # pixels a sample
    lines: int | None = None  # unset, as many as stay on the scene; beyond its edge lies its mirror image
    samples: int | None = None


def _extent(motion: Motion, shape: tuple[int, int]) -> tuple[int, int]:
    """Lines and samples of a flight that stays on the scene."""
    margin = 2 + 2.5 * (motion.roll + motion.pitch) + min(shape) * np.radians(abs(motion.crab)) / 2
    height, width = (size - 2 * margin for size in shape)
    sin, cos = abs(np.sin(np.radians(motion.heading))), abs(np.cos(np.radians(motion.heading)))
    length, swath = height * cos**2 + width * sin**2, width * cos**2 + height * sin**2
    if min(height, width) < 8 and not (motion.lines and motion.samples):
        raise ValueError(f"a scene of {shape[0]} x {shape[1]} pixels leaves no room for this motion; use a larger one")
    fit = min(height / (length * cos + swath * sin), width / (length * sin + swath * cos))
    return motion.lines or int(fit * length / motion.speed), motion.samples or int(fit * swath / motion.scale)


def fly(rng: np.random.Generator, motion: Motion, shape: tuple[int, int]) -> tuple[np.ndarray, int]:
    """Poses, as `footprint` takes them, and the number of samples."""
    lines, samples = _extent(motion, shape)
    height = motion.scale * samples / 2 / np.tan(np.radians(FOV / 2))
    along = np.cumsum(motion.speed * (1 + motion.surge * waves(rng, (lines,), 15).astype(float)))
    along = (along - along.mean()) * motion.speed * (lines - 1) / max(np.ptp(along), 1e-9)
    shake = motion.vibration * rng.standard_normal((2, lines))
    heading = np.radians(motion.heading)
    poses = [
        (shape[0] - 1) / 2 + along * np.cos(heading),
        (shape[1] - 1) / 2 + along * np.sin(heading),
        np.full(lines, height),
        np.degrees((motion.roll * waves(rng, (lines,), 7) + shake[0]) / height),
        np.degrees((motion.pitch * waves(rng, (lines,), 9) + shake[1] / 2) / height),
        (180 - motion.heading + motion.crab + motion.yaw * waves(rng, (lines,), 25)) % 360,
    ]
    return np.stack(poses, axis=1), samples


def hold_grid(shape: tuple[int, int]) -> np.ndarray:
    """The poses that put line i on row i."""
    height = shape[1] / 2 / np.tan(np.radians(FOV / 2))
    return np.array([(row, (shape[1] - 1) / 2, height, 0, 0, 180) for row in range(shape[0])], float)


def footprint(poses: np.ndarray, samples: int) -> tuple[np.ndarray, np.ndarray]:
    """Rows and columns (lines, samples) seen by a pinhole camera whose first sample looks to the right.

    A pose is row, column and height in pixels, then degrees of roll (right wing down), pitch (nose up) and
    heading (clockwise from north, which is up the rows).
    """
    right = ((samples - 1) / 2 - np.arange(samples)) * 2 * np.tan(np.radians(FOV / 2)) / samples
    rays = np.stack([np.zeros(samples), right, np.ones(samples)])
    attitude = Rotation.from_euler("ZYX", poses[:, [5, 4, 3]], degrees=True).as_matrix()
    north, east, down = np.moveaxis(attitude @ rays, 1, 0)
    reach = poses[:, 2:3] / down
    return poses[:, :1] - reach * north, poses[:, 1:2] + reach * east


def relief(rng: np.random.Generator, shape: tuple[int, int], spread: float) -> np.ndarray:
    """Shifts (2, lines, samples) that no navigation knows of: rolling ground, parallax and a trembling mount."""
    parts = [
        0.93 * waves(rng, shape, 12) + 0.22 * waves(rng, shape, 1.5) + 0.3 * rng.standard_normal((shape[0], 1))
        for _ in range(2)
    ]
    return spread * np.array(parts)
