"""The light of another day."""

import numpy as np

from streamcd_sim.materials import gas_depth, scattering
from streamcd_sim.scene import Scene
from streamcd_sim.waves import waves


def other_day(rng: np.random.Generator, scene: Scene, strength: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
    """Gain and haze a band: a lower sun of another colour, damper and hazier air."""
    colour = np.interp(scene.wavelengths, np.linspace(400, 2500, 64), waves(rng, (64,), 8))
    gain = np.exp(strength * (rng.uniform(-0.3, -0.1) + 0.05 * colour - 0.08 * gas_depth(scene.wavelengths)))
    haze = scene.haze + strength * rng.uniform(0.01, 0.025) * scene.white * scattering(scene.wavelengths)
    return gain.astype(np.float32), haze.astype(np.float32)


def relight(rng: np.random.Generator, scene: Scene, image: np.ndarray, strength: float) -> None:
    """Turn (lines, samples, bands) without haze into what the camera sees on another day, in place.

    Beside `other_day`, thin cloud dims patches, one side of the swath is brighter, and plants have aged unevenly.
    """
    shape = image.shape[:2]
    red, infrared = (image[..., np.argmin(abs(scene.wavelengths - centre))] for centre in (670, 850))
    green = np.clip((infrared - red) / np.maximum(abs(infrared) + abs(red), 1e-30), 0, 1)
    growth = strength * 0.025 * green * (1 + 0.5 * waves(rng, shape, 20))
    tint = np.interp(scene.wavelengths, (500, 670, 780, 1300, 1650, 2200), (0.5, 1.5, -1, -0.6, 0.4, 1))
    image *= 1 + growth[..., None] * tint.astype(np.float32)
    image *= np.exp(strength * (0.05 * waves(rng, shape, 16) + 0.04 * np.linspace(-1, 1, shape[1])))[..., None]
    gain, haze = other_day(rng, scene, strength)
    image *= gain
    image += haze


def stray_shadows(rng: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
    """Small patches of part shadow, for a scene whose heights are not known."""
    return np.clip(0.4 * (waves(rng, shape, 1.6) - 1.4), 0, 0.35)


def overcast(rng: np.random.Generator, scene: Scene, image: np.ndarray, start: int, stop: int) -> None:
    """Hide lines `start` to `stop` under a cloud whose ragged edges reach a few lines further, in place."""
    shape = image.shape[:2]
    line = np.arange(shape[0])[:, None]
    outside = np.maximum(start - line, line - (stop - 1))
    opacity = np.clip(1 - outside / np.clip(4 + 1.5 * waves(rng, shape, 5), 1, 7), 0, 1)
    under = opacity > 0
    top = (0.6 + 0.04 * waves(rng, shape, 8))[under, None] * scene.white
    image[under] += opacity[under, None] * (top - image[under])
