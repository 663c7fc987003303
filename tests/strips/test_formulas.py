"""The parts of the methods, each against its definition."""

import numpy as np
import pytest
from scipy import linalg, optimize, stats

from streamcd.errors import InputError
from streamcd.evaluate import compare_classes
from streamcd.strips import run_method
from streamcd.strips.bands import linear_prediction, meac, select_bands
from streamcd.strips.dimension import COUNTERS
from streamcd.strips.endmembers import group_alike, sid_sam, vca
from streamcd.strips.mad import fit_alteration
from streamcd.strips.nnls import unmix
from streamcd.strips.normalise import fit_normalisation
from streamcd.strips.thresholds import fit_mixture, fuzzy_border, noise_ceiling


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize(("count", "bands"), [(1, 5), (8, 40), (35, 60), (40, 10)])
@pytest.mark.parametrize("kind", ["signed", "alike", "repeated"])
def test_unmixing_has_the_residuals_of_scipy(count, bands, kind, rng):
    endmembers = rng.normal(size=(count, bands)) * rng.uniform(0.1, 10, (count, 1))
    if kind == "alike":
        endmembers = 1000 + 10 * endmembers.cumsum(1)
    if kind == "repeated":
        endmembers = np.vstack([endmembers, endmembers[:3], np.zeros(bands)])
    pixels = rng.dirichlet(np.full(len(endmembers), 0.3), 60) @ endmembers + rng.normal(size=(60, bands))
    pixels[0], pixels[1], pixels[2] = 0, endmembers[0], -endmembers[0]
    abundances = unmix(pixels, endmembers)
    expected = [optimize.nnls(endmembers.T, pixel, maxiter=5000)[1] for pixel in pixels]
    assert abundances.min() >= 0
    np.testing.assert_allclose(np.linalg.norm(pixels - abundances @ endmembers, axis=1), expected, rtol=1e-6, atol=1e-6)


def test_a_pixel_without_data_has_no_abundances(rng):
    found = unmix(np.array([[np.nan, 1], [2, 1]]), np.eye(2))
    np.testing.assert_allclose(found, [[np.nan, np.nan], [2, 1]])


def test_em_recovers_a_mixture_and_its_bayes_threshold(rng):
    mixture = fit_mixture(np.r_[rng.normal(10, 1, 45_000), rng.normal(20, 4, 5000)])
    found = [mixture.shares, mixture.means, mixture.deviations]
    np.testing.assert_allclose(found, [[0.9, 0.1], [10, 20], [1, 4]], rtol=0.03)
    expected = optimize.brentq(lambda t: 0.9 * stats.norm.pdf(t, 10, 1) - 0.1 * stats.norm.pdf(t, 20, 4), 10, 20)
    assert mixture.threshold() == pytest.approx(expected, rel=0.01)


def test_fuzzy_c_means_minimises_its_objective(rng):
    values = np.r_[rng.gamma(4, 1, 3000), rng.normal(15, 3, 500)]
    best = optimize.minimize(lambda centres: (1 / (1 / (values[:, None] - centres) ** 2).sum(1)).sum(), [3, 12])
    assert fuzzy_border(values) == pytest.approx(best.x.mean(), rel=1e-3)


@pytest.mark.parametrize("freedom", [2, 10, 200])
def test_the_noise_ceiling_is_a_chi_quantile(freedom, rng):
    magnitude = 7 * np.sqrt(rng.chisquare(freedom, 100_000))
    assert noise_ceiling(magnitude, 1e-6) == pytest.approx(7 * stats.chi.isf(1e-6, freedom), rel=0.03)


def test_mad_solves_the_canonical_eigenproblem_and_ignores_linear_maps(rng):
    x = rng.normal(size=(3000, 4))
    y = x + rng.normal(size=x.shape) * [0.1, 0.3, 0.6, 1]
    (xx, xy), (yx, yy) = (np.hsplit(half, 2) for half in np.vsplit(np.cov(x.T, y.T), 2))
    fit = fit_alteration(x, y, iterations=1)
    np.testing.assert_allclose(fit.correlations**2, linalg.eigvalsh(xy @ np.linalg.solve(yy, yx), xx)[::-1])
    assert fit.chi_square(x, y).mean() == pytest.approx(4)
    other = y @ rng.normal(size=(4, 4)) + 5
    np.testing.assert_allclose(
        fit_alteration(x, other).chi_square(x, other), fit_alteration(x, y).chi_square(x, y), rtol=1e-5
    )


