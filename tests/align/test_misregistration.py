import numpy as np
import pytest
from scipy import ndimage, optimize

from streamcd.align import Misregistration, estimate_misregistration
from streamcd.align.ground import Ground
from streamcd.align.keypoints import polish
from streamcd.align.misregistration import MisregistrationMonitor, fit
from streamcd.errors import InputError
from streamcd_sim import landscape, revisit
from tests.align.flights import features, seen, terrain
from tests.align.test_kernels import cubic


def displaced(shape, mean, deviation):
    """Two images, and the true shifts as (2, pixels)."""
    field = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal((2, *shape)), (0, 8, 8))
    shifts = field / field.std((1, 2), keepdims=True) * np.reshape(deviation, (2, 1, 1)) + np.reshape(mean, (2, 1, 1))
    land = terrain(*shape)
    return features(land)[..., :6], seen(land, *(np.indices(shape) + shifts))[..., :6], shifts.reshape(2, -1)


def assert_close(found, shifts):
    np.testing.assert_allclose(found.mean, shifts.mean(1), atol=0.1)
    np.testing.assert_allclose(found.deviation, shifts.std(1), atol=0.1)


@pytest.mark.parametrize(("mean", "deviation"), [((0, 0), (0, 0)), ((0.4, -0.3), (0.2, 0.5)), ((-4.5, 7), (0.6, 0.3))])
def test_a_pair_with_holes_and_change(mean, deviation):
    before, after, shifts = displaced((150, 128), mean, deviation)
    before[20:30, 40:60] = np.nan
    after[90:100, 30:50] = after[10:20, 60:80]
    assert_close(estimate_misregistration(before, after), shifts)


def test_the_bands_of_a_simulated_revisit():
    pair = revisit(landscape(128, 128, 48, seed=1), seed=1, misregistration=0.4)
    shifts = (np.array([pair.rows, pair.cols]) - np.indices((128, 128))).reshape(2, -1)
    assert_close(estimate_misregistration(pair.reference, pair.flight), shifts)


def test_one_band_is_enough():
    before, after, shifts = displaced((128, 128), (1, 0), (0.2, 0.2))
    assert_close(estimate_misregistration(before[..., 0], after[..., 0]), shifts)


@pytest.mark.parametrize("image", [np.zeros((64, 64, 3)), np.full((64, 64, 3), np.nan), np.ones((4, 500))])
def test_nothing_to_match_gives_none(image):
    assert estimate_misregistration(image, image) is None


def test_unrelated_images_give_none():
    assert estimate_misregistration(terrain(96, 96, seed=1), terrain(96, 96, seed=2)) is None


def test_different_shapes_are_refused():
    with pytest.raises(InputError, match=r"\(40, 40, 3\) and \(40, 41, 3\)"):
        estimate_misregistration(np.zeros((40, 40, 3)), np.zeros((40, 41, 3)))


def test_false_matches_do_not_move_the_fit():
    rng, covariance = np.random.default_rng(0), [[0.25, 0.1], [0.1, 0.16]]
    shifts = np.vstack([rng.multivariate_normal([1, -2], covariance, 700), rng.uniform(-40, 40, (300, 2))])
    found = fit(np.column_stack([shifts, np.ones(1000)]))
    np.testing.assert_allclose(found.mean, [1, -2], atol=0.05)
    np.testing.assert_allclose(found.covariance, covariance, atol=0.04)


def test_the_window_is_centred_on_the_mean_and_bounded():
    assert Misregistration(np.array([2.0, 0]), np.diag([0.25, 0]), 50).window() == (range(1, 4), range(1))
    assert Misregistration(np.array([0.0, -0.5]), np.diag([100, 0]), 50).window() == (range(-6, 7), range(-1, 1))


def test_polish_finds_the_least_squares_shift():
    land = terrain(32, 32, components=1)
    before, after = features(land), seen(land, *(np.indices((32, 32)) + np.reshape([0.4, -0.7], (2, 1, 1))))
    atlas = Ground.of(before, 1).cover(np.zeros(1), np.zeros(1))
    shifts, errors = np.zeros((2, 2)), np.zeros(2)
    polish(atlas, after, np.array([[15, 16], [1, 1]]), shifts, errors)

    def unexplained(shift):
        under = [cubic(before, r + shift[0], c + shift[1])[0] for r in range(12, 19) for c in range(13, 20)]
        return 1 - np.corrcoef(under, after[12:19, 13:20, 0].ravel())[0, 1] ** 2

    np.testing.assert_allclose(shifts[0], optimize.minimize(unexplained, [0.3, -0.6]).x, atol=0.01)
    assert errors[0] < 0.1
    assert errors[1] == np.inf


def monitored(before, after, step):
    monitor = MisregistrationMonitor()
    try:
        for first in range(0, len(before), step):
            monitor.push(before[first : first + step], after[first : first + step])
        return monitor.finish()
    finally:
        monitor.close()


def test_a_flight_gives_the_same_estimate_however_it_is_batched():
    before, after, shifts = displaced((960, 112), (0.3, -0.2), (0.3, 0.15))
    after[:21] = np.nan
    found, again = monitored(before, after, 8), monitored(before, after, 301)
    assert_close(found, shifts)
    assert found.mean.tolist() == again.mean.tolist()


def test_a_long_flight_is_sampled_ever_more_thinly(monkeypatch):
    patches = []
    monkeypatch.setattr(
        "streamcd.align.misregistration.shifts_at_keypoints", lambda *_, **__: patches.append(1) or np.empty((0, 3))
    )
    flight = np.broadcast_to(np.float32(1), (1_000_000, 100, 2))
    assert monitored(flight, flight, 1000) is None
    assert 100 < len(patches) < 200
