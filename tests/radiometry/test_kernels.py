"""The small kernels on features: the affine map, texture, colour and destriping."""

import numpy as np
import pytest

from streamcd import Settings
from streamcd.radiometry.affine import Affine
from streamcd.radiometry.colour import Stretch, colour_mix
from streamcd.radiometry.destripe import Destriper
from streamcd.radiometry.glance import Painter, texture
from streamcd.radiometry.subspace import Subspace
from tests.naive import as_features, with_holes


@pytest.mark.parametrize("size", [1, 5, 16, 17, 40])
@pytest.mark.parametrize("shape", [(1, 3), (3, 7), (2, 32)])
def test_affine(size, shape):
    rng = np.random.default_rng(size)
    x, (centre, offset, *matrix) = with_holes(rng.normal(size=(*shape, size))), rng.normal(size=(size + 2, size))
    transform, wanted = Affine(np.array(matrix), centre, offset), as_features((x - centre) @ matrix + offset)
    np.testing.assert_allclose(transform(as_features(x)), wanted, atol=1e-4)
    np.testing.assert_allclose(transform(as_features(x)[:, ::2]), wanted[:, ::2], atol=1e-4)


@pytest.mark.parametrize("shape", [(3, 1, 4), (3, 5, 16), (4, 37, 20)])
def test_texture(shape):
    x = with_holes(np.random.default_rng(0).normal(size=shape))
    wide = np.pad(x, ((0, 0), (1, 1), (0, 0)), mode="edge")
    steps = np.nan_to_num(((wide[:, 2:] - wide[:, :-2]) ** 2).sum(2))
    wanted = np.stack([steps[:, max(s - 3, 0) : s + 4].sum(1) for s in range(shape[1])], 1)
    np.testing.assert_allclose(texture(as_features(x)), wanted, rtol=1e-4)
    assert not texture(as_features(np.full(shape, 9.0))).any()


@pytest.mark.parametrize("components", [3, 20, "all"])
def test_painter(components):
    rng, wavelengths = np.random.default_rng(0), tuple(np.linspace(400, 900, 30))
    spectra = rng.uniform(100, 900, (3 * 111, 5)) @ rng.random((5, 30)) + rng.normal(size=(333, 30))
    subspace = Subspace.fit(spectra, np.ones(30, bool), Settings(components=components))
    sample = subspace.project(spectra)
    x = with_holes(1.5 * sample.reshape(3, 111, -1))
    mix = (np.eye(30) if subspace.basis is None else subspace.basis.T) @ colour_mix(wavelengths, 30)
    stretch = Stretch.fit(sample @ mix)
    wanted = np.nan_to_num(np.clip(255 * (x @ mix - stretch.low) / (stretch.high - stretch.low), 1, 255))
    found = Painter(subspace, wavelengths, sample)(as_features(x))
    np.testing.assert_allclose(found, wanted, atol=1.01)
    np.testing.assert_array_equal(found == 0, wanted == 0)


def destriped(before, after, first=96):
    destripe = Destriper(before.shape[1], as_features(before).shape[2])
    edges = range(first, len(before), 8)
    blocks = zip(np.split(as_features(before), edges), np.split(as_features(after), edges), strict=True)
    return np.concatenate([destripe(*block) for block in blocks])[..., : before.shape[2]]


@pytest.mark.parametrize(("samples", "size"), [(9, 3), (37, 20)])
def test_the_first_stripes_against_float64(samples, size):
    rng = np.random.default_rng(0)
    before = rng.normal(size=(24, samples, size))
    after = with_holes(before + rng.normal(size=before.shape) + rng.normal(size=(samples, size)))
    difference = after - before
    typical = np.nanmean(np.abs(difference), (0, 1))
    weight = np.nan_to_num(1 / (1 + ((difference / typical) ** 2).mean(2) / 4))[..., None]
    near = np.abs(np.subtract.outer(*[np.arange(samples)] * 2)) <= 4
    halves = []
    for half in range(2):
        lines = [line for line in range(0, 24, 2) if line // 8 % 2 == half]
        sums, weights = np.nansum((difference * weight)[lines], 0), weight[lines].sum(0)
        halves.append(sums / weights - near @ sums / (near @ weights))
    mean = np.mean(halves, 0)
    stripes = mean * np.maximum((halves[0] * halves[1]).sum(0), 0) / (mean**2).sum(0)
    np.testing.assert_allclose(destriped(before, after), after - stripes, atol=1e-3)


def test_stripes_go_while_a_road_and_an_object_stay():
    rng = np.random.default_rng(0)
    ground = rng.normal(0, 5, (400, 45, 6))
    ground[:, 20] += 60  # a road down one column
    stripes = rng.normal(0, 2, (45, 6))
    before, clean = with_holes(ground + rng.normal(size=ground.shape)), ground + rng.normal(size=ground.shape)
    clean[300:312, 30] += 40
    left = destriped(before, clean + stripes) - clean
    assert left[200:].std() < 0.45 * stripes.std()  # what neighbouring columns share is taken for light
    assert np.abs(left[:, 20]).max() < 2
    assert np.abs(left[300:, 30]).max() < 2


def test_a_flight_without_stripes_is_left_alone():
    before, noise = np.random.default_rng(0).normal(size=(2, 200, 45, 6))
    assert (destriped(before, before + noise) - before - noise).std() < 0.05
    np.testing.assert_array_equal(destriped(before, before), before.astype("f4"))
    assert np.isnan(destriped(before, before * np.nan)).all()
