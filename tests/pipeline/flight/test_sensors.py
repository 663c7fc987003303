"""Flights and references as instruments leave them."""

import numpy as np
import pytest
from scipy.ndimage import convolve1d

from streamcd import InputError, Sensor, build_reference, open_cube
from streamcd.io.envi import write_envi
from streamcd_sim import landscape, revisit
from tests.pipeline.flight.flying import BANDS, FEW, OBVIOUS, SAMPLES, SHAPE, assert_sound, fly, on, stray_pixels


def alike(flown, usual):
    return np.nanmedian(np.abs(flown.map() / usual.map() - 1)) < 0.02


@pytest.mark.parametrize("gain", [1e-7, 1e4, np.geomspace(0.01, 1, BANDS)], ids=["tiny", "huge", "by band"])
def test_a_flight_in_other_units(site, pair, usual, gain):
    flown = fly(site, (pair.flight + 100) * gain)
    assert alike(flown, usual)
    for item in pair.objects:
        np.testing.assert_allclose(*(on(item, f.detections)[0].after for f in (flown, usual)), rtol=0.05, atol=30)


@pytest.mark.parametrize("gain", [1e-7, 1e6])
def test_a_reference_in_other_units(pair, usual, gain):
    assert alike(fly(pair.reference * gain, pair.flight), usual)


def test_counts_with_a_gain_and_an_offset(site, pair, usual):
    gain = np.linspace(0.2, 0.5, BANDS)
    sensor = Sensor(gain=gain, offset=[-500] * BANDS, good_bands=np.ones(BANDS))
    assert alike(fly(site, ((pair.flight + 500) / gain).round().astype("u2"), sensor=sensor), usual)


def test_wavelengths_out_of_order(site, pair, usual):
    order = np.random.default_rng(0).permutation(BANDS)
    sensor = Sensor(wavelengths=tuple(np.array(pair.wavelengths)[order]))
    np.testing.assert_allclose(fly(site, pair.flight[..., order], sensor=sensor).map(), usual.map(), rtol=1e-3)


@pytest.mark.parametrize(
    ("old", "new"),
    [(np.s_[::2], np.s_[1::2]), (np.s_[::4], np.s_[:]), (np.s_[:70], np.s_[:30:-1])],
    ids=["between", "finer", "partly"],
)
def test_a_flight_with_other_wavelengths(tmp_path, old, new):
    pair = revisit(landscape(*SHAPE[:2], 96, seed=10), seed=10, objects=4, **OBVIOUS)
    wide = convolve1d(pair.reference, np.bartlett(9) / 4) if old.step == 4 else pair.reference
    write_envi(tmp_path / "site.hdr", wide[..., old], sensor=Sensor(wavelengths=pair.wavelengths[old]))
    flown = fly(tmp_path / "site.hdr", pair.flight[..., new], sensor=Sensor(wavelengths=pair.wavelengths[new]))
    assert_sound(flown, pair.objects)
    assert all(len(found.before) == len(found.after) for found in flown.detections)


def test_bands_marked_bad_have_no_say(pair, tmp_path):
    maps, good = [], [tuple(band not in bad for band in range(BANDS)) for bad in ((0, 9), (9, 20, 31))]
    for seed in range(2):
        images = pair.reference.copy(), pair.flight.copy()
        for image, kept in zip(images, good, strict=True):
            image[..., ~np.array(kept)] = np.random.default_rng(seed).choice([0, -9999, 1e6], (*SHAPE[:2], 1))
        write_envi(tmp_path / f"{seed}.hdr", images[0], sensor=Sensor(good_bands=good[0]))
        flown = fly(tmp_path / f"{seed}.hdr", images[1], sensor=Sensor(good_bands=good[1]))
        assert_sound(flown, pair.objects)
        maps.append(flown.map())
    np.testing.assert_array_equal(*maps)


@pytest.mark.parametrize("image", ["reference", "flight"])
def test_dead_bands_need_no_marking(pair, image):
    images = {"reference": pair.reference.copy(), "flight": pair.flight.copy()}
    images[image][..., [0, 7, 8, 20, 31]] = 0, 500, np.nan, -9999, 0
    flown = fly(*images.values())
    assert np.isfinite(flown.map()).all()
    assert_sound(flown, pair.objects)
    assert image == "reference" or f"left out: 5 of {BANDS}" in flown.notices
    assert all(np.isfinite(found.before + found.after).all() for found in flown.detections)


@pytest.mark.parametrize("image", ["reference", "flight"])
def test_one_corrupt_number_does_not_decide_the_statistics(pair, image):
    images = {"reference": pair.reference.copy(), "flight": pair.flight.copy()}
    images[image][10, 30, 3] = 1e25
    flown = fly(*images.values())
    assert_sound(flown, pair.objects)


