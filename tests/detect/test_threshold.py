import numpy as np
import pytest
from scipy import ndimage

from streamcd.detect import threshold
from streamcd.detect.threshold import STRATA, Threshold


def background(lines=1200, samples=256, seed=0):
    """Scores with a tail about as heavy as the default detector's."""
    return np.random.default_rng(seed).f(20, 12, (lines, samples)).astype(np.float32)


def fly(scores, pfa, texture=None):
    judge, texture = Threshold(pfa), np.ones_like(scores) if texture is None else texture
    cuts = range(96, len(scores), 8)
    parts = [judge.push(*lines) for lines in zip(np.split(scores, cuts), np.split(texture, cuts), strict=True)]
    return np.concatenate([mask for mask, _ in parts]) > 0, judge


def test_kernels_against_plain_numpy():
    rng = np.random.default_rng(1)
    scores, texture = 5 * background(30, 80) - 4, np.exp(rng.normal(3, 4, (30, 80))).astype(np.float32)
    scores[rng.random(scores.shape) < 0.03] = np.nan
    scores[10:16, 10:16] += 50
    strata, mask = np.zeros((2, 30, 80), np.uint8)
    threshold._stratify(scores, texture, 0.5, np.full(80, np.nan, np.float32), strata)
    missing = np.pad(np.isnan(scores), 1, constant_values=True)
    rim = missing[:-2, 1:-1] | missing[1:-1, :-2] | missing[1:-1, 2:]
    np.testing.assert_array_equal(strata, np.clip(np.log2(texture / 0.5) // 2, 0, STRATA - 1) + STRATA * rim)

    levels, counts = np.linspace(10, 20, 2 * STRATA, dtype=np.float32), np.zeros((STRATA, threshold._BINS))
    threshold._flag(scores, strata, levels, 10.0, mask)
    np.testing.assert_array_equal(mask, scores > levels[strata])

    threshold._count(scores, strata, levels, (1.0, 2.0), 3, counts)
    highest = ndimage.maximum_filter(np.where(mask, scores, -np.inf), 7)
    crowd = ndimage.convolve(mask, np.ones((7, 7), int), mode="constant")
    weights = ((scores > highest) + 0.5 * (scores == highest) * (crowd <= 12))[3:-3]
    for stratum, found in enumerate(counts):
        own = (strata[3:-3] % STRATA == stratum) & (weights > 0)
        expected = np.histogram(scores[3:-3][own], threshold._edges(1, 2), weights=weights[own])[0]
        np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("pfa", [0.1, 1e-2, 1e-3, 1e-4])
def test_the_rate_holds(pfa):
    assert 1 / 3 < fly(background(), pfa)[0].mean() / pfa < 1.5


def test_each_kind_of_ground_has_its_own_level():
    scores, texture = background(), np.ones((1200, 256), np.float32)
    scores[:, 128:] *= 1.6
    texture[:, 128:] = 100
    mask = fly(scores, 1e-2, texture)[0]
    assert 0.6e-2 < mask[:, :128].mean() < 1.4e-2
    assert 0.6e-2 < mask[:, 128:].mean() < 1.4e-2


def test_real_changes_do_not_lift_it():
    scores, changed = background(), np.zeros((1200, 256), bool)
    quiet = fly(scores, 1e-4)[1].level
    for top in range(10, 1200, 40):
        changed[top : top + 20, top % 200 + 5 :][:, :40] = True
    scores[changed] += 4 * quiet
    mask, judge = fly(scores, 1e-4)
    assert mask[changed].all()
    assert judge.level < 1.15 * quiet


@pytest.mark.parametrize("stop", [440, 1200])
def test_a_jump_in_the_background_neither_floods_nor_blinds(stop):
    scores = background()
    scores[403:stop] *= 50
    scores[500::100, 100] = 40 * np.median(scores[-1])
    mask = fly(scores, 1e-4)[0]
    assert mask[400:].mean() < 5e-4
    assert mask[500::100, 100].all()


@pytest.mark.parametrize("first", [0, 400])
@pytest.mark.parametrize("share", [0.005, 0.02, 0.2])
def test_lasting_speckle_becomes_background(first, share):
    scores = background(900, 1024)
    scores[first:][np.random.default_rng(1).random(scores[first:].shape) < share] += 40
    assert fly(scores, 1e-4)[0][first + 300 :].mean() < 3e-4


def test_confidence_is_rarity_and_lower_on_the_rim():
    judge = fly(background(400), 1e-4)[1]
    stratum = judge.push(background(8), np.ones((8, 256), np.float32))[1][4]
    assert judge.confidence(judge.level, stratum[100]) == pytest.approx(4, abs=0.05)
    assert judge.confidence(judge.level, stratum[0]) < 3.3
    assert 4 < judge.confidence(1e3, stratum[100]) < judge.confidence(1e30, stratum[100]) < np.inf


@pytest.mark.parametrize("value", [0.0, -3.0, 1e20, np.nan])
def test_constant_scores_never_alarm(value):
    assert not fly(np.full((300, 64), value, np.float32), 0.1)[0].any()


def test_missing_lines_are_waited_out():
    scores = background()
    scores[:200] = scores[500:800] = np.nan
    mask = fly(scores, 1e-2)[0]
    assert not mask[np.isnan(scores)].any()
    assert 0.7e-2 < mask[~np.isnan(scores)].mean() < 1.3e-2


def test_a_very_narrow_flight_is_judged():
    scores = background(2000, 3)
    scores[1500, 1] = 500
    mask = fly(scores, 1e-3)[0]
    assert mask[1500, 1]
    assert mask.mean() < 3e-3
