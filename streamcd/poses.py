"""Where the aircraft was, and how it lay, along a flight."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, kw_only=True, eq=False)
class Poses:
    """One value a row of the log in each array: float64, NaN where the log has none. Angles are in degrees."""

    line: np.ndarray | None = None  # int64, ascending: the flight's line of each row. Without it, row i is line i
    time: np.ndarray | None = None  # seconds; since 1970 if the log has dates
    x: np.ndarray  # easting, or longitude
    y: np.ndarray  # northing, or latitude
    geographic: bool  # WGS 84 longitude and latitude; otherwise map coordinates in the reference's CRS
    height: np.ndarray  # metres above the ground
    roll: np.ndarray  # positive with the right wing down
    pitch: np.ndarray  # positive with the nose up
    heading: np.ndarray  # clockwise from north

    def __len__(self) -> int:
        return len(self.x)
