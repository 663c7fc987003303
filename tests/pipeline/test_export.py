import csv
import json
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import rasterio
import rasterio.warp
from scipy import ndimage
from scipy.spatial import cKDTree

from streamcd import Georeference, Pipeline, Settings
from streamcd.errors import InputError, StreamcdWarning
from streamcd.io.envi import write_envi
from streamcd.io.run import Run, RunWriter
from streamcd.pipeline.export import export_run
from streamcd.results import Scores, StripResult
from streamcd_sim import Motion, landscape, revisit

GRID = {"transform": [2, 0, 5e5, 0, -2, 4e6], "crs": "EPSG:32632"}
SHAPE = (600, 560)  # more than one tile each way


def flight(lines, samples, *, step=1.0, heading=0.0, centre=(500, 480), wobble=0.0):
    along, across = np.indices((lines, samples)) - np.array([lines // 2, samples // 2])[:, None, None]
    turn = np.exp(1j * np.radians(heading + wobble * np.sin(along / 9)))
    place = step * (along * np.exp(1j * np.radians(heading)) + 1j * turn * (across + wobble * np.sin(along / 3)))
    return (centre[0] + place.real).astype("f4"), (centre[1] + place.imag).astype("f4")


def write_run(path, score, rows, cols, *, grid=GRID, strips=()):
    info = {"flight": "f1", "reference_shape": SHAPE, "georeference": grid}
    black = np.zeros((*score.shape, 3), "u1")
    maps = {"reference_row": rows, "reference_col": cols, "flight_rgb": black, "reference_rgb": black}
    with RunWriter(path, samples=score.shape[1], info=info) as writer:
        writer.add_scores(Scores(start=0, score=score, mask=score > 1, **maps))
        for method, classes in strips:
            spectra = {int(classes.max()): (1.0,)}
            writer.add_strip(StripResult(start=0, method=method, classes=classes, before=spectra, after=spectra))
        writer.finish({})
    return path


def noise(shape):
    return np.random.default_rng(0).random(shape, "f4")


def raster(path):
    with rasterio.open(path) as file:
        return file.read(masked=True), file.transform


@pytest.mark.parametrize(("kind", "suffix"), [("geotiff", "tif"), ("envi", "bsq")])
def test_a_flight_on_the_grid_is_exported_as_it_is(tmp_path, kind, suffix):
    score = 2 * noise((150, 140))
    score[70] = np.nan
    strips = [("s2cva", (score > 1.5) * np.uint16(3)), ("msu", (score > 1.8) * np.uint16(300))]
    run = write_run(tmp_path / "run", score, *flight(150, 140), strips=strips)
    export_run(run, formats=kind)
    for name, layers in ("score", [score]), ("mask", [score > 1]), ("classes", [classes for _, classes in strips]):
        expected = np.full((len(layers), *SHAPE), np.nan)
        expected[:, 425:575, 410:550] = np.where(np.isnan(score), np.nan, layers)
        with rasterio.open(run / f"export/{name}.{suffix}") as file:
            np.testing.assert_array_equal(file.read(masked=True).astype(float).filled(np.nan), expected)
            assert (list(file.transform)[:6], file.crs.to_epsg()) == (GRID["transform"], 32632)
            assert file.descriptions == (("s2cva", "msu") if name == "classes" else (name,))


@pytest.mark.parametrize("step", [0.3, 1.0, 3.1])
def test_each_cell_takes_the_highest_of_the_pixel_over_it_and_the_pixels_in_it(tmp_path, step):
    score, (rows, cols) = noise((140, 135)), flight(140, 135, step=step, heading=125)
    export_run(write_run(tmp_path / "run", score, rows, cols), formats="tif")
    # On a square lattice the pixel over a cell is the nearest, and a ring of empty pixels marks the swath's edge.
    ring = np.stack(flight(142, 137, step=step, heading=125), -1).reshape(-1, 2).astype(float)
    window = np.indices(SHAPE).reshape(2, -1).T
    distance, nearest = cKDTree(ring).query(window, 2, distance_upper_bound=2 * step)
    expected = np.append(np.pad(score, 1, constant_values=np.nan), np.nan)[nearest[:, 0]].reshape(SHAPE)
    cells = np.floor(np.array([rows, cols], float) + 0.5).astype(int)
    inside = (cells[0] < SHAPE[0]) & (cells[1] < SHAPE[1])
    np.fmax.at(expected, tuple(cells[:, inside]), score[inside])
    clear = ~np.isclose(*np.nan_to_num(distance, posinf=0).T, rtol=0, atol=1e-3) | np.isinf(distance[:, 0])
    found = raster(tmp_path / "run/export/score.tif")[0][0].filled(np.nan)
    np.testing.assert_array_equal(found.ravel()[clear], expected.ravel()[clear])


def test_a_coarse_wandering_flight_leaves_no_holes_and_a_jump_is_not_bridged(tmp_path):
    rows, cols = flight(150, 30, step=2.5, heading=20, centre=(300, 200), wobble=2)
    cols[100:] += 200
    export_run(write_run(tmp_path / "run", noise(rows.shape), rows, cols), formats="tif")
    covered = ~raster(tmp_path / "run/export/score.tif")[0][0].mask
    np.testing.assert_array_equal(ndimage.binary_fill_holes(covered), covered)
    assert ndimage.label(covered, np.ones((3, 3)))[1] == 2
    assert covered.sum() == pytest.approx(rows.size * 2.5**2, rel=0.02)


def test_crop_keeps_every_cell_in_its_place(tmp_path):
    score = noise((20, 20))
    score[10, 10] = 9
    run = write_run(tmp_path / "run", score, *flight(20, 20, heading=30))
    export_run(run, formats="tif", crop=True)
    mask, transform = raster(run / "export/mask.tif")
    (row,), (col,) = np.nonzero(mask[0].filled(0))
    assert max(mask.shape) < 40
    assert transform @ (col + 0.5, row + 0.5) == (5e5 + 2 * 480.5, 4e6 - 2 * 500.5)


def test_mistakes_are_refused_before_anything_is_written(tmp_path):
    run = write_run(tmp_path / "run", noise((4, 4)), *flight(4, 4), grid=None)
    for options, cause in [
        ({"formats": "shp"}, "no export format 'shp'"),
        ({"formats": "csv,kml"}, "no georeference"),
        ({"formats": "csv", "out": tmp_path / "x.csv"}, "names a file"),
    ]:
        with pytest.raises(InputError, match=cause):
            export_run(run, **options)
    assert not (run / "export").exists()
    with pytest.warns(StreamcdWarning, match="no georeference"):
        assert [path.name for path in export_run(run)] == ["score.tif", "mask.tif", "classes.tif", "detections.csv"]
    with pytest.raises(InputError, match="--overwrite"):
        export_run(run, formats="csv")
    assert export_run(run, formats="csv", overwrite=True) == [run / "export/detections.csv"]


def test_a_flight_that_was_never_placed_gives_empty_maps(tmp_path):
    nothing = np.full((4, 4), np.nan, "f4")
    with pytest.warns(StreamcdWarning, match="maps are empty"):
        export_run(write_run(tmp_path / "run", nothing, nothing, nothing), crop=True)
    assert raster(tmp_path / "run/export/score.tif")[0].mask.all()


def test_an_implanted_object_is_exported_within_half_a_pixel_of_its_place(tmp_path, cli):
    ground = landscape(120, 120, 24, seed=3)
    pair = revisit(ground, seed=3, objects=1, kinds=["arrived"], sizes=(3, 3), made=1, motion=Motion(heading=125))
    grid, (thing,) = Georeference(tuple(pair.transform), pair.crs), pair.objects
    reference = write_envi(tmp_path / "reference", pair.reference, georeference=grid)
    with Pipeline(reference, Settings(align="geo", strips="none"), out=tmp_path / "run") as pipeline:
        for line, place in zip(pair.flight, pair.igm, strict=True):
            pipeline.push(line, coordinates=place[:, :2])
    run = Run(tmp_path / "run")
    (best,) = run.top_detections(1)
    run.set_verdict(best.id, "confirmed")
    folder = Path(cli("export", run.path).stdout.splitlines()[0]).parent

    (feature,) = (f for f in json.loads((folder / "detections.geojson").read_text())["features"] if f["id"] == best.id)
    with (folder / "detections.csv").open(newline="") as file:
        (row,) = (row for row in csv.DictReader(file) if row["verdict"] == "confirmed")
    mark = ElementTree.parse(folder / "detections.kml").find(f".//{{*}}Placemark[{{*}}name='{best.id} arrived']")
    degrees = [feature["geometry"]["coordinates"], [*map(float, mark.findtext(".//{*}coordinates").split(","))]]
    with rasterio.open(folder / "mask.tif") as file:
        blobs = ndimage.label(file.read(1) == 1, np.ones((3, 3)))[0]
        score = raster(folder / "score.tif")[0][0].filled(0)
        peak = np.unravel_index(score.argmax(), score.shape)
        places = [file.xy(*ndimage.center_of_mass(score, blobs, blobs[peak])), (float(row["x"]), float(row["y"]))]
        places += zip(*rasterio.warp.transform("EPSG:4326", file.crs, *zip(*degrees, strict=True)), strict=True)
        errors = np.hypot(*(np.array(places, float) - grid.to_map(thing.row, thing.col)).T) / file.res[0]
    assert errors.max() < 0.5
