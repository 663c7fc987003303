import numpy as np
import pytest

from streamcd.errors import InputError
from streamcd.io.crs import to_wgs84
from streamcd.io.cube import open_cube, read_values
from streamcd.pipeline.navigation import Navigation
from streamcd.pipeline.rectify import rectified
from tests.align.flights import course

EAST, NORTH = 500_000, 5_300_000


def ground(x, y):
    return np.stack([np.sin((x - EAST) / 9), np.cos((y - NORTH) / 7), (x - EAST + y - NORTH) / 100], axis=-1)


def flown(heading, scale=1):
    rows, cols = course((0, 0), 100, 60, heading, scale=scale)
    return np.dstack([EAST + 2 * cols, NORTH - 2 * rows])


def rectify(igm, values, **options):
    """The grid's values, what the ground truly is there, and the cube."""
    with open_cube(values) as cube, Navigation(100, 60, igm=igm) as navigation:
        grid = rectified(cube, navigation, **options)
        whole = read_values(grid)
        np.testing.assert_array_equal(grid.read(29, 35), whole[29:35])
    return whole, ground(*grid.georeference.to_map(*np.indices(grid.shape[:2]))), grid


@pytest.mark.parametrize(("heading", "scale"), [(0, 1), (90, 1), (215, -1)])
def test_each_cell_shows_the_ground_at_its_map_position(heading, scale):
    igm = flown(heading, scale)
    found, truth, grid = rectify(igm, ground(*igm.T).swapaxes(0, 1))
    assert np.nanquantile(np.abs(found - truth), 0.99) < 0.02
    assert np.isfinite(found[..., 0]).sum() == pytest.approx(0.95 * 99 * 59, rel=0.04)
    assert np.isfinite(found).mean() > 0.8
    a, b, _, d, e, _ = grid.georeference.transform
    assert a * e - b * d == pytest.approx(-4)  # square cells of 2 m, and not a mirror image


def test_degrees_go_to_their_utm_zone_at_the_pixel_size_given():
    igm = flown(30)
    found, truth, grid = rectify(
        np.dstack(to_wgs84(*igm.T, "EPSG:32632")).swapaxes(0, 1), ground(*igm.T).swapaxes(0, 1), pixel=4
    )
    assert grid.georeference.crs == "EPSG:32632"
    assert grid.shape[0] == pytest.approx(48, abs=2)
    assert np.nanquantile(np.abs(found - truth), 0.99) < 0.02


def test_bad_navigation_leaves_a_gap_and_does_not_stretch_the_grid():
    igm = flown(0)
    values = ground(*igm.T).swapaxes(0, 1)
    igm[40:50], igm[70, 5] = np.nan, (1000, 2000)
    found, truth, grid = rectify(igm, values)
    assert grid.shape[0] < 100
    assert np.isnan(found[40:46]).all()
    assert np.nanquantile(np.abs(found - truth), 0.99) < 0.02


@pytest.mark.parametrize("fault", ["NaN", "frozen", "jumps"])
def test_navigation_that_makes_no_map_is_refused(fault):
    igm = flown(0)
    if fault == "jumps":
        igm[50:] += 100_000
    else:
        igm[:] = np.nan if fault == "NaN" else igm[0]
    with pytest.raises(InputError, match=fault):
        rectify(igm, np.ones((100, 60, 1)))
