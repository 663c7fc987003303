import numpy as np
import pytest

from streamcd_sim import landscape, transplant

SCENE = landscape(96, 96, 20, seed=1)


def test_each_kind_replaces_one_cover():
    before, after, classes = transplant(SCENE.cube, SCENE.cover, seed=1, snr_db=200, kinds=6)
    assert np.unique(classes).tolist() == list(range(7))
    assert all(len(np.unique(SCENE.cover[classes == kind])) == 1 for kind in range(1, 7))
    moved = abs(after - 0.01 * before.mean() - before).max(-1) > 0.1
    assert np.array_equal(moved, classes > 0)


@pytest.mark.parametrize("snr_db", [10, 30])
def test_the_noise_has_the_stated_power(snr_db):
    before, after, classes = transplant(SCENE.cube, SCENE.cover, seed=1, snr_db=snr_db)
    assert 10 * np.log10(np.mean(before**2) / (after - before)[classes == 0].var()) == pytest.approx(snr_db, abs=0.5)


def test_more_kinds_than_the_covers_allow_are_refused():
    with pytest.raises(ValueError, match="2 covers allow 2 kinds"):
        transplant(SCENE.cube, 1 + (SCENE.cover > 3), seed=1, kinds=3)
