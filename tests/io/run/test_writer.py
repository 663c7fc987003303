import json
import math
import time

import numpy as np
import pytest
import xarray
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st

from streamcd.errors import InputError, StoreError
from streamcd.io.run import ClassSummary, Run, update_summary
from streamcd.results import Status
from tests.io.run.made_up import INFO, MAPS, assert_whole, detection, open_writer, scores, strip, write_run


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_zarr_and_xarray_read_exactly_the_flight(tmp_path):
    run = write_run(tmp_path, 600)
    assert (run.kind, run.info, run.lines, run.finished, run.writing) == ("flight", INFO, 600, True, False)
    assert_whole(run)
    group = zarr.open_group(tmp_path / "maps.zarr", mode="r")
    with xarray.open_zarr(tmp_path / "maps.zarr", chunks=None) as dataset:
        for name in (*MAPS, "classes", "classes_s2cva", "classes_msu"):
            assert dataset[name].dims[:2] == ("line", "sample")
            for values in (group[name][:], dataset[name].values, zarr.open_array(tmp_path / "maps.zarr" / name)[:]):
                np.testing.assert_array_equal(values, run.read(name), strict=True)


def test_a_run_of_no_lines_opens(tmp_path):
    run = write_run(tmp_path, 0)
    assert run.read("score").shape == zarr.open_group(tmp_path / "maps.zarr", mode="r")["score"][:].shape == (0, 12)
    assert (run.detections(), run.classes(), run.status()) == ([], {}, {})


@settings(max_examples=15)
@given(
    blocks=st.lists(st.tuples(st.sampled_from([0, 0, 1, 250, 256, 700]), st.integers(0, 300)), min_size=1, max_size=5),
    window=st.tuples(st.integers(0, 900), st.integers(0, 4000), st.sampled_from([1, 2, 300])),
)
def test_lines_jumped_over_are_missing(tmp_path_factory, blocks, window):
    path, line, stored = tmp_path_factory.mktemp("run"), 0, []
    with open_writer(path) as writer:
        for jump, count in blocks:
            writer.add_scores(scores(line + jump, line + jump + count))
            stored += [False] * jump + [True] * count
            line += jump + count
    expected = np.where(np.array(stored, bool)[:, None], scores(0, line).score, np.nan)
    np.testing.assert_array_equal(zarr.open_group(path / "maps.zarr", mode="r")["score"][:], expected)
    np.testing.assert_array_equal(Run(path).read("score", *window), expected[slice(*window)])
    assert not Run(path).read("reference_rgb")[~np.array(stored, bool)].any()


def test_joining_late_costs_nothing(tmp_path):
    first = 10**12 + 3
    with open_writer(tmp_path) as writer:
        writer.add_scores(scores(first, first + 8))
        writer.finish({})
    run = Run(tmp_path)
    assert (run.first_line, run.lines) == (first, first + 8)
    np.testing.assert_array_equal(run.read("score", first), scores(first, first + 8).score)
    assert np.isnan(run.read("score", 0, first, 10**10)).all()
    assert len(list(tmp_path.rglob("c.*"))) == len(MAPS)


def test_a_reader_follows_the_writer(tmp_path):
    with open_writer(tmp_path) as writer:
        run = Run(tmp_path)
        block = scores(0, 8)
        writer.add_scores(block)
        block.score[:] = -1  # the caller may use its buffers again
        writer.add_detections([detection(1), detection(2)])
        writer.set_status(Status(flight="f1", notices=("first",)))
        writer.set_status(Status(flight="f1", received=8, notices=("second",)))
        wait_for(lambda: run.status().get("received") == 8)
        run.refresh()
        assert (run.lines, run.finished, run.writing, run.summary()) == (8, False, True, None)
        assert run.status()["notices"] == ["first", "second"]
        assert run.detections(after=1) == [detection(2)]
        assert_whole(run)
        writer.finish({"rate": np.float32(2), "threshold": math.nan})
    update_summary(tmp_path, link={"late": 0})
    assert run.summary() == {"rate": 2, "threshold": None, "link": {"late": 0}}


