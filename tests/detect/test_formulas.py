"""Each published detector, as `score_pair` gives it, against its formula in Resta (2012)."""

from typing import get_args

import numpy as np
import pytest

from streamcd import InputError, score_pair
from streamcd.radiometry.noise import estimate_noise, gate_snr
from streamcd.settings import DetectorName
from streamcd_sim import COVERS, landscape, revisit
from tests import naive

PIXELWISE = ["cva", "sam", "pcc", "scm", "dv", "jv", "hacd", "ec-hacd"]
LOCAL = {"cv-acd-l": naive.cv_acd_l, "cv-acd-sl": naive.cv_acd_sl}


def pair(lines=21, samples=37, bands=6):
    """Heavy-tailed ground in two lights, with one change."""
    rng = np.random.default_rng(bands)
    ground = 1000 + 30 * rng.standard_t(5, (lines, samples, bands)) @ (np.eye(bands) + rng.random((bands, bands)) / 4)
    before, after = np.array([ground, 1.1 * ground - 40]) + rng.normal(0, 8, (2, *ground.shape))
    after[lines // 2, samples // 2] += rng.normal(0, 150, bands)
    return before.astype("f4").astype(float), after.astype("f4").astype(float)


def plain(before, after, detector, **settings):
    return score_pair(before, after, detector, plain=True, **settings)


def check(found, wanted, tolerance=2e-3):
    assert found.dtype == np.float32
    np.testing.assert_allclose(found, wanted, rtol=tolerance, atol=tolerance * np.nanmedian(np.abs(wanted)))


@pytest.mark.parametrize("shape", [(21, 37, 6), (40, 9, 3), (19, 48, 20)])
@pytest.mark.parametrize("detector", PIXELWISE)
def test_pixelwise(detector, shape):
    before, after = pair(*shape)
    before, after[3, 4, 1] = naive.with_holes(before), np.nan
    check(plain(before, after, detector), naive.pixelwise(detector, before, after)(before, after))


@pytest.mark.parametrize("detector", PIXELWISE)
def test_pixelwise_with_lcra(detector):
    before, after = pair()
    before, after[3, 4] = naive.with_holes(before), np.nan
    score = naive.pixelwise(detector, before, after)
    forward, reverse = naive.lcra(lambda y, z: score(z, y), after, [before], 2), naive.lcra(score, before, [after], 2)
    check(plain(before, after, detector, lcra="on", lcra_radius=2), forward)
    check(plain(before, after, detector, lcra="symmetric", lcra_radius=2), np.maximum(forward, reverse))


@pytest.mark.parametrize("shape", [(21, 37, 6), (30, 9, 1), (5, 70, 3), (18, 20, 17)])
@pytest.mark.parametrize("detector", LOCAL)
def test_cv_acd_in_each_direction(detector, shape):
    before, after = pair(*shape)
    before, after[3, 4] = naive.with_holes(before), np.nan
    arrived, left = LOCAL[detector](before, after), LOCAL[detector](after, before)
    for direction, wanted in (("arrived", arrived), ("left", left), ("both", np.maximum(arrived, left))):
        check(plain(before, after, detector, direction=direction), wanted)


@pytest.mark.parametrize("detector", LOCAL)
def test_cv_acd_with_lcra(detector):
    before, after = pair()
    before, after[3, 4] = naive.with_holes(before), np.nan
    forward, reverse = LOCAL[detector](before, after, radius=2), LOCAL[detector](after, before, radius=2)
    check(plain(before, after, detector, lcra="on", lcra_radius=2), forward)
    check(plain(before, after, detector, lcra="symmetric", lcra_radius=2), np.maximum(forward, reverse))


@pytest.mark.parametrize(
    "choice",
    [{"window": 7, "mean_window": 1}, {"window": 5, "mean_window": 9}, {"window": 31}, {"shrinkage": 0.2}],
    ids=str,
)
def test_cv_acd_l_with_other_windows(choice):
    before, after = pair(bands=4)
    check(plain(before, after, "cv-acd-l", **choice), naive.cv_acd_l(before, after, **choice))


def test_cv_acd_l_on_many_bands():
    before, after = pair(18, 20, 70)  # a corner's window holds fewer pixels than that
    check(plain(before, after, "cv-acd-l"), naive.cv_acd_l(before, after), 5e-3)


def test_cv_acd_l_on_flat_water_beside_bright_land():
    rng = np.random.default_rng(0)
    before, after = (8 * image for image in pair(20, 600, 5))
    for left in range(20, 600, 110):
        water = np.s_[:, left : left + 60]
        before[water], after[water] = 300 + 50 * np.arange(5) + rng.normal(0, 1, (2, *before[water].shape))
    check(plain(before, after, "cv-acd-l"), naive.cv_acd_l(before, after), 0.02)


def test_cv_acd_l_on_many_correlated_bands_over_a_lake():
    flown = revisit(landscape(176, 72, 32, seed=10), seed=10)
    before, after = flown.reference[80:130].astype(float), flown.flight[80:130].astype(float)
    assert 0.05 < np.mean(flown.cover[80:130] == COVERS.index("water")) < 0.9
    check(plain(before, after, "cv-acd-l"), naive.cv_acd_l(before, after), 0.02)


@pytest.mark.parametrize("detector", get_args(DetectorName))
def test_constant_ground_and_identical_images_give_finite_scores(detector):
    before, after = pair(40, 40)
    before[:25, :25] = after[:25, :25] = before[0, 0]
    before[..., 2] = after[..., 2] = 0
    after[12, 12, :2] += 300
    for settings in ({"plain": True}, {}):
        assert np.isfinite(score_pair(before, before, detector, **settings)).all()
        scores = score_pair(before, after, detector, **settings)
        assert np.isfinite(scores).all()
        assert scores[12, 12] > scores[:8, :8].max() or detector in ("pcc", "scm")  # no angle near the mean


@pytest.mark.parametrize("detector", ["cv-acd-joint", "cv-acd-l", "hacd"])
def test_threads_change_no_score(detector):
    one, three = (score_pair(*pair(), detector, threads=n, lcra="on", lcra_radius=1) for n in (1, 3))
    np.testing.assert_array_equal(one, three)


@pytest.mark.parametrize("gate", ["either", "flight"])
def test_the_gate_leaves_out_the_bands_that_are_lost_in_noise(gate):
    rng = np.random.default_rng(0)
    ground = rng.uniform(500, 1500, (40, 40, 2)) @ rng.uniform(0.5, 1, (2, 12))
    ground[:20] *= np.arange(12) < 8  # water, which is black in the last bands
    before, after = ground + rng.normal(0, 3, (2, *ground.shape))
    after[30, 30] = after[5, 5]  # a dark object on bright ground
    noise = estimate_noise(after)
    weakest = noise.weakest(gate_snr(1e-5, 0.999))
    kept = (after >= weakest) | (before >= weakest) & (gate == "either")
    assert not kept[:20, :, 8:].any() and kept[30, 30, 8:].all() == (gate == "either")
    check(plain(before, after, "cva", gate=gate), np.linalg.norm((after - before) * kept, axis=2))
    check(plain(before, after, "sam", gate=gate), naive.angle(before * kept, after * kept), 0.02)


def test_binning_is_the_detector_on_averaged_bands():
    before, after = pair(bands=12)
    binned = [image.reshape(21, 37, 4, 3).mean(3) for image in (before, after)]
    check(plain(before, after, "jv", binning=3), naive.pixelwise("jv", *binned)(*binned))


def test_unsigned_values_never_wrap():
    before, after = ((30 * image).clip(1, 65534).astype("u2") for image in pair())
    check(plain(before, after, "cva"), np.linalg.norm(after.astype(float) - before, axis=2))


def test_images_that_are_no_pair_are_refused():
    before, after = pair()
    with pytest.raises(InputError, match=r"\(21, 37, 6\) and \(21, 37, 5\)"):
        score_pair(before, after[..., :5])
    before[:10], after[10:] = np.nan, np.nan
    with pytest.raises(InputError, match="data in both"):
        score_pair(before, after)
