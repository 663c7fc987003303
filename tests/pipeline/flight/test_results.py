"""What a sound flight gives."""

from concurrent.futures import ThreadPoolExecutor
from typing import get_args

import numpy as np
import pytest

from streamcd import Pipeline, score_pair
from streamcd.io.envi import write_envi
from streamcd.io.run import Run
from streamcd.pipeline.replay import replay
from streamcd.settings import DetectorName
from streamcd_sim import landscape, revisit
from tests.pipeline.flight.flying import LINES, assert_sound, fly, on, quick


def stands_out(scores, pair):
    """How many of the objects score above 99% of the ground."""
    level = np.nanquantile(scores[pair.truth == 0], 0.99)
    return sum(np.nanmax(scores[pair.truth == item.id]) > level for item in pair.objects)


def test_every_pixel_is_scored_and_each_object_described_once(usual, pair):
    assert usual.map().shape == pair.truth.shape and np.isfinite(usual.map()).all()
    assert usual.summary["lines"] == {"received": LINES, "scored": LINES, "unjudged": 0, "skipped": 0, "lost": 0}
    assert usual.summary["alignment"]["mode"] == "grid"
    assert_sound(usual, pair.objects)
    for item in pair.objects:
        (found,) = on(item, usual.detections)
        assert found.change == item.kind
        assert found.score == usual.map()[found.line, found.sample]
        assert (found.reference_row, found.reference_col) == pytest.approx((item.row, item.col), abs=1.5)
        assert (found.x, found.y) == pytest.approx((600_001 + 2 * item.col, 5_299_999 - 2 * item.row), abs=3)
        assert (found.longitude, found.latitude) == pytest.approx((10.34, 47.85), abs=0.01)
        shown = np.array(found.after if item.kind == "arrived" else found.before)
        assert np.corrcoef(shown, item.spectrum)[0, 1] > 0.9


def test_lines_and_objects_come_soon_after_the_warm_up(site, pair):
    waits, delays = [], []
    with Pipeline(site, quick()) as pipeline:
        for index, line in enumerate(pair.flight):
            found = pipeline.push(line, time=1e9 + index)
            waits.append(pipeline.status.pending)
            delays += [index - item.last_line for item in found if item.first_line > 80]
            assert all(item.time == 1e9 + item.line for item in found)
    assert max(waits[96:]) <= 32
    assert delays and max(delays) <= 32


@pytest.mark.parametrize(("threads", "rate"), [(2, None), (3, 2000)])
def test_replay_gives_the_scores_of_push(site, pair, usual, tmp_path, threads, rate):
    write_envi(tmp_path / "flight.hdr", pair.flight)
    replay(tmp_path / "flight.hdr", site, quick(threads=threads), out=tmp_path / "run", rate=rate)
    run = Run(tmp_path / "run")
    for name in ("score", "mask", "reference_row", "reference_col"):
        np.testing.assert_array_equal(run.read(name), usual.map(name))
    assert run.detections() == usual.detections


def test_a_cube_serves_as_its_store_and_a_hosts_buffer_may_be_reused(pair, usual):
    buffer = np.empty(pair.flight.shape[:0:-1], ">f8").T

    def camera():
        for line in pair.flight:
            buffer[:] = line
            yield buffer

    np.testing.assert_array_equal(fly(pair.reference, camera()).map(), usual.map())


def test_two_pipelines_at_once(site, pair, usual):
    with ThreadPoolExecutor(2) as pool:
        for flown in pool.map(lambda threads: fly(site, pair.flight, threads=threads), (2, 3)):
            np.testing.assert_array_equal(flown.map(), usual.map())


@pytest.mark.parametrize("detector", get_args(DetectorName))
def test_every_detector_in_the_stream(site, pair, detector):
    scores = fly(site, pair.flight, detector=detector).map()
    assert np.isfinite(scores).all()
    assert stands_out(scores, pair) >= 3


@pytest.mark.parametrize(
    "choices",
    [
        {"refine": False},
        {"soften": False},
        {"whiten": False},
        {"gate": "off"},
        {"destripe": False},
        {"compensation": "off"},
        {"compensation": "chronochrome"},
        {"shrinkage": 0},
        {"binning": 2},
        {"components": 6},
        {"components": "all"},
        {"lcra": "symmetric"},
        {"detector": "sam", "lcra": "symmetric", "components": "all"},
    ],
    ids=str,
)
def test_each_stage_can_be_changed(site, pair, usual, choices):
    scores = fly(site, pair.flight, **choices).map()
    assert np.isfinite(scores).all() and not np.array_equal(scores, usual.map())
    assert stands_out(scores, pair) >= 3


def test_a_plain_flight_is_the_published_detector(site, pair):
    scores = fly(site, pair.flight, plain=True, detector="cv-acd-l", align="grid").map()
    whole = score_pair(pair.reference, pair.flight, "cv-acd-l", plain=True)
    np.testing.assert_allclose(scores, whole, rtol=0.02)  # float32, about other origins
    assert np.median(np.abs(scores / whole - 1)) < 1e-3


@pytest.mark.parametrize(("kind", "size"), [("sub-pixel", 1), ("arrived", 15), ("left", 15)])
def test_objects_of_any_size_are_found_by_default(kind, size):
    scene = landscape(200, 160, 32, seed=8)
    pair = revisit(scene, seed=8, objects=3, kinds=[kind], sizes=(size, size), fill=(1, 1), made=1, shadows=0)
    flown = fly(pair.reference, pair.flight, warmup=96)
    assert [len(on(item, flown.detections)) for item in pair.objects] == [1, 1, 1]


def test_identical_images_raise_no_alarm(site, pair):
    flown = fly(site, pair.reference)
    assert np.isfinite(flown.map()).all()
    assert flown.detections == []


@pytest.mark.parametrize("bands", [[8], [1, 3, 8]])
def test_cubes_of_few_bands(pair, bands):
    flown = fly(pair.reference[..., bands], pair.flight[..., bands])
    assert np.isfinite(flown.map()[1:-1, 1:-1]).all()  # the outermost pixels may be placed off the reference
    assert stands_out(flown.map(), pair) >= 3


@pytest.mark.parametrize("samples", [1, 5, 17])
def test_narrow_flights(pair, samples):
    assert np.isfinite(fly(pair.reference[:, :samples], pair.flight[:, :samples], align="grid").map()).mean() > 0.95
