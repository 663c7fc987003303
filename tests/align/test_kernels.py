"""The aligners' kernels against their formulas in float64."""

from itertools import product

import numpy as np
import pytest

from streamcd.align import measure as m
from streamcd.align.follow import follow
from streamcd.align.ground import Ground
from streamcd.align.invert import gather, invert
from streamcd.align.kalman import correct, predict, restrain
from streamcd.align.keypoints import polish
from streamcd.align.likeness import Moments
from streamcd.align.motion import ADVANCE, CENTRE, SPAN, STATES, TERMS, flying, legendre
from streamcd.align.settle import best_slant, correlate
from streamcd.align.texture import texture
from streamcd.align.warm import compile_aligners
from tests.align.flights import course, features, fly, seen, terrain


def keys(x):
    x = np.abs(x)
    return np.where(x < 1, 1.5 * x**3 - 2.5 * x**2 + 1, np.where(x < 2, -0.5 * x**3 + 2.5 * x**2 - 4 * x + 2, 0))


def cubic(image, row, col):
    return np.einsum("r,c,rck->k", keys(np.arange(len(image)) - row), keys(np.arange(image.shape[1]) - col), image)


def random_covariance(rng, size):
    root = rng.normal(size=(size, size))
    return root @ root.T / size


def test_likeness_is_the_canonical_correlation_whatever_mixes_the_channels():
    rng = np.random.default_rng(0)
    reference, truth = rng.normal(size=(50_000, 3)), np.array([0.9, 0.6, 0.3])
    flight = reference * truth + rng.normal(size=reference.shape) * np.sqrt(1 - truth**2)
    pairs = np.zeros((len(flight), 32))
    pairs[:, :3], pairs[:, 16:19] = flight @ rng.normal(size=(3, 3)) * 1e3, reference @ rng.normal(size=(3, 3))
    moments = Moments(4)  # one channel is constant
    moments.add(pairs, len(pairs))
    likeness = moments.likeness()
    u, v = pairs[:, :16] @ likeness.flight, pairs[:, 16:] @ likeness.reference
    np.testing.assert_allclose(likeness.correlation[:4], [*truth, 0], atol=0.02)
    np.testing.assert_allclose((u.T @ v / len(u))[:3, :3], np.diag(truth), atol=0.02)


@pytest.mark.parametrize("looked_back", [False, True])
def test_measure(looked_back):
    land, state, basis = terrain(24, 60), np.zeros(STATES), legendre(40)
    state[CENTRE], state[SPAN] = (11.3, 29.6), (1.2, 19.7)
    rows, cols = state[: 2 * TERMS].reshape(2, TERMS) @ basis
    reference, (earlier, line) = features(land), seen(land, rows + np.array([[-1], [0.2]]), np.stack([cols, cols]))
    line[19] = np.nan
    moments = Moments(6)
    moments.add(np.diff(np.dstack([seen(land, *np.mgrid[:24, :60]), reference]), axis=0).reshape(-1, 32), 23 * 60)
    likeness, runs = moments.likeness(), m.empty_runs()
    runs.samples[:4] = np.arange(32).reshape(4, 8)
    atlas, base = Ground.of(reference, 6).cover(rows, cols), np.zeros((2, 40), np.float32)
    if looked_back:
        m.look_back(atlas, earlier, base, basis, state - np.eye(STATES)[0], runs, 4)
    m.measure(atlas, line, base, basis, state, likeness, runs, 4)

    def under(at, down=0.0, right=0.0):
        return np.array([cubic(reference, rows[s] + down, cols[s] + right) for s in at])

    rho = likeness.correlation.astype(float)
    for run, found in zip(runs.samples[:4], runs.found, strict=False):
        at = run[run != 19]
        y, z = line[at].astype(float), under(at)
        slopes = np.array([under(at, 1e-5) - z, under(at, 0, 1e-5) - z]) / 1e-5
        if looked_back and len(at) == 8:
            y, z = y - np.mean([y, earlier[at]], (0, 1)), z - np.mean([z, under(at, -1)], (0, 1))
            slopes -= slopes.mean(1, keepdims=True) / 2
        else:
            y, z, slopes = y - y.mean(0), z - z.mean(0), slopes - slopes.mean(1, keepdims=True)
        u, v, slopes = y @ likeness.flight, z @ likeness.reference, slopes @ likeness.reference * rho
        residual = u - rho * v
        weight = np.minimum((4 + rho @ rho) / (4 + residual**2 @ (rho**2 / (1 - rho**2))), 1)
        normal = np.einsum("p,k,apk,bpk->ab", weight, 1 / (1 - rho**2), slopes, np.array([*slopes, residual]))
        np.testing.assert_allclose(found[:5], normal[[0, 0, 1, 0, 1], [0, 1, 1, 2, 2]], rtol=5e-3, atol=0.05)
        uv, uu, vv = (weight @ (a * b) @ rho**2 for a, b in ((u, v), (u, u), (v, v)))
        assert found[m.COSINE] == pytest.approx(uv / np.sqrt(uu * vv), abs=1e-4)
        assert found[m.PIXELS] == len(at)

    weights = runs.found[:4, [m.FLIGHT_TEXTURE, m.REFERENCE_TEXTURE]].min(1)
    expected = np.average(runs.found[:4, m.COSINE], weights=weights), weights.sum() ** 2 / (weights @ weights)
    assert m.summarise(runs.found, 4)[:2] == pytest.approx(expected)


