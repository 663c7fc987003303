import numpy as np
import pytest

from streamcd import InputError
from streamcd.radiometry.noise import NoiseModel, estimate_noise, gate_snr
from streamcd_sim import landscape

MODEL = NoiseModel(slope=np.array([0.0, 0.5, 3]), floor=np.array([4.0, 9, 1]), low=np.array([0.0, 100, -5]))


@pytest.mark.parametrize("seed", [1, 2])
def test_hynpe_recovers_each_bands_variance_within_a_tenth(seed):
    scene = landscape(128, 128, 100, seed=seed)
    signal = scene.cube.reshape(-1, 100)
    noisy = signal + np.sqrt(scene.noise.variance(signal)) * np.random.default_rng(seed).normal(size=signal.shape)
    noisy[[0, 77, -1], [0, 5, 99]] = np.nan
    levels = np.quantile(signal, [0.2, 0.5, 0.8], axis=0)
    error = np.abs(estimate_noise(noisy).variance(levels) / scene.noise.variance(levels) - 1)
    assert np.median(error) < 0.04
    assert np.quantile(error, 0.95) < 0.1


def test_whitening_gives_unit_noise_at_every_level_and_can_be_undone():
    signal = np.array([-50.0, 30, 1000, 30000])[:, None] + np.zeros(3)
    step = 1e-3 * np.sqrt(MODEL.variance(signal))
    np.testing.assert_allclose(MODEL.whiten(signal + step) - MODEL.whiten(signal), 1e-3, rtol=1e-3)
    np.testing.assert_allclose(MODEL.restore(MODEL.whiten(signal)), signal)


@pytest.mark.parametrize(("pf", "pd", "decibels"), [(1e-5, 0.999, 17.33), (1e-10, 0.99999, 20.52)])
def test_the_gate_has_restas_thresholds(pf, pd, decibels):
    snr = gate_snr(pf, pd)
    assert 10 * np.log10(snr) == pytest.approx(decibels, abs=0.01)
    np.testing.assert_allclose(MODEL.weakest(snr) ** 2 / MODEL.variance(MODEL.weakest(snr)) - 1, snr)


@pytest.mark.parametrize("shape", [(500, 1), (500, 2), (10, 30), (500, 8)])
def test_awkward_samples_still_give_a_usable_model(shape):
    x = np.random.default_rng(0).uniform(0, 100, shape)
    x[:, 2:5] = np.array([0, 7, 0])[: x[:, 2:5].shape[1]]
    x[:, -1] = x[:, 0]
    model = estimate_noise(x)
    assert (model.variance(x) > 0).all()
    assert np.isfinite(model.whiten(x)).all()


def test_no_valid_pixels_are_refused():
    with pytest.raises(InputError, match="0 valid pixels"):
        estimate_noise(np.full((50, 4), np.nan))
