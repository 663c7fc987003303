import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamcd import Pipeline, Settings
from streamcd.align.auto import make_aligner
from streamcd.align.ground import Ground
from streamcd.errors import InputError
from streamcd.georeference import Georeference
from streamcd_sim import landscape, revisit
from tests.align.flights import course, features, fly, seen, terrain, wobble

LAND = terrain(260, 200)
REFERENCE = features(LAND)
TURNED = Georeference((1.6, 1.2, 500_000, 1.2, -1.6, 4_000_000))  # 2 m pixels, 37 degrees off north


def on_map(rows, cols):
    return np.stack(TURNED.to_map(rows, cols), axis=-1)


def test_grid_finds_an_offset_and_follows_drift_and_vibration():
    rows, cols = np.mgrid[:200, :200].astype(float)
    rows += 7.3 + wobble(200, 20, 1)
    cols += -5.6 + 0.3 * np.random.default_rng(0).standard_normal((200, 1))
    flown = fly("grid", REFERENCE, seen(LAND, rows, cols))
    assert np.quantile(flown.error(rows, cols)[:, 8:], 0.95) < 0.15
    assert max(flown.held[2:]) == 0
    quality = flown.aligner.quality()
    assert (quality["row_offset"], quality["col_offset"]) == pytest.approx((7.3, -5.6), abs=0.1)


@pytest.mark.parametrize("left", [0, 52, 100])
def test_grid_takes_a_narrower_flight_that_starts_late(left):
    rows, cols = np.mgrid[120:160, left : left + 100]
    assert fly("grid", REFERENCE, seen(LAND, rows, cols), start=120).share_within(rows, cols, 0.15) > 0.99


@pytest.mark.parametrize("noise", [0, 1])
def test_grid_stays_put_on_flat_ground(noise):
    reference, flight = (noise * features(np.zeros((80, 64, 6)), seed) for seed in (1, 2))
    flight[40:43, 30:33, :6] += 100
    flown = fly("grid", reference, flight)
    assert flown.share_within(*np.mgrid[:80, :64], 0) == 1
    assert flown.notices == ()
    assert max(flown.held[2:]) == 0


def test_grid_keeps_its_offset_over_water():
    land = LAND.copy()
    land[60:200] = 0
    rows, cols = np.mgrid[3:243, 2:122]
    flown = fly("grid", features(land), seen(land, rows, cols))
    assert flown.share_within(rows, cols) == 1
    assert all(flown.locked[2:])


def test_grid_places_a_change_across_the_whole_swath():
    rows, cols = np.mgrid[2:162, :200]
    flight = seen(LAND, rows, cols)
    flight[60:84] = features(terrain(24, 200, seed=9))
    assert fly("grid", REFERENCE, flight).share_within(rows, cols, 1.5) > 0.99


@pytest.mark.parametrize("changed", [slice(0, 130), slice(40, 200), slice(120, 240)])
def test_grid_places_every_line_however_long_a_change_lasts(changed):
    rows, cols = np.mgrid[2:242, :200]
    flight = seen(LAND, rows, cols)
    flight[changed] = features(terrain(240, 200, seed=9))[changed]
    flown = fly("grid", REFERENCE, flight)
    assert flown.share_within(rows, cols, 1.5) > 0.99
    assert [f"from {changed.start} on match nothing" in notice for notice in flown.notices] == [True] * bool(
        changed.start
    )


def test_geo_gives_the_lines_before_its_first_lock_the_correction_found_later():
    rows, cols = course((130, 100), 200, 96)
    flight = seen(LAND, rows, cols)
    flight[:100] = features(terrain(100, 96, seed=9))
    flown = fly("geo", REFERENCE, flight, on_map(rows + 3, cols - 2), georeference=TURNED)
    assert flown.share_within(rows, cols, 1) > 0.99


def test_geo_learns_a_wrong_heading_and_lens():
    rows, cols = course((130, 100), 200, 120)
    across = np.linspace(-1, 1, 120)
    coordinates = on_map(rows + 2 * across + 1.5 * across**2, cols + across + 1.5 * across**3)
    flown = fly("geo", REFERENCE, seen(LAND, rows, cols), coordinates, georeference=TURNED)
    assert flown.share_within(rows, cols, 0.5) > 0.97


def test_the_end_of_a_line_does_not_slide_along_a_lone_road():
    pair = revisit(landscape(900, 200, 64, seed=11), seed=11, objects=0, misregistration=0.5)
    scored = []
    with Pipeline(pair.reference, Settings(align="grid", refine=False, strips="none"), on_scores=scored.append) as run:
        for line in pair.flight[:200]:
            run.push(line)
    rows = np.concatenate([scores.reference_row for scores in scored])
    cols = np.concatenate([scores.reference_col for scores in scored])
    assert np.hypot(rows - pair.rows[:200], cols - pair.cols[:200]).max() < 2.2


@pytest.mark.parametrize("mode", ["grid", "geo"])
def test_the_wrong_reference_gets_a_notice_and_no_places(mode):
    coordinates = on_map(*np.mgrid[:100, :200])
    flown = fly(mode, REFERENCE, features(terrain(100, 200, seed=9)), coordinates, georeference=TURNED)
    assert np.isnan(flown.rows).all()
    assert "has not met the reference" in flown.notices[0]


