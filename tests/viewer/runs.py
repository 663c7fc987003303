"""Small runs whose every value is known, written through the real store."""

import numpy as np

from streamcd.io.changes import write_changes
from streamcd.io.run import RunWriter
from streamcd.results import Detection, Scores, Status, StripResult
from streamcd.strips.changes import Changes
from streamcd.strips.tree import Tree

SAMPLES = 96
WAVELENGTHS = np.linspace(400, 2400, 24).tolist()
GROUND, OBJECT = (60, 110, 70), (250, 250, 250)
MARKUP = '<img src=x onerror="window.ran=1"></title><b>&amp;</b>'
# Where each object's three by three pixels are centred, and its confidence: they rank 2, 3, 1.
OBJECTS = {1: (20, 30, 6.0), 2: (150, 60, 40.0), 3: (290, 10, 12.0)}


def detection(id, line, sample, confidence, **fields):
    values = {
        "first_line": line - 1,
        "last_line": line + 1,
        "first_sample": sample - 1,
        "last_sample": sample + 1,
        "pixels": 9,
        "score": 10 * confidence,
        "change": "left" if id == 3 else "arrived",
        "time": 1_750_000_000.0 + line,
        "reference_row": float(line),
        "reference_col": float(sample),
        "before": tuple(np.linspace(0.1, 0.3, 24).tolist()),
        "after": tuple(np.linspace(0.6, 0.2, 24).tolist()),
    }
    nowhere = dict.fromkeys(("x", "y", "longitude", "latitude"))
    return Detection(id=id, line=line, sample=sample, confidence=confidence, **(values | nowhere | fields))


def scores(start, stop, samples=SAMPLES):
    rows, cols = np.mgrid[start:stop, :samples].astype(np.float32)
    mask = np.zeros(rows.shape, bool)
    for line, sample, _ in OBJECTS.values():
        mask |= (abs(rows - line) <= 1) & (abs(cols - sample) <= 1)
    ground = np.broadcast_to(np.uint8(GROUND), (*mask.shape, 3))
    return Scores(
        start=start,
        score=np.where(mask, 50, (7 * rows + 13 * cols) % 101 == 0).astype(np.float32),
        mask=mask.astype(np.uint8),
        reference_row=rows,
        reference_col=cols,
        flight_rgb=np.where(mask[..., None], np.uint8(OBJECT), ground),
        reference_rgb=ground,
    )


def strip(start, classes, method="s2cva"):
    spectra = {number: (0.1 * number,) * 24 for number in np.unique(classes[classes > 0]).tolist()}
    return StripResult(start=start, method=method, classes=classes, before=spectra, after=spectra)


def begin_flight(path, name="survey", samples=SAMPLES, **options):
    info = {"flight": name, "version": "1.0.0", "settings": {"pfa": 1e-4}, "reference": "site.zarr"}
    info |= {"reference_shape": [400, samples], "georeference": None, "wavelengths": WAVELENGTHS}
    return RunWriter(path, samples=samples, info=info, **options)


def write_flight(path, name="survey", lines=320, notices=(), **options):
    """A finished flight with the three OBJECTS, and a block of class 2 at lines 40 to 60 and samples 50 to 80."""
    classes = np.zeros((128, SAMPLES), np.uint16)
    classes[40:60, 50:80] = 2
    with begin_flight(path, name, **options) as writer:
        writer.add_scores(scores(0, lines))
        writer.add_detections([detection(id, *place) for id, place in OBJECTS.items()])
        writer.add_strip(strip(0, classes))
        writer.set_status(Status(flight=name, received=lines, scored=lines, align="track", finished=True))
        writer.finish(
            {
                "lines": {"received": lines, "scored": lines, "lost": 0},
                "detections": 3,
                "rate": 812.0,
                "latency": {"median": 0.034, "p99": 0.08},
                "alignment": {"mode": "track", "placed": 0.987},
                "misregistration": {"mean": [0.02, -0.11], "matches": 57},
                "notices": list(notices),
            }
        )
    return path


# Three kinds of change, each a block of 10 lines. The automatic tree has wrongly put the last two together.
KINDS = np.array([(-10.0, 0, 0), (8, 5, 0), (3, -12, 0)])


def write_comparison(path, starts=(0,)):
    """A finished comparison, of one strip of 40 lines at each of `starts`."""
    kind = np.repeat([0, 1, 2], 10 * SAMPLES)
    vectors = (KINDS[kind] + np.random.default_rng(0).normal(0, 0.25, (len(kind), 3))).astype(np.float32)
    changes = Changes(shape=(40, SAMPLES), pixels=np.arange(len(kind)), vectors=vectors)
    tree = Tree(leaves=("0.1", "0.2"), labels=(1, 2), leaf_of=np.minimum(kind, 1).astype(np.int32))
    with RunWriter(path, samples=SAMPLES, kind="comparison", info={"flight": "pair"}) as writer:
        for start in starts:
            writer.add_scores(scores(start, start + 40))
            writer.add_strip(strip(start, changes.paint(tree.classes())))
            write_changes(path, start, changes, tree)
        writer.finish({"method": "s2cva", "classes": 2, "pixels": {"valid": 3840, "changed": 2880}, "seconds": 0.5})
    return path
