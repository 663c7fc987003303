import subprocess
import sys

import numpy as np
import pytest
import rasterio

from streamcd.errors import InputError, StreamcdWarning
from streamcd.io.crs import to_wgs84
from streamcd.io.cube import open_cube, read_values
from streamcd.io.envi import format_header, write_envi
from streamcd.io.formats import chunked, raster
from streamcd.sensor import Sensor

VALUES = np.random.default_rng(0).integers(1, 60000, (37, 20, 5), dtype="u2")


def test_every_real_cube_has_gdals_values_and_place(data):
    files = [p for p in (*data.glob("formats/**/*"), *data.glob("pair/*")) if p.is_file()]
    cubes = [path for path in files if path.suffix.lower() not in (".hdr", ".sta")]
    assert len(cubes) > 35
    for path in cubes:
        with rasterio.open(path) as file:
            expected, transform, crs = np.moveaxis(file.read(), 0, -1), file.transform, file.crs
        if expected.dtype.kind == "c":
            with pytest.raises(InputError, match="complex"):
                open_cube(path)
            continue
        with open_cube(path) as cube:
            np.testing.assert_array_equal(cube.read(0, cube.shape[0]), expected, strict=True)
        assert (cube.georeference is None) == transform.is_identity
        if crs:
            place = to_wgs84(*cube.georeference.to_map(9, 5), cube.georeference.crs)
            np.testing.assert_allclose(place, to_wgs84(*transform @ (5.5, 9.5), crs.to_wkt()), rtol=0, atol=1e-8)


def test_a_tiff_takes_its_bands_from_the_header_beside_it(data):
    for name in "Full.tif", "Full.hdr":
        with open_cube(data / "formats/instruments/hyspex" / name) as cube:
            assert (cube.sensor.wavelengths[0], cube.sensor.gain[0], cube.sensor.nodata) == (417.4, 1e-4, 15000)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(
    ("axes", "stored"), [("", (0, 1, 2)), ("bsq", (2, 0, 1)), ("y,band,x", (0, 2, 1)), ("Cols, Rows, Bands", (1, 0, 2))]
)
def test_npy_in_any_order(tmp_path, order, axes, stored):
    np.save(tmp_path / "x.npy", np.array(VALUES.transpose(stored), ">u2", order=order))
    with open_cube(f"{tmp_path}/x.npy#:{axes}") as cube:
        assert cube.shape == VALUES.shape
        np.testing.assert_array_equal(cube.read(3, 30), VALUES[3:30], strict=True)


def test_two_dimensions_are_one_band_unless_named_as_one_line(tmp_path):
    np.save(tmp_path / "x.npy", VALUES[0] > 30000)
    for source in tmp_path / "x.npy", VALUES[0] > 30000:
        with open_cube(source) as band, open_cube(source, axes="samples,bands") as line:
            np.testing.assert_array_equal(band.read(0, 99), (VALUES[0, ..., None] > 30000).astype("u1"), strict=True)
            np.testing.assert_array_equal(line.read(0, 99), VALUES[:1] > 30000)


def test_a_short_npy_gives_its_whole_lines(tmp_path):
    np.save(path := tmp_path / "x.npy", VALUES)
    path.write_bytes(path.read_bytes()[:-1])
    with pytest.warns(StreamcdWarning, match="36 whole lines"), open_cube(path) as cube:
        np.testing.assert_array_equal(cube.read(0, 37), VALUES[:36])


def test_geotiff_is_read_across_slabs_with_its_metadata(tmp_path, monkeypatch):
    monkeypatch.setattr(chunked, "_SLAB_BYTES", 1)
    monkeypatch.setattr(raster, "_CACHED_BYTES", 1)
    grid = {"transform": rasterio.Affine(2, 1, 5e5, 1, -2, 4e6), "crs": "EPSG:32632"}
    tiles = {"tiled": True, "blockxsize": 16, "blockysize": 16, "compress": "deflate"}
    with rasterio.open(
        path := tmp_path / "x.tif", "w", "GTiff", 20, 37, 5, dtype="uint16", nodata=7, **grid, **tiles
    ) as file:
        file.write(VALUES.transpose(2, 0, 1))
        file.scales = [0.5] * 5
        file.descriptions = [f"{n}00 nm" for n in range(4, 9)]
    with open_cube(path) as cube:
        assert cube.sensor == Sensor(wavelengths=(400, 500, 600, 700, 800), gain=(0.5,) * 5, nodata=7)
        assert (cube.georeference.transform, cube.georeference.crs) == ((2, 1, 5e5, 1, -2, 4e6), "EPSG:32632")
        cube.read(0, 9)[:] = 0  # the caller's to change
        np.testing.assert_array_equal(np.concatenate([cube.read(at, at + 9) for at in range(0, 37, 9)]), VALUES)
    damaged = bytearray(path.read_bytes())
    damaged[2000:3000] = bytes(1000)
    path.write_bytes(damaged)
    with open_cube(path) as cube, pytest.raises(InputError, match="damaged between lines"):
        cube.read(0, 37)


