"""From a flight's geometry to a grid's: which place in the flight each cell shows, and the values there."""

import numpy as np

from streamcd.align.resample import _weights
from streamcd.simd import kernel


@kernel
def invert(rows: np.ndarray, cols: np.ndarray, longest: float, out: np.ndarray) -> None:
    """Write into `out` (height, width, 2) the line and sample of each cell that positions (lines, samples) enclose.

    Positions are linear over the two triangles between four pixels. A triangle wider than `longest` is a gap.
    """
    for line in range(rows.shape[0] - 1):
        for sample in range(rows.shape[1] - 1):
            for corner in range(2):
                i, j, step = line + corner, sample + corner, 1 - 2 * corner
                row, col = rows[i, j], cols[i, j]
                a, b = rows[i + step, j] - row, rows[i, j + step] - row
                c, d = cols[i + step, j] - col, cols[i, j + step] - col
                area = a * d - b * c
                if not (abs(area) > 1e-9 and max(abs(a), abs(b), abs(c), abs(d)) <= longest):
                    continue
                top, bottom = np.ceil(row + min(a, b, 0.0) - 1e-6), np.floor(row + max(a, b, 0.0) + 1e-6)
                left, right = np.ceil(col + min(c, d, 0.0) - 1e-6), np.floor(col + max(c, d, 0.0) + 1e-6)
                for r in range(max(int(top), 0), min(int(bottom) + 1, out.shape[0])):
                    for s in range(max(int(left), 0), min(int(right) + 1, out.shape[1])):
                        down, across = (d * (r - row) - b * (s - col)) / area, (a * (s - col) - c * (r - row)) / area
                        if down > -1e-6 and across > -1e-6 and down + across < 1 + 1e-6:
                            out[r, s, 0], out[r, s, 1] = i + step * down, j + step * across


@kernel
def gather(values: np.ndarray, places: np.ndarray, out: np.ndarray) -> None:
    """Cubic interpolation of (lines, samples, bands) at `places`; cells whose place is NaN are left alone.

    Beside a missing value the nearest one stands in.
    """
    lines, samples, bands = values.shape
    for r in range(out.shape[0]):
        for s in range(out.shape[1]):
            line, sample, cell = places[r, s, 0], places[r, s, 1], out[r, s]
            if np.isnan(line):
                continue
            top, left = int(np.floor(line)), int(np.floor(sample))
            down, across = _weights(np.float32(line - top))[0], _weights(np.float32(sample - left))[0]
            for band in range(bands):
                cell[band] = 0
            for i in range(4):
                for j in range(4):
                    tap = values[min(max(top + i - 1, 0), lines - 1), min(max(left + j - 1, 0), samples - 1)]
                    for band in range(bands):
                        cell[band] += down[i] * across[j] * tap[band]
            nearest = values[int(line + 0.5), int(sample + 0.5)]
            for band in range(bands):
                if np.isnan(cell[band]):
                    cell[band] = nearest[band]
