import numpy as np
import pytest
from sklearn.metrics import cohen_kappa_score, confusion_matrix

from streamcd import InputError
from streamcd.evaluate import compare_classes

RNG = np.random.default_rng(0)
TRUTH = RNG.integers(0, 4, 2000)
FOUND = np.where(RNG.random(2000) < 0.8, TRUTH, RNG.integers(0, 5, 2000))


def test_the_measures_are_those_of_scikit_learn():
    result = compare_classes(FOUND, TRUTH)
    assert result.kappa == pytest.approx(cohen_kappa_score(TRUTH, FOUND))
    assert (result.accuracy, result.errors) == (np.mean(FOUND == TRUTH), np.sum(FOUND != TRUTH))
    assert np.array_equal(result.confusion, confusion_matrix(TRUTH, FOUND)[:4])


def test_matching_undoes_any_numbering():
    renamed = np.array([0, 70, 3, 1, 2])[FOUND]
    result = compare_classes(renamed, TRUTH, match=True)
    assert result.pairs == {0: 0, 70: 1, 3: 2, 1: 3}
    assert result.kappa == pytest.approx(compare_classes(FOUND, TRUTH).kappa)
    assert compare_classes(renamed, TRUTH).kappa < 0.3


def test_no_change_is_never_matched_with_a_change():
    assert compare_classes([1, 1, 0, 0], [0, 0, 1, 1], match=True).accuracy == 0


def test_a_class_split_in_two_counts_once():
    assert compare_classes([0, 5, 5, 6], [0, 1, 1, 1], match=True).errors == 1


def test_only_pixels_labelled_in_both_count():
    assert compare_classes([0, 1, 1, np.nan], [0, 1, -1, 0]).kappa == 1
    assert np.isnan(compare_classes([0, 0], [0, 0]).kappa)
    with pytest.raises(InputError, match="No pixel"):
        compare_classes([0, 1], [-1, -1])


def test_an_image_is_not_taken_for_a_class_map():
    with pytest.raises(InputError, match="5000 classes"):
        compare_classes(np.arange(5000), np.arange(5000))