def test_predict():
    rng, motion = np.random.default_rng(0), flying(100)
    covariance, (state, pull) = random_covariance(rng, STATES), rng.normal(size=(2, STATES))
    belief = np.vstack([covariance, state])
    predict(belief, motion.transition, pull, motion.noise, np.empty_like(belief))
    expected = motion.transition @ covariance @ motion.transition.T + motion.noise
    np.testing.assert_allclose(belief, np.vstack([expected, motion.transition @ state + pull]), atol=1e-12)


def test_correct_is_the_information_form_of_the_kalman_update():
    rng, basis, runs = np.random.default_rng(0), legendre(64), m.empty_runs()
    covariance, (state, at) = random_covariance(rng, STATES), rng.normal(size=(2, STATES))
    information, pull = np.linalg.inv(covariance), np.zeros(STATES)
    runs.samples[:8] = np.arange(64).reshape(8, 8)
    for run in range(8):
        normal, shift = 20 * random_covariance(rng, 2) + 3 * np.eye(2), rng.uniform(-1, 1, 2)
        runs.found[run] = *normal[[0, 0, 1], [0, 1, 1]], *(normal @ shift), 0.8, 1, 1, 8
        design = np.zeros((2, STATES))
        design[0, :TERMS] = design[1, TERMS : 2 * TERMS] = basis[:, 8 * run + 4]
        known = (normal - 0.02 * np.trace(normal) * np.eye(2)) * 0.8**2 / 2
        precision = np.linalg.inv(np.linalg.inv(known) + 0.2**2 * np.eye(2))
        information += design.T @ precision @ design
        pull += design.T @ precision @ (shift + design @ (at - state))
    belief = np.vstack([covariance, state])
    correct(belief, at, basis, runs, 8, np.empty(STATES))
    np.testing.assert_allclose(belief[:-1], np.linalg.inv(information), atol=1e-7)
    np.testing.assert_allclose(belief[-1], state + np.linalg.solve(information, pull), atol=1e-7)


def test_restrain():
    rng = np.random.default_rng(0)
    covariance, state, ties = random_covariance(rng, STATES), rng.normal(size=STATES), rng.normal(size=(4, STATES + 1))
    ties[:, 2 * TERMS : STATES] = 0
    design, values = ties[:, :STATES], ties[:, STATES]
    belief = np.vstack([covariance, state])
    restrain(belief, ties, np.empty(STATES))
    expected = np.linalg.inv(np.linalg.inv(covariance) + design.T @ design)
    np.testing.assert_allclose(belief[:-1], expected, atol=1e-7)
    np.testing.assert_allclose(belief[-1], state + expected @ design.T @ (values - design @ state), atol=1e-7)


