import numpy as np
import pytest

from streamcd_sim import landscape, transplant


@pytest.fixture(scope="session")
def ground():
    """64 x 64 x 24, without noise."""
    return landscape(64, 64, 24, seed=1).cube.astype(np.float32)


@pytest.fixture(scope="session")
def noisy(ground):
    """Adds noise of a hundredth of the ground's mean."""
    return lambda image, seed: image + np.random.default_rng(seed).normal(0, ground.mean() / 100, image.shape)


@pytest.fixture(scope="session")
def one_block(ground, noisy):
    """(before, after, truth): one square changed, and the later image is in other light."""
    truth = np.zeros(ground.shape[:2], bool)
    truth[10:22, 30:42] = True
    after = ground + truth[..., None] * 0.3 * ground.mean() * np.sin(np.arange(24) / 3 + 1)
    return noisy(ground, 1), noisy(after, 2) * np.linspace(0.7, 0.9, 24) + 0.1 * ground.mean(), truth


@pytest.fixture(scope="session")
def five_kinds():
    scene = landscape(80, 80, 32, seed=2)
    return transplant(scene.cube, scene.cover, seed=1, snr_db=30, kinds=5)
