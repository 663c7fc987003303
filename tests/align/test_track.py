import numpy as np
import pytest
from scipy import ndimage

from streamcd.align.auto import make_aligner
from streamcd.align.ground import TILE, Ground, shrink
from streamcd.align.placement import Hint, joined
from streamcd.io.cube import open_cube, read_values
from tests.align.flights import COMPONENTS, course, features, fly, seen, terrain

LAND = terrain(420, 200)
REFERENCE = features(LAND)


@pytest.mark.parametrize(
    ("heading", "scale", "speed", "mirrored"),
    [
        (2, 1, 0.95, False),
        (184, 1, 0.9, False),
        (0, 1, 1, True),
        (125, 1, 1, False),
        (0, 1.2, 1.2, False),
        (0, 1, 0.6, False),
    ],
)
def test_finds_and_follows_a_pass_from_its_first_line(heading, scale, speed, mirrored):
    rows, cols = course((250, 105), 96, 96, heading, speed, -scale if mirrored else scale)
    flown = fly("track", REFERENCE, seen(LAND, rows, cols))
    assert flown.share_within(rows, cols) > 0.99
    assert np.median(flown.error(rows, cols)) < 0.15
    assert flown.notices == ()
    assert max(flown.held) <= 64
    assert flown.held[-3:] == [0, 0, 0]


def test_a_tiny_reference_is_enough():
    rows, cols = course((50, 50), 88, 80)
    assert fly("track", REFERENCE[:100, :100], seen(LAND, rows, cols)).share_within(rows, cols) > 0.99


def test_a_sudden_roll_is_followed():
    rows, cols = course((100, 100), 96, 96)
    cols[50:] += 4
    assert fly("track", REFERENCE, seen(LAND, rows, cols)).share_within(rows, cols) > 0.99


def test_a_curved_line_is_followed():
    rows, cols = course((100, 100), 96, 160)
    rows = rows + 2 * np.linspace(-1, 1, 160) ** 2
    assert fly("track", REFERENCE, seen(LAND, rows, cols)).share_within(rows, cols) > 0.97


def test_a_hint_picks_between_places_that_look_alike():
    land = np.tile(LAND[:200], (3, 1, 1))
    rows, cols = course((500, 100), 64, 96, heading=180)
    hint = rows[0, 48] + 25, cols[0, 48] - 20
    assert fly("track", features(land), seen(land, rows, cols), hint=hint).share_within(rows, cols) > 0.99


def test_a_placed_line_as_hint_gives_the_lock_at_the_first_attempt():
    rows, cols = course((250, 100), 48, 96, heading=70, scale=-1.1)
    flown = fly("track", REFERENCE, seen(LAND, rows, cols), hint=Hint.of(rows[0], cols[0]))
    assert flown.held[1] == 0
    assert flown.share_within(rows, cols) > 0.99


def test_a_mosaic_of_repeated_tiles_is_matched_over_its_whole_width():
    kinds = np.random.default_rng(0).integers(3, size=(4, 8))
    land = np.vstack([np.hstack([LAND[64 * k : 64 * k + 64, :64] for k in row]) for row in kinds])
    rows, cols = np.mgrid[130:226, :512]
    assert fly("track", features(land), seen(land, rows, cols)).share_within(rows, cols, 0.2) > 0.99


@pytest.mark.parametrize("skipped", [False, True])
def test_the_lock_is_back_at_once_after_an_outage(skipped):
    rows, cols = course((210, 100), 288, 96, roll=6)
    flight = seen(LAND, rows, cols)
    flight[80:184] = np.nan
    aligner = make_aligner("track", Ground.of(REFERENCE, COMPONENTS), 96)
    aligner.push(flight[:80], None)
    gap = aligner.skip(104) if skipped else aligner.push(flight[80:184], None)
    assert gap.rows.shape == (0 if skipped else 104, 96)
    assert np.isnan(gap.rows).all()
    after = aligner.push(flight[184:232], None)
    assert aligner.locked
    assert np.mean(np.hypot(after.rows - rows[184:232], after.cols - cols[184:232]) < 0.6) > 0.98


def test_coasts_over_water_and_keeps_placing_lines():
    land = LAND.copy()
    land[140:260] = 0
    rows, cols = course((210, 100), 288, 96, roll=1)
    flown = fly("track", features(land), seen(land, rows, cols))
    water = (rows[:, 48] > 143) & (rows[:, 48] < 256)
    assert np.isfinite(flown.rows[water]).all()
    assert np.nanmax(flown.error(rows, cols)[water]) < 12
    assert flown.share_within(rows, cols, lines=rows[:, 48] > 262) > 0.99
    assert flown.aligner.quality()["losses"] == 0


def test_ripples_that_only_the_flight_shows_do_not_break_the_lock():
    land = LAND.copy()
    land[140:260] = 0
    rows, cols = course((210, 100), 288, 96, roll=1)
    flight = seen(land, rows, cols)
    flight[..., :COMPONENTS] += 0.06 * terrain(288, 96, seed=9)
    flown = fly("track", features(land), flight)
    assert np.isfinite(flown.rows).mean() > 0.95
    assert flown.share_within(rows, cols, lines=rows[:, 48] > 262) > 0.99


