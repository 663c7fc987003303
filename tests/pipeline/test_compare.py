import csv
import pickle
import tracemalloc

import numpy as np
import pytest
import xarray
from typer.testing import CliRunner

from streamcd.cli import build_app
from streamcd.errors import InputError
from streamcd.evaluate import compare_classes
from streamcd.georeference import Georeference
from streamcd.io.changes import list_changes, read_changes, write_polygons
from streamcd.io.envi import write_envi
from streamcd.io.run import Run
from streamcd.pipeline.compare import Request, compare
from streamcd.sensor import Sensor
from streamcd.strips import METHODS, run_method
from streamcd.strips.s2cva import Edit, apply_edits, polar
from streamcd_sim import landscape


@pytest.fixture(scope="module")
def scene():
    """(before, after, truth). Two kinds recur along the pair, a third comes late, and lines 40 to 79 have none."""
    ground, rng = landscape(160, 40, 16, seed=1).cube, np.random.default_rng(0)
    truth = np.zeros((160, 40), np.uint8)
    truth[5:12, 5:12] = truth[90:95, 20:25] = truth[116:124, 3:9] = 1
    truth[20:25, 25:30] = truth[100:110, 5:15] = 2
    truth[140:150, 20:30] = 3
    changes = 0.3 * ground.mean() * np.array([np.zeros(16), np.ones(16), np.linspace(-1, 1, 16), -np.ones(16)])
    images = (ground, 0.8 * (ground + changes[truth]) + 50)
    return *(np.float32(image + rng.normal(0, ground.mean() / 100, ground.shape)) for image in images), truth


@pytest.fixture(scope="module")
def files(scene, tmp_path_factory):
    folder = tmp_path_factory.mktemp("pair")
    labels = np.where(np.random.default_rng(0).random((160, 40)) < np.where(scene[2] > 0, 0.4, 0.05), scene[2], 255)
    write_envi(folder / "labels", labels.astype(np.uint8), sensor=Sensor(nodata=255))
    return {"before": write_envi(folder / "before", scene[0]), "after": write_envi(folder / "after", scene[1])}


