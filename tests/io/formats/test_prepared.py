import numpy as np
import pytest

from streamcd import Georeference, Sensor, StoreError, build_reference, open_cube
from streamcd.io.envi import write_envi
from streamcd.io.formats import chunked


def test_a_reference_opens_as_the_cube_that_it_was_made_from(tmp_path, monkeypatch):
    monkeypatch.setattr(chunked, "_LARGEST_SLAB_BYTES", 50 * 140 * 4 * 2)  # slabs that straddle the tiles
    values = np.random.default_rng(0).integers(900, 1100, (170, 140, 4), "u2")
    sensor, grid = (
        Sensor(wavelengths=(400, 500, 600, 700), nodata=0),
        Georeference((2, 0, 5e5, 0, -2, 4e6), "EPSG:32632"),
    )
    build_reference(write_envi(tmp_path / "x", values, sensor=sensor, georeference=grid), tmp_path / "x.zarr")
    with open_cube(tmp_path / "x.zarr") as cube:
        np.testing.assert_array_equal(cube.read(5, 170), values[5:], strict=True)
        assert (cube.sensor, cube.georeference) == (sensor, grid)
        (tmp_path / "x.zarr/bands/c/0/1/0").unlink()
        with pytest.raises(StoreError, match="damaged"):
            cube.read(0, 1)