def blemishes(pair):
    """A ragged border, a dead column, a hole and some specks, all clear of the objects."""
    rows, cols = np.indices(SHAPE[:2])
    spoilt = (cols < 3 + rows % 3) | (cols == 40) | ((abs(rows - 100) < 12) & (abs(cols - 30) < 15))
    spoilt |= np.random.default_rng(0).random(spoilt.shape) < 0.005
    for item in pair.objects:
        spoilt[item.line - 4 : item.line + 5, item.sample - 4 : item.sample + 5] = False
    return spoilt


@pytest.mark.parametrize(
    ("dtype", "fill", "bands", "sensor"),
    [
        ("f4", np.nan, np.s_[5], Sensor()),
        ("i2", -50, np.s_[:], Sensor()),
        ("f4", -0.01, np.s_[3:6], Sensor(nodata=-0.01)),
        ("u2", 0, np.s_[:], Sensor(nodata=0)),
        ("u2", 16383, np.s_[4:9], Sensor(saturation=16383)),
    ],
)
@pytest.mark.parametrize("image", ["reference", "flight"])
def test_missing_and_saturated_pixels_are_not_judged(site, pair, tmp_path, image, dtype, fill, bands, sensor):
    spoilt, values = blemishes(pair), (getattr(pair, image) + 100).astype(dtype)
    values[spoilt, bands] = fill
    if image == "flight":
        flown = fly(site, values, sensor=sensor)
    else:
        write_envi(tmp_path / "site.hdr", values, sensor=sensor)
        flown = fly(tmp_path / "site.hdr", pair.flight)
    assert (np.isnan(flown.map()) != spoilt).mean() <= (0.01 if image == "reference" else 0)  # it is resampled
    assert_sound(flown, pair.objects)


def test_a_band_that_saturates_over_bright_ground_costs_those_pixels_alone(site, pair):
    level = float(np.quantile(pair.flight.max(2), 0.9))
    flown = fly(site, np.minimum(pair.flight, level), sensor=Sensor(saturation=level))
    assert np.isnan(flown.map()).mean() <= 0.11
    assert stray_pixels(flown, pair.objects) <= FEW


@pytest.mark.parametrize("value", [0, 9000])
def test_a_dead_or_hot_detector_element_raises_no_line_of_alarms(site, pair, value):
    flight = pair.flight.copy()
    flight[:, [5, 33, 60], [2, 9, 25]] = value
    flown = fly(site, flight)
    assert_sound(flown, pair.objects)
    assert np.nansum(flown.map("mask")[:, [5, 33, 60]]) < 20


def test_dark_frame_and_flat_field(site, pair, usual, tmp_path):
    rng = np.random.default_rng(0)
    dark, response = rng.uniform(100, 400, (SAMPLES, BANDS)), rng.uniform(0.6, 1.4, (SAMPLES, BANDS))
    frames = {"dark": tmp_path / "dark.npy", "flat": tmp_path / "flat.npy"}
    np.save(frames["dark"], dark + rng.normal(0, 1, (20, SAMPLES, BANDS)))
    np.save(frames["flat"], dark + 3000 * response + rng.normal(0, 1, (20, SAMPLES, BANDS)))
    flown = fly(site, pair.flight * response + dark, **frames)
    assert alike(flown, usual)
    assert_sound(flown, pair.objects)
    with pytest.raises(InputError, match=f"dark.npy has {SAMPLES} samples .* and the flight 40"):
        fly(site, pair.flight[:, :40], **frames)


@pytest.mark.parametrize(
    "pattern",
    [
        "aviris_ng/ang2016*.hdr",
        "aviris_ng/ang2017*.hdr",
        "headwall_plantcv/corn*.hdr",
        "hyspex/*.tif",
        "neon/2019*.tif",
        "neon/NEON*.tif",
        "specim_fenix_cal/*.hdr",
    ],
)
def test_a_real_cube_is_its_own_reference(data, tmp_path, pattern):
    (path,) = (data / "formats" / "instruments").glob(pattern)
    with open_cube(path) as cube:
        build_reference(cube, tmp_path / "site.zarr")
        flown = fly(tmp_path / "site.zarr", cube.read(0, cube.shape[0]), sensor=cube.sensor)
    assert np.isfinite(flown.map()).mean() > 0.9
    assert flown.detections == []


def test_a_real_cube_of_nine_pixels_is_too_small_a_reference(data, tmp_path):
    (path,) = (data / "formats" / "instruments").glob("resonon/*.hdr")
    with pytest.raises(InputError, match="9 valid pixels"):
        build_reference(path, tmp_path / "site.zarr")