def test_roll_is_expected_along_the_line_at_any_heading():
    state = np.zeros(STATES)
    state[SPAN], state[ADVANCE] = (30, 40), (0.8, -0.6)
    noise = flying(100).noise_for(state)[np.ix_(CENTRE, CENTRE)]
    assert abs(np.linalg.eigh(noise)[1][:, -1] @ [0.6, 0.8]) == pytest.approx(1)


def test_correlate():
    rng = np.random.default_rng(0)
    values, window = rng.standard_normal((30, 4), np.float32), rng.standard_normal((4, 20, 50), np.float32)
    places, out = rng.integers(10, size=(30, 2)), np.zeros((7, 32), np.float32)
    correlate(values, places, window, out)
    expected = sum(
        np.tensordot(value.astype(float), window[:, r : r + 7, c : c + 32], 1)
        for value, (r, c) in zip(values, places, strict=True)
    )
    np.testing.assert_allclose(out, expected, atol=1e-4)


def test_best_slant():
    maps, along = np.random.default_rng(0).standard_normal((4, 23, 48), np.float32), np.array([-1, -0.3, 0.4, 1])

    def worth(place):
        row, col, down, right = place
        rows, cols = (np.floor(at + along * slant + 0.5).astype(int) for at, slant in ((row, down), (col, right)))
        toll = (abs(row - 11) + abs(col - 11)) / 9 + (abs(down) + abs(right)) / 2
        return maps[np.arange(4), rows, cols].sum(dtype=float) - 0.5 * toll

    expected = max(product(range(2, 21), range(2, 21), range(-2, 3), range(-2, 3)), key=worth)
    assert best_slant(maps, along, 19, 2, 0.5) == expected


def test_texture_ignores_gain_offset_and_leaks_from_stronger_channels():
    image = terrain(40, 40, components=4).astype(np.float32)
    image[5:9, 5:9] = np.nan
    mixed = (image @ (np.diag([2, 0.5, 3, 1]) + np.triu(np.full((4, 4), 0.2), 1)) + 100).astype(np.float32)
    a, b = texture(image), texture(mixed)
    assert np.corrcoef(a.ravel(), b.ravel())[0, 1] > 0.98
    assert not a[5:9, 5:9].any()


def test_invert_undoes_an_affine_map():
    matrix, shift = np.array([[0.9, -0.4], [0.3, 1.2]]), np.array([9.2, 0.7])
    rows, cols = np.tensordot(matrix, np.mgrid[:12, :15], 1) + shift[:, None, None]
    out = np.full((24, 24, 2), np.nan)
    invert(rows, cols, 3.0, out)
    expected = (np.moveaxis(np.mgrid[:24, :24], 0, -1) - shift) @ np.linalg.inv(matrix).T
    expected[((expected < -1e-6) | (expected > [11 + 1e-6, 14 + 1e-6])).any(-1)] = np.nan
    np.testing.assert_allclose(out, expected, atol=1e-9)


def test_gather():
    rng = np.random.default_rng(0)
    values, places = rng.standard_normal((10, 10, 3), np.float32), rng.uniform(1, 8, (4, 5, 2))
    expected = np.array([[cubic(values, *place) for place in row] for row in places])
    places[0, 0], expected[0, 0] = np.nan, 7
    out = np.full((4, 5, 3), 7, np.float32)
    gather(values, places, out)
    np.testing.assert_allclose(out, expected, atol=1e-5)
    values[4, 4, 1] = np.nan
    gather(values, np.full((4, 5, 2), 4.8), out)
    assert out[0, 0, 1] == values[5, 5, 1]


def test_the_rehearsal_compiles_each_kernel_for_the_one_signature_that_flights_use():
    compile_aligners()
    land = terrain(64, 64)
    fly("track", features(land), seen(land, *course((32, 32), 40, 48, heading=180)))
    assert [len(kernel.signatures) for kernel in (follow, correlate, best_slant, polish)] == [1, 1, 1, 1]
