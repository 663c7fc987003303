"""Where a push-broom camera's pixels fall on level ground, from its position and attitude."""

import numpy as np

from streamcd.poses import Poses

_EQUATOR, _ECCENTRICITY_SQUARED = 6_378_137.0, 0.00669437999014  # WGS 84


def interpolate_poses(poses: Poses, lines: int) -> np.ndarray:
    """(lines, 6): x, y, height, roll, pitch and heading. NaN where the log has a hole of several times its own step."""
    table = np.column_stack([poses.x, poses.y, poses.height, poses.roll, poses.pitch, poses.heading])
    if poses.line is None:
        return table
    known = np.isfinite(table).all(1)
    if not known.any():
        return np.full((lines, 6), np.nan)
    logged, table, wanted = poses.line[known], table[known], np.arange(lines)
    for angle in [0, 5] if poses.geographic else [5]:
        table[:, angle] = np.unwrap(table[:, angle], period=360)
    found = np.column_stack([np.interp(wanted, logged, column, np.nan, np.nan) for column in table.T])
    if len(logged) > 1:
        steps = np.diff(logged)
        gap = steps[np.clip(np.searchsorted(logged, wanted) - 1, 0, len(steps) - 1)]
        found[(gap > 4 * np.median(steps)) & ~np.isin(wanted, logged)] = np.nan
    return found


def footprint(poses: np.ndarray, samples: int, fov: float, *, geographic: bool = False) -> np.ndarray:
    """Map x and y (lines, samples, 2) that a pinhole camera sees; NaN for rays that miss the ground.

    `poses` is (lines, 6) as above, in metres and degrees, with the aircraft's usual order of turns: heading, pitch,
    roll. With a positive `fov` the first sample looks to the right. If `geographic`, x and y are degrees.
    """
    x, y, height = poses.T[:3, :, None]
    roll, pitch, heading = np.radians(poses.T[3:, :, None])
    across = ((samples - 1) / 2 - np.arange(samples)) * 2 * np.tan(np.radians(fov / 2)) / samples
    right, below = across * np.cos(roll) - np.sin(roll), across * np.sin(roll) + np.cos(roll)
    forward, down = below * np.sin(pitch), below * np.cos(pitch)
    reach = np.where(height > 0, height, np.nan) / np.where(down > 0.05, down, np.nan)
    east = reach * (forward * np.sin(heading) + right * np.cos(heading))
    north = reach * (forward * np.cos(heading) - right * np.sin(heading))
    if not geographic:
        return np.stack([x + east, y + north], axis=-1)
    squeeze = 1 - _ECCENTRICITY_SQUARED * np.sin(np.radians(y)) ** 2
    parallel = _EQUATOR / np.sqrt(squeeze) * np.cos(np.radians(y))
    meridian = _EQUATOR * (1 - _ECCENTRICITY_SQUARED) / squeeze**1.5
    return np.stack([(x + np.degrees(east / parallel) + 180) % 360 - 180, y + np.degrees(north / meridian)], axis=-1)
