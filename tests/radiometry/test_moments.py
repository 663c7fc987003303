import numpy as np
import pytest

from streamcd.radiometry.moments import PairMoments, power, whitener


def pair(lines=96, samples=96, seed=0):
    rng = np.random.default_rng(seed)
    ground = rng.normal(size=(lines, samples, 4)) * [40, 20, 10, 5]
    return ground + rng.normal(size=ground.shape), 0.8 * ground + 30 + rng.normal(size=ground.shape)


def stacked(before, after):
    return np.concatenate([before, after], -1).reshape(-1, 8)


def follow(before, after):
    moments, cuts = PairMoments(4), range(96, len(before), 8)
    for lines in zip(np.split(before, cuts), np.split(after, cuts), strict=True):
        moments.update(*lines)
    return moments


def test_plain_moments_and_distances_are_numpys():
    before, after = pair()
    before[3, 4] = np.nan
    moments, pixels = PairMoments(4, robust=False), np.delete(stacked(before, after), 3 * 96 + 4, 0)
    assert moments.update(before, after)
    covariance, centred = np.cov(pixels.T, bias=True), pixels - pixels.mean(0)
    np.testing.assert_allclose(moments.mean, pixels.mean(0))
    np.testing.assert_allclose(moments.covariance, covariance, rtol=1e-6)
    for found, part in zip(moments.distances(pixels), (np.s_[:], np.s_[:4], np.s_[4:]), strict=True):
        expected = np.sum(centred[:, part] @ np.linalg.inv(covariance[part, part]) * centred[:, part], 1)
        np.testing.assert_allclose(found, expected, rtol=1e-5)


@pytest.mark.parametrize(
    "changed", [np.s_[20:35, 20:35], np.s_[:40, :40], np.s_[200:232, :40]], ids=["first", "first and wide", "later"]
)
def test_a_change_stays_out(changed):
    before, after = pair(400)
    after[changed] += [20, -20, 20, 10]
    moments = follow(before, after)
    assert np.mean(moments.oddness(stacked(before[changed], after[changed])) > moments.cutoff) > 0.99
    assert np.mean(moments.oddness(stacked(*pair(seed=1))) > moments.cutoff) < 0.01


def test_a_sudden_change_of_light_is_learnt_within_64_lines():
    before, after = pair(368)
    after[304:] = 0.5 * after[304:] - 40
    moments = follow(before, after)
    predict = np.linalg.solve(moments.covariance[:4, :4], moments.covariance[:4, 4:])
    np.testing.assert_allclose(predict, 0.4 * np.eye(4), atol=0.03)


def test_a_slow_drift_is_followed():
    before, after = pair(3000, 32)
    after += np.linspace(0, 6, 3000)[:, None, None]
    mean = follow(before, after).mean
    np.testing.assert_allclose(mean[4:] - 0.8 * mean[:4], 35, atol=0.5)


def test_missing_lines_change_nothing():
    moments, missing = PairMoments(4), np.full((64, 96, 4), np.nan)
    assert not moments.update(missing, missing)
    assert not moments.ready
    moments.update(*pair())
    covariance = moments.covariance.copy()
    assert not moments.update(missing, missing)
    np.testing.assert_array_equal(moments.covariance, covariance)


def test_identical_images_with_a_constant_band_still_factorise():
    image = pair(300)[0]
    image[..., 2] = 7
    assert np.isfinite(follow(image, image).oddness(stacked(image, image))).all()


def test_whitener_and_power():
    covariance = np.cov(stacked(*pair()).T)
    np.testing.assert_allclose(whitener(covariance).T @ covariance @ whitener(covariance), np.eye(8), atol=1e-9)
    np.testing.assert_allclose(power(covariance, 0.5) @ power(covariance, 0.5), covariance, atol=1e-8)
