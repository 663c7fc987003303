"""What is read off a block of features at a glance: its colours, and how busy the ground is."""

import numpy as np

from streamcd.radiometry.colour import Stretch, colour_mix, nominal_wavelengths
from streamcd.radiometry.subspace import Subspace
from streamcd.simd import (
    LANES,
    aligned,
    kernel,
    known,
    load,
    maximum,
    minimum,
    scratch,
    splat,
    store,
    total,
    transpose,
    where,
)

_REACH = 3  # samples to each side over which texture is averaged


@kernel
def _paint(features: np.ndarray, weights: np.ndarray, offsets: np.ndarray, out: np.ndarray) -> None:
    count, channels = features.shape
    tile, colours = scratch(LANES, LANES), scratch(3, LANES)
    for start in range(0, count, LANES):
        first = min(start, count - LANES)
        red, green, blue = splat(offsets[0]), splat(offsets[1]), splat(offsets[2])
        for k in range(0, channels, LANES):
            transpose(features, (first, k), channels, tile, 0, LANES)
            for i in range(LANES):
                x = load(tile, i)
                red, green, blue = (
                    red + x * weights[0, k + i],
                    green + x * weights[1, k + i],
                    blue + x * weights[2, k + i],
                )
        for i, level in enumerate((red, green, blue)):
            store(colours, i, where(known(level), minimum(maximum(level, 1), 255), 0))
        for lane in range(LANES):
            for i in range(3):
                out[np.uintp(first + lane), i] = np.int32(colours[i, lane])


@kernel
def _texture(features: np.ndarray, out: np.ndarray) -> None:
    lines, samples, channels = features.shape
    steps = np.zeros(samples + 2 * _REACH, np.float32)
    for line in range(lines):
        for s in range(samples):
            energy = splat(0)
            for k in range(0, channels, LANES):
                step = load(features, (line, min(s + 1, samples - 1), k)) - load(features, (line, max(s - 1, 0), k))
                energy += step * step
            size = total(energy)
            steps[s + _REACH] = size if size == size else 0
        for s in range(samples):
            around = np.float32(0)
            for tap in range(2 * _REACH + 1):
                around += steps[s + tap]
            out[line, s] = around


def texture(features: np.ndarray) -> np.ndarray:
    """The energy of the steps across the track around each pixel, (lines, samples)."""
    out = np.empty(features.shape[:2], np.float32)
    _texture(features, out)
    return out


class Painter:
    """True colour from features. The whitening's square root serves as the picture's gamma.

    `sample` holds the components of some reference pixels, which set black and white.
    """

    def __init__(self, subspace: Subspace, wavelengths: tuple[float, ...] | None, sample: np.ndarray) -> None:
        bands = subspace.mix.shape[1]
        weights = colour_mix(subspace.mix @ nominal_wavelengths(wavelengths, bands), len(subspace.mix))
        if subspace.basis is not None:
            weights = subspace.basis.T @ weights
        stretch = Stretch.fit(sample @ weights)
        gain = 255 / (stretch.high - stretch.low)
        self._weights = aligned((3, subspace.channels))
        self._weights[:, : len(weights)] = (weights * gain).T
        self._offsets = (-stretch.low * gain).astype(np.float32)

    def __call__(self, features: np.ndarray) -> np.ndarray:
        """uint8 (lines, samples, 3); black only where a pixel is missing."""
        pixels = features.reshape(-1, features.shape[2])
        count = len(pixels)
        if count < LANES:
            pixels = np.pad(pixels, ((0, LANES - count), (0, 0)))
        out = np.empty((len(pixels), 3), np.uint8)
        _paint(pixels, self._weights, self._offsets, out)
        return out[:count].reshape(*features.shape[:2], 3)
