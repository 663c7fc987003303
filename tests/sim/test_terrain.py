import numpy as np
import pytest

from streamcd_sim import COVERS, landscape
from streamcd_sim.scene import denoise
from streamcd_sim.waves import waves


@pytest.fixture(scope="module")
def scene():
    return landscape(160, 144, 100, seed=3)


def mean_spectrum(scene, cover):
    return scene.cube[scene.cover == COVERS.index(cover)].mean(0)


def at(scene, spectrum, wavelength):
    return spectrum[np.argmin(abs(scene.wavelengths - wavelength))]


def test_a_seed_fixes_the_ground_whatever_the_bands():
    one, again, other = (landscape(40, 50, bands, seed=seed) for bands, seed in ((8, 1), (30, 1), (8, 2)))
    assert np.array_equal(one.weights, again.weights)
    assert not np.array_equal(one.weights, other.weights)


@pytest.mark.parametrize("shape", [(1, 1, 1), (3, 200, 2), (33, 7, 224)])
def test_any_size_gives_positive_counts(shape):
    cube = landscape(*shape, seed=0).cube
    assert (cube.shape, cube.dtype) == (shape, np.float32)
    assert (cube > 0).all()


def test_every_cover_is_there_and_has_texture(scene):
    assert set(np.unique(scene.cover)) == set(range(1, len(COVERS)))
    brightness = scene.cube.sum(-1)
    inside = scene.cover[1:] == scene.cover[:-1]
    for number in range(1, len(COVERS)):
        steps = np.diff(np.log(brightness), axis=0)[inside & (scene.cover[1:] == number)]
        assert np.median(abs(steps)) > 0.003, COVERS[number]


def test_spectra_have_a_red_edge_dark_water_and_vapour_bands(scene):
    forest, water, soil = (mean_spectrum(scene, name) for name in ("forest", "water", "soil"))
    assert at(scene, forest, 850) > 4 * at(scene, forest, 670)
    assert at(scene, water, 1650) < 0.15 * at(scene, soil, 1650)
    assert at(scene, soil, 1385) < 0.05 * at(scene, soil, 1250)


def test_shadows_follow_the_sun(scene):
    assert scene.shadow().mean() > 0.01
    assert abs(scene.shadow(20) - scene.shadow()).max() > 0.2


@pytest.mark.parametrize("scale", [0.9, 3, 12])
def test_waves_have_unit_variance(scale):
    assert waves(np.random.default_rng(0), (500, 500), scale).std() == pytest.approx(1, abs=0.15)


def test_denoising_measures_the_noise_and_takes_most_of_it(scene):
    noisy = scene.cube + np.random.default_rng(0).normal(0, 30, scene.cube.shape)
    clean = denoise(noisy, scene.wavelengths)
    assert np.std(clean.cube - scene.cube) < 0.6 * 30
    assert np.median(np.sqrt(clean.noise.variance(noisy.mean((0, 1))))) == pytest.approx(30, rel=0.15)


@pytest.mark.parametrize(
    ("cube", "message"),
    [(np.ones((9, 9)), "shape"), (np.ones((9, 9, 3)), "flat"), (np.full((9, 9, 3), np.nan), "empty")],
)
def test_a_cube_that_is_no_scene_is_refused(cube, message):
    with pytest.raises(ValueError, match=message):
        denoise(cube)
