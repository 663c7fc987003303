"""Results of a made-up flight, in which every value follows from its line, so that any part can be checked."""

import numpy as np

from streamcd.io.run import Run, RunWriter
from streamcd.results import Detection, Scores, StripResult

SAMPLES = 12
MAPS = ("score", "mask", "reference_row", "reference_col", "flight_rgb", "reference_rgb")
INFO = {"flight": "f1", "settings": {"pfa": 1e-4, "threads": 1}, "reference": "site.zarr", "reference_shape": [9, 9]}


def scores(start, stop, *, shift=0):
    lines, samples = np.mgrid[start:stop, :SAMPLES]
    values = ((lines * 31 + samples + shift) % 1009 + 1).astype("f4")
    colours = np.stack([values % 251, values % 13, values % 7], -1).astype("u1")
    return Scores(
        start=start,
        score=values,
        mask=(values % 5 == 0).astype("u1"),
        reference_row=values + 0.25,
        reference_col=values + 0.5,
        flight_rgb=colours,
        reference_rgb=255 - colours,
    )


def detection(id, **changes):
    line = changes.get("line", 16 * id - 12)
    values = {"id": id, "line": line, "sample": 3, "first_line": line - 1, "last_line": line + 1, "first_sample": 2}
    values |= {"last_sample": 4, "pixels": 7, "score": 20.5 + id, "confidence": 5.0 + id % 3, "change": "arrived"}
    values |= {"time": None, "reference_row": line + 0.5, "reference_col": 3.0, "x": None, "y": None}
    values |= {"longitude": None, "latitude": None, "before": (1.0, 2.0), "after": (3.0, 4.5)}
    return Detection(**values | changes)


def strip(start, stop, method="s2cva", level=1.0):
    classes = np.zeros((stop - start, SAMPLES), "u2")
    classes[:2, 5] = 1 if method == "s2cva" else 2
    number = int(classes.max())
    return StripResult(start=start, method=method, classes=classes, before={number: (level,)}, after={number: (9.0,)})


def feed(writer, lines, pause=None):
    """A detection every 16 lines, and a strip by two methods every 64."""
    for start in range(0, lines, 8):
        writer.add_scores(scores(start, start + 8))
        if start % 16 == 8:
            writer.add_detections([detection(start // 16 + 1)])
        if start % 64 == 56:
            for method in ("s2cva", "msu"):
                writer.add_strip(strip(start - 56, start + 8, method))
        if pause:
            pause(start + 8)


def open_writer(path, **options):
    return RunWriter(path, **{"samples": SAMPLES, "info": INFO} | options)


def write_run(path, lines, **options):
    with open_writer(path, **options) as writer:
        feed(writer, lines)
        writer.finish({"lines": lines})
    return Run(path)


def assert_whole(run):
    """Every committed line and detection is the flight's own."""
    expected = scores(0, run.lines)
    for name in MAPS:
        np.testing.assert_array_equal(run.read(name), getattr(expected, name))
    found = run.detections()
    assert found == [detection(id) for id in range(1, len(found) + 1)]


def files(path):
    """All content of a run but what names this one run."""
    skipped = {"run.json", ".streamcd-run", "verdicts.json"}
    return {p.relative_to(path): p.read_bytes() for p in path.rglob("*") if p.is_file() and p.name not in skipped}
