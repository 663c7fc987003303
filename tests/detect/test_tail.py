import numpy as np
import pytest

from streamcd.detect.tail import fit_tail

EDGES = np.linspace(0, 200, 8001)


def pareto_counts(shape):
    """A million pixels of a generalised Pareto distribution, without sampling error."""
    return -1e6 * np.diff((1 + shape * EDGES) ** (-1 / shape))


def test_the_body_has_the_samples_quantiles():
    scores = np.random.default_rng(0).gamma(3, 2, 100_000)
    tail = fit_tail(np.histogram(scores, EDGES)[0].astype(float), EDGES, len(scores))
    np.testing.assert_allclose(tail[:3], np.quantile(scores, [0.5, 0.9, 0.99]), rtol=2e-3)


@pytest.mark.parametrize("shape", [0.15, 0.25, 0.35])
@pytest.mark.parametrize("chance", [0.1, 0.03, 1e-2, 1e-3, 1e-4])
def test_levels_have_about_their_chance(shape, chance):
    level = fit_tail(pareto_counts(shape), EDGES, 1e6).level(chance)
    assert 1 / 3 < (1 + shape * level) ** (-1 / shape) / chance < 1.3


def test_surprise_is_the_inverse_of_level():
    tail, rarities = fit_tail(pareto_counts(0.2), EDGES, 1e6), np.linspace(0.5, 12, 24)
    np.testing.assert_allclose([tail.surprise(tail.level(10**-rarity)) for rarity in rarities], rarities)


def test_changes_on_a_short_flight_have_bounded_pull():
    counts = pareto_counts(0.2)
    clean = fit_tail(counts, EDGES, 1e4)
    counts[-1] += 2000
    assert fit_tail(counts, EDGES, 1e4).level(1e-4) < 1.5 * clean.level(1e-4) < EDGES[-1]


def test_a_single_full_bin_gives_rising_levels():
    counts = np.zeros(len(EDGES) - 1)
    counts[40] = 500
    tail = fit_tail(counts, EDGES, 500)
    assert EDGES[40] < tail.level(0.1) < tail.level(1e-3) < tail.level(1e-6) < EDGES[44]
