import doctest

import numpy as np
import pytest
from scipy import ndimage

import streamcd_sim
from streamcd_sim import Faults, Motion, landscape, revisit
from streamcd_sim.motion import footprint

STILL = {"light": 0, "shadows": 0, "noise": 0, "stripes": 0, "misregistration": 0}


@pytest.fixture(scope="module")
def scene():
    return landscape(128, 112, 24, seed=1)


def on_reference(pair, x, y):
    a, _, c, _, e, f = pair.transform
    return (y - f) / e - 0.5, (x - c) / a - 0.5


def test_the_package_example_runs():
    assert doctest.testmod(streamcd_sim) == (0, 2)


def test_a_seed_repeats_a_revisit(scene):
    one, again, other = (revisit(scene, seed=seed).flight for seed in (1, 1, 2))
    assert np.array_equal(one, again)
    assert not np.array_equal(one, other)


def test_with_every_effect_off_both_passes_are_the_scene(scene):
    pair = revisit(scene, seed=1, objects=0, **STILL)
    np.testing.assert_allclose(pair.reference, scene.cube, rtol=1e-6)
    np.testing.assert_allclose(pair.flight, scene.cube, atol=0.05)
    assert np.array_equal([pair.rows, pair.cols], np.indices((128, 112)))
    assert not pair.truth.any()


def test_objects_are_where_the_truth_says_and_in_the_right_pass(scene):
    pair = revisit(scene, seed=2, objects=8, **STILL)
    assert [item.id for item in pair.objects] == list(range(1, 9))
    in_reference, in_flight = (abs(image - scene.cube).max(-1) > 1 for image in (pair.reference, pair.flight))
    for item in pair.objects:
        spot = pair.truth == item.id
        assert spot[item.line, item.sample]
        assert np.hypot(pair.rows[spot].mean() - item.row, pair.cols[spot].mean() - item.col) < 0.7
        assert in_reference[spot].all() == (item.kind == "left")
        assert in_flight[spot].all() == (item.kind != "left")
        assert (item.size < 1) == (item.kind == "sub-pixel")
    assert not (in_flight | in_reference)[~ndimage.maximum_filter(pair.truth > 0, 7)].any()


@pytest.mark.parametrize("size", [0.7, 3.3, 15])
def test_an_object_covers_its_area(scene, size):
    [item] = revisit(scene, seed=1, objects=1, sizes=(size, size), fill=(0.5, 0.5)).objects
    assert item.coverage(*np.indices((128, 112))).sum() == pytest.approx(0.5 * size**2, rel=0.1)


def test_camouflage_hides_in_the_visible_only(scene):
    pair = revisit(scene, seed=1, objects=5, kinds=["camouflaged"], made=1, **STILL)
    change = np.array([abs(pair.flight - pair.reference)[item.line, item.sample] for item in pair.objects])
    assert change[:, scene.wavelengths < 680].mean() < 0.01 * change[:, scene.wavelengths > 780].mean()


def test_noise_has_the_stated_variance_in_both_passes(scene):
    noisy, clean = (revisit(scene, seed=1, noise=level) for level in (2, 0))
    for name in ("reference", "flight"):
        signal = getattr(clean, name)
        scaled = (getattr(noisy, name) - signal) / np.sqrt(noisy.noise.variance(signal))
        np.testing.assert_allclose(scaled.std((0, 1)), 1, atol=0.03)


def test_stripes_stay_in_their_columns(scene):
    ratio = revisit(scene, seed=1, noise=0, stripes=0.02).flight / revisit(scene, seed=1, noise=0, stripes=0).flight
    assert ratio.std(0).max() < 1e-4
    assert ratio[0].std() == pytest.approx(0.02, rel=0.1)


@pytest.mark.parametrize("heading", [0, 35, 90, 180, 250])
def test_a_flight_stays_on_the_scene_and_shows_the_ground_under_it(scene, heading):
    pair = revisit(scene, seed=1, objects=0, motion=Motion(heading=heading), **STILL)
    assert 0 <= pair.rows.min() < pair.rows.max() <= 127
    assert 0 <= pair.cols.min() < pair.cols.max() <= 111
    track = np.array([(place[-1] - place[0]).mean() for place in (pair.rows, pair.cols)])
    assert track @ [np.cos(np.radians(heading)), np.sin(np.radians(heading))] > 0.99 * np.hypot(*track)
    under = ndimage.map_coordinates(scene.cube[..., 5], [pair.rows, pair.cols])
    assert np.corrcoef(under.ravel(), pair.flight[..., 5].ravel())[0, 1] > 0.999


def test_attitude_moves_the_footprint_as_in_an_aircraft():
    level, rolled, pitched = np.transpose(
        footprint(np.array([[0, 0, 100, roll, pitch, 0] for roll, pitch in ((0, 0), (45, 0), (0, 45))], float), 3),
        (1, 2, 0),
    )
    assert level[0, 1] > 0  # flying north, the first sample lies to the east
    np.testing.assert_allclose([rolled[1], pitched[1]], [[0, -100], [-100, 0]], atol=1e-9)


def test_navigation_is_off_by_its_bias_and_drift(scene):
    faults = Faults(navigation_bias=(2, -1), navigation_drift=(0, 3))
    pair = revisit(scene, seed=1, motion=Motion(heading=60), faults=faults, misregistration=0)
    error = np.array(on_reference(pair, *np.moveaxis(pair.igm, -1, 0))) - [pair.rows, pair.cols]
    np.testing.assert_allclose(error[:, [0, -1], 5], [[2, 2], [-1, 2]], atol=1e-6)
    poses = np.column_stack([*on_reference(pair, *pair.poses.T[:2]), pair.poses[:, 2] / 2, pair.poses[:, 3:]])
    np.testing.assert_allclose(footprint(poses, pair.igm.shape[1]), error + np.array([pair.rows, pair.cols]), atol=1e-6)


def test_faults_strike_where_asked_and_objects_keep_clear(scene):
    faults = Faults(outages=((10, 20),), clouds=((60, 75),), dead_columns=(7,), saturation=9000)
    pair = revisit(scene, seed=1, faults=faults)
    assert np.flatnonzero(np.isnan(pair.flight).any((1, 2))).tolist() == list(range(10, 20))
    assert not pair.flight[20:, 7].any()
    assert np.nanmax(revisit(scene, seed=1, faults=Faults(saturation=2000)).flight) == 2000
    assert abs(np.corrcoef(pair.flight[60:75, 8:, 5].ravel(), pair.reference[60:75, 8:, 5].ravel())[0, 1]) < 0.6
    assert pair.objects
    assert not pair.truth[10:20].any()
    assert not pair.truth[60:75].any()


def test_a_cube_with_holes_and_a_dead_band_is_revisited(scene):
    cube = revisit(scene, seed=1, objects=0).reference / 1e4
    cube[:30], cube[..., 3] = np.nan, np.nan
    pair = revisit(cube, seed=1, objects=4)
    assert np.isnan(pair.reference[:30]).all()
    assert np.isnan(pair.flight[:28]).all()
    assert np.isfinite(pair.flight[32:]).all()
    assert min(item.row for item in pair.objects) > 30
    assert np.nanmedian(pair.flight[..., 5] / cube[..., 5]) == pytest.approx(0.85, abs=0.15)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"objects": 500}, "of 500 objects fit"), ({"kinds": ["gone"]}, "'gone'"), ({"motion": Motion(roll=40)}, "room")],
)
def test_what_cannot_be_flown_is_refused(scene, options, message):
    with pytest.raises(ValueError, match=message):
        revisit(scene, seed=1, **options)
