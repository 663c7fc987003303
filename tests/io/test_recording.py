import json
import os
import shutil
import time

import numpy as np
import pytest
import rasterio

from streamcd import InputError, Sensor, StoreError, open_cube
from streamcd.io.recorder import Recorder, recordable
from streamcd.io.recording import Recording, is_recording
from streamcd.io.recording_format import LINES_IN_HEADER, Manifest

CUBE = np.random.default_rng(1).integers(1, 120, (12, 7, 3)).astype("u2")
SENSOR = Sensor(wavelengths=(450.0, 550.0, 650.0), nodata=0.0, crs="EPSG:32632")


def record(folder, cube=CUBE, indices=None):
    lines = [recordable(i, cube[i % len(cube)], None, None) for i in indices or range(len(cube))]
    recorder = Recorder(folder, Manifest("f1", lines[0].layout, SENSOR))
    for line in lines:
        recorder.append(line)
    return recorder


def by_gdal(folder):
    with rasterio.open(folder / "recording.bil") as file:
        return np.moveaxis(file.read(), 0, -1)


def lines_in(folder):
    with Recording(folder) as recording:
        return recording.read(0, recording.shape[0])


@pytest.mark.parametrize("dtype", ["u1", "i1", ">u2", "i2", "u4", ">i4", "i8", "u8", "f2", "f4", ">f8"])
@pytest.mark.parametrize("band_major", [False, True])
def test_a_recording_is_an_ordinary_cube(tmp_path, dtype, band_major):
    cube = CUBE.astype(dtype)
    record(tmp_path, cube.swapaxes(1, 2).copy().swapaxes(1, 2) if band_major else cube).close()
    with open_cube(tmp_path / "recording.hdr") as plain:
        assert plain.sensor == SENSOR
        for values in plain.read(0, 12), by_gdal(tmp_path), lines_in(tmp_path):
            np.testing.assert_array_equal(values, CUBE)


def test_indices_times_and_coordinates_come_back_in_the_order_used(tmp_path):
    recorder = Recorder(tmp_path, Manifest("f1", recordable(0, CUBE[0], None, None).layout, SENSOR))
    for i in 0, 2, 1, 9000, 2, 5:
        recorder.append(recordable(i, CUBE[i % 12], np.full((7, 2), i) if i % 2 else None, i / 4 if i else None))
    recorder.close(ended=True, lines_sent=7)
    assert all(is_recording(tmp_path / name) for name in ("", "recording.hdr", "recording.bil"))
    assert not is_recording(tmp_path / "other.hdr")
    with Recording(tmp_path / "recording.hdr") as recording:
        assert (recording.flight, recording.sensor, recording.lines_sent) == ("f1", SENSOR, 7)
        assert recording.indices.tolist() == [0, 1, 2, 5]
        np.testing.assert_array_equal(recording.times, [np.nan, 0.25, 0.5, 1.25])
        np.testing.assert_array_equal(recording.coordinates(1, 4)[:, 3, 1], [1, np.nan, 5])
        np.testing.assert_array_equal(recording.read(1, 4), CUBE[[1, 2, 5]])
    assert len(by_gdal(tmp_path)) == 6


def test_every_line_reads_at_once_and_the_header_follows_without_further_lines(tmp_path):
    recorder = record(tmp_path)
    np.testing.assert_array_equal(lines_in(tmp_path), CUBE)
    deadline = time.monotonic() + 30
    while len(seen := by_gdal(tmp_path)) < 12:
        np.testing.assert_array_equal(seen, CUBE[: len(seen)])
        assert time.monotonic() < deadline
        time.sleep(0.05)
    recorder.close()


@pytest.mark.parametrize("damage", ["hole", "short values", "short entries"])
def test_after_a_power_cut_only_whole_lines_are_read_and_recording_goes_on(tmp_path, damage):
    record(tmp_path).close()
    header, values = tmp_path / "recording.hdr", tmp_path / "recording.bil"
    header.write_bytes(LINES_IN_HEADER.sub(b"lines = 4", header.read_bytes()))
    at = 9 * CUBE[0].nbytes + 5
    if damage == "hole":
        values.write_bytes(values.read_bytes()[:at] + bytes(8) + values.read_bytes()[at + 8 :])
    else:
        os.truncate(*((values, at) if damage == "short values" else (tmp_path / "recording.lines", 9 * 40 + 3)))
    np.testing.assert_array_equal(lines_in(tmp_path), CUBE[:9])

    recorder = Recorder(tmp_path, Manifest.read(tmp_path), rows=9)
    for i in 9, 10, 11:
        recorder.append(recordable(i, CUBE[i], None, None))
    recorder.close()
    np.testing.assert_array_equal(by_gdal(tmp_path), CUBE)


def test_two_recorders_never_share_a_recording(tmp_path):
    first = record(tmp_path)
    with pytest.raises(InputError, match="Another listener"):
        Recorder(tmp_path, first.manifest)
    first.close()
    np.testing.assert_array_equal(lines_in(tmp_path), CUBE)


def test_a_newer_damaged_or_missing_manifest_is_explained(tmp_path):
    record(tmp_path).close()
    path = tmp_path / "recording.json"
    manifest = json.loads(path.read_text())
    path.write_text(json.dumps(manifest | {"format_version": 2}))
    with pytest.raises(InputError, match=r"format version 2.*Upgrade"):
        Recording(tmp_path)
    path.write_text(json.dumps(manifest | {"layout": {}}))
    with pytest.raises(StoreError, match="damaged"):
        Recording(tmp_path)
    shutil.rmtree(tmp_path)
    with pytest.raises(InputError, match="no recording"):
        Recording(tmp_path)
