"""Bringing a few roughly placed lines to the nearest pixel, by trying every offset, yaw and scale nearby.

Short pieces of the lines are correlated with the reference at every shift. The shifts that grow evenly from one end of
the line to the other and correlate best in sum are the answer.
"""

from dataclasses import dataclass

import numpy as np

from streamcd.align.ground import Ground
from streamcd.align.texture import CHANNELS, texture
from streamcd.simd import LANES, kernel, load, store

LEAST_SCORE = 0.12  # below this a match is not worth following

_PIECES = 8
_PIECE = 24  # pixels of the reference
_BORDER = 2  # read around each window, for the texture's filter
_WIDEST = 256  # a piece that covers more pixels than this has wild positions


@dataclass(frozen=True)
class Settled:
    """The positions should move by `offset + slope * u`, where u runs from -1 to 1 along the whole line."""

    offset: np.ndarray  # rows and columns
    slope: np.ndarray
    score: float  # the correlation of the middling piece, so that a match of a few pieces counts for nothing
    unmoved: float  # the same where the lines were
    patchy: bool  # whether some pieces match very well and some not at all


@kernel
def correlate(values: np.ndarray, places: np.ndarray, window: np.ndarray, out: np.ndarray) -> None:
    """out[i, j] = sum over n of values[n] . window[:, places[n, 0] + i, places[n, 1] + j], for whole vectors of j."""
    for i in range(out.shape[0]):
        for j in range(0, out.shape[1], LANES):
            even = odd = load(out, (i, j))
            for n in range(len(values)):
                row, col = places[n, 0] + i, places[n, 1] + j
                for channel in range(0, CHANNELS, 2):
                    even += load(window, (channel, row, col)) * values[n, channel]
                    odd += load(window, (channel + 1, row, col)) * values[n, channel + 1]
            store(out, (i, j), even + odd)


