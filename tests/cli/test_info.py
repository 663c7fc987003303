import json

import numpy as np
import pytest
from typer.testing import CliRunner

from streamcd import Georeference, InputError, Sensor, StreamcdWarning, build_reference
from streamcd.cli import build_app
from streamcd.io.envi import write_envi
from streamcd.io.run import RunWriter


def info(*words):
    return CliRunner().invoke(build_app(), ["info", *map(str, words)], catch_exceptions=False).stdout


@pytest.fixture
def header(tmp_path):
    values = np.random.default_rng(0).normal(100, 5, (40, 30, 4)).astype("f4")
    sensor = Sensor(wavelengths=(400, 600, 550, 900), nodata=np.nan)
    return write_envi(
        tmp_path / "x", values, sensor=sensor, georeference=Georeference((2, 0, 5e5, 0, -2, 4e6), "EPSG:32632")
    )


def test_a_cube(header):
    text = info(header)
    for fact in "40 lines x 30 samples x 4 bands of float32", "400 to 900 nm, not in", "EPSG:32632, pixels of 2 x 2":
        assert fact in text
    facts = json.loads(info(header, "--json"))
    assert (facts["kind"], facts["bands"], facts["sensor"]["nodata"]) == ("cube", 4, None)


def test_a_header_without_its_data(header):
    header.with_suffix(".bil").unlink()
    with pytest.warns(StreamcdWarning, match="no data file"):
        assert "40 lines" in info(header)


def test_a_reference(header, tmp_path):
    build_reference(header, tmp_path / "x.zarr")
    facts = json.loads(info(tmp_path / "x.zarr", "--json"))
    assert (facts["kind"], facts["lines"], facts["prepared"]["valid pixels"]) == ("reference", 40, "100.0%")


def test_a_run_in_each_state_and_its_name_as_text(tmp_path):
    with RunWriter(tmp_path / "run", samples=8, info={"flight": "f\x1b[2J1"}) as writer:
        assert "being written" in info(tmp_path / "run")
    assert "cut short" in info(tmp_path / "run")
    with RunWriter(tmp_path / "run", samples=8, info={"flight": "f\x1b[2J1"}, resume=True) as writer:
        writer.finish({"lines": {"received": 1200, "scored": 1198, "skipped": 2, "lost": 0}})
    text = info(tmp_path / "run")
    assert "1,200 received, 1,198 scored, 2 skipped\n" in text
    assert "f [2J1" in text
    assert json.loads(info(tmp_path / "run", "--json"))["state"] == "finished"


def test_settings():
    assert '# detector = "cv-acd-joint"' in info("--settings")
    assert json.loads(info("--settings", "--json"))["pfa"] == 1e-4
    with pytest.raises(InputError, match="Give either"):
        info()
