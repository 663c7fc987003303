"""Uneven light, shadows and misregistration are no change, and hide none."""

import numpy as np
import pytest
from scipy import ndimage

from streamcd.io.cube import open_cube, read_values
from streamcd.strips import DEFAULT_METHOD, run_method
from streamcd.strips.disturbance import follow_disturbance, unexplained
from streamcd_sim import landscape, revisit


@pytest.fixture(scope="module", params=["landscape", "abu-airport-4.mat"])
def scene(request):
    if request.param == "landscape":
        return landscape(100, 100, 48, seed=4)
    with open_cube(request.getfixturevalue("data") / "scenes" / request.param, variable="data") as cube:
        return read_values(cube)[..., ::4]


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_another_day_is_no_change(scene, seed):
    pair = revisit(scene, seed=seed, objects=0, misregistration=0.5)
    assert run_method(DEFAULT_METHOD, pair.reference, pair.flight).mask.mean() < 0.01


@pytest.mark.parametrize("seed", [1, 2])
def test_small_objects_are_marked_on_another_day(scene, seed):
    pair = revisit(scene, seed=seed, objects=8, misregistration=0.5)
    pair.flight[:3], pair.reference[:, 97] = np.nan, np.nan
    mask = run_method(DEFAULT_METHOD, pair.reference, pair.flight).mask
    assert mask[pair.truth > 0].mean() > 0.85
    assert mask[~ndimage.binary_dilation(pair.truth > 0, iterations=3)].mean() < 0.02


def test_a_field_that_only_darkened_is_not_taken_for_cloud(scene):
    pair = revisit(scene, seed=1, objects=0)
    pair.flight[10:45, 10:50] *= 0.5
    assert run_method(DEFAULT_METHOD, pair.reference, pair.flight).mask[10:45, 10:50].mean() > 0.9


def test_smooth_shift_and_gain_are_followed_and_noise_is_not():
    rng, valid = np.random.default_rng(0), np.ones((61, 70), bool)
    ground = 100 + 150 * ndimage.gaussian_filter(rng.normal(size=(4, 61, 70)), (0, 2, 2))
    rows, cols = np.mgrid[:61, :70]
    places = rows + 0.8 * np.sin(cols / 15), cols - 0.5
    seen = np.array([ndimage.map_coordinates(band, places, mode="nearest") for band in ground]) * (0.9 + rows / 300)
    before, same, after = (np.float32(image + rng.normal(size=ground.shape)) for image in (ground, ground, seen))
    assert (after - before).std() > 7 and (after - follow_disturbance(before, after, valid)).std() < 1.6
    assert follow_disturbance(before, same, valid) is None


def test_the_leeway_is_that_of_each_pixels_own_covariance(monkeypatch):
    monkeypatch.setattr("streamcd.strips.disturbance._BLOCK", 1)
    rng = np.random.default_rng(0)
    before, after = rng.normal(20, 5, (2, 3, 19, 6)).astype(np.float32)
    whitener, centre = np.float32(np.linalg.qr(rng.normal(size=(3, 3)))[0] * [0.5, 1, 2]), np.float32([1, 0, -1])
    found = unexplained(before, after, whitener, centre)
    energy = np.minimum(np.square(before).sum(0), np.square(after).sum(0))
    for row, col in [(1, 1), (7, 2), (8, 3), (17, 4)]:
        rest, distances = after[:, row, col] - before[:, row, col] - centre, []
        drift = 0.01**2 * max(energy[row, col], np.median(energy))
        for image in (before.astype(float), after.astype(float)):
            (up, own, down), (left, _, right) = image[:, row - 1 : row + 2, col].T, image[:, row, col - 1 : col + 2].T
            shifts, blurs = [down - up, right - left], [up + down - 2 * own, left + right - 2 * own]
            effects = np.vstack([np.multiply(shifts, 0.125), np.multiply(blurs, 0.15), 0.1 * own])
            covariance = np.linalg.inv(whitener @ whitener.T) + drift * np.eye(3) + effects.T @ effects
            distances.append(rest @ np.linalg.solve(covariance, rest))
        assert found[row, col] == pytest.approx(max(distances), rel=1e-3)
