import numpy as np
import pytest

from streamcd.errors import InputError
from streamcd.io.crs import WGS84, to_wgs84, transform_points
from streamcd.io.envi import write_envi
from streamcd.pipeline.navigation import Navigation
from streamcd_sim import Motion, landscape, revisit


@pytest.fixture(scope="module")
def pair():
    return revisit(landscape(80, 80, 8, seed=1), seed=1, objects=0, motion=Motion(heading=125))


def igm_file(folder, values, header=""):
    write_envi(folder / "igm.hdr", values)
    with (folder / "igm.hdr").open("a") as file:
        file.write(header + "\n")
    return folder / "igm.hdr"


def poses_file(folder, rows, names="easting,northing,height,roll,pitch,heading"):
    np.savetxt(folder / "poses.csv", rows, "%.12g", ",", header=names, comments="")
    return folder / "poses.csv"


def read_all(shape, **source):
    with Navigation(*shape[:2], **source) as navigation:
        return np.concatenate([navigation.read(0, 5), navigation.read(5, 10_000)]), navigation.crs


def test_a_projected_igm_keeps_its_precision_and_marks_no_data(pair, tmp_path):
    stored, expected = np.dstack([pair.igm, np.zeros(pair.rows.shape)]), pair.igm.copy()
    stored[3, 4, 0], stored[7], stored[9, 1, 1] = -9999, 0, np.inf
    expected[3, 4] = expected[7] = expected[9, 1] = np.nan
    found, crs = read_all(stored.shape, igm=igm_file(tmp_path, stored))
    np.testing.assert_array_equal(found, expected)
    assert crs is None


def test_a_zone_in_the_description_is_the_crs(pair, tmp_path):
    path = igm_file(tmp_path, pair.igm, "description = {IGM (easting, northing)\nUTM zone 11 South}")
    assert read_all(pair.igm.shape, igm=path)[1] == "EPSG:32711"


@pytest.mark.parametrize(
    ("order", "east", "header"),
    [(1, 0, ""), (-1, 0, "band names = {Latitude (WGS-84), Longitude (WGS-84)}"), (-1, 100, "")],
)
def test_degrees_are_recognised_in_either_order(pair, tmp_path, order, east, header):
    degrees = np.dstack(to_wgs84(pair.igm[..., 0], pair.igm[..., 1], pair.crs)) + np.array([east, 0])
    found, crs = read_all(degrees.shape, igm=igm_file(tmp_path, degrees[..., ::order], header))
    np.testing.assert_array_equal(found, degrees)
    assert crs == WGS84


def test_small_local_coordinates_are_not_degrees():
    assert read_all((20, 30), igm=np.moveaxis(np.mgrid[1:21, :30] * 0.05, 0, -1))[1] is None


def test_an_igm_of_the_wrong_size_is_refused_with_both_sizes(tmp_path):
    with pytest.raises(InputError, match=r"igm\S* has 10 lines x 12 samples, and the flight 11 x 12"):
        Navigation(11, 12, igm=igm_file(tmp_path, np.ones((10, 12, 3))))
    with pytest.raises(InputError, match="has 1 band"):
        Navigation(10, 12, igm=np.ones((10, 12)))


@pytest.mark.parametrize("side", [1, -1])
def test_poses_give_the_footprint_of_a_pinhole_camera(pair, tmp_path, side):
    found, crs = read_all(pair.igm.shape, poses=poses_file(tmp_path, pair.poses), fov=side * pair.fov)
    np.testing.assert_allclose(found[:, ::side], pair.igm, atol=1e-3)
    assert crs is None


def test_poses_in_degrees(tmp_path):
    path = poses_file(tmp_path, [[9, 48, 100, 0, 0, 90]] * 6, "lon,lat,height,roll,pitch,heading")
    found, crs = read_all((6, 2), poses=path, fov=90)
    x, y = transform_points(*found[0].T, crs, "EPSG:32632")
    assert x == pytest.approx(500_000, abs=1e-3)
    assert y[1] - y[0] == pytest.approx(100 * 0.9996, abs=1e-3)  # flying east, the first sample is the southern one


def test_a_sparse_log_is_interpolated_through_north_but_not_over_a_hole(tmp_path):
    lines = np.array([0, 4, 8, 12, 16, 60, 64])
    rows = [[line, 1000, 2000 + line, 100, 0, 0, (line - 2) % 360] for line in lines]
    path = poses_file(tmp_path, rows, "line,easting,northing,height,roll,pitch,heading")
    found, _ = read_all((66, 2), poses=path, fov=90)
    np.testing.assert_allclose(found[2], [[1050, 2002], [950, 2002]])
    assert np.flatnonzero(np.isnan(found[:, 0, 0])).tolist() == [*range(17, 60), 65]


@pytest.mark.parametrize(
    ("lines", "fov", "height", "message"),
    [
        (4, None, 50, "Give --fov"),
        (4, 200, 50, "not a field"),
        (5, 30, 50, "4 rows, and the flight 5"),
        (4, 30, 0, "height"),
    ],
)
def test_unusable_poses_are_refused(tmp_path, lines, fov, height, message):
    with pytest.raises(InputError, match=message):
        Navigation(lines, 8, poses=poses_file(tmp_path, [[1, 2, height, 0, 0, 0]] * 4), fov=fov)
