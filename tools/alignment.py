"""How well flights with simulated motion are placed, how soon a lost lock returns, and how true SRMRE is."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from bench import print_table
from trials import Scenes, trial_parser

from streamcd import Pipeline, Scores, Settings
from streamcd.align import estimate_misregistration
from streamcd.georeference import Georeference
from streamcd.io.envi import write_envi
from streamcd_sim import Faults, Motion, Revisit

ROUGH = Motion(roll=3, pitch=1, vibration=0.3, yaw=1, surge=0.15)
ASTRAY = Faults(navigation_bias=(2.4, -1.8), navigation_drift=(-1.5, 1))
FLIGHTS: list[tuple[str, str, dict[str, Any]]] = [
    ("grid", "on the grid", {}),
    ("geo", "diagonal, navigation 3 px off and drifting", {"motion": Motion(heading=125), "faults": ASTRAY}),
    ("track", "down the rows", {"motion": Motion()}),
    ("track", "the other way", {"motion": Motion(heading=180)}),
    ("track", "diagonal", {"motion": Motion(heading=125)}),
    ("track", "rough air", {"motion": ROUGH}),
]
OUTAGE, MARGIN = 100, 48  # lines that are lost, and lines on either side of them


def errors(pair: Revisit, mode: str, *, refine: bool = True) -> np.ndarray:
    """Each pixel's distance from its true place, infinite if it has none."""
    error = np.full(pair.rows.shape, np.inf)

    def keep(scores: Scores) -> None:
        lines = slice(scores.start, scores.start + len(scores.score))
        found = np.hypot(scores.reference_row - pair.rows[lines], scores.reference_col - pair.cols[lines])
        error[lines] = np.nan_to_num(found, nan=np.inf)

    settings = Settings(align=mode, refine=refine, strips="none", warmup=MARGIN, threads=1)
    with TemporaryDirectory() as folder:
        reference = Path(folder) / "reference.hdr"
        write_envi(reference, pair.reference, georeference=Georeference(pair.transform, pair.crs))
        with Pipeline(reference, settings, on_scores=keep) as pipeline:
            for line, coordinates in zip(pair.flight, pair.igm, strict=True):
                pipeline.push(line, coordinates=coordinates if mode == "geo" else None)
    return error


def placement(scenes: Scenes) -> Iterator[tuple[object, ...]]:
    for mode, name, options in FLIGHTS:
        pairs = list(scenes.revisits(**options))
        coarse, fine = ([errors(pair, mode, refine=refine).ravel() for pair in pairs] for refine in (False, True))
        medians = np.median(np.concatenate(coarse)), np.median(np.concatenate(fine)), max(map(np.median, fine))
        worst = (np.quantile(np.concatenate(fine), share, method="higher") for share in (0.999, 1))
        yield mode, name, *(f"{error:.2f}" for error in (*medians, *worst))


def outages(scenes: Scenes) -> Iterator[tuple[object, ...]]:
    """The speed is low, so that the outage fits a small scene."""
    motion = replace(ROUGH, speed=0.4, lines=OUTAGE + 2 * MARGIN)
    waits = []
    for pair in scenes.revisits(motion=motion, faults=Faults(outages=((MARGIN, MARGIN + OUTAGE),))):
        error = errors(pair, "track")
        good = np.median(error[MARGIN + OUTAGE :], axis=1) <= 1
        waits.append(np.flatnonzero(~good).max(initial=-1) + 1)
    yield len(waits), f"{np.median(waits):g}", max(waits)


def misregistration(scenes: Scenes) -> Iterator[tuple[object, ...]]:
    for spread in (0.2, 0.5):
        misses = []
        for pair in scenes.revisits(misregistration=spread):
            shifts = (np.array([pair.rows, pair.cols]) - np.indices(pair.rows.shape)).reshape(2, -1)
            found = estimate_misregistration(pair.reference, pair.flight)
            misses.append(
                [found.mean - shifts.mean(1), found.deviation - shifts.std(1)] if found else np.full((2, 2), np.inf)
            )
        by_kind = np.abs(misses).swapaxes(0, 1)
        yield spread, *(f"{figure(kind):.3f}" for kind in by_kind for figure in (np.median, np.max))


def main() -> None:
    scenes = Scenes(trial_parser(__doc__).parse_args())
    print(scenes.description)
    header: tuple[str, ...] = "Mode", "Flight", "Median, unrefined", "Median", "Worst median", "99.9%", "Largest"
    print_table("Error of position, in pixels", header, placement(scenes))
    print_table(
        f"Lines misplaced or unplaced after {OUTAGE} lost lines", ("Flights", "Median", "Most"), outages(scenes)
    )
    header = "True deviation", "Mean: median error", "Largest", "Deviation: median error", "Largest"
    print_table("SRMRE against the truth, in pixels", header, misregistration(scenes))


if __name__ == "__main__":
    main()
