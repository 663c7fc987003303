import numpy as np
import pytest

from streamcd.errors import InputError
from streamcd.io.crs import to_wgs84, transform_points


def test_points_keep_their_shape_and_a_bad_one_spoils_no_other():
    lon, lat = to_wgs84([[500000, np.nan], [1e30, 500000]], 0, "EPSG:32632")
    np.testing.assert_allclose(lon, [[9, np.nan], [np.nan, 9]])
    np.testing.assert_allclose(lat, [[0, np.nan], [np.nan, 0]], atol=1e-9)


def test_longitude_comes_first():
    x, y = transform_points([9, -9999], [0, -9999], "EPSG:4326", "EPSG:32732")
    np.testing.assert_allclose([x, y], [[5e5, np.nan], [1e7, np.nan]])


@pytest.mark.parametrize(("crs", "cause"), [("Mars", "not a known CRS"), ('LOCAL_CS["lab",UNIT["m",1]]', "no way")])
def test_an_unusable_crs_is_refused(crs, cause):
    with pytest.raises(InputError, match=cause):
        to_wgs84(1, 2, crs)
