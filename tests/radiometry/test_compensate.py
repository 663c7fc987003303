import numpy as np
import pytest
from scipy.linalg import sqrtm

from streamcd.radiometry.compensate import Compensator, chronochrome, equalise

METHODS = "chronochrome", "equalise"


def pair(lines=96, seed=0):
    """Five dimensions in 16 channels, under other light and with noise of 0.1."""
    rng = np.random.default_rng(seed)
    before, after = np.zeros((2, lines, 128, 16), np.float32)
    before[..., :5] = rng.normal(size=(lines, 128, 5)) * [50, 20, 10, 5, 2]
    after[..., :5] = before[..., :5] * [0.7, 0.8, 0.9, 1.1, 0.6] + 12 + 0.1 * rng.normal(size=(lines, 128, 5))
    return before, after


def test_the_maps_are_their_formulas():
    rng = np.random.default_rng(0)
    pixels = rng.normal(size=(500, 6)) @ rng.normal(size=(6, 6))
    pixels -= pixels.mean(0)
    covariance = np.cov(pixels.T)
    np.testing.assert_allclose(chronochrome(covariance), np.linalg.lstsq(pixels[:, :3], pixels[:, 3:], rcond=None)[0])
    expected = np.linalg.inv(sqrtm(covariance[:3, :3])) @ sqrtm(covariance[3:, 3:])
    np.testing.assert_allclose(equalise(covariance), expected)
    np.testing.assert_allclose(np.cov((pixels[:, :3] @ equalise(covariance)).T), covariance[3:, 3:])


@pytest.mark.parametrize("method", METHODS)
def test_light_goes_and_a_change_stays(method):
    before, after = pair()
    after[:30, :30, :5] += 9
    before[50, 50] = np.nan
    residual = (after - Compensator(method, 5)(before, after))[..., :5]
    assert np.isnan(residual[50, 50]).all()
    assert np.nanstd(residual[30:]) < 0.15
    np.testing.assert_allclose(residual[:30, :30].mean((0, 1)), 9, atol=0.1)


@pytest.mark.parametrize("method", METHODS)
def test_it_follows_the_sun_going_in(method):
    before, after = pair(400)
    after[300:] *= 0.5
    compensate, cuts = Compensator(method, 5), range(96, 400, 8)
    matched = [compensate(*lines) for lines in zip(np.split(before, cuts), np.split(after, cuts), strict=True)]
    assert (after - np.concatenate(matched))[364:, :, :5].std() < 0.3
