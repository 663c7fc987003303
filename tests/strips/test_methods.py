"""What every method promises."""

import numpy as np
import pytest

from streamcd.errors import InputError
from streamcd.evaluate import compare_classes
from streamcd.io.cube import open_cube, read_values
from streamcd.strips import DEFAULT_METHOD, METHODS, run_method

UNSUPERVISED = [name for name, method in METHODS.items() if not method.supervised]
every_method = pytest.mark.parametrize("method", UNSUPERVISED)


@every_method
def test_finds_a_change_in_other_light(method, one_block, ground):
    before, after, truth = one_block
    result = run_method(method, before, after)
    assert (result.score.dtype, result.mask.dtype, result.classes.dtype) == (np.float32, np.uint8, np.uint16)
    assert (result.mask != truth).sum() <= 4
    np.testing.assert_array_equal(result.classes, result.mask)
    assert np.median(result.score[truth]) > result.threshold > np.median(result.score[~truth])
    change = np.subtract(result.after[1], result.before[1]) / ground.mean()
    np.testing.assert_allclose(change, 0.3 * np.sin(np.arange(24) / 3 + 1), atol=0.02)


@every_method
def test_finds_no_change_where_there_is_none(method, ground, noisy):
    rng, blank = np.random.default_rng(0), np.zeros((30, 30, 8))
    counts = ground[..., :4] / ground.mean() * 50
    pairs = {
        "identical": (ground, ground),
        "other light": (ground, 0.8 * ground + 30),
        "white noise": (noisy(ground, 1), noisy(ground * np.linspace(0.6, 1.2, 24), 2)),
        "photon noise": [ground + np.sqrt(ground.clip(0)) * rng.normal(size=ground.shape) for _ in range(2)],
        "whole counts": [np.rint(counts + rng.normal(0, 0.2, counts.shape)) for _ in range(2)],
        "noise alone": rng.normal(size=(2, 40, 40, 8)),
        "one band": rng.normal(size=(2, 40, 40)),
        "blank": (blank, blank + 3),
        "no data": (blank * np.nan, blank),
        "one line": (noisy(ground, 1)[:1], noisy(ground, 2)[:1]),
        "one pixel": (ground[:1, :1], ground[:1, :1]),
        "no lines": (blank[:0], blank[:0]),
    }
    for name, pair in pairs.items():
        result = run_method(method, *pair)
        assert not result.classes.any(), name
        assert result.before == result.after == {}


@every_method
def test_no_data_and_dead_bands_enter_no_statistic(method, one_block):
    before, after, truth = one_block
    expected = run_method(method, before[:40], after[:40])
    before, after = np.pad(before, [(0, 0), (0, 0), (0, 2)]), np.pad(after, [(0, 0), (0, 0), (0, 2)])
    before[..., -1], after[..., -2] = np.nan, after[..., 5]
    before[40:50], before[50:, :32], after[50:, 32:], after[40:50] = np.nan, -3e38, np.inf, 1e6
    result = run_method(method, before, after)
    assert np.isnan(result.score[40:]).all() and not result.mask[40:].any()
    np.testing.assert_allclose(result.score[:39][truth[:39]], expected.score[:39][truth[:39]], rtol=0.1)
    assert (result.mask != truth).sum() <= 4


@every_method
def test_a_mask_or_a_threshold_replaces_the_decision(method, one_block):
    before, after, truth = one_block
    mask = np.zeros_like(truth)
    mask[10:12, 30:32] = True
    np.testing.assert_array_equal(run_method(method, before, after, mask=mask).mask, mask)
    assert not run_method(method, before, after, threshold=1e9).mask.any()


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_units_do_not_matter(scale, one_block):
    before, after, truth = one_block
    np.testing.assert_array_equal(run_method("s2cva", before * scale, after * scale * 100).classes, truth)


def test_unsigned_values_do_not_wrap_and_inputs_stay_as_they_are(ground, noisy):
    before, after = (noisy(ground / ground.mean() * 1000 + 2000, seed).astype(np.uint16) for seed in (1, 2))
    after[5:15, 5:15] -= 900
    kept = after.astype(np.float32)
    assert run_method("em", before, after).mask.sum() == run_method("msu", before, kept).mask.sum() == 100
    np.testing.assert_array_equal(kept, after)


def test_a_change_of_two_fifths_of_the_image(ground, noisy):
    after = ground.copy()
    after[:26] += 0.3 * ground.mean() * np.cos(np.arange(24) / 4)
    mask = run_method(DEFAULT_METHOD, noisy(ground, 1), noisy(0.8 * after, 2)).mask
    assert mask[:26].all() and not mask[26:].any()


def test_neighbours_bring_out_a_change_that_single_pixels_hide():
    before, after = np.random.default_rng(0).normal(size=(2, 80, 80, 4))
    after[20:45, 20:45] += 3
    truth = np.pad(np.ones((25, 25)), (20, 35))
    context, em = (compare_classes(run_method(name, before, after).mask, truth).kappa for name in ("context", "em"))
    assert context > 0.95 > em


def test_without_normalisation_the_magnitude_is_the_plain_one(one_block):
    before, after, _ = one_block
    score = run_method("em", before, after, normalise=False, bands=[1, 4]).score
    np.testing.assert_allclose(score, np.linalg.norm((after - before)[..., [1, 4]], axis=-1), rtol=1e-3, atol=1e-3)


def test_stability_falls_as_the_noise_grows(one_block):
    calm, rough = (run_method("pca-kmeans", *one_block[:2], stability_snr=snr).details for snr in (50, -10))
    assert calm["stability"] > 0.999 and rough["stability"] < 0.98


@pytest.mark.parametrize(
    ("method", "options", "words"),
    [
        ("cva2", {}, "no method 'cva2'.*s2cva"),
        ("em", {"patches": 2}, "belongs to msu"),
        ("em", {"colour": 2}, "no option 'colour'"),
        ("em", {"bands": [24]}, "from 0 to 23"),
        ("em", {"mask": np.zeros((2, 2))}, r"\(2, 2\).*\(64, 64\)"),
        ("em", {"threshold": np.nan}, "finite"),
        ("s2cva", {"kinds": 0}, "kinds = 0"),
        ("hscva", {"homogeneity": -1}, "homogeneity"),
        ("msu", {"patches": 100}, "patches = 100"),
        ("msu", {"similarity": 0}, "similarity"),
        ("pca-kmeans", {"block": 1}, "block = 1"),
        ("svm", {}, "labels"),
    ],
)
def test_bad_options_are_explained(method, options, words, one_block):
    with pytest.raises(InputError, match=words):
        run_method(method, *one_block[:2], **options)


def test_a_pair_of_two_shapes_is_refused_with_both(ground):
    with pytest.raises(InputError, match=r"\(64, 64, 24\) and \(64, 64, 23\)"):
        run_method("em", ground, ground[..., 1:])


def test_real_change_on_landsat(data):
    def read(name):
        with open_cube(data / "pair" / name) as cube:
            return read_values(cube)

    before, after = read("2000TM"), read("2003TM")
    truth = np.where(read("change.bmp")[..., 0] > 0, 1, np.where(read("unchanged.bmp")[..., 0] > 0, 0, np.nan))
    for method, least in {"context": 0.97, "em": 0.92, "fcm": 0.92, "irmad": 0.92, "pca-kmeans": 0.94}.items():
        assert compare_classes(run_method(method, before, after).mask, truth).kappa > least, method
