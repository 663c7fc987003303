import numpy as np
import pytest

from streamcd import InputError
from streamcd.evaluate import measure_targets, share_found


@pytest.fixture
def case():
    score, truth = np.random.default_rng(0).normal(size=(60, 50)), np.zeros((60, 50), int)
    truth[10:12, 10:12], truth[40, 30] = 4, 9
    score[9:13, 9:13] = score[39:42, 29:32] = -1
    score[10, 11], score[40, 30] = 20, 1.5
    return score, truth


def test_both_indices_follow_their_definitions(case):
    score, truth = case
    strong, weak = measure_targets(score, truth, reach=0, guard=0)
    background = score[truth == 0]
    median = np.median(background)
    index = ((20 - median) / np.median(abs(background - median))) ** 2
    assert (strong.label, strong.pixels, strong.peak, strong.false_alarm_rate) == (4, 4, 20, 0)
    assert strong.separability == pytest.approx(10 * np.log10(index))
    assert weak.false_alarm_rate == np.mean(background > 1.5)
    assert [share_found([strong, weak], rate) for rate in (0, 0.1)] == [0.5, 1]


def test_a_peak_counts_within_reach_and_a_halo_is_no_false_alarm(case):
    score, truth = case
    score[41, 31], score[43, 30] = 30, 50
    assert [(t.peak, t.false_alarm_rate) for t in measure_targets(score, truth)] == [(20, 0), (30, 0)]
    assert measure_targets(score, truth, guard=2)[1].false_alarm_rate > 0


def test_a_plain_mask_is_split_into_its_patches(case):
    score, truth = case
    assert [(t.label, t.pixels) for t in measure_targets(score, 255 * (truth > 0))] == [(1, 4), (2, 1)]


def test_unlabelled_pixels_raise_no_alarm(case):
    score, truth = case
    score[55:], truth[55:] = 100, -1
    assert measure_targets(score, truth)[0].false_alarm_rate == 0


def test_a_target_without_a_score_is_missed(case):
    score, truth = case
    score[30:] = np.nan
    targets = measure_targets(score, truth)
    assert np.isnan([targets[1].peak, targets[1].separability]).all()
    assert share_found(targets, 1) == 0.5


def test_a_flat_score_finds_nothing(case):
    targets = measure_targets(np.ones((60, 50), np.uint8), case[1])
    assert share_found(targets) == 0
    assert targets[0].separability == -np.inf


def test_no_change_gives_no_targets_and_no_background_is_refused(case):
    assert measure_targets(case[0], 0 * case[1]) == []
    assert np.isnan(share_found([]))
    with pytest.raises(InputError, match="background"):
        measure_targets(case[0], 1 + case[1])
