import numpy as np
import pytest
from scipy import integrate, stats

from streamcd import InputError
from streamcd.evaluate import bhattacharyya_distance, mean_class_distance


def test_the_distance_is_minus_the_log_of_the_overlap():
    rng = np.random.default_rng(0)
    one, other = rng.normal(0, 1, 300), rng.normal(2, 3, 200)
    p, q = (stats.norm(values.mean(), values.std(ddof=1)).pdf for values in (one, other))
    overlap = integrate.quad(lambda x: np.sqrt(p(x) * q(x)), -20, 20)[0]
    assert bhattacharyya_distance(np.r_[one, np.nan], other) == pytest.approx(-np.log(overlap))


def test_mixing_the_bands_or_adding_a_flat_one_changes_nothing():
    rng = np.random.default_rng(1)
    one, other, mix = rng.normal(0, 1, (99, 4)), rng.normal(1, 2, (80, 4)), rng.normal(size=(4, 4))
    distance = bhattacharyya_distance(one, other)
    assert bhattacharyya_distance(one @ mix, other @ mix) == pytest.approx(distance, rel=1e-4)
    assert bhattacharyya_distance(*(np.c_[x, np.ones(len(x))] for x in (one, other))) == pytest.approx(distance)


def test_the_mean_runs_over_pairs_of_change_classes():
    classes = np.repeat([0, 1, 2, 5, 7], [50, 50, 50, 50, 1])
    features = np.random.default_rng(2).normal(size=(201, 3)) + classes[:, None]
    pairs = [
        bhattacharyya_distance(features[classes == a], features[classes == b]) for a, b in ((1, 2), (1, 5), (2, 5))
    ]
    assert mean_class_distance(features, classes) == pytest.approx(np.mean(pairs))
    assert np.isnan(mean_class_distance(features, classes > 0))


def test_classes_that_cannot_be_compared_are_refused():
    with pytest.raises(InputError, match="two pixels"):
        bhattacharyya_distance([1], [1, 2])
    with pytest.raises(InputError, match="2 and 3 bands"):
        bhattacharyya_distance(np.eye(2), np.eye(3))
