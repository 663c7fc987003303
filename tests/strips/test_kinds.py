import numpy as np
import pytest

from streamcd.evaluate import compare_classes
from streamcd.io.cube import open_cube, read_values
from streamcd.strips import run_method
from streamcd.strips.changes import Changes
from streamcd.strips.clustering import valleys
from streamcd.strips.hscva import bic
from streamcd.strips.regions import find_regions
from streamcd_sim import transplant

every_method = pytest.mark.parametrize("method", ["s2cva", "hscva", "msu"])


def kappa(result, truth):
    return compare_classes(result.classes, truth, match=True).kappa


@every_method
def test_finds_the_kinds_and_their_number_and_repeats_itself(method, five_kinds):
    before, after, truth = five_kinds
    result = run_method(method, before, after, seed=3)
    assert list(result.before) == list(result.after) == [1, 2, 3, 4, 5]
    assert kappa(result, truth) > 0.99
    np.testing.assert_allclose(result.before[2], before[result.classes == 2].mean(0), rtol=1e-4)
    np.testing.assert_array_equal(run_method(method, before, after, seed=3).classes, result.classes)


@every_method
def test_eight_kinds_in_a_real_scene(method, data):
    with (
        open_cube(data / "landcover/SalinasA_corrected.mat") as cube,
        open_cube(data / "landcover/SalinasA_gt.mat") as map_,
    ):
        before, after, truth = transplant(read_values(cube), read_values(map_)[..., 0].astype(int), seed=7)
    result = run_method(method, before, after)
    assert result.classes.max() == 8 and kappa(result, truth) > 0.99


@pytest.mark.parametrize("method", ["c2va", "s2cva", "hscva", "msu"])
def test_a_given_number_of_kinds(method, five_kinds):
    assert run_method(method, *five_kinds[:2], kinds=3).classes.max() == 3


@every_method
@pytest.mark.parametrize("context", [True, False])
def test_one_kind_in_many_places_is_one_class(method, context, ground, noisy):
    truth = np.zeros(ground.shape[:2], int)
    truth[4:10, 4:10] = truth[40:50, 50:58] = truth[30:33, 5:8] = 1
    truth[4:10, 10:16] = truth[55:60, 20:30] = 2  # the first touches the other kind
    changes = 0.3 * ground.mean() * np.array([np.zeros(24), np.ones(24), np.linspace(-1, 1, 24)])
    result = run_method(method, noisy(ground, 1), noisy(ground + changes[truth], 2), context=context)
    assert kappa(result, truth) == 1


@every_method
def test_regions_part_kinds_whose_pixels_overlap(method):
    rng = np.random.default_rng(0)
    before, after = rng.normal(size=(2, 60, 60, 6))
    truth = np.zeros((60, 60), int)
    truth[5:17, 5:17], truth[35:47, 35:47] = 1, 2
    after[..., 0] += np.array([0, 40, 70])[truth] + (truth > 0) * rng.normal(0, 10, truth.shape)
    assert kappa(run_method(method, before, after), truth) > 0.99
    assert kappa(run_method(method, before, after, context=False), truth) < 0.98


@every_method
def test_a_few_pixels_of_components_as_in_flight(method):
    rng = np.random.default_rng(0)
    before = rng.normal(0, 30, (40, 50, 5))
    after, truth = before + rng.normal(size=before.shape), np.zeros((40, 50), int)
    truth[3:5, 3:5], truth[30:32, 40:42] = 1, 2
    after[truth == 1] += [40, 0, 0, 0, 0]
    after[truth == 2] -= [30, 20, 0, 0, 0]
    after[(truth == 0) & (rng.random(truth.shape) > 0.05)] = np.nan
    basis = rng.random((5, 12))
    result = run_method(method, before, after, mask=truth > 0, normalise=False, expand=lambda x: 500 + x @ basis)
    assert kappa(result, truth) == 1
    number = result.classes[3, 3]
    np.testing.assert_allclose(result.after[number], 500 + after[result.classes == number].mean(0) @ basis, rtol=1e-4)


