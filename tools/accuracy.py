"""How many implanted objects each detector finds, what each stage adds, and whether the threshold holds.

A target is found if, within a pixel of it, a score beats all but 1e-3 of the background. Objects are made of the
scene's own materials, which is harder than foreign ones.
"""

import tomllib
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any, get_args

import numpy as np
from bench import print_table
from scipy import ndimage
from trials import Scenes, fly, stored, trial_parser

from streamcd.evaluate import Target, measure_targets, share_found
from streamcd.evaluate.targets import near_change
from streamcd.settings import DetectorName
from streamcd_sim import COVERS, Motion, Revisit

PLAIN_OBJECTS = {"kinds": ("arrived", "left"), "made": 0, "misregistration": 0.5}
CASES: dict[str, dict[str, Any]] = {
    "small": {"sizes": (2, 3), "fill": (0.3, 0.8), "objects": 10, "shadows": 0, "stripes": 0},
    "faint": {"sizes": (2, 3), "fill": (0.15, 0.5), "objects": 10},
    "large": {"sizes": (5, 8), "fill": (0.3, 0.8), "objects": 6},
    "wander": {"sizes": (2, 3), "fill": (0.3, 0.8), "objects": 6, "motion": Motion()},
}
STAGES: dict[str, dict[str, Any]] = {
    "Default": {},
    "No dense refinement": {"refine": False},
    "No softening": {"soften": False},
    "No whitening": {"whiten": False},
    "No band selection": {"gate": "off"},
    "No destriping": {"destripe": False},
    "No compensation": {"compensation": "off"},
    "Chronochrome": {"compensation": "chronochrome"},
    "No shrinkage": {"shrinkage": 0},
    "With symmetric LCRA": {"lcra": "symmetric"},
}
SIZES = (0.5, 1, 2, 5, 10, 15)
PFAS = (1e-2, 1e-3, 1e-4, 1e-5)

Row = tuple[object, ...]


def found_by_case(scenes: Scenes, title: str, variants: dict[str, dict[str, Any]], base: dict[str, Any]) -> None:
    targets: dict[tuple[str, str], list[Target]] = defaultdict(list)
    for case, options in CASES.items():
        align = {"align": "track" if "motion" in options else "grid"}
        for pair in scenes.revisits(**PLAIN_OBJECTS, **options):
            with stored(pair) as store:
                for variant, settings in variants.items():
                    score = fly(pair, store, **align | base | settings).score
                    targets[variant, case] += measure_targets(score, pair.truth)
    header = [f"{case} ({len(targets[next(iter(variants)), case])})" for case in CASES]
    rows = ((variant, *(f"{share_found(targets[variant, case]):.2f}" for case in CASES)) for variant in variants)
    print_table("Share of targets found, of as many as in brackets", (title, *header), rows)


def detectors(scenes: Scenes, base: dict[str, Any]) -> None:
    found_by_case(scenes, "Detector", {f"`{name}`": {"detector": name} for name in get_args(DetectorName)}, base)


def stages(scenes: Scenes, base: dict[str, Any]) -> None:
    found_by_case(scenes, "Chain", STAGES, base)


def flagged(pair: Revisit, mask: np.ndarray) -> list[bool]:
    return [bool(mask[pair.truth == item.id].any()) for item in pair.objects]


def alarms(scenes: Scenes, base: dict[str, Any]) -> None:
    quiet = list(scenes.revisits(**PLAIN_OBJECTS, objects=0))
    busy = list(scenes.revisits(**PLAIN_OBJECTS, sizes=(2, 8), fill=(0.3, 0.8), objects=6))
    cover = np.concatenate([pair.cover.ravel() for pair in quiet])
    covers = [number for number in np.unique(cover) if number]

    def sweep(pair: Revisit) -> dict[float, np.ndarray]:
        with stored(pair) as store:
            return {pfa: fly(pair, store, **base | {"pfa": pfa}).mask for pfa in PFAS}

    def rows() -> Iterator[Row]:
        swept = {pair: sweep(pair) for pair in quiet + busy}
        for pfa in PFAS:
            still = np.concatenate([swept[pair][pfa].ravel() for pair in quiet])
            masks = [(pair, swept[pair][pfa]) for pair in busy]
            beside = np.concatenate([mask[~near_change(pair.truth)] for pair, mask in masks])
            rates = (still, *(still[cover == number] for number in covers), beside)
            hits = np.mean([hit for pair, mask in masks for hit in flagged(pair, mask)])
            yield f"{pfa:.0e}", *(f"{rate.mean():.1e}" for rate in rates), f"{hits:.2f}"

    header = "`--pfa`", "No change", *(COVERS[number] for number in covers), "Changes in view", "Targets flagged"
    print_table(f"False-alarm rate reached, on {cover.size:,} pixels", header, rows())


def sizes(scenes: Scenes, base: dict[str, Any]) -> None:
    def row(size: float) -> Row:
        targets, hits, right = [], [], []
        pieces: list[int] = []
        options = {"sizes": (size, size), "fill": (1, 1) if size <= 1 else (0.5, 1), "objects": 4 if size > 8 else 8}
        for pair in scenes.revisits(**PLAIN_OBJECTS, **options):
            score, mask, detections = fly(pair, **base)
            targets += measure_targets(score, pair.truth)
            hits += flagged(pair, mask)
            near, kinds = ndimage.maximum_filter(pair.truth, 5), {item.id: item.kind for item in pair.objects}
            owned = [(int(near[found.line, found.sample]), found.change) for found in detections]
            right += [change == kinds[owner] for owner, change in owned if owner]
            pieces += Counter(owner for owner, _ in owned if owner).values()
        shares = share_found(targets), *(sum(each) / len(each) if each else np.nan for each in (hits, right, pieces))
        return size, len(targets), *(f"{share:.2f}" for share in shares)

    header = "Side in pixels", "Targets", "Found", "Flagged", "Arrived or left is right", "Detections an object"
    print_table("Objects by size", header, map(row, SIZES))


def main() -> None:
    tables = {table.__name__: table for table in (detectors, stages, alarms, sizes)}
    parser = trial_parser(__doc__)
    parser.add_argument("--tables", nargs="+", choices=tables, default=list(tables))
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE", help="a setting, as in TOML")
    args = parser.parse_args()
    scenes = Scenes(args)
    print(scenes.description)
    for name in args.tables:
        tables[name](scenes, tomllib.loads("\n".join(args.set)))


if __name__ == "__main__":
    main()
