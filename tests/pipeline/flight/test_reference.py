"""The reference store."""

import json

import numpy as np
import pytest
import xarray
import zarr
from zarr.codecs import Crc32cCodec

from streamcd import Georeference, InputError, Sensor, Settings, StoreError, build_reference, open_cube
from streamcd.io.reference import Reference
from tests.pipeline.flight.flying import BANDS, LINES, SAMPLES, fly

# Format version 1, for good: array, axes, and chunks where they are fixed.
ARRAYS = {
    "bands": (("row", "col", "band"), (32, 128)),
    "reduced": (("row", "col", "channel"), (128, 128)),
    "valid": (("row", "col"), None),
    "overview": (("overview_row", "overview_col", "overview_channel"), None),
    "sample": (("pixel", "band"), None),
    "mix": (("model_band", "band"), None),
    "noise": (("noise_term", "model_band"), None),
    "mean": (("model_band",), None),
    "basis": (("model_band", "component"), None),
    "wavelength": (("band",), None),
}


def write_version_1(path, cube):
    """A store of three bands in plain Zarr: noise of variance 4, and the bands in reverse as the components."""
    features = np.zeros((*cube.shape[:2], 16), "f4")
    features[..., :3] = (cube / 2 - 500)[..., ::-1]
    arrays = {
        "bands": cube,
        "reduced": features,
        "valid": np.ones(cube.shape[:2], bool),
        "overview": features[..., :3],
        "sample": cube.reshape(-1, 3).astype("f4"),
        "mix": np.eye(3),
        "noise": np.array([[0.0] * 3, [4.0] * 3, [0.0] * 3]),
        "mean": np.full(3, 500.0),
        "basis": np.eye(3)[::-1],
        "wavelength": np.array([460.0, 550, 640]),
    }
    sensor = dict.fromkeys(["fwhm", "good_bands", "gain", "offset", "saturation", "crs"])
    attributes = {
        "streamcd": "reference",
        "format_version": 1,
        "shape": [*cube.shape],
        "dtype": "uint16",
        "channels": 16,
        "settings": {
            "components": 15,
            "whiten": True,
            "binning": 1,
            "gate": "either",
            "gate_pf": 1e-5,
            "gate_pd": 0.999,
        },
        "source": "site.hdr",
        "overview_factor": 1,
        "valid_share": 1.0,
        "digest": "0f",
        "sensor": sensor | {"wavelengths": [460.0, 550.0, 640.0], "nodata": 9.0},
        "georeference": {"transform": [2.0, 0.0, 600000.0, 0.0, -2.0, 5300000.0], "crs": "EPSG:32632"},
    }
    group = zarr.open_group(path, mode="w", attributes=attributes)
    for name, values in arrays.items():
        axes, tile = ARRAYS[name]
        chunks = (*tile, values.shape[2]) if tile else values.shape
        layout = {"chunks": chunks, "compressors": Crc32cCodec(), "config": {"write_empty_chunks": True}}
        group.create_array(name, data=values, dimension_names=axes, **layout)
    return attributes


def test_a_store_of_version_1_can_be_flown_over(tmp_path, site):
    rng = np.random.default_rng(0)
    cube = rng.integers(900, 1100, (40, 36, 3)).astype("u2")
    attributes = write_version_1(tmp_path / "old.zarr", cube)
    assert set(zarr.open_group(site, mode="r").attrs) >= set(attributes)
    reference = Reference(tmp_path / "old.zarr")
    assert reference.sensor == Sensor(wavelengths=(460, 550, 640), nodata=9)
    assert reference.georeference == Georeference((2, 0, 600000, 0, -2, 5300000), "EPSG:32632")
    assert reference.describe()["signal to noise"] == "500 in the median band"
    flight = cube + rng.normal(0, 2, cube.shape)
    flight[20, 10] += 30, 0, -40
    flown = fly(reference.path, flight, detector="cva", align="grid", compensation="off", destripe=False)
    best = max(flown.detections, key=lambda found: found.score)
    assert (best.line, best.sample, best.before) == (20, 10, tuple(cube[20, 10]))
    assert best.score == pytest.approx(25, abs=3)  # 50 counts, in units of the noise


