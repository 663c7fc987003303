"""Lines that are wrong, lost, late or few."""

import numpy as np
import pytest

from streamcd import InputError, Pipeline, Sensor, StreamcdError, limits
from streamcd.io.run import Run
from tests.pipeline.flight.flying import BANDS, LINES, SAMPLES, assert_sound, balanced, fly, quick


def test_wrong_lines_are_counted_and_change_nothing(site, pair, usual):
    good = pair.flight[0]
    wrong = [
        good[:-1],
        good[:, :-1],
        good.T,
        good[0],
        good[None],
        good.astype(complex),
        good > 0,
        "text",
        None,
        [[1], []],
    ]
    lines, indices = list(pair.flight), list(range(LINES))
    for at, line in zip(range(170, 0, -17), wrong, strict=True):
        lines.insert(at, line)
        indices.insert(at, at)
    lines[100:100], indices[100:100] = [good] * 4, [3, -1, 2.5, 100 + 2 * limits.MAX_INDEX_JUMP]
    flown = fly(site, lines, indices=indices)
    assert flown.summary["lines"] == {"received": LINES + 14, "scored": LINES, "unjudged": 0, "skipped": 14, "lost": 0}
    assert "Skipped a line" in flown.notices
    np.testing.assert_array_equal(flown.map(), usual.map())


def test_a_wrong_line_without_an_index_keeps_its_row(site, pair):
    lines = list(pair.flight)
    lines[0], lines[90], lines[-1] = lines[0][0], lines[90][:5], None
    flown = fly(site, lines)
    assert flown.summary["gaps"] == [[0, 0], [90, 90], [LINES - 1, LINES - 1]]
    assert_sound(flown, pair.objects)


@pytest.mark.parametrize("gaps", [[(1, 1), (50, 52), (120, 120)], [(70, 150)], [(10, 100)]])
def test_lost_lines_leave_nan_rows_and_a_reported_gap(site, pair, tmp_path, gaps):
    lost = [index for first, last in gaps for index in range(first, last + 1)]
    kept = np.delete(np.arange(LINES), lost)
    flown = fly(site, pair.flight[kept], indices=kept, out=tmp_path / "run")
    stored = Run(tmp_path / "run").read("score")
    assert np.flatnonzero(np.isnan(stored).all(1)).tolist() == lost
    np.testing.assert_array_equal(stored, flown.map())
    assert flown.summary["gaps"] == [list(gap) for gap in gaps] and flown.summary["lines"]["lost"] == len(lost)
    assert f"{gaps[0][1]} " in flown.notices
    assert_sound(flown, [item for item in pair.objects if item.line in kept])


def test_every_other_line_lost(site, pair):
    flown = fly(site, pair.flight[::2], indices=range(0, LINES, 2))
    assert flown.summary["lines"]["scored"] == LINES // 2
    assert_sound(flown, pair.objects)


def test_a_gap_of_nearly_a_million_lines(site, pair):
    indices = [*range(90), *range(900_090, 900_000 + LINES)]
    flown = fly(site, pair.flight, indices=indices, align="track")
    assert flown.summary["gaps"] == [[90, 900_089]]
    assert flown.summary["lines"]["scored"] > LINES - 20


@pytest.mark.parametrize("first", [1003, 2_000_000_000])
def test_joining_late(site, pair, tmp_path, first):
    flown = fly(site, pair.flight, indices=range(first, first + LINES), out=tmp_path / "run")
    assert_sound(flown, pair.objects, shift=first)
    run = Run(tmp_path / "run")
    assert run.lines == first + LINES
    np.testing.assert_array_equal(run.read("score", first), flown.map())


def test_the_hosts_count_shows_lines_lost_at_the_end(site, pair, tmp_path):
    with Pipeline(site, quick(), out=tmp_path / "run") as pipeline:
        for line in pair.flight[:100]:
            pipeline.push(line)
        pipeline.finish(lines=120)
        assert pipeline.finish() == []
        with pytest.raises(StreamcdError, match="flight is over"):
            pipeline.push(line)
    assert pipeline.summary["gaps"] == [[100, 119]]
    assert np.isnan(Run(tmp_path / "run").read("score")).all(1).tolist() == [False] * 100 + [True] * 20


@pytest.mark.parametrize("align", ["auto", "grid"])
@pytest.mark.parametrize("count", [0, 1, 5, 40])
def test_short_flights(site, pair, tmp_path, count, align):
    flown = fly(site, pair.flight[:count], out=tmp_path / "run", align=align)
    run = Run(tmp_path / "run")
    assert run.finished and run.lines == count and (run.path / "report.html").exists()
    assert np.isfinite(run.read("score")).sum() == count * SAMPLES
    assert len(flown.detections) <= sum(item.line < count + 2 for item in pair.objects) + 1


@pytest.mark.parametrize("fill", [0, np.nan, 4095])
def test_a_flight_without_data_says_so(site, fill):
    flown = fly(site, np.full((80, SAMPLES, BANDS), fill))
    assert flown.summary["lines"]["unjudged"] == 80
    assert "no line of the flight holds data" in flown.notices


def test_a_flight_may_begin_and_pause_without_data(site, pair):
    flight = pair.flight.copy()
    flight[:20] = flight[25:100] = 0
    flown = fly(site, flight)
    assert "From line 25, every pixel is missing" in flown.notices
    np.testing.assert_array_equal(np.isnan(flown.map()).all(1), ~flight.any((1, 2)))
    assert_sound(flown, [item for item in pair.objects if flight[item.line].any()])


@pytest.mark.parametrize("start", ["frozen", "clipped", "masked", "dark"])
def test_a_useless_start_costs_only_its_own_lines(site, pair, start):
    flight = np.ma.array(pair.flight, copy=True)
    clipped = np.where(np.arange(BANDS) < 20, 9000, pair.flight[:64])
    dark = np.random.default_rng(0).normal(100, 3, clipped.shape)
    flight[:64] = {"frozen": pair.flight[0, 0], "clipped": clipped, "dark": dark, "masked": np.ma.masked}[start]
    flown = fly(site, flight, sensor=Sensor(saturation=9000))
    assert flown.summary["lines"]["unjudged"] == 64 and "left out" not in flown.notices
    assert_sound(flown, [item for item in pair.objects if item.line > 64])


def test_bands_that_do_not_fit_are_refused_with_both_counts(site, pair, tmp_path):
    with Pipeline(site, quick(), out=tmp_path / "run") as pipeline:
        with pytest.raises(InputError, match=f"20 bands and the reference {BANDS}"):
            pipeline.push(pair.flight[0, :, :20])
        assert not (tmp_path / "run").exists()
        pipeline.push(pair.flight[0])
        assert balanced(pipeline.status)
    for wavelengths, words in ((range(8000, 8020), "20 bands.*barely overlap"), (range(9), "20 bands.*9 wavelengths")):
        with pytest.raises(InputError, match=words):
            fly(site, pair.flight[..., :20], sensor=Sensor(wavelengths=tuple(wavelengths)))