def test_normalisation_is_biased_neither_by_change_nor_by_noise_in_one_image(ground, rng):
    before = ground.reshape(-1, 24)
    gain, offset = np.linspace(0.5, 1.5, 24), np.linspace(0, 0.2, 24) * before.mean()
    after = before + rng.normal(0, 0.3, before.shape) * before.std(0)
    after[:800] = after[-800:]
    found = fit_normalisation(before, (after - offset) / gain)
    np.testing.assert_allclose(found.gain, gain, rtol=0.04)
    np.testing.assert_allclose(found.offset, offset, atol=0.05 * before.mean())


@pytest.mark.parametrize("name", COUNTERS)
def test_the_count_of_signals(name, rng):
    signatures = np.eye(5)[:4].repeat(6, axis=1) * [[1.6], [1.3], [1], [0.7]]
    pixels = rng.dirichlet(np.full(4, 0.3), 50_000) @ signatures + rng.normal(0, 0.01, (50_000, 30))
    if name == "nwhfc":  # its noise estimates are a little uneven, but the bands' scales do not matter
        assert COUNTERS[name](pixels * rng.uniform(1, 30, 30)) == COUNTERS[name](pixels) in (4, 5)
    else:
        assert COUNTERS[name](pixels) == 4
    assert COUNTERS[name](1 + rng.normal(0, 0.01, (5000, 30))) == 1


def test_vca_finds_the_pure_pixels(rng):
    pixels = np.vstack([np.eye(5), rng.dirichlet(np.ones(5), 500)]) @ rng.normal(size=(5, 30))
    assert vca(pixels, 5, rng).tolist() == [0, 1, 2, 3, 4]


def test_sid_sam_and_its_groups(rng):
    a, b = rng.uniform(1, 2, (2, 20))
    expected = (stats.entropy(a, b) + stats.entropy(b, a)) * np.sin(np.arccos(a @ b / np.sqrt((a @ a) * (b @ b))))
    distances = sid_sam(np.array([a, b, 3 * a, -a]))
    assert distances[0, 1] == pytest.approx(expected) and np.isfinite(distances).all()
    groups = group_alike(distances[:3, :3], expected / 2, rng)
    assert groups[0] == groups[2] != groups[1]


def test_linear_prediction_takes_the_band_with_the_largest_error(rng):
    pixels = rng.normal(size=(300, 12)) @ rng.normal(size=(12, 12))
    chosen = linear_prediction(pixels, 6)
    for step, band in enumerate(chosen):
        known = np.column_stack([np.ones(300), pixels[:, chosen[:step]]])
        assert np.square(pixels - known @ np.linalg.lstsq(known, pixels)[0]).sum(0).argmax() == band


def test_meac_takes_the_band_with_the_least_trace(rng):
    signatures = rng.normal(size=(3, 15))
    chosen = meac(signatures, 7)
    for step in range(3, 7):
        trials = {band: signatures[:, [*chosen[:step], band]] for band in range(15) if band not in chosen[:step]}
        assert min(trials, key=lambda band: np.trace(np.linalg.inv(trials[band] @ trials[band].T))) == chosen[step]


@pytest.mark.parametrize("method", ["lp", "meac"])
def test_a_few_selected_bands_keep_the_kinds(method, five_kinds):
    before, after, truth = five_kinds
    bands = select_bands(before, after, method=method)
    assert len(set(bands)) == len(bands) < 16
    assert compare_classes(run_method("s2cva", before, after, bands=bands).classes, truth, match=True).kappa > 0.97
    with pytest.raises(InputError, match="from 1 to 32"):
        select_bands(before, after, 33, method=method)


@pytest.mark.parametrize("method", ["svm", "forest"])
def test_supervised_classes_keep_the_labels_numbers(method, five_kinds, rng):
    before, after, truth = five_kinds
    labels = np.where(rng.random(truth.shape) < np.where(truth > 0, 0.4, 0.05), 10.0 * truth, np.nan)
    result = run_method(method, before, after, labels=labels)
    assert compare_classes(result.classes, 10 * truth).kappa > 0.95
    np.testing.assert_array_equal(result.mask, result.score > 0)
    for bad, words in ((np.where(truth > 0, truth, np.nan), "unchanged pixels with 0"), (labels / 7, "whole numbers")):
        with pytest.raises(InputError, match=words):
            run_method(method, before, after, labels=bad)
