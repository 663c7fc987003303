"""What is read off a block of features at a glance: its colours, and how busy the ground is."""

import numpy as np

from streamcd.radiometry.colour import Stretch, colour_mix, nominal_wavelengths
from streamcd.radiometry.subspace import Subspace
from streamcd.simd import LANES, aligned, kernel, load, splat, total

_REACH = 3  # samples to each side over which texture is averaged


@kernel
def _paint(features: np.ndarray, weights: np.ndarray, offsets: np.ndarray, out: np.ndarray) -> None:
    for pixel in range(len(features)):
        red = green = blue = splat(0)
        for k in range(0, features.shape[1], LANES):
            x = load(features, (pixel, k))
            red, green, blue = (
                red + x * load(weights, (0, k)),
                green + x * load(weights, (1, k)),
                blue + x * load(weights, (2, k)),
            )
        for i, colour in enumerate((red, green, blue)):
            level = total(colour) + offsets[i]
            out[pixel, i] = min(max(level, np.float32(1)), np.float32(255)) if level == level else 0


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
        out = np.empty((*features.shape[:2], 3), np.uint8)
        _paint(features.reshape(-1, features.shape[2]), self._weights, self._offsets, out.reshape(-1, 3))
        return out
