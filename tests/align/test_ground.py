"""The tile cache, cubic resampling and dense refinement."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import ndimage

from streamcd.align.ground import TILE, Ground
from streamcd.align.refine import LAG, Refiner
from streamcd.align.resample import resample
from streamcd.workers import Workers
from tests import naive


@pytest.mark.parametrize("shape", [(TILE + 9, TILE + 30, 5), (7, 3, 20), (1, 1, 1)])
def test_resampling_over_seams_edges_and_holes(shape):
    rng = np.random.default_rng(0)
    image = naive.as_features(rng.normal(size=shape))
    image[rng.random(shape[:2]) < 0.01] = np.nan
    rows, cols = (rng.uniform(-2, size + 1, 900).astype("f4") for size in shape[:2])
    rows[:300], cols[200:500] = rng.uniform(TILE - 3, TILE + 2, (2, 300))
    rows[-50:], cols[-50:] = rows[-50:].round(), cols[-50:].round()
    rows[[0, 600, -1]], cols[[1, 601]] = (np.nan, np.inf, -1e30), (np.nan, 3e9)
    wanted = [naive.resample(image, float(row), float(col)) for row, col in zip(rows, cols, strict=True)]
    found = resample(Ground.of(image, shape[2]).cover(rows, cols), rows, cols)
    np.testing.assert_allclose(found, wanted, atol=1e-4)


def test_a_small_cache_stays_small_and_changes_no_value():
    rng, reads = np.random.default_rng(0), []
    image = naive.as_features(rng.normal(size=(6 * TILE + 5, 3 * TILE - 9, 1)))

    def read(row, col):
        reads.append((row, col))
        return image[row * TILE : (row + 1) * TILE, col * TILE : (col + 1) * TILE]

    whole, wide = Ground.of(image, 1), np.pad(image, ((50, 50), (50, 50), (0, 0)), constant_values=np.nan)
    with ThreadPoolExecutor(1) as pool:
        small = Ground(image.shape, 1, read, whole.overview, cache_bytes=5 * TILE * TILE * 64, submit=pool.submit)
        for top, left in rng.integers(-20, np.array(image.shape[:2]), (60, 2)).tolist():
            rows, cols = rng.uniform(0, 30, (2, 50)) + np.array([[top], [left]])
            small.prefetch(rows + TILE, cols)
            atlas = small.cover(rows, cols)
            assert len(atlas.tiles) <= 6
            np.testing.assert_array_equal(resample(atlas, rows, cols), resample(whole.cover(rows, cols), rows, cols))
            count, window = len(reads), small.window(top, top + 30, left, left + 30)
            np.testing.assert_array_equal(window, wide[top + 50 :, left + 50 :][:30, :30])
        assert count > len(set(reads))  # tiles were dropped, and read again
        rows, cols = rng.uniform(0, image.shape[:2], (400, 2)).T  # more at once than the cache holds
        found = resample(small.cover(rows, cols), rows, cols)
    np.testing.assert_array_equal(found, resample(whole.cover(rows, cols), rows, cols))


def ground_and_flight(samples, size, shift):
    """The flight's pixel (i, j) lies at (i + 8, j + 8) and `shift` more, in another light."""
    rng = np.random.default_rng(0)
    ground = ndimage.gaussian_filter(rng.normal(0, 150, (116, samples + 16, size)), (1.5, 1.5, 0))
    places = np.indices((100, samples)) + 8
    flight = np.dstack([ndimage.map_coordinates(layer, places + shift) for layer in np.moveaxis(ground, 2, 0)])
    return ground + rng.normal(size=ground.shape), 0.8 * flight + 5 + rng.normal(size=flight.shape), places


def refined(ground, flight, places, threads=1):
    """The shifts found, (2, lines, samples)."""
    workers, features = Workers(threads), naive.as_features(flight)
    known = Ground.of(naive.as_features(ground), ground.shape[2])
    refiner, blocks = Refiner(known, flight.shape[1], workers), [48, 56, 64, 65, 73, 81, 89, 97]
    parts = [
        refiner.push(*p) for p in zip(*(np.split(a, blocks) for a in (features, *places.astype("f4"))), strict=True)
    ]
    workers.close()
    before, after, rows, cols = (
        np.concatenate([getattr(p, n) for p in parts]) for n in ("before", "after", "rows", "cols")
    )
    np.testing.assert_array_equal(after, features[:-LAG])
    np.testing.assert_array_equal(before, resample(known.cover(rows, cols), rows, cols))
    return np.array([rows, cols]) - places[:, :-LAG]


@pytest.mark.parametrize(("samples", "size"), [(64, 6), (21, 3), (45, 20)])
def test_refinement_recovers_a_shift_that_varies(samples, size):
    lines, across = np.indices((100, samples))
    shift = np.array([0.6 * np.sin(lines / 15 + across / 20), 0.8 * np.cos(across / 18) - 0.3])
    ground, flight, places = ground_and_flight(samples, size, shift)
    found = refined(ground, naive.with_holes(flight), places)
    assert np.quantile(np.hypot(*(found - shift[:, :-LAG])), 0.9) < 0.12
    np.testing.assert_array_equal(refined(ground, naive.with_holes(flight), places, threads=3), found)


def test_refinement_does_not_warp_a_change_away():
    ground, flight, places = ground_and_flight(64, 6, 0)
    flight[70:74, 30:34] = flight[73:77, 33:37].copy()  # ground from close by, which a warp could fetch
    flight[30:33, 20:23] += 60
    assert np.abs(refined(ground, flight, places)).max() < 0.25


def test_refinement_leaves_flat_ground_and_unplaced_lines_where_they_are():
    ground, flight, places = ground_and_flight(40, 4, 0)
    assert np.abs(refined(0 * ground + 7, 0 * flight + 7, places)).max() < 1e-3
    places = places.astype(float)
    places[:, 60:70] = np.nan
    np.testing.assert_array_equal(np.isnan(refined(ground, flight, places)), np.isnan(places[:, :-LAG]))
