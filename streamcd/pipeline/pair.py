"""Any line-by-line detector as a function of two arrays."""

import contextlib
from typing import Any

import numpy as np

from streamcd.align.ground import Ground
from streamcd.align.refine import Refiner
from streamcd.errors import InputError
from streamcd.io.cube import open_cube
from streamcd.nodata import unmasked
from streamcd.pipeline.pair_stages import PairStages
from streamcd.pipeline.placer import FLUSH
from streamcd.pipeline.prepare import sample_spectra
from streamcd.radiometry.bands import live_bands, physical, without_spikes
from streamcd.radiometry.calibrate import match_light
from streamcd.radiometry.noise import estimate_noise
from streamcd.radiometry.reduce import Intake, Reducer
from streamcd.radiometry.subspace import Subspace
from streamcd.sensor import Sensor
from streamcd.settings import Settings
from streamcd.simd import aligned
from streamcd.workers import Workers


def score_pair(before: np.ndarray, after: np.ndarray, detector: str = "cv-acd-joint", **settings: Any) -> np.ndarray:
    """Float32 scores of (lines, samples) for two registered images of (lines, samples, bands); NaN where missing.

    The keywords are those of `Settings`. The scene's statistics are those of the whole images.
    """
    chosen, sensor = Settings(detector=detector, **settings), Sensor()
    before, after = unmasked(before), unmasked(after)
    if before.shape != after.shape or before.ndim != 3:
        raise InputError(
            f"The images have the shapes {before.shape} and {after.shape}. Give two of one (lines, samples, bands)."
        )
    with open_cube(before) as old, open_cube(after) as new:
        samples = sample_spectra(old), sample_spectra(new)
    subspace = Subspace.fit(samples[0], live_bands(samples[0], sensor) & live_bands(samples[1], sensor), chosen)
    intake = _intake(subspace, before, after, chosen)
    # Missing lines after the last push it through every stage.
    images = aligned((2, len(before) + FLUSH, before.shape[1], subspace.channels), fill=np.nan)
    for image, features, own in zip((before, after), images, (None, intake), strict=True):
        Reducer(subspace, chosen, sensor, own)(image, features[: len(image)])

    with contextlib.closing(Workers(chosen.threads)) as workers:
        z, y = images
        if chosen.refine:
            refiner = Refiner(Ground.of(z[: len(before)], subspace.components), y.shape[1], workers)
            refined = refiner.push(y, *np.indices(y.shape[:2], np.float32))
            z, y = refined.before, refined.after
        stages = PairStages(subspace, intake.noise, y.shape[1], chosen, workers)
        return stages.score(*stages.match(z, y))[: len(before)]


def _intake(subspace: Subspace, before: np.ndarray, after: np.ndarray, settings: Settings) -> Intake:
    pixels = before.shape[0] * before.shape[1]
    where = np.unravel_index(np.arange(0, pixels, pixels // 8000 | 1), before.shape[:2])
    z, y = (subspace.mixed(without_spikes(physical(image[where], Sensor()))) for image in (before, after))
    both = np.isfinite(z + y).all(1)
    if both.sum() < 16:
        raise InputError(f"The images have only {both.sum()} sampled pixels with data in both. Check their no-data.")
    gain, offset = np.ones(z.shape[1]), np.zeros(z.shape[1])
    if settings.compensation != "off":
        gain, offset = match_light(y[both], subspace.expansion()(subspace.project(z[both])), subspace.noise)
    return Intake(gain[:, None] * subspace.mix, offset, estimate_noise(y[both] * gain + offset))