def test_a_shore_is_found_where_the_course_says_water():
    land = LAND.copy()
    land[100:300] = 0
    rows, cols = course((210, 100), 288, 96, roll=1)
    rows[90:] += 90
    flown = fly("track", features(land), seen(land, rows, cols))
    assert flown.share_within(rows, cols, lines=(rows[:, 48] > 335) & (rows[:, 48] < 415)) > 0.99


def test_a_flight_that_starts_over_water_waits_for_the_shore():
    land = LAND.copy()
    land[:200] = 0
    rows, cols = course((210, 100), 288, 96, roll=1)
    flown = fly("track", features(land), seen(land, rows, cols))
    assert np.isfinite(flown.rows).all()
    assert flown.share_within(rows, cols, lines=rows[:, 48] > 204) > 0.99


def test_lines_under_a_cloud_are_left_out_and_the_lock_holds():
    rows, cols = course((210, 100), 200, 96)
    flight = seen(LAND, rows, cols)
    flight[80:104] = features(terrain(24, 96, seed=9))
    flown = fly("track", REFERENCE, flight)
    assert np.isnan(flown.rows[81:103]).all()
    assert flown.share_within(rows, cols, lines=slice(104, None)) > 0.99
    assert len(flown.notices) == 1
    assert "The lock holds" in flown.notices[0]


def test_says_when_the_lock_is_lost_and_finds_it_again():
    rows, cols = course((210, 100), 304, 96)
    flight = seen(LAND, rows, cols)
    flight[80:200] = features(terrain(120, 96, seed=9))
    flown = fly("track", REFERENCE, flight)
    assert np.isnan(flown.rows[82:198]).all()
    assert not any(flown.locked[15:25])
    assert flown.locked[31]
    assert flown.share_within(rows, cols, lines=slice(200, None)) > 0.99
    assert ["lost at line 80" in flown.notices[0], "from line 200" in flown.notices[1]] == [True, True]
    assert flown.aligner.quality()["losses"] == 1


def test_a_flight_enters_leaves_and_returns_the_other_way():
    out, back = course((210, 80), 304, 96), course((210, 120), 304, 96, heading=180)
    rows, cols = np.concatenate([out, back], axis=1)
    flown = fly("track", REFERENCE[150:270], seen(LAND, rows, cols))
    inside = (rows[:, 48] > 152) & (rows[:, 48] < 268)
    assert flown.share_within(rows - 150, cols, lines=inside) > 0.9
    far = (rows[:, 48] < 140) | (rows[:, 48] > 280)
    assert not ((flown.rows[far] >= 0) & (flown.rows[far] <= 119)).any()
    assert sum("left the reference" in notice for notice in flown.notices) == 2


def test_a_flight_that_never_meets_the_reference_places_nothing():
    flown = fly("track", REFERENCE[:120, :120], features(terrain(128, 96, seed=9)))
    assert np.isnan(flown.rows).all()
    assert len(flown.notices) == 1
    assert "has not met the reference" in flown.notices[0]


def test_a_large_reference_is_searched_in_its_overview_through_a_small_cache():
    land = ndimage.zoom(terrain(256, 256, components=4), (4, 4, 1), order=1)
    land[512:768, 384:768] += 0.5 * terrain(256, 384, seed=1, components=4)
    reference, read = features(land), []

    def tile(row, col):
        read.append((row, col))
        return reference[row * TILE : (row + 1) * TILE, col * TILE : (col + 1) * TILE]

    rows, cols = course((640, 570), 128, 256, heading=182)
    flight, overview = seen(land, rows, cols), shrink(reference, 4, 4)
    small = fly("track", Ground(reference.shape, 4, tile, lambda: (overview, 4), cache_bytes=1), flight)
    assert small.share_within(rows, cols) > 0.99
    assert len(set(read)) < 32
    large = fly("track", Ground(reference.shape, 4, tile, lambda: (overview, 4)), flight)
    np.testing.assert_array_equal(small.rows, large.rows)


def test_results_do_not_depend_on_batching():
    flight = seen(LAND, *course((210, 100), 120, 96))
    flight[50:70] = features(terrain(20, 96, seed=9))
    aligner = make_aligner("track", Ground.of(REFERENCE, COMPONENTS), 96)
    at_once, by_block = joined([aligner.push(flight, None), aligner.finish()]), fly("track", REFERENCE, flight)
    np.testing.assert_array_equal(at_once.cols, by_block.cols)
    assert at_once.notices == by_block.notices


def test_two_real_dates_years_apart(data):
    with open_cube(data / "pair" / "2000TM") as first, open_cube(data / "pair" / "2003TM") as second:
        before, after = (read_values(cube).astype(float) for cube in (first, second))
    axes = np.linalg.eigh(np.cov(before.reshape(-1, 6).T))[1][:, ::-1]
    rows, cols = course((210, 190), 200, 180, heading=-4, roll=4)
    flown = fly("track", features(before @ axes), seen(after @ axes, rows, cols))
    assert flown.share_within(rows, cols, 1) > 0.97