@kernel
def best_slant(maps: np.ndarray, along: np.ndarray, side: int, slack: int, toll: float) -> tuple[int, int, int, int]:
    """Where the sum of maps[k, row + along[k] * down, col + along[k] * right] is highest: row, col, down, right.

    Rows and columns run over `side` values from `slack` on; `along` lies within -1 and 1. The furthest shift or
    slant in each direction costs `toll`, so that of nearly equal matches the nearest wins.
    """
    middle = slack + side // 2
    best, found = -np.inf, (middle, middle, 0, 0)
    sums = np.empty(LANES, np.float32)
    shifts = np.empty((len(maps), 2), np.int64)
    for down in range(-slack, slack + 1):
        for right in range(-slack, slack + 1):
            for k in range(len(maps)):
                shifts[k, 0], shifts[k, 1] = np.floor(along[k] * down + 0.5), np.floor(along[k] * right + 0.5)
            slant = (abs(down) + abs(right)) / slack
            for row in range(slack, slack + side):
                for col in range(slack, slack + side, LANES):
                    vector = load(maps, (0, row + shifts[0, 0], col + shifts[0, 1]))
                    for k in range(1, len(maps)):
                        vector += load(maps, (k, row + shifts[k, 0], col + shifts[k, 1]))
                    store(sums, 0, vector)
                    for lane in range(min(LANES, slack + side - col)):
                        if sums[lane] > best:
                            shift = (abs(row - middle) + abs(col + lane - middle)) / (side // 2)
                            if sums[lane] - toll * (shift + slant) > best:
                                best, found = sums[lane] - toll * (shift + slant), (row, col + lane, down, right)
    return found


def flight_texture(lines: np.ndarray, pitch: float) -> np.ndarray:
    """The texture of lines whose samples lie `pitch` pixels of the reference apart."""
    return texture(lines, int(np.clip(2.5 / max(pitch, 1e-3), 1, 15)) * 2 + 1)


def pitch_of(places: np.ndarray) -> float:
    """The usual distance between neighbouring samples at positions of (lines, 2, samples)."""
    steps = np.hypot(*np.diff(places[:: max(len(places) // 2, 1)], axis=2).swapaxes(0, 1))
    steps = steps[np.isfinite(steps)]
    return float(np.median(steps)) if steps.size else 1.0


def settle(
    ground: Ground, detail: np.ndarray, places: np.ndarray, radius: int, slack: int, part: slice = slice(None)
) -> Settled | None:
    """Match the texture `detail` (lines, samples, CHANNELS), thought to lie at `places` (lines, 2, samples).

    Uses the samples in `part`. Their middle may be off by `radius` pixels, and their ends by `slack` more.
    """
    samples = detail.shape[1]
    middle = places[len(places) // 2]
    with np.errstate(invalid="ignore"):
        near = (places[:, 0] > -3) & (places[:, 0] < ground.height + 2)
        near &= (places[:, 1] > -3) & (places[:, 1] < ground.width + 2)
    usable = np.arange(samples)[part][np.any(near & detail.any(-1), axis=0)[part]]
    if len(usable) < 12:
        return None
    width = min(max(round(_PIECE / max(pitch_of(middle[None]), 0.1)), 4), len(usable) // 3)
    starts = np.linspace(0, len(usable) - width, min(len(usable) // width, _PIECES)).astype(int)
    pieces = usable[starts[:, None] + np.arange(width)]
    centres = pieces.mean(1)
    middle_sample, half = (centres[0] + centres[-1]) / 2, (centres[-1] - centres[0]) / 2
    along = (centres - middle_sample) / half

    maps, weights = _correlation_maps(ground, detail, places, pieces, radius + slack)
    if np.count_nonzero(weights) < 2:
        return None
    row, col, down, right = best_slant(maps, along, 2 * radius + 1, slack, 0.02 * weights.sum())
    rows, cols = (at + np.floor(along * slant + 0.5).astype(int) for at, slant in ((row, down), (col, right)))
    telling = weights > 0.5 * weights.max()
    scores = maps[np.arange(len(maps)), rows, cols][telling] / weights[telling]
    score = float(np.median(scores))
    unmoved = np.median(maps[telling, radius + slack, radius + slack] / weights[telling])
    slope = np.array([down, right]) / half
    offset = np.array([row, col]) - (radius + slack) + slope * ((samples - 1) / 2 - middle_sample)
    return Settled(
        offset, slope * (samples - 1) / 2, score, float(unmoved), bool(scores.max() > 0.7 and scores.min() < 0.2)
    )


def _correlation_maps(
    ground: Ground, detail: np.ndarray, places: np.ndarray, pieces: np.ndarray, reach: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each piece's correlation at shifts of up to `reach`, times its weight; and the weights, its share of texture."""
    side = 2 * reach + 1
    maps, weights = np.zeros((len(pieces), side, -(-side // LANES) * LANES + LANES), np.float32), np.zeros(len(pieces))
    found = {}
    for k, piece in enumerate(pieces):
        at = np.rint(places[:, :, piece].transpose(0, 2, 1).reshape(-1, 2))
        known = (np.abs(at) < 1e8).all(1)
        at, values = at[known].astype(np.int64), detail[:, piece].reshape(-1, CHANNELS)[known]
        if len(at) and np.ptp(at, axis=0).max() < _WIDEST:
            found[k] = at.min(0), at - at.min(0), values
    if not found:
        return maps, weights
    height, width = np.max([at.max(0) for _, at, _ in found.values()], 0) + side + 2 * _BORDER
    corners = [(corner - reach - _BORDER).tolist() for corner, _, _ in found.values()]
    windows = texture(np.concatenate([ground.window(r, r + height, c, c + width, CHANNELS) for r, c in corners]))
    planes = np.zeros((CHANNELS, len(windows), width + 2 * LANES), np.float32)
    planes[..., :width] = np.moveaxis(windows, -1, 0)
    for number, (k, (_, at, values)) in enumerate(found.items()):
        correlate(values, at + np.array([number * height + _BORDER, _BORDER]), planes, maps[k])
        under = windows[number * height : (number + 1) * height]
        energy = np.vdot(under, under) / max(np.count_nonzero(under[..., 0]), 1)
        weights[k] = np.sqrt(np.vdot(values, values) * len(values) * energy)
    scale = np.float32(max(weights.max(), 1e-30))
    return maps / scale, weights / scale