def test_c2va_has_a_sector_for_each_direction(ground, noisy):
    truth = np.zeros(ground.shape[:2], int)
    truth[4:14, 4:14], truth[30:40, 4:14], truth[30:40, 40:50] = 1, 2, 3
    changes = 0.3 * ground.mean() * np.array([np.zeros(24), np.ones(24), np.linspace(-1, 1, 24), -np.ones(24)])
    result = run_method("c2va", noisy(ground, 1), noisy(ground + changes[truth], 2))
    assert kappa(result, truth) == 1
    assert result.tree.nodes["0"].children == ("0.1", "0.2", "0.3")


def test_hscva_stops_where_a_node_is_homogeneous(five_kinds):
    result = run_method("hscva", *five_kinds[:2], homogeneity=3.0)
    assert result.tree.leaves == ("0",)
    np.testing.assert_array_equal(result.changes.paint(result.tree.classes()), result.classes)


def test_hscva_takes_in_uncertain_pixels_that_point_the_right_way():
    before, after = np.zeros((2, 40, 40, 3))
    after += np.random.default_rng(0).normal(size=after.shape)
    after[10:20, 10:20, 0] += 12
    after[20, 12], after[20, 16], after[30, 30] = (9, 0, 0), (0, 9, 0), (9, 0, 0)
    threshold = 1.05 * run_method("context", before, after).score[20, [12, 16]].max()
    mask = run_method("hscva", before, after, threshold=threshold).mask
    assert (mask[20, 12], mask[20, 16], mask[30, 30]) == (1, 0, 0)


def test_msu_returns_endmembers_groups_and_abundances(five_kinds):
    before, after, truth = five_kinds
    result = run_method("msu", before, after)
    assert result.endmembers.shape == (len(result.groups), 2, 32)
    assert set(result.groups) == set(range(6))
    assert result.abundances.shape == (80, 80, 6) and result.abundances.min() >= 0
    np.testing.assert_allclose(result.abundances.sum(-1), 1, atol=0.2)
    assert (result.abundances.argmax(-1) == result.classes)[truth > 0].mean() > 0.9
    assert result.abundances[truth == 0, 0].mean() > 0.95
    assert run_method("msu", before, after, similarity=100).classes.max() == 1


def test_msu_measures_a_change_that_fills_part_of_a_pixel():
    rng = np.random.default_rng(0)
    grass, roof = rng.uniform(100, 1000, (2, 20))
    fill = np.zeros((40, 40, 1))
    fill[5:15, 5:15], fill[15, 5:15] = 1, 0.4
    before, after = (image + rng.normal(size=(40, 40, 20)) for image in (grass, grass + fill * (roof - grass)))
    np.testing.assert_allclose(run_method("msu", before, after).abundances[..., 1:].sum(-1), fill[..., 0], atol=0.07)


def test_regions_follow_steps_in_the_change_and_bridge_small_gaps():
    layout = np.zeros((20, 40), int)
    layout[2:10, 2:10], layout[2:10, 10:18], layout[2:10, 30:38], layout[12, 32] = 1, 2, 3, 3
    pixels = np.flatnonzero(layout)
    kinds = layout.ravel()[pixels]
    vectors = np.array([[0, 0], [20, 0], [0, 20], [20, 0]])[kinds] + np.random.default_rng(0).normal(
        size=(len(pixels), 2)
    )
    regions = find_regions(Changes(shape=layout.shape, pixels=pixels, vectors=vectors))
    assert len(regions.sizes) == len(set(zip(regions.of, kinds, strict=True))) == 3


def test_bic_prefers_as_many_gaussians_as_there_are():
    cloud = np.random.default_rng(0).normal(0, 3, (400, 2))
    left, right = cloud[cloud[:, 0] < 0], cloud[cloud[:, 0] >= 0]
    assert bic([cloud]) < bic([left, right])
    assert bic([np.vstack([cloud, cloud + 30])]) > bic([cloud, cloud + 30])


def test_valleys_lie_between_modes():
    rng = np.random.default_rng(0)
    assert not len(valleys(rng.normal(1.5, 0.3, 2000)))
    first, second = valleys(np.r_[rng.normal(0.5, 0.05, 900), rng.normal(1.2, 0.05, 50), rng.normal(2.5, 0.1, 300)])
    assert 0.65 < first < 1.1 and 1.3 < second < 2.2
