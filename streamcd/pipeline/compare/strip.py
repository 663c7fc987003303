"""The work on one strip of a compared pair. It needs only the plan, so it can run in any process."""

import json
import zipfile
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from streamcd.pipeline.compare.plan import Plan
from streamcd.pipeline.compare.request import open_sources
from streamcd.strips import ChangeMap, run_method
from streamcd.strips.changes import Changes
from streamcd.strips.matching import Spectra
from streamcd.strips.pair import Pair
from streamcd.strips.pooling import take_examples
from streamcd.strips.tree import Tree


@dataclass(frozen=True, kw_only=True, eq=False)
class Outcome:
    """A strip's results, under its own class numbers."""

    score: np.ndarray
    classes: np.ndarray
    pictures: np.ndarray  # uint8 (2, lines, samples, 3): before and after
    numbers: np.ndarray  # of the classes
    spectra: np.ndarray  # (classes, 2, bands)
    example_classes: np.ndarray | None  # the fields of `Examples`, if the strips are pooled
    example_spectra: np.ndarray | None
    abundances: np.ndarray | None
    endmembers: np.ndarray | None
    groups: np.ndarray | None
    facts: dict[str, Any]  # threshold, details, tree and misregistration, as JSON values

    def means(self) -> tuple[Spectra, Spectra]:
        """Each class's spectra before and after."""
        before, after = (
            {int(n): tuple(s[side].tolist()) for n, s in zip(self.numbers, self.spectra, strict=True)}
            for side in (0, 1)
        )
        return before, after

    def save(self, path: Path) -> None:
        arrays = {name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        path.parent.mkdir(exist_ok=True)
        with path.with_suffix(".partial").open("wb") as file:
            np.savez(file, facts=json.dumps(self.facts), **arrays)  # type: ignore[arg-type]
        path.with_suffix(".partial").replace(path)

    @classmethod
    def load(cls, path: Path) -> "Outcome":
        with path.open("rb") as file, np.load(file) as stored:
            values: dict[str, Any] = {field.name: stored.get(field.name) for field in fields(cls)}
        return cls(**values | {"facts": json.loads(values["facts"].item())})


def is_saved(path: Path) -> bool:
    """Whether an outcome lies there whole; a power cut may have left it empty."""
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.testzip() is None
    except (OSError, zipfile.BadZipFile):
        return False


def compare_strip(plan: Plan, strip: range) -> tuple[Outcome, tuple[Changes, Tree] | None]:
    """The outcome, and for S2CVA what the explorer needs."""
    # With one thread, the sums come out the same on every machine of a cluster.
    with threadpool_limits(1):
        with open_sources(plan.request) as sources:
            before, after = sources.read([strip])
        result = _run(plan, strip, before, after)
        if plan.normalisation is not None:
            after *= plan.normalisation.gain
            after += plan.normalisation.offset
        shown = np.flatnonzero(plan.colours.any(1))
        pictures = np.stack([plan.stretch(image[..., shown] @ plan.colours[shown]) for image in (before, after)])
        facts = {
            "threshold": result.threshold,
            "details": result.details,
            "tree": result.tree and result.tree.describe(),
        }
        if strip == plan.strips[len(plan.strips) // 2]:
            facts["misregistration"] = _misregistration(before, after, plan.bands)
    examples = take_examples(before, after, result.classes, plan.bands) if plan.pooled else None
    outcome = Outcome(
        score=result.score,
        classes=result.classes,
        pictures=pictures,
        numbers=np.array(list(result.before), int),
        spectra=np.array([(result.before[number], result.after[number]) for number in result.before]),
        example_classes=examples.classes if examples else None,
        example_spectra=examples.spectra if examples else None,
        abundances=result.abundances,
        endmembers=result.endmembers,
        groups=result.groups,
        facts=facts,
    )
    return outcome, (result.changes, result.automatic) if result.changes and result.automatic else None


def _run(plan: Plan, strip: range, before: np.ndarray, after: np.ndarray) -> ChangeMap:
    options: dict[str, Any] = plan.request.options | {"normalise": plan.normalisation or False, "bands": plan.bands}
    if plan.classifier is not None:
        return plan.classifier.apply(Pair(before, after, **options))
    if "polygons" in options:
        options["polygons"] = [edit for edit in options["polygons"] if edit.strip == strip.start]
    return run_method(plan.request.method, before, after, seed=plan.request.seed, **options)


def _misregistration(before: np.ndarray, after: np.ndarray, bands: list[int]) -> dict[str, Any] | None:
    from streamcd.align.misregistration import estimate_misregistration

    found = estimate_misregistration(
        *(image if len(bands) == image.shape[2] else image[..., bands] for image in (before, after))
    )
    return found.describe() if found else None
