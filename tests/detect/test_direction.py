import numpy as np
import pytest
from scipy import ndimage

from streamcd.detect import direction
from streamcd.detect.direction import has_arrived

PEAK = 10, 10


def scene(side, seed=0):
    """Ground with a bright road, the same with an object on it that is much like the verge, and where that lies."""
    rng = np.random.default_rng(seed)
    ground = 12 * ndimage.gaussian_filter(rng.normal(size=(21, 21, 6)), (1, 1, 0))
    ground[:, 7:13] += 40 * rng.random(6)
    place = np.zeros((21, 21), bool)
    place[10 - side // 2 :, 10 - side // 2 :][:side, :side] = True
    covered = np.where(place[..., None], 0.3 * ground + 0.7 * rng.normal(0, 6, 6), ground)
    return *(np.float32(image + rng.normal(size=ground.shape)) for image in (ground, covered)), place


def test_kernels_against_scipy():
    rng = np.random.default_rng(0)
    marked, images = rng.random((12, 15)) < 0.5, rng.normal(size=(2, 12, 15, 3))
    marked[5, 5] = True
    labels = ndimage.label(marked)[0]
    patch = direction._patch(marked, 5, 5)
    np.testing.assert_array_equal(patch, labels == labels[5, 5])
    np.testing.assert_array_equal(direction._widen(patch), ndimage.maximum_filter(patch, 3))
    steps = np.concatenate([np.diff(images, axis=axis + 1)[:, np.diff(marked, axis=axis)] for axis in (0, 1)], 1)
    np.testing.assert_array_equal(np.sort(direction._steps(images, marked, ~marked), 1), np.sort(steps, 1))


@pytest.mark.parametrize("side", [1, 3, 5, 9, 15])
@pytest.mark.parametrize("seed", range(4))
def test_the_image_that_holds_the_object_is_found(side, seed):
    ground, covered, place = scene(side, seed)
    assert has_arrived(ground, covered, place, PEAK)
    assert not has_arrived(covered, ground, place, PEAK)


def test_alarms_on_part_of_the_object_are_enough():
    ground, covered, _ = scene(11)
    assert has_arrived(ground, covered, scene(3)[2], PEAK)
    assert not has_arrived(covered, ground, scene(3)[2], PEAK)


def test_a_small_object_in_a_wide_view():
    ground, covered, place = (np.pad(x, [(6, 6)] * 2 + [(0, 0)] * (x.ndim - 2), "edge") for x in scene(3))
    assert has_arrived(ground, covered, place, (16, 16))
    assert not has_arrived(covered, ground, place, (16, 16))


def test_a_patterned_object_on_plain_ground():
    rng, place = np.random.default_rng(0), scene(9)[2]
    ground, covered = rng.normal(size=(2, 21, 21, 6))
    covered[place] += 10 + 8 * rng.normal(size=(81, 6))
    assert has_arrived(ground, covered, place, PEAK)
    assert not has_arrived(covered, ground, place, PEAK)


def test_missing_pixels_are_left_out():
    ground, covered, place = scene(5)
    ground[:6] = covered[:, 14:] = np.nan
    assert has_arrived(ground, covered, place, PEAK)
    assert not has_arrived(covered, ground, place, PEAK)


@pytest.mark.parametrize("shape", [(1, 1), (3, 2), (21, 21)])
def test_without_any_ground_it_counts_as_arrived(shape):
    blank = np.zeros((*shape, 4), np.float32)
    assert has_arrived(blank, blank + 1, np.ones(shape, bool), (0, 0)) is True