def test_a_reader_notices_that_the_run_was_overwritten(tmp_path):
    run = write_run(tmp_path, 128)
    assert len(run.detections()) == 8
    write_run(tmp_path, 32, overwrite=True)
    run.refresh()
    assert (run.lines, len(run.detections()), run.classes()) == (32, 2, {})


def test_detections_are_strict_json_and_can_be_ranked(tmp_path):
    with open_writer(tmp_path) as writer:
        writer.add_detections([detection(1, before=(math.nan, np.float32(2))), *map(detection, range(2, 7))])
    first = (tmp_path / "detections.jsonl").read_text().splitlines()[0]
    assert json.loads(first)["before"] == [None, 2]
    run = Run(tmp_path)
    np.testing.assert_array_equal(run.detection(1).before, [np.nan, 2])
    assert run.top_detections(3) == [detection(5), detection(2), detection(4)]
    assert run.detections(5, spectra=False) == [detection(6, before=(), after=())]
    assert run.detection(7) is None


def test_geojson_comes_with_a_georeferenced_reference(tmp_path):
    info = INFO | {"georeference": {"transform": [1, 0, 0, 0, -1, 0], "crs": "EPSG:32632"}}
    with open_writer(tmp_path / "placed", info=info) as writer:
        writer.add_detections([detection(1, x=5.0, y=6.0, longitude=9.5, latitude=45.25)])
        writer.finish({})
    (feature,) = json.loads((tmp_path / "placed" / "detections.geojson").read_text())["features"]
    assert feature["geometry"]["coordinates"] == [9.5, 45.25]
    assert not (write_run(tmp_path / "plain", 16).path / "detections.geojson").exists()


def test_classes_add_up_over_strips(tmp_path):
    with open_writer(tmp_path) as writer:
        writer.add_strip(strip(0, 255, level=1.0))  # ahead of its lines
        writer.add_scores(scores(0, 300))
        writer.add_strip(strip(0, 255, "msu"))
        writer.add_strip(strip(255, 300, level=2.0))
    run = Run(tmp_path)
    assert run.classes() == {"s2cva": {1: ClassSummary(4, (1.5,), (9.0,))}, "msu": {2: ClassSummary(2, (1.0,), (9.0,))}}
    assert np.argwhere(run.read("classes") == 1).tolist() == [[0, 5], [1, 5], [255, 5], [256, 5]]
    assert run.read("classes_msu").sum() == 4
    assert not run.read("classes_hscva").any()
    with pytest.raises(InputError, match="no map 'scores'"):
        run.read("scores")


def test_verdicts_are_saved_with_the_run(tmp_path):
    run = write_run(tmp_path, 64)
    for id, verdict in ((1, "confirmed"), (2, "confirmed"), (3, "dismissed"), (2, None)):
        run.set_verdict(id, verdict)
    assert Run(tmp_path).verdicts() == {1: "confirmed", 3: "dismissed"}
    with pytest.raises(InputError, match="no detection 9"):
        run.set_verdict(9, "confirmed")
    with pytest.raises(InputError, match="not a verdict"):
        run.set_verdict(1, "maybe")


def test_a_full_queue_holds_the_caller_back_and_drops_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr("streamcd.io.run.writer._QUEUE_BYTES", 10_000)
    assert_whole(run := write_run(tmp_path, 400))
    assert (run.lines, len(run.detections())) == (400, 25)


def test_lines_out_of_order_are_the_callers_mistake(tmp_path):
    with open_writer(tmp_path) as writer:
        writer.add_scores(scores(8, 16))
        with pytest.raises(ValueError, match="line 0 came after line 15"):
            writer.add_scores(scores(0, 8))


@pytest.mark.parametrize("name", ["maps.zarr/score/c.0.0", "maps.zarr/zarr.json", "run.json", "detections.jsonl"])
def test_damage_is_named(tmp_path, name):
    write_run(tmp_path, 64)
    (tmp_path / name).write_bytes(b'{"str\n')
    with pytest.raises(StoreError, match=f"{name}.* damaged"):
        assert_whole(Run(tmp_path))
