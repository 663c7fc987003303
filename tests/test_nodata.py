import numpy as np
import pytest

from streamcd.io.cube import open_cube, read_values
from streamcd.nodata import missing_values
from streamcd.sensor import Sensor


def scene(dtype, bands=6):
    return (np.random.default_rng(0).integers(1, 99, (4, 9, 1)) + np.arange(bands)).astype(dtype)


@pytest.mark.parametrize("fill", [np.nan, np.inf, -9999, -3.4e38, -1.7e308, 9.97e36])
def test_customary_fill_values_need_no_declaring(fill):
    values = scene("f8")
    values[1, 2, 3] = fill
    assert np.argwhere(np.isnan(read_values(open_cube(values)))).tolist() == [[1, 2, 3]]


def test_declared_values_are_compared_as_stored():
    values = scene("f4")
    values[0, 1, 2], values[1, 1, 1] = -0.01, 4095
    assert missing_values(values, Sensor(nodata=-0.01, saturation=4095)).sum() == 2
    assert not missing_values(np.array([[[55537, 65534]]], "u2"), Sensor(nodata=-1)).any()  # 55537 is -9999 wrapped
    assert not missing_values(scene("i1"), Sensor(nodata=1e300)).any()


@pytest.mark.parametrize("fill", [0, -50, 700])
def test_constant_pixels_are_missing_but_constant_bands_are_not(fill):
    values, border = scene("i2"), np.zeros((4, 9), bool)
    border[0] = border[1, :2] = border[1, 5] = border[2, -3:] = True
    values[..., [0, -1]] = values[border] = fill
    for sensor in (Sensor(), Sensor(nodata=0)):
        np.testing.assert_array_equal(missing_values(values, sensor), np.repeat(border[..., None], 6, 2))


@pytest.mark.parametrize(("dtype", "value"), [("u1", 255), ("u2", 65535), ("i2", 32767), ("i2", -32768)])
def test_the_ends_of_an_integer_type_are_no_measurements(dtype, value):
    values = scene(dtype)
    values[1, 2, 3] = value
    assert np.argwhere(missing_values(values, Sensor())).tolist() == [[1, 2, 3]]


def test_in_pictures_only_black_is_missing_and_in_labels_only_what_is_declared():
    greys = np.array([[0], [7], [255]], "u1")
    assert missing_values(np.repeat(greys, 3, 1), Sensor()).all(1).tolist() == [True, False, False]
    assert not missing_values(greys, Sensor()).any()
    assert missing_values(greys, Sensor(nodata=0))[:, 0].tolist() == [True, False, False]
