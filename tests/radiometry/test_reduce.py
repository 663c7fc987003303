"""The reducer against the same steps in float64."""

import dataclasses

import numpy as np
import pytest

from streamcd import Sensor, Settings
from streamcd.radiometry.bands import physical
from streamcd.radiometry.noise import NoiseModel, gate_snr
from streamcd.radiometry.reduce import Intake, Reducer
from streamcd.radiometry.subspace import Subspace

UNGATED = Settings(gate="off")


def spectra(count, bands, *, level=2000.0, seed=0):
    """Mixtures of four materials, with photon and electronic noise."""
    materials = np.random.default_rng(bands).uniform(0.2, 1, (4, bands))
    rng = np.random.default_rng(seed)
    signal = level * rng.dirichlet([1] * 4, count) * rng.uniform(0.4, 1.2, (count, 1)) @ materials
    return signal + rng.normal(size=signal.shape) * np.sqrt(level * signal / 8000 + (level / 400) ** 2)


def fit(bands, settings=UNGATED, *, level=2000.0, used=None):
    return Subspace.fit(spectra(3000, bands, level=level), np.ones(bands, bool) if used is None else used, settings)


def expected(subspace, bands):
    """Components, then the root of the energy left out, then zeros; from values in the model's bands."""
    whitened = subspace.whitening.whiten(bands) - subspace.mean
    out = np.zeros((len(bands), subspace.channels))
    out[:, : subspace.components] = components = subspace.project(bands)
    if subspace.has_remainder:
        out[:, subspace.components] = np.linalg.norm(whitened - components @ subspace.basis.T, axis=1)
    out[np.isnan(bands).any(1)] = np.nan
    return out


def check(found, wanted):
    assert found.dtype == np.float32
    np.testing.assert_allclose(found, wanted, rtol=1e-4, atol=0.02)  # noise is 1


@pytest.mark.parametrize("samples", [1, 7, 31, 32, 45, 100])
@pytest.mark.parametrize("bands", [1, 3, 15, 16, 21, 70])
def test_lines_of_any_shape_in_any_memory_order(samples, bands):
    subspace, line = fit(bands), spectra(samples, bands, seed=1).astype("f4")
    reduce = Reducer(subspace, UNGATED, Sensor())
    found = reduce(line)
    check(found, expected(subspace, line.astype(float)))
    for other in (np.asfortranarray(line), np.repeat(line, 2, 0)[::2], line[::-1, ::-1].copy()[::-1, ::-1]):
        np.testing.assert_array_equal(reduce(other), found)


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f2", "f4", "f8", ">u2", ">f4"])
def test_every_type_is_read_by_its_value(dtype):
    level = 0.85 * np.iinfo(dtype).max if np.dtype(dtype).kind in "iu" else 2000.0  # past the sign bit if unsigned
    subspace, line = fit(24, level=level), np.minimum(spectra(40, 24, level=level, seed=1), 1.15 * level).astype(dtype)
    check(Reducer(subspace, UNGATED, Sensor())(line), expected(subspace, line.astype(float)))


@pytest.mark.parametrize(
    "choice",
    [{"components": 1}, {"components": 16}, {"components": 35}, {"components": "all"}, {"binning": 3}],
    ids=str,
)
def test_other_subspaces(choice):
    settings = Settings(gate="off", **choice)
    subspace, line = fit(44, settings), spectra(50, 44, seed=1)
    groups = np.split(line, range(settings.binning, 44, settings.binning), axis=1)
    check(Reducer(subspace, settings, Sensor())(line), expected(subspace, np.stack([g.mean(1) for g in groups], 1)))


def test_without_whitening_or_projection_values_are_only_centred():
    settings = Settings(plain=True)
    subspace, line = fit(20, settings), spectra(40, 20, seed=1)
    check(Reducer(subspace, settings, Sensor())(line)[:, :20], line - subspace.mean)


def test_values_below_the_noise_models_range_stay_on_its_curve():
    subspace, line = fit(24), spectra(40, 24, seed=1) / 10 - 150
    check(Reducer(subspace, UNGATED, Sensor())(line), expected(subspace, line))


