"""What the accuracy benchmarks share: their scenes, and a simulated revisit flown through a pipeline."""

import argparse
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from streamcd import Detection, Pipeline, Scores, Sensor, Settings, build_reference, open_cube
from streamcd.io.cube import read_values
from streamcd_sim import Revisit, landscape, revisit
from streamcd_sim.scene import denoise


def trial_parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cubes", nargs="*", type=Path, help="real scenes; without any, a landscape for each seed")
    parser.add_argument("--seeds", type=int, nargs="+", default=[11, 12, 13])
    parser.add_argument("--size", type=int, nargs=3, default=[224, 192, 128], metavar=("ROWS", "COLS", "BANDS"))
    return parser


class Scenes:
    """The scenes that `trial_parser` names, each with each seed."""

    def __init__(self, args: argparse.Namespace) -> None:
        self._scenes = [] if args.cubes else [(landscape(*args.size, seed=seed), (seed, 0)) for seed in args.seeds]
        for number, path in enumerate(args.cubes):
            with open_cube(path) as cube:
                scene = denoise(read_values(cube), cube.sensor.wavelengths)
            self._scenes += [(scene, (seed, number)) for seed in args.seeds]
        names = ", ".join(path.stem for path in args.cubes) or f"landscapes of {' x '.join(map(str, args.size))}"
        self.description = f"Simulated change on {names}; seeds {', '.join(map(str, args.seeds))}."

    def revisits(self, **options: Any) -> Iterator[Revisit]:
        return (revisit(scene, seed=seed, **options) for scene, seed in self._scenes)


class Flown(NamedTuple):
    score: np.ndarray
    mask: np.ndarray
    detections: list[Detection]


@contextmanager
def stored(pair: Revisit) -> Iterator[Path]:
    """The pair's reference, prepared once for many flights."""
    with tempfile.TemporaryDirectory() as folder:
        build_reference(pair.reference, path := Path(folder) / "reference.zarr")
        yield path


def fly(pair: Revisit, store: Path | None = None, **settings: Any) -> Flown:
    """On the grid, unless the settings say otherwise."""
    score, mask = np.full(pair.truth.shape, np.nan, np.float32), np.zeros(pair.truth.shape, bool)

    def keep(scores: Scores) -> None:
        lines = slice(scores.start, scores.start + len(scores.score))
        score[lines], mask[lines] = scores.score, scores.mask

    chosen = Settings(**{"align": "grid", "strips": "none", **settings})
    with Pipeline(store or pair.reference, chosen, sensor=Sensor(), on_scores=keep) as pipeline:
        detections = [found for line in pair.flight for found in pipeline.push(line)] + pipeline.finish()
    return Flown(score, mask, detections)