def command(*words):
    result = CliRunner().invoke(build_app(), ["compare", *map(str, words)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def maps(path):
    run = Run(path)
    return {name: run.read(name) for name in ("score", "mask", "classes", "flight_rgb")}


@pytest.mark.parametrize("method", METHODS)
def test_a_run_holds_what_the_function_returns(method, files, scene, tmp_path):
    labels = files["before"].with_name("labels.hdr") if METHODS[method].supervised else None
    summary = compare(Request(**files, method=method, labels=labels), tmp_path)
    known = {"labels": np.fromfile(labels.with_suffix(".bil"), np.int8).reshape(160, 40)} if labels else {}
    expected, run = run_method(method, *scene[:2], **known), Run(tmp_path)
    np.testing.assert_array_equal(run.read("classes"), expected.classes)
    np.testing.assert_array_equal(run.read("mask"), expected.mask)
    np.testing.assert_allclose(run.read("score"), expected.score, rtol=1e-3, atol=1e-3)
    np.testing.assert_allclose(run.classes()[method][1].after, expected.after[1], rtol=1e-4)
    assert summary["pixels"] == {"valid": 6400, "changed": expected.mask.sum()}
    assert run.kind == "comparison" and run.summary()["method"] == method
    assert np.abs(run.read("flight_rgb").astype(int) - run.read("reference_rgb"))[scene[2] == 0].mean() < 15
    assert (tmp_path / "report.html").is_file()


@pytest.mark.parametrize("method", ["s2cva", "hscva", "msu", "forest"])
def test_class_numbers_hold_along_a_pair_in_strips(method, files, scene, tmp_path):
    labels = files["before"].with_name("labels.hdr") if method == "forest" else None
    summary = compare(Request(**files, method=method, labels=labels, strip_lines=40), tmp_path)
    assert (summary["strips"], summary["classes"]) == (4, 3)
    assert compare_classes(Run(tmp_path).read("classes"), scene[2], match=True).kappa > 0.99
    assert list_changes(tmp_path) == ([0, 40, 80, 120] if method == "s2cva" else [])
    assert not (tmp_path / "parts").exists()


def test_a_change_that_shades_along_the_pair_is_one_kind_and_a_rare_one_stays(tmp_path):
    ground, rng = landscape(160, 40, 16, seed=1).cube, np.random.default_rng(0)
    ground = rng.permutation(ground.reshape(-1, 16)).reshape(ground.shape)  # no fields that would part the change
    truth, turn = np.zeros((160, 40), np.uint8), np.linspace(0, 0.75, 160)[:, None, None]
    truth[:, 5:15], truth[100:104, 30:34] = 1, 2
    slow = np.cos(turn) + np.sin(turn) * np.linspace(-1.7, 1.7, 16) + 0.2 * rng.normal(size=ground.shape)
    change = 0.3 * ground.mean() * np.select([truth[..., None] == 1, truth[..., None] == 2], [slow, -1])
    files = {
        name: write_envi(tmp_path / name, np.float32(image + rng.normal(0, ground.mean() / 100, ground.shape)))
        for name, image in (("before", ground), ("after", ground + change))
    }
    compare(Request(**files, method="s2cva", strip_lines=40), tmp_path / "run")
    assert compare_classes(Run(tmp_path / "run").read("classes"), truth, match=True).kappa > 0.99
    assert Run(tmp_path / "run").classes()["s2cva"][2].pixels == 16


def test_a_number_of_kinds_holds_for_the_whole_pair(files, tmp_path):
    assert compare(Request(**files, method="s2cva", strip_lines=40, options={"kinds": 2}), tmp_path)["classes"] == 2


def test_abundances_and_endmembers_have_the_pairs_class_numbers(files, tmp_path):
    compare(Request(**files, method="msu", strip_lines=40), tmp_path)
    with xarray.open_zarr(tmp_path / "abundances.zarr", consolidated=False, chunks=None) as stored:
        abundances = stored["abundance"].transpose("line", "sample", "class").values
    assert abundances.shape == (160, 40, 4) and np.isfinite(abundances).all()
    assert (abundances.argmax(-1) == Run(tmp_path).read("classes")).mean() > 0.99
    rows = list(csv.DictReader((tmp_path / "endmembers.csv").read_text().splitlines()))
    assert {row["class"] for row in rows} == set("0123") and len(rows[0]) == 4 + 16


def test_an_interrupted_run_goes_on_without_its_finished_strips(files, tmp_path):
    request, seen = Request(**files, method="msu", strip_lines=40), []

    def mapper(function, strips):
        for strip in strips:
            seen.append(strip.start)
            if seen == [0, 40, 80]:
                raise KeyboardInterrupt
            yield pickle.loads(pickle.dumps(function))(strip)

    with pytest.raises(KeyboardInterrupt):
        compare(request, tmp_path / "cut", mapper=mapper)
    with pytest.raises(InputError, match="other settings"):
        compare(Request(**files, method="em", strip_lines=40), tmp_path / "cut", resume=True)
    for _ in range(2):
        compare(request, tmp_path / "cut", mapper=mapper, resume=True)
    assert seen == [0, 40, 80, 80, 120]
    compare(request, tmp_path / "whole")
    np.testing.assert_equal(maps(tmp_path / "cut"), maps(tmp_path / "whole"))
    counts = [{n: c.pixels for n, c in Run(tmp_path / name).classes()["msu"].items()} for name in ("cut", "whole")]
    assert counts[0] == counts[1]


def test_worker_processes_give_the_same_run(files, cli, tmp_path):
    cli("compare", *files.values(), "--method", "s2cva", "--strip-lines", 40, "--workers", 2, "--out", tmp_path / "far")
    compare(Request(**files, method="s2cva", strip_lines=40), tmp_path / "near")
    np.testing.assert_equal(maps(tmp_path / "far"), maps(tmp_path / "near"))


def test_memory_does_not_grow_with_the_pair(scene, tmp_path, monkeypatch):
    monkeypatch.setattr("streamcd.pipeline.compare.plan.STRIP_VALUES", 160 * 40 * 128)
    monkeypatch.setattr("streamcd.pipeline.compare.run.write_report", lambda out: None)
    peaks = []
    for repeats in (2, 8):
        before, after = (write_envi(tmp_path / f"{n}-{repeats}", np.tile(scene[n], (repeats, 1, 8))) for n in (0, 1))
        tracemalloc.start()
        assert compare(Request(before=before, after=after), tmp_path / f"run{repeats}")["strips"] == repeats
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


def test_the_stored_command_with_saved_polygons_gives_the_explorers_classes(files, tmp_path):
    text = command(
        *files.values(), "--method", "S2CVA", "--bands", 6, "--no-context", "--seed", 4, "--out", tmp_path / "a"
    )
    assert "in 3 kinds" in text and "Bands, counted from 0" in text
    changes, tree = read_changes(tmp_path / "a")
    middle = np.median(polar(changes, tree, tree.leaves[0]).x)
    edits = [
        Edit(action="split", nodes=[tree.leaves[0]], polygons=[[(middle, -1), (middle, 1e6), (1e6, -1)]]),
        Edit(action="dismiss", nodes=[tree.leaves[1]]),
    ]
    write_polygons(tmp_path / "a/polygons.json", edits)
    command(
        *Run(tmp_path / "a").summary()["command"][2:],
        "--polygons",
        tmp_path / "a/polygons.json",
        "--out",
        tmp_path / "b",
    )
    expected = changes.paint(apply_edits(changes, tree, edits).classes())
    np.testing.assert_array_equal(Run(tmp_path / "b").read("classes"), expected)
    assert read_changes(tmp_path / "b")[1].leaves == tree.leaves


def test_georeferenced_images_and_labels_meet_on_the_overlap(scene, tmp_path):
    def write(name, image, top, left, **sensor):
        grid = Georeference((2, 0, 500_000 + 2 * left, 0, -2, 4_000_000 - 2 * top), "EPSG:32632")
        return write_envi(tmp_path / name, image, georeference=grid, sensor=Sensor(**sensor))

    before, after, truth = (image.copy() for image in scene)
    after[60:70], after[..., 3] = -9999, 1e5 * np.random.default_rng(0).random((160, 40))
    request = Request(
        before=write("before", before[:130], 0, 0, good_bands=tuple(np.arange(16) != 3)),
        after=write("after", after[15:, 2:], 15, 2, nodata=-9999),
        labels=write("labels", truth[10:], 10, 0),
        method="svm",
        bands=5,
        band_method="meac",
    )
    summary, run = compare(request, tmp_path / "run"), Run(tmp_path / "run")
    assert summary["shape"] == [115, 38, 16] and "overlap" in summary["notices"][0] and 3 not in summary["bands"]
    assert run.info["georeference"]["transform"] == [2, 0, 500_004, 0, -2, 3_999_970]
    np.testing.assert_array_equal(run.read("classes"), truth[15:130, 2:])
    assert np.isnan(run.read("score")[45:55]).all()


def test_labels_as_two_masks(files, scene, tmp_path):
    changed = write_envi(tmp_path / "changed", np.uint8(255) * (scene[2] > 0) * (np.arange(40) % 2 == 0))
    unchanged = write_envi(tmp_path / "unchanged", np.uint8((scene[2] == 0) * (np.arange(40) % 9 == 0)))
    command(
        *files.values(), "--method", "svm", "--labels", changed, "--unchanged", unchanged, "--out", tmp_path / "run"
    )
    np.testing.assert_array_equal(Run(tmp_path / "run").read("mask"), scene[2] > 0)


def test_misregistration_is_measured_and_told(tmp_path):
    ground = landscape(130, 130, 8, seed=3).cube
    pair = {"before": write_envi(tmp_path / "before", ground[2:]), "after": write_envi(tmp_path / "after", ground[:-2])}
    summary = compare(Request(**pair), tmp_path / "run")
    np.testing.assert_allclose(summary["misregistration"]["mean"], [-2, 0], atol=0.2)
    assert "2.0 pixels apart" in summary["notices"][0]


@pytest.mark.parametrize(
    ("asked", "words"),
    [
        ({"method": "magic"}, "no method"),
        ({"method": "svm"}, "--labels"),
        ({"options": {"kinds": 3}}, "belongs to c2va"),
        ({"method": "msu", "options": {"patches": 0}}, "patches = 0"),
        ({"bands": 17}, "1 to 16"),
        ({"bands": "some"}, "auto"),
        ({"bands": 3, "band_method": "pca"}, "lp or meac"),
        ({"strip_lines": 0}, "--strip-lines"),
        ({"method": "s2cva", "options": {"polygons": [Edit(action="dismiss", nodes=["0.9"])]}}, "no node"),
        ({"method": "s2cva", "options": {"polygons": [Edit(action="dismiss", nodes=["0"], strip=7)]}}, "line 7"),
    ],
)
def test_a_bad_request_leaves_no_folder(asked, words, files, tmp_path):
    with pytest.raises(InputError, match=words):
        compare(Request(**files, **asked), tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_bad_pairs_and_earlier_runs_are_refused(files, scene, tmp_path):
    for after, words in (
        (scene[1][..., 1:], "160 x 40 x 16 .* 160 x 40 x 15"),
        (scene[1] * np.nan, "No pixel has data"),
    ):
        with pytest.raises(InputError, match=words):
            compare(Request(before=files["before"], after=write_envi(tmp_path / "other", after)), tmp_path / "run")
    command(files["before"], files["before"], "--out", tmp_path / "run")
    with pytest.raises(InputError, match="--overwrite"):
        command(*files.values(), "--out", tmp_path / "run")
    assert not Run(tmp_path / "run").read("mask").any()
    assert "pixels changed" in command(*files.values(), "--out", tmp_path / "run", "--overwrite")
