import numpy as np
import pytest

from streamcd.radiometry.calibrate import match_levels, match_light
from streamcd.radiometry.noise import NoiseModel

NOISE = NoiseModel.unit(12)


def ground(seed=0):
    rng = np.random.default_rng(seed)
    return rng.dirichlet(np.ones(4), 6000) @ np.random.default_rng(9).uniform(100, 2000, (4, 12)), rng


def test_levels_give_one_gain_from_unpaired_ground():
    gain, offset = match_levels(ground(1)[0] / 250, ground(2)[0])
    np.testing.assert_allclose(gain, 250, rtol=0.02)
    assert not offset.any()


@pytest.mark.parametrize("units", [1e-4, 1, 1e3])
@pytest.mark.parametrize("changed", [0, 400])
def test_light_is_matched_band_by_band(units, changed):
    reference, rng = ground()
    light = np.linspace(0.5, 0.9, 12)
    flight = reference * light + np.linspace(80, 5, 12) + rng.normal(size=reference.shape)
    flight[:changed] = 2500
    gain, offset = match_light(units * flight, reference, NOISE)
    np.testing.assert_allclose(gain * units * light, 1, atol=0.02)
    assert np.std((units * flight * gain + offset - reference)[changed:]) < 3


def test_over_dark_water_a_black_band_takes_the_others_gain():
    rng = np.random.default_rng(0)
    reference = np.tile([400.0] * 8 + [0.1] * 4, (3000, 1))
    flight = 0.7 * reference + rng.normal(size=reference.shape)
    np.testing.assert_allclose(match_light(flight, reference, NOISE)[0], 1 / 0.7, rtol=0.05)


def test_unrelated_or_dead_bands_keep_a_positive_gain():
    reference, flight = ground(1)[0], ground(2)[0]
    flight[:, 3] = reference[:, 5] = 0
    gain, offset = match_light(flight, reference, NOISE)
    assert (gain > 0).all()
    assert np.isfinite(gain + offset).all()
