import csv

import numpy as np
import pytest
from typer.testing import CliRunner

from streamcd import Georeference, InputError, Sensor, StreamcdWarning, open_cube
from streamcd.cli import build_app
from streamcd.demo import files
from streamcd.io.cube import read_values
from streamcd.io.envi import write_envi
from streamcd_sim import landscape, revisit

SMALL = "--rows", 96, "--cols", 80, "--bands", 12


def simulate(*words):
    return CliRunner().invoke(build_app(), ["simulate", *map(str, words)], catch_exceptions=False).stdout


def read(path):
    with open_cube(path) as cube:
        return cube.read(0, cube.shape[0]), cube.sensor, cube.georeference


def assert_objects_lie_where_the_igm_says(folder):
    truth, igm, grid = read(folder / "truth.hdr")[0], read(folder / "igm.hdr")[0], read(folder / "reference.hdr")[2]
    objects = list(csv.DictReader((folder / "objects.csv").read_text().splitlines()))
    assert len(objects) == truth.max() > 0
    for item in objects:
        place = int(item["line"]), int(item["sample"])
        assert truth[place] == int(item["id"])
        row, col = grid.to_pixel(*igm[place][:2])
        assert 0.2 < np.hypot(row - float(item["reference_row"]), col - float(item["reference_col"])) < 4


def test_a_landscape_is_written_with_its_truth_and_the_next_commands(tmp_path):
    out = tmp_path / "my flight"
    text = simulate(out, *SMALL, "--heading", 120, "--objects", 2)
    assert f"streamcd replay '{out}/flight.hdr' --reference '{out}/reference.hdr' --igm '{out}/igm.hdr'" in text
    flight, sensor, _ = read(out / "flight.hdr")
    assert flight.shape[2] == len(sensor.wavelengths) == 12
    assert len((out / "poses.csv").read_text().splitlines()) == len(flight) + 1
    assert_objects_lie_where_the_igm_says(out)


def test_a_real_scene_keeps_its_map_and_its_bands(tmp_path):
    grid, sensor = Georeference((0, 5, 3e5, 5, 0, 4e6), "EPSG:32611"), Sensor(wavelengths=(480, 560, 660, 830, 1650))
    cube = revisit(landscape(80, 80, 5, seed=1), seed=1).reference.astype(np.int16)
    scene = write_envi(tmp_path / "scene", cube, sensor=sensor, georeference=grid)
    assert "--align grid" in simulate(tmp_path / "out", "--scene", scene, "--grid", "--objects", 3)
    reference, kept, _ = read(tmp_path / "out" / "reference.hdr")
    assert kept.wavelengths == sensor.wavelengths
    assert np.mean(abs(reference - cube)) < 0.02 * cube.mean()
    assert_objects_lie_where_the_igm_says(tmp_path / "out")


def test_of_a_huge_scene_the_first_rows_are_used(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "MAX_VALUES", 600)
    with pytest.warns(StreamcdWarning, match="10 of its 50 rows"):
        assert files.read_scene(write_envi(tmp_path / "scene", np.ones((50, 20, 3))))[0].shape == (10, 20, 3)


def test_nothing_is_overwritten_unasked_and_the_scene_never(tmp_path):
    simulate(tmp_path, *SMALL)
    with pytest.raises(InputError, match="--overwrite"):
        simulate(tmp_path, *SMALL)
    with pytest.raises(InputError, match="would replace the scene"):
        simulate(tmp_path, "--scene", tmp_path / "reference.hdr", "--overwrite")
    with open_cube(tmp_path / "flight.hdr") as cube:
        first = read_values(cube)
    simulate(tmp_path, *SMALL, "--overwrite", "--seed", 2)
    assert not np.array_equal(read(tmp_path / "flight.hdr")[0], first)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--objects", 900), "of 900 objects fit"),
        (("--heading", "nan"), "--heading nan"),
        (("--rows", 8000, "--cols", 8000), "too large"),
    ],
)
def test_what_cannot_be_simulated_is_refused_before_anything_is_written(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        simulate(tmp_path / "out", *SMALL, *options)
    assert not (tmp_path / "out").exists()