@pytest.mark.parametrize(("heading", "scale", "bias"), [(125, 1, 3), (300, 0.4, -3), (10, 1.5, 2), (0, 1, 30)])
def test_geo_removes_bias_and_drift(heading, scale, bias):
    rows, cols = course((130, 100), 96, 96, heading, speed=scale, scale=scale)
    drift = np.linspace(0, 2, 96)[:, None]
    coordinates = on_map(rows + bias + drift, cols - 0.7 * bias)
    flown = fly("geo", REFERENCE, seen(LAND, rows, cols), coordinates, georeference=TURNED)
    assert flown.share_within(rows, cols, 0.4) > 0.99
    assert flown.aligner.quality()["col_offset"] == pytest.approx(0.7 * bias, abs=0.1)


@pytest.mark.parametrize("fault", ["NaN", "frozen"])
def test_geo_names_bad_navigation_and_leaves_those_lines_out(fault):
    rows, cols = course((130, 100), 160, 96)
    coordinates = on_map(rows + 2, cols)
    coordinates[50:100] = np.nan if fault == "NaN" else coordinates[49]
    flown = fly("geo", REFERENCE, seen(LAND, rows, cols), coordinates, georeference=TURNED)
    assert np.isnan(flown.rows[50:100]).all()
    assert flown.share_within(rows, cols, lines=np.r_[:50, 100:160]) > 0.99
    assert f"{fault} from line 50" in flown.notices[0]
    assert "back at line 100" in flown.notices[1]


def test_geo_does_not_flood_the_operator():
    rows, cols = course((130, 100), 160, 96)
    coordinates = on_map(rows, cols)
    coordinates[1::2] = coordinates[::2]
    notices = fly("geo", REFERENCE, seen(LAND, rows, cols), coordinates, georeference=TURNED).notices
    assert len(notices) == 21
    assert "Further failures" in notices[-1]


def test_geo_says_where_a_flight_outside_the_reference_lies():
    rows, cols = course((130, 100), 40, 96)
    flown = fly("geo", REFERENCE, seen(LAND, rows, cols), on_map(rows, cols + 5000), georeference=TURNED)
    assert "outside its 260 x 200 pixels" in flown.notices[0]
    assert not flown.aligner.locked


def test_geo_needs_a_georeference():
    with pytest.raises(InputError, match="georeferenced reference"):
        make_aligner("geo", Ground.of(REFERENCE, 6), 96)


@pytest.mark.parametrize(
    ("speed", "samples", "navigated", "mapped", "mode"),
    [
        (1, 200, False, True, "grid"),
        (0.85, 200, False, True, "track"),
        (1, 120, False, True, "track"),
        (1, 120, True, True, "geo"),
        (1, 120, True, False, "track"),
    ],
)
def test_auto_picks_a_mode_and_says_which(speed, samples, navigated, mapped, mode):
    rows, cols = course((3 + 32 * speed, 100), 64, samples, speed=speed, roll=0.3)
    coordinates = on_map(rows, cols) if navigated else None
    flown = fly("auto", REFERENCE, seen(LAND, rows, cols), coordinates, georeference=TURNED if mapped else None)
    assert flown.aligner.mode == mode
    assert flown.notices[0].startswith(f"Aligning by {mode}")
    assert flown.share_within(rows, cols) > 0.98


@pytest.mark.parametrize("components", [1, 20, 70])
def test_any_number_of_channels_in_any_units(components):
    land = terrain(100, 100, components=3) @ np.random.default_rng(0).random((3, components))
    rows, cols = course((52, 50), 64, 72)
    reference, flight = features(land) * 1e-4, seen(land, rows, cols) * 1e3
    flight[..., components] = 1e6 * np.random.default_rng(0).random(rows.shape)  # the energy outside the subspace
    assert fly("track", reference, flight, components=components).share_within(rows, cols) > 0.97


@settings(max_examples=25)
@given(st.sampled_from(["auto", "grid", "geo"]), st.integers(1, 40), st.integers(1, 50), st.integers(0, 99))
def test_small_flights_with_holes_stay_on_the_grid(mode, lines, samples, seed):
    rng = np.random.default_rng(seed)
    rows, cols = np.mgrid[:lines, :samples]
    reference, flight = REFERENCE[:lines, :samples].copy(), seen(LAND[:50, :60], rows, cols)
    flight[rng.random((lines, samples)) < 0.03] = np.nan
    reference[rng.random((lines, samples)) < 0.03] = np.nan
    coordinates = on_map(rows, cols) if mode == "geo" else None
    flown = fly(mode, reference, flight, coordinates, georeference=TURNED)
    assert (flown.error(rows, cols)[np.isfinite(flight[..., 0])] < 1).all()


@pytest.mark.parametrize(("lines", "samples"), [(1, 1), (3, 40), (40, 5), (20, 20)])
def test_track_places_nothing_wrongly_in_a_flight_too_small_to_find(lines, samples):
    rows, cols = np.mgrid[10 : 10 + lines, 10 : 10 + samples]
    assert not (fly("track", REFERENCE[:64, :64], seen(LAND[:70, :70], rows, cols)).error(rows, cols) > 1).any()
