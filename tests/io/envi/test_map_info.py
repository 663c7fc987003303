import numpy as np
import pytest
import rasterio
from rasterio import Affine

from streamcd.errors import InputError
from streamcd.georeference import Georeference
from streamcd.io.crs import parse_crs, to_wgs84
from streamcd.io.envi import parse_header, read_header, write_envi


def grid(info):
    return parse_header(f"samples = 9\nlines = 9\nbands = 1\ndata type = 1\nmap info = {{{info}}}").georeference


def test_the_grid_turns_about_its_tie_pixel():
    turned = grid("UTM, 3.5, 2.5, 500000, 4000000, 2, 3, 32, North, WGS-84, units=Meters, rotation=90")
    x, y = turned.to_map([1, 1, 2], [2, 3, 2])
    np.testing.assert_allclose(x - 500000, [0, 0, 3], atol=1e-6)  # lines run east
    np.testing.assert_allclose(y - 4000000, [0, 2, 0], atol=1e-6)  # and samples north


@pytest.mark.parametrize(
    ("info", "code"),
    [
        ("UTM, 1, 1, 5e5, 4e6, 1, 1, 5, South, WGS-84", 32705),
        ("UTM, 1, 1, 5e5, 4.8e6, 1, 1, 15, T, WGS-84, units  meters, rotation  0.000", 32615),
        ("UTM, 1, 1, 5e5, 4e6, 1, 1, 11, S, WGS-84", 32611),
        ("UTM, 1, 1, 5e5, 7e6, 1, 1, 55, S, WGS-84", 32755),
        ("UTM, 1, 1, 5e5, 6e6, 1, 1, 55, H, WGS-84", 32755),
        ("UTM, 1, 1, 5e5, 4e6, 1, 1, 11, North, North America 1983", 26911),
        ("Geographic Lat/Lon, 1, 1, 10, 50, 1e-5, 1e-5, WGS-84, units=Degrees", 4326),
        ("Arbitrary, 1, 1, 0, 0, 1, 1, 0, North", None),
    ],
)
def test_the_crs_comes_from_the_projection_zone_and_datum(info, code):
    crs = grid(info).crs
    assert (crs and parse_crs(crs).to_epsg()) == code


@pytest.mark.parametrize(
    ("transform", "crs"),
    [
        (Affine(2, 0, 5e5, 0, -3, 4e6), "EPSG:32632"),
        (Affine(2, 0, 5e5, 0, 2, 4e6), "EPSG:32732"),
        (Affine.translation(5e5, 4e6) @ Affine.rotation(-130) @ Affine.scale(2, -2), "EPSG:32632"),
        (Affine(1e-5, 0, 11, 0, -1e-5, 48), "EPSG:4326"),
        (Affine(1e-5, 0, -100, 0, -1e-5, 40), "EPSG:4269"),
        (Affine(1, 0, 4.3e6, 0, -1, 3e6), "EPSG:3035"),
        (Affine(1, 0, 6e6, 0, -1, 2e6), "EPSG:2227"),
    ],
)
def test_a_written_grid_reads_back_here_and_in_gdal(tmp_path, transform, crs):
    written = Georeference(tuple(transform)[:6], crs)
    read = read_header(write_envi(tmp_path / "x", np.ones((2, 2), "u1"), georeference=written)).georeference
    with rasterio.open(tmp_path / "x.bil") as file:
        by_gdal = Georeference(tuple(file.transform)[:6], file.crs.to_wkt())
    for other in read, by_gdal:
        np.testing.assert_allclose(other.transform, written.transform, atol=1e-9)
        place = written.to_map(0, 0)
        np.testing.assert_allclose(to_wgs84(*place, other.crs), to_wgs84(*place, crs), rtol=0, atol=1e-7)


def test_a_grid_without_a_crs_stays_without(tmp_path):
    written = Georeference((2, 0, 10, 0, -2, 20))
    assert read_header(write_envi(tmp_path / "x", np.ones((2, 2)), georeference=written)).georeference == written


def test_a_sheared_grid_is_refused(tmp_path):
    with pytest.raises(InputError, match="sheared"):
        write_envi(tmp_path / "x", np.ones((2, 2)), georeference=Georeference((1, 0.5, 0, 0, -1, 0)))
