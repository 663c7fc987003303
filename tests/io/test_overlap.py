import numpy as np
import pytest

from streamcd.errors import InputError
from streamcd.georeference import Georeference
from streamcd.io.crs import transform_points
from streamcd.io.cube import open_cube
from streamcd.io.overlap import GridReader, common_grid

UTM = "EPSG:32632"
EAST, NORTH = 500_000, 4_000_000


def image(transform, shape=(40, 50), crs=UTM):
    """A cube whose two bands hold each pixel's place in metres."""
    georeference = Georeference(transform, crs)
    x, y = transform_points(*georeference.to_map(*np.indices(shape)), crs, UTM)
    cube = open_cube(np.stack([x - EAST, NORTH - y], -1))
    cube.georeference = georeference
    return cube


BEFORE = image((2, 0, EAST, 0, -2, NORTH))


def read_both(after):
    grid = common_grid(BEFORE, after)
    return grid, *(GridReader(cube, grid).read(0, grid.lines) for cube in (BEFORE, after))


def test_whole_pixels_apart_is_an_exact_copy_of_the_overlap():
    grid, before, after = read_both(image((2, 0, EAST + 20, 0, -2, NORTH + 12)))
    assert (grid.top, grid.left, grid.lines, grid.samples) == (0, 10, 34, 40)
    assert grid.georeference.transform == (2, 0, EAST + 20, 0, -2, NORTH)
    np.testing.assert_array_equal(before, after)


@pytest.mark.parametrize(
    "after",
    [
        {"transform": (2, 0, EAST + 7.3, 0, -2, NORTH - 4.1)},
        {"transform": (0.5, 0, EAST + 10, 0, -0.5, NORTH), "shape": (140, 150)},
        {"transform": (5, 0, EAST - 30, 0, -5, NORTH + 30)},
        {"transform": (1.6, 1.2, EAST - 20, 1.2, -1.6, NORTH - 30)},
        {"transform": (2e-5, 0, 9.0001, 0, -2e-5, 36.1447), "crs": "EPSG:4326"},
    ],
    ids=["shifted", "finer", "coarser", "turned", "another CRS"],
)
def test_other_grids_are_resampled(after, monkeypatch):
    monkeypatch.setattr("streamcd.io.overlap._BLOCK_VALUES", 700)
    _, before, found = read_both(image(**after))
    error = np.abs(found - before)[np.isfinite(found)]
    assert error.size > 1000 and np.median(error) < 1e-3 and error.max() < 1.5


def test_what_cannot_be_compared_is_refused():
    with pytest.raises(InputError, match="do not overlap"):
        common_grid(BEFORE, image((2, 0, EAST + 100, 0, -2, NORTH)))
    with pytest.raises(InputError, match=r"40 x 50 x 2 .* 40 x 51 x 2"):
        common_grid(BEFORE, open_cube(np.zeros((40, 51, 2))))
    with pytest.raises(InputError, match="3 x 3 pixels"):
        GridReader(open_cube(np.zeros((3, 3))), common_grid(BEFORE, BEFORE))