@pytest.mark.parametrize(
    ("dtype", "value", "sensor"),
    [
        *[("f4", value, Sensor()) for value in (np.nan, np.inf, -np.inf, -9999, -3.4e38, 9.97e36)],
        ("f8", -1.7e308, Sensor()),
        ("f4", -0.01, Sensor(nodata=-0.01)),
        ("f8", -0.01, Sensor(nodata=-0.01)),
        ("i2", -50, Sensor(nodata=-50)),
        ("i4", -(2**31) + 1, Sensor(nodata=-(2**31) + 1)),
        ("u2", 65535, Sensor()),
        ("u2", 4095, Sensor(saturation=4095)),
        ("f4", 4095.7, Sensor(saturation=4095.7)),
    ],
)
def test_one_missing_value_spoils_its_pixel_and_no_other(dtype, value, sensor):
    subspace, line = fit(24), spectra(45, 24, seed=1).astype(dtype)
    clean, spoilt = line.astype(float), ([0, 20, 44], [0, 11, 23])
    line[spoilt], clean[spoilt] = value, np.nan
    np.testing.assert_array_equal(physical(line, sensor), clean)
    for order in "CF":
        check(Reducer(subspace, UNGATED, sensor)(np.asarray(line, order=order)), expected(subspace, clean))


@pytest.mark.parametrize("bands", [1, 2, 4, 5, 24])
def test_constant_pixels_are_missing_just_where_the_plain_rule_says(bands):
    line = spectra(40, bands, seed=1).astype("u2")
    line[[0, 17]], line[[5, 39]] = 0, 700
    missing = np.isnan(Reducer(fit(bands), UNGATED, Sensor())(line)).all(1)
    np.testing.assert_array_equal(missing, np.isnan(physical(line, Sensor())).all(1))
    assert bands < 5 or np.flatnonzero(missing).tolist() == [0, 5, 17, 39]


def test_bands_out_of_use_may_hold_anything():
    used = np.arange(24) % 5 > 0
    subspace, line = fit(24, used=used), spectra(40, 24, seed=1)
    line[:, ~used] = np.nan, -9999, 0, np.inf, 1e35
    check(Reducer(subspace, UNGATED, Sensor())(line), expected(subspace, line[:, used]))


@pytest.mark.parametrize("samples", [20, 45])
def test_dark_flat_gain_and_offset_apply_in_that_order(samples):
    rng, subspace, true = np.random.default_rng(0), fit(24), spectra(samples, 24, seed=1)
    dark, flat = rng.uniform(50, 150, true.shape), rng.uniform(0.8, 1.2, true.shape)
    gain, offset = rng.uniform(0.5, 2, 24), rng.uniform(-20, 20, 24)
    line = ((true - 30) / 1.5 - offset) / gain / flat + dark
    intake = Intake(1.5 * subspace.mix, np.full(24, 30.0), subspace.noise)
    reduce = Reducer(subspace, UNGATED, Sensor(gain=tuple(gain), offset=tuple(offset)), intake, (dark, flat))
    check(reduce(line), expected(subspace, true))


def test_a_band_that_is_noisy_in_the_flight_has_little_say():
    subspace, line = fit(60), spectra(40, 60, seed=1)
    worse = np.where(np.arange(60) == 9, 1e4, 1)
    noise = NoiseModel(subspace.noise.slope * worse, subspace.noise.floor * worse, subspace.noise.low)
    found = Reducer(subspace, UNGATED, Sensor(), Intake(subspace.mix, np.zeros(60), noise))(line)
    trust = np.sqrt(np.minimum(1.5 / worse, 1))
    whitened = (subspace.noise.whiten(line) - subspace.mean) * trust
    components, energy, _, _ = np.linalg.lstsq(subspace.basis * trust[:, None], whitened.T)
    check(found, np.column_stack([components.T, np.sqrt(energy)]))


def test_a_band_fades_out_at_the_gate_without_a_step():
    subspace, line = fit(60), np.repeat(spectra(1, 60, seed=1), 400, 0)
    line[:, 7] = subspace.noise.weakest(gate_snr(1e-5, 0.999))[7] * np.linspace(0.5, 1.1, 400)
    remainder = Reducer(subspace, Settings(), Sensor())(line)[:, subspace.components]
    assert remainder[-1] > 2 * remainder[0]
    assert np.abs(np.diff(remainder)).max() < 0.02 * np.ptp(remainder)


def test_the_gate_gives_a_weak_band_the_value_that_the_components_predict():
    subspace, line = fit(60), spectra(45, 60, seed=1)
    subspace = dataclasses.replace(subspace, basis=subspace.basis[:, :4])
    line[[0, 0, 20, 44], [3, 50, 0, 59]] = 2
    weak = line**2 / subspace.noise.variance(line) - 1 < gate_snr(1e-5, 0.999)
    assert weak.sum() == 4
    whitened = subspace.noise.whiten(line) - subspace.mean
    for pixel, band in np.argwhere(weak):
        whitened[pixel, band] = subspace.basis[band] @ (whitened[pixel] @ subspace.basis)
    wanted = expected(subspace, subspace.noise.restore(whitened + subspace.mean))
    wanted[:, 4] = np.sqrt(wanted[:, 4] ** 2 + weak.sum(1))
    check(Reducer(subspace, Settings(), Sensor())(line), wanted)
