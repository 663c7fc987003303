"""The rolling window, the factorisation and the blur against float64."""

import numpy as np
import pytest

from streamcd.detect.cholesky import factorise, solve
from streamcd.detect.focus import SOFTNESS, Focus, focus_difference
from streamcd.detect.rolling import roll, start_rolling, window_of
from streamcd.simd import LANES, aligned
from streamcd.workers import Workers
from tests import naive


def lanes_last(array):
    out = aligned((*array.shape[1:], LANES))
    out[:] = np.moveaxis(array, 0, -1)
    return out


def whitened(matrices, vectors, least):
    factor, probes = lanes_last(matrices), lanes_last(vectors)
    factorise(factor, lanes_last(np.full(vectors.shape[:2], least)))
    solve(factor, probes)
    return np.moveaxis(probes, -1, 0)


@pytest.mark.parametrize("size", [4, 8, 12, 32, 124])
def test_each_lane_is_whitened_by_its_own_cholesky_factor(size):
    rng = np.random.default_rng(size)
    x, vectors = rng.normal(size=(LANES, size, 3 * size)), rng.normal(size=(LANES, size, 4))
    matrices = x @ x.swapaxes(1, 2) / size
    wanted = np.linalg.solve(np.linalg.cholesky(matrices), vectors)
    matrices[[0, 6, -1]] = wanted[[0, 6, -1]] = np.nan
    np.testing.assert_allclose(whitened(matrices, vectors, 1e-9), wanted, atol=1e-4)


def test_singular_matrices_give_finite_distances():
    x = np.random.default_rng(0).normal(size=(LANES, 8, 3))
    x[0] = 0
    inside = whitened(x @ x.swapaxes(1, 2), x[..., [0, 1, 2, 0]], 1e-3)
    np.testing.assert_allclose((inside[1:] ** 2).sum(1), 1, atol=0.05)
    np.testing.assert_allclose(whitened(x @ x.swapaxes(1, 2), np.ones((LANES, 8, 4)), 1e-4)[0], 100, rtol=1e-5)


@pytest.mark.parametrize(("cell", "reach", "guard", "shrinkage"), [(1, 3, -1, 0), (1, 2, -1, 0.1), (4, 2, 1, 0.05)])
def test_the_rolling_window_is_a_fresh_one_at_every_step(cell, reach, guard, shrinkage):
    rng, size, side, columns = np.random.default_rng(0), 8, cell * (2 * reach + 1), 2 * reach + 7
    image = rng.normal(size=(LANES, side, columns * cell, size)) + rng.normal(size=size)
    image[rng.random(image.shape[:3]) < 0.1] = np.nan
    image[0] = image[1, :, :side] = image[-1, 1:] = np.nan
    image[2] = 3
    counted = np.concatenate([np.nan_to_num(image), np.isfinite(image[..., :1])], 3)
    learnt = lanes_last(np.roll(counted, 3 * cell, 1))  # the window wraps around the ring of lines
    scene = np.vstack([np.eye(size) + 0.3, np.arange(size)]).astype("f4")
    window = window_of(cell, reach, guard, shrinkage, size)
    state = start_rolling(window, size, 0)
    steps = np.abs(np.arange(side) // cell - reach)
    counts = np.maximum.outer(steps, steps) > guard
    for middle in range(reach, columns - reach):
        roll(learnt, window, scene, (reach + 3) * cell, middle, middle == reach, state)
        for lane in range(LANES):
            pixels = naive.present(image[lane, :, (middle - reach) * cell :][:, :side][counts])
            covariance = naive.shrunk(pixels, scene[:size], counts.sum() * shrinkage / (1 - shrinkage))
            np.testing.assert_allclose(state.mean[:, lane], pixels.mean(0) if len(pixels) else scene[size], atol=1e-4)
            np.testing.assert_allclose(np.tril(state.matrix[..., lane]), np.tril(covariance), atol=1e-4)


def softened(before, after, blocks):
    features = [naive.as_features(np.concatenate([image, image[:1] * np.nan])) for image in (before, after)]
    focus = Focus(before.shape[1], features[0].shape[2], before.shape[2], Workers())
    parts = [focus.push(*pair) for pair in zip(*(np.split(f, blocks) for f in features), strict=True)]
    return np.concatenate(parts, 1)[..., : before.shape[2]]


@pytest.mark.parametrize(("samples", "size"), [(1, 3), (21, 16), (40, 18)])
def test_the_blur_across_blocks_of_any_length(samples, size):
    image = naive.with_holes(np.random.default_rng(0).normal(size=(30, samples, size)))
    wanted = naive.blur(image, SOFTNESS, SOFTNESS)
    np.testing.assert_allclose(softened(image, image, [17, 18, 19, 21, 29]), [wanted] * 2, atol=1e-3)


def test_the_sharper_image_is_blurred_more():
    rng = np.random.default_rng(0)
    ground = naive.blur(rng.normal(0, 30, (64, 64, 4)), 0.25, 0.25)
    ground += 200 * np.sin(np.arange(64)[:, None] * [0.07, 0.12, 0.17, 0.22])
    sharp, soft = np.array([ground, naive.blur(ground, 0.1, 0.05)]) + rng.normal(0, 0.1, (2, *ground.shape))
    features = naive.as_features(sharp), naive.as_features(soft)
    np.testing.assert_allclose(focus_difference(*features, 4), [0.1, 0.05], atol=0.03)
    np.testing.assert_allclose(focus_difference(*features[::-1], 4), [-0.1, -0.05], atol=0.03)
    assert np.subtract(*softened(sharp, soft, [])).std() < 0.7 * naive.blur(sharp - soft, SOFTNESS, SOFTNESS).std()
