"""Shifts between two patches at their keypoints: SIFT (Lowe 2004) band by band, then a sub-pixel polish.

SIFT alone places a keypoint to a few tenths of a pixel, which would pass for misregistration.
"""

import cv2
import numpy as np

from streamcd.align.ground import TILE, Atlas
from streamcd.align.resample import sample
from streamcd.simd import LANES, aligned, kernel, known, load, maximum, splat, total, where

_RATIO = 0.8  # a match must be this much closer than the runner-up
_RADIUS = 3  # of the polish's window
_CROWD = 5.0  # pixels
_LEAST_SURE = 0.12  # pixels: the largest standard error of a shift that is kept


def shifts_at_keypoints(before: np.ndarray, after: np.ndarray, bands: int, enough: int) -> np.ndarray:
    """(n, 3): the rows and columns by which `before` lies from `after`, and the area that each shift stands for.

    The patches are at most (TILE, TILE, LANES). Keypoints come from the first `bands` bands, until there are `enough`.
    """
    sift, matcher = cv2.SIFT.create(contrastThreshold=0.02), cv2.BFMatcher(cv2.NORM_L2)
    height, width, channels = before.shape
    both = aligned((2, TILE, TILE, LANES))
    both[0, :height, :width, :channels], both[1, :height, :width, :channels] = before, after
    both[~np.isfinite(both)] = np.nan
    atlas = Atlas(both, np.zeros((1, 1), np.int32), height, width)

    found: dict[tuple[int, int], tuple[float, float]] = {}
    for band in range(min(bands, channels)):
        (old, old_looks), (new, new_looks) = (
            sift.detectAndCompute(_stretched(image[..., band]), None) for image in (before, after)
        )
        if len(old) < 2 or not new:
            continue
        for best, second in matcher.knnMatch(new_looks, old_looks, k=2):
            if best.distance < _RATIO * second.distance:
                (x, y), (old_x, old_y) = new[best.queryIdx].pt, old[best.trainIdx].pt
                found.setdefault((round(y), round(x)), (old_y - y, old_x - x))
        if len(found) >= enough:
            break
    points, shifts = np.array(list(found), np.int64).reshape(-1, 2), np.array(list(found.values())).reshape(-1, 2)
    errors = np.empty(len(points))
    polish(atlas, both[1], points, shifts, errors)
    points, shifts = points[errors < _LEAST_SURE], shifts[errors < _LEAST_SURE]
    # Keypoints crowd where there is detail, and a town must not outvote the fields around it.
    crowd = np.zeros((height, width), np.float32)
    crowd[*points.T] = 1
    return np.column_stack([shifts, 1 / cv2.GaussianBlur(crowd, (0, 0), _CROWD)[*points.T]])


def _stretched(image: np.ndarray) -> np.ndarray:
    """A band on the 8 bits that SIFT takes. Missing pixels get the middle value."""
    values = np.sort(image[np.isfinite(image)])
    if not values.size:
        return np.zeros(image.shape, np.uint8)
    low, middle, high = values[[len(values) // 100, len(values) // 2, -1 - len(values) // 100]].astype(float)
    filled = np.where(np.isfinite(image), image, middle).clip(low, high)
    return ((filled - low) * (255 / (high - low or 1))).astype(np.uint8)


@kernel
def polish(before: Atlas, after: np.ndarray, points: np.ndarray, shifts: np.ndarray, errors: np.ndarray) -> None:
    """Refine `shifts` in place by least squares in a window, with a gain and an offset for each band.

    `errors` gets each one's standard error in its worse direction, or infinity where there is no fit.
    """
    side = 2 * _RADIUS + 1
    for n in range(len(points)):
        row, col = points[n, 0], points[n, 1]
        errors[n] = np.inf
        if not (_RADIUS <= row < before.height - _RADIUS and _RADIUS <= col < before.width - _RADIUS):
            continue
        down, right = shifts[n, 0], shifts[n, 1]
        middle = load(after, (row, col, 0))
        origin = sample(before, np.float32(row + down), np.float32(col + right), 0)[0]
        for _step in range(8):
            # Sums of y (after), z (before) and z's slopes r and c, and of their products.
            sy = sz = sr = sc = yy = yz = zz = rr = rc = cc = ry = rz = cy = cz = splat(0)
            for at in range(side * side):
                i, j = row + at // side - _RADIUS, col + at % side - _RADIUS
                z, r, c = sample(before, np.float32(i + down), np.float32(j + right), 0)
                y, z = load(after, (i, j, 0)) - middle, z - origin
                sy, sz, sr, sc = sy + y, sz + z, sr + r, sc + c
                yy, yz, zz, rr, rc, cc = yy + y * y, yz + y * z, zz + z * z, rr + r * r, rc + r * c, cc + c * c
                ry, rz, cy, cz = ry + r * y, rz + r * z, cy + c * y, cz + c * z
            share = 1 / side**2
            yy, yz, zz = yy - sy * sy * share, yz - sy * sz * share, zz - sz * sz * share
            ry, rz, cy, cz = ry - sr * sy * share, rz - sr * sz * share, cy - sc * sy * share, cz - sc * sz * share
            rr, rc, cc = rr - sr * sr * share, rc - sr * sc * share, cc - sc * sc * share
            gain = yz / zz
            weight = gain / (maximum(yy - gain * yz, yy * 1e-3) * share)
            usable = known(weight * rr) & (yz * yz > yy * zz * 0.5)
            # The gain is free, so the part of a slope that looks like the image itself says nothing.
            a = float(total(where(usable, weight * gain * (rr - rz * rz / zz), 0)))
            b = float(total(where(usable, weight * gain * (rc - rz * cz / zz), 0)))
            d = float(total(where(usable, weight * gain * (cc - cz * cz / zz), 0)))
            by_row = float(total(where(usable, weight * (ry - gain * rz), 0)))
            by_col = float(total(where(usable, weight * (cy - gain * cz), 0)))
            weakest = (a + d) / 2 - np.sqrt((a - d) ** 2 / 4 + b * b)
            if not weakest > 1e-6:
                break
            step_down, step_right = (
                (d * by_row - b * by_col) / (a * d - b * b),
                (a * by_col - b * by_row) / (a * d - b * b),
            )
            down, right = down + step_down, right + step_right
            if max(abs(down - shifts[n, 0]), abs(right - shifts[n, 1])) > 1.5:
                break
            if max(abs(step_down), abs(step_right)) < 0.01:
                shifts[n, 0], shifts[n, 1], errors[n] = down, right, 1 / np.sqrt(weakest)
                break
