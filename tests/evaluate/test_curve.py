import numpy as np
import pytest
from sklearn.metrics import roc_auc_score, roc_curve

from streamcd import InputError
from streamcd.evaluate import roc


@pytest.mark.parametrize("decimals", [0, 6])
def test_the_curve_and_its_area_are_those_of_scikit_learn(decimals):
    rng = np.random.default_rng(0)
    truth = rng.random((50, 60)) < 0.1
    score = np.round(rng.normal(size=truth.shape) + 1.5 * truth, decimals)
    curve = roc(score, truth)
    assert curve.area == pytest.approx(roc_auc_score(truth.ravel(), score.ravel()))
    alarms, hits, _ = roc_curve(truth.ravel(), score.ravel(), drop_intermediate=False)
    for rate in (0, 1e-3, 0.05, 1):
        assert curve.detection_rate(rate) == pytest.approx(hits[alarms <= rate].max())


def test_unlabelled_and_unjudged_pixels_are_left_out():
    curve = roc([1, 2, 3, 9, 9, np.nan, np.nan], [0, 0, 1, -1, np.nan, 0, 1])
    assert (curve.area, curve.detection_rate(0)) == (1, 1)


@pytest.mark.parametrize(
    ("truth", "message"),
    [
        ([0, 0, 0], "0 changed and 3 unchanged"),
        ([0, 1], r"\(2,\) and the result \(3,\)"),
        ([0, 0.5, 1], "0.5, which is no label"),
        ([0, np.inf, 1], "inf, which is no label"),
        (["a", "b", "c"], "whole numbers"),
    ],
)
def test_a_truth_that_cannot_be_used_is_refused(truth, message):
    with pytest.raises(InputError, match=message):
        roc([1, 2, 3], truth)