def test_physical_values_never_wrap(tmp_path):
    sensor = Sensor(gain=(2, 2, 2, 2, 0.5), offset=(-1e5,) * 5, nodata=int(VALUES[3, 3, 3]))
    expected = np.where(np.equal(VALUES, sensor.nodata), np.nan, VALUES * np.array(sensor.gain) - 1e5)
    with open_cube(write_envi(tmp_path / "x", VALUES, sensor=sensor)) as cube:
        np.testing.assert_array_equal(read_values(cube, 2, 99), expected[2:].astype("f4"), strict=True)


def test_a_masked_array_keeps_its_mask():
    values = read_values(open_cube(np.ma.masked_greater(VALUES, 50000)))
    np.testing.assert_array_equal(np.isnan(values), VALUES > 50000)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("x.bil", None, "No such file"),
        ("x.bil", b"\1\2\3" * 99, r"no ENVI header \(x.hdr\)"),
        ("x.hdr", format_header((1, 1, 1), "u1").encode(), "no data file"),
        ("x.hdr", b"\0\1\0\0\2", "not a text file"),
        ("x.tif", b"II*\0\xff\xff\0\0", "cannot be opened"),
        ("x.npy", b"", "not a whole .npy"),
        ("x.mat", b"nonsense" * 30, "cannot be read as MATLAB"),
        ("x.h5", b"\x89HDF\r\n\x1a\n", "cannot be read as HDF5"),
    ],
)
def test_a_file_that_is_no_cube_is_refused_with_the_cause(tmp_path, name, content, cause):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=f"{name}.*{cause}"):
        open_cube(tmp_path / name)


@pytest.mark.parametrize(
    ("array", "axes", "cause"),
    [
        (np.ones(3), None, "1 dimensions"),
        (np.ones((0, 3, 3)), None, "empty"),
        (np.array([["a"]]), None, "real numbers"),
        (VALUES, "lines,lines,bands", "do not fit"),
    ],
)
def test_an_array_that_is_no_cube_is_refused(array, axes, cause):
    with pytest.raises(InputError, match=cause):
        open_cube(array, axes=axes)


CAPPED = """
import resource, sys
from pathlib import Path
from streamcd.errors import InputError
from streamcd.io.cube import open_cube
held = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (held + 2**27,) * 2)
for path in sys.argv[1:]:
    try:
        with open_cube(path) as cube:
            print("read", cube.read(cube.shape[0] - 8, cube.shape[0]).shape)
    except InputError as error:
        print(error)
print("rasterio" in sys.modules)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="caps memory through /proc")
def test_under_a_memory_cap_long_cubes_stream_and_absurd_ones_are_refused(tmp_path):
    def sparse(name, size):
        with (tmp_path / name).open("ab") as file:
            file.truncate(size)

    shapes = {"long": (9000, 1024, 224), "wide": (9, 10**9, 224), "deep": (9, 9, 10**9), "void": (10**15, 9, 9)}
    utm = {"map info": "{UTM, 1, 1, 5e5, 4e6, 2, 2, 32, North, WGS-84}", "file compression": 0}
    for name, shape in shapes.items():
        extra = utm | {"file compression": int(name == "void")}
        (tmp_path / f"{name}.hdr").write_text(format_header(shape, "u2", extra=extra))
        sparse(name, 9000 * 1024 * 224 * 2 if name == "long" else 99)
    sparse("wordy.hdr", 2**32)
    np.lib.format.open_memmap(tmp_path / "long.npy", "w+", "u2", shapes["long"])
    paths = [tmp_path / name for name in (*shapes, "wordy.hdr", "long.npy")]
    done = subprocess.run([sys.executable, "-c", CAPPED, *paths], capture_output=True, text=True, check=True)
    causes = ["(8, 1024, 224)", "64 MB a line", "limit is 4096", "unpacks to", "over 8 MB", "(8, 1024, 224)", "False"]
    for line, cause in zip(done.stdout.splitlines(), causes, strict=True):
        assert cause in line
