"""Format version 1, spelled out. Users hold runs like this one: add to this file, and change nothing in it."""

import json

import numpy as np
import pytest

from streamcd.errors import InputError
from streamcd.io.run import ClassSummary, Run, RunWriter, is_run
from streamcd.results import Scores

MANIFEST = """{"streamcd": "run", "format_version": 1, "id": "00ff", "kind": "flight", "samples": 2, "info": {
"flight": "f1", "version": "1.0.0", "settings": {"pfa": 0.0001}, "reference": "site.zarr", "reference_shape": [6, 2],
"georeference": null, "wavelengths": [550.0, 860.0]}}"""
TEXTS = {
    "run.json": MANIFEST,
    "detections.jsonl": '{"id": 1, "line": 4, "sample": 1, "first_line": 4, "last_line": 4, "first_sample": 1, '
    '"last_sample": 1, "pixels": 1, "score": 40.0, "confidence": 7.5, "change": "left", "time": 1700000000.5, '
    '"reference_row": 4.25, "reference_col": 1.0, "x": null, "y": null, "longitude": null, "latitude": null, '
    '"before": [0.25, null], "after": [0.5, 0.75]}\n',
    "strips.jsonl": '{"start": 0, "lines": 5, "method": "msu", "classes": {"3": {"pixels": 1, "before": [0.25, 0.5], '
    '"after": [0.5, 0.75]}}, "error": null}\n',
    "status.json": '{"flight": "f1", "received": 3, "finished": true, "notices": [], "updated": 1700000001.0}',
    "verdicts.json": '{"1": {"verdict": "confirmed", "line": 4, "sample": 1}}',
    "summary.json": '{"flight": "f1", "detections": 1, "gaps": [[2, 3]]}',
}
# Five lines in chunks of two. The second chunk is missing, and the sixth line was never committed.
FLOATS = np.array([[1, 2], [3, np.nan], [np.nan, np.nan], [np.nan, np.nan], [5, 40], [9, 9]], "<f4")
MASK = np.array([[0, 0], [0, 0], [0, 0], [0, 0], [0, 1], [1, 1]], "u1")
COLOURS = MASK[..., None] * np.array([10, 20, 30], "u1")
ARRAYS = {"score": FLOATS, "reference_row": FLOATS + 1, "reference_col": FLOATS + 2, "mask": MASK}
ARRAYS |= {"flight_rgb": COLOURS, "reference_rgb": 2 * COLOURS}
CLASSES = dict.fromkeys(["classes", "classes_msu"], 3 * MASK.astype("<u2"))


@pytest.fixture
def old_run(tmp_path):
    metadata = {}
    for name, values in (ARRAYS | CLASSES).items():
        metadata[name] = {
            "zarr_format": 3,
            "node_type": "array",
            "shape": [5, *values.shape[1:]],
            "data_type": values.dtype.name,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": [2, *values.shape[1:]]}},
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
            "fill_value": "NaN" if values.dtype.kind == "f" else 0,
            "codecs": [{"name": "bytes", "configuration": {"endian": "little"}}],
            "dimension_names": ["line", "sample", "colour"][: values.ndim],
            "attributes": {},
        }
        folder = tmp_path / "maps.zarr" / name
        folder.mkdir(parents=True)
        (folder / "zarr.json").write_text(json.dumps(metadata[name]).ljust(512))
        for chunk in (0, 2):
            values[2 * chunk : 2 * chunk + 2].tofile(folder / f"c.{chunk}{'.0' * (values.ndim - 1)}")
    group = {
        "zarr_format": 3,
        "node_type": "group",
        "attributes": {"streamcd": "maps", "format_version": 1, "first_line": 0, "lines": 5},
        "consolidated_metadata": {"kind": "inline", "must_understand": False, "metadata": metadata},
    }
    for name, text in (TEXTS | {"maps.zarr/zarr.json": json.dumps(group)}).items():
        (tmp_path / name).write_text(text)
    return tmp_path


def test_version_1_opens(old_run):
    run = Run(old_run)
    assert is_run(old_run)
    assert (run.kind, run.samples, run.lines, run.finished, run.info["flight"]) == ("flight", 2, 5, True, "f1")
    for name, values in (ARRAYS | CLASSES).items():
        np.testing.assert_array_equal(run.read(name), values[:5], strict=True)
    (found,) = run.detections()
    assert (found.line, found.sample, found.change, found.time, found.x) == (4, 1, "left", 1700000000.5, None)
    np.testing.assert_array_equal([found.before, found.after], [[0.25, np.nan], [0.5, 0.75]])
    assert run.classes() == {"msu": {3: ClassSummary(1, (0.25, 0.5), (0.5, 0.75))}}
    assert (run.verdicts(), run.status()["received"], run.summary()["gaps"]) == ({1: "confirmed"}, 3, [[2, 3]])


def test_version_1_resumes(old_run):
    with RunWriter(old_run, samples=2, info=json.loads(MANIFEST)["info"], resume=True) as writer:
        writer.add_scores(Scores(start=0, **ARRAYS))
    np.testing.assert_array_equal(Run(old_run).read("score"), FLOATS)


def test_a_newer_version_is_refused(old_run):
    (old_run / "run.json").write_text(MANIFEST.replace('"format_version": 1', '"format_version": 2'))
    with pytest.raises(InputError, match=r"format version 2.*Upgrade"):
        Run(old_run)
    with pytest.raises(InputError, match="format version 2"):
        RunWriter(old_run, samples=2, info={}, resume=True)