def test_a_store_opens_in_xarray_with_the_cubes_own_values(site, pair):
    with xarray.open_zarr(site, consolidated=False, chunks=None) as store:
        assert {name: array.dims for name, array in store.variables.items()} == {n: a[0] for n, a in ARRAYS.items()}
        np.testing.assert_array_equal(store["bands"], pair.reference)
        np.testing.assert_allclose(store["wavelength"], pair.wavelengths)
        assert store["valid"].all() and store["reduced"].shape == (LINES, SAMPLES, 16)
        assert store.attrs["format_version"] == 1


@pytest.mark.parametrize("dtype", ["u1", ">i2", "f8"])
def test_a_store_keeps_stored_values_over_many_tiles(tmp_path, dtype):
    cube, rows = np.random.default_rng(0).integers(1, 200, (130, 259, 5)).astype(dtype), []
    cube[:40, :140] = 0
    build_reference(cube, tmp_path / "new" / "site.zarr", progress=lambda *done: rows.append(done))
    with open_cube(tmp_path / "new" / "site.zarr") as stored:
        np.testing.assert_array_equal(stored.read(0, 130), cube)
    reference = Reference(tmp_path / "new" / "site.zarr")
    np.testing.assert_array_equal(reference.spectrum(129, 258), cube[-1, -1])
    np.testing.assert_array_equal(reference.read("valid"), cube.any(2))
    assert rows[-1] == (130, 130)


@pytest.mark.parametrize("choices", [{"components": 8, "gate": "off"}, {"binning": 2, "whiten": False}], ids=str)
def test_a_flight_with_other_settings_gets_the_scores_of_a_store_built_for_it(site, pair, tmp_path, choices):
    build_reference(site, tmp_path / "own.zarr", Settings(**choices))
    own, borrowed = (fly(store, pair.flight, **choices).map() for store in (tmp_path / "own.zarr", site))
    np.testing.assert_array_equal(own, borrowed)


def test_nothing_is_overwritten_unasked_or_by_a_failure(pair, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    build_reference(pair.reference[:20], tmp_path / "site.zarr")
    with pytest.raises(InputError, match="--overwrite"):
        build_reference(pair.reference[:30], tmp_path / "site.zarr")
    for other in (tmp_path, tmp_path / "notes.txt"):
        with pytest.raises(InputError, match="left alone"):
            build_reference(pair.reference[:30], other, overwrite=True)
    with pytest.raises(InputError, match="0 valid pixels"):
        build_reference(pair.reference * np.nan, tmp_path / "site.zarr", overwrite=True)
    with pytest.raises(StoreError, match="Could not write"):
        build_reference(pair.reference[:30], tmp_path / "notes.txt" / "site.zarr")
    assert Reference(tmp_path / "site.zarr").shape == (20, SAMPLES, BANDS)
    build_reference(pair.reference[:30], tmp_path / "site.zarr", overwrite=True)
    assert Reference(tmp_path / "site.zarr").shape == (30, SAMPLES, BANDS)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["notes.txt", "site.zarr"]


def test_a_newer_or_incomplete_store_is_refused(site, tmp_path):
    group = json.loads((site / "zarr.json").read_text())
    group["attributes"]["format_version"] = 2
    (tmp_path / "zarr.json").write_text(json.dumps(group))
    with pytest.raises(InputError, match=r"format version 2.*Upgrade"):
        fly(tmp_path, [])
    group["attributes"]["format_version"] = 1
    del group["attributes"]["channels"]
    (tmp_path / "zarr.json").write_text(json.dumps(group))
    with pytest.raises(StoreError, match="lacks 'channels'"):
        fly(tmp_path, [])


def test_a_few_valid_rows_in_a_long_reference_are_found(pair, tmp_path):
    cube = np.zeros((6000, 24, 8), "f4")
    cube[3020:3040] = pair.reference[:20, :24, :8]
    build_reference(cube, tmp_path / "site.zarr")
    assert Reference(tmp_path / "site.zarr").valid_share == pytest.approx(20 / 6000)
