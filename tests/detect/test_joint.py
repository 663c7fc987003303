"""`cv-acd-joint` against float64, one pixel at a time."""

import numpy as np
import pytest

from streamcd import Settings, score_pair
from streamcd.detect.detector import Detector
from streamcd.detect.joint import CELL, GUARD, LOPSIDED, REACH, SHADE, SLIP
from streamcd.detect.scorer import Setup
from streamcd.radiometry.moments import PairMoments
from streamcd.workers import Workers
from streamcd_sim import landscape, revisit
from tests import naive

BLACK = -40.0


def pair(lines, samples, size):
    rng = np.random.default_rng(size)
    ground = rng.uniform(-8, 8, (lines, samples, size)) @ (np.eye(size) + 0.2)
    before, after = ground + rng.uniform(-2, 2, (2, *ground.shape))
    after[9:11, 6:8] += 60
    return naive.with_holes(before), after


def slopes(image, down, right):
    """Central differences; where a neighbour is missing, twice the one-sided one."""
    front, back = naive.shifted(image, down, right) - image, image - naive.shifted(image, -down, -right)
    return np.where(np.isnan(front + back), 2 * (np.nan_to_num(front) + np.nan_to_num(back)), (front + back) / 2)


def naive_scorer(before, after, settings):
    """A function of the flight's pixels, each judged at the reference pixel in its place."""
    k, stacked = before.shape[2], np.concatenate([before, after], 2)
    scene = PairMoments(k)
    scene.update(naive.as_features(before), naive.as_features(after))
    means, covariances = np.empty(stacked.shape), np.empty((*stacked.shape, 2 * k))
    cells = np.indices(before.shape[:2]) // CELL
    prior = CELL**2 * ((2 * REACH + 1) ** 2 - (2 * GUARD + 1) ** 2) * settings.shrinkage / (1 - settings.shrinkage)
    for row, col in np.ndindex(*cells.max((1, 2)) + 1):
        apart = np.maximum(np.abs(cells[0] - row), np.abs(cells[1] - col))
        pixels = naive.present(stacked[(apart > GUARD) & (apart <= REACH)])
        means[apart == 0] = pixels.mean(0) if len(pixels) else scene.mean
        covariances[apart == 0] = naive.shrunk(pixels, scene.covariance, prior)
    slips = [np.dstack([SLIP * slopes((before + after) / 2, *axis), 0 * after]) for axis in ((1, 0), (0, 1))]

    def score(y):
        shade = np.dstack([np.zeros(y.shape), SHADE * np.nan_to_num(y - BLACK)])
        widened = covariances + sum(v[..., None] * v[..., None, :] for v in np.nan_to_num([*slips, shade]))
        x = np.dstack([before, y]) - means
        joint = naive.mahalanobis(x, widened)
        a, b = (naive.mahalanobis(x[..., s], covariances[..., s, s]) for s in (np.s_[:k], np.s_[k:]))
        low, high = np.minimum(a, b), np.maximum(a, b)
        apart = {"both": low + np.minimum(high, LOPSIDED * (low + k)), "arrived": 2 * a, "left": 2 * b}
        return (joint + k) / (apart[settings.direction] + k)

    return score


def streamed(before, after, settings, shifts=((0, 0),)):
    (lines, samples, size), features = before.shape, [naive.as_features(image) for image in (before, after)]
    detector = Detector(Setup(settings, samples, size, np.full(size, BLACK), None, np.array(shifts), Workers()))
    nothing = np.full((32, *features[0].shape[1:]), np.nan, np.float32)
    return np.concatenate([detector.push(*features), detector.push(nothing, nothing)])[:lines]


@pytest.mark.parametrize(
    ("shape", "direction"),
    [
        ((30, 70, 5), "both"),
        ((45, 13, 1), "both"),
        ((26, 31, 16), "both"),
        ((22, 131, 3), "arrived"),
        ((22, 40, 4), "left"),
    ],
)
def test_against_float64(shape, direction):
    (before, after), settings = pair(*shape), Settings(soften=False, direction=direction)
    np.testing.assert_allclose(streamed(before, after, settings), naive_scorer(before, after, settings)(after), 5e-3)


def test_with_lcra():
    (before, after), shifts = pair(26, 37, 4), [(down, right) for down in (-1, 0, 1) for right in (0, 1, 2)]
    score, absent = naive_scorer(before, after, Settings()), np.isnan(before[..., 0])
    maps = [score(naive.shifted(after, -down, -right)) for down, right in shifts]
    forward = np.fmin.reduce([naive.shifted(scores, *shift) for scores, shift in zip(maps, shifts, strict=True)])
    for lcra, wanted in (("on", forward), ("symmetric", np.maximum(forward, np.fmin.reduce(maps)))):
        found = streamed(before, after, Settings(soften=False, lcra=lcra), shifts)
        np.testing.assert_allclose(found, np.where(absent, np.nan, wanted), 5e-3)


def test_an_object_wider_than_the_guard_does_not_hide_itself():
    flown = revisit(landscape(160, 160, 32, seed=4), seed=4, objects=2, kinds=["arrived"], sizes=(15, 15), made=1)
    scores = score_pair(flown.reference, flown.flight)
    background = np.quantile(scores[flown.truth == 0], 0.95)
    for item in flown.objects:
        assert np.median(scores[item.line - 3 : item.line + 4, item.sample - 3 : item.sample + 4]) > 2 * background
