"""A batch method on a registered pair of files: plan, compare each strip, and gather the results in a run."""

import shutil
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from streamcd import __version__
from streamcd.errors import InputError
from streamcd.io.changes import POLYGONS, write_changes, write_polygons
from streamcd.io.run import Run, RunWriter, check_folder, is_run
from streamcd.io.run.resume import check_resume
from streamcd.io.unmixing import UnmixingWriter
from streamcd.pipeline.compare.plan import Plan, make_plan
from streamcd.pipeline.compare.request import Request
from streamcd.pipeline.compare.strip import Outcome, compare_strip, is_saved
from streamcd.results import Scores, StripResult
from streamcd.strips.matching import renumber
from streamcd.strips.pooling import Examples, Pool
from streamcd.viewer.report import write_report

Mapper = Callable[[Callable[[range], Any], list[range]], Iterable[Any]]
Progress = Callable[[int, int], None]
_PARTS = "parts"  # a folder of the run that holds finished strips until the last one is done
_OWN_KINDS = {"polygons", "homogeneity", "similarity"}  # options with which the user says what a kind is
_NOTABLE_SHIFT = 0.75  # pixels


def compare(
    request: Request,
    out: str | Path,
    *,
    overwrite: bool = False,
    resume: bool = False,
    mapper: Mapper = map,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Write the run, and return its summary.

    `mapper(function, strips)` gives the function's results in order; they do not depend on where it runs. With
    `resume`, strips that an interrupted run finished are not compared again. `progress` gets lines done and in all.
    """
    began, out = time.perf_counter(), Path(out)
    request = replace(request, **{name: path.absolute() for name, path in _files(request).items()})
    inputs = list(_files(request).values())
    check_folder(out, overwrite=overwrite, resume=resume, inputs=inputs)
    with threadpool_limits(1):
        plan = make_plan(request)
    edits = request.options.get("polygons", ())
    if strays := {edit.strip for edit in edits} - {strip.start for strip in plan.strips}:
        raise InputError(
            f"The polygons name a strip at line {min(strays)}, where none begins. Repeat the run's options."
        )
    if resume and is_run(out) and (summary := Run(out).summary()):
        check_resume(out, "comparison", plan.grid.samples, _info(plan))
        write_report(out)
        return summary
    outcomes = _Outcomes(plan, out, mapper, resume, progress)
    with RunWriter(
        out,
        samples=plan.grid.samples,
        kind="comparison",
        info=_info(plan),
        overwrite=overwrite,
        resume=resume,
        inputs=inputs,
    ) as writer:
        if edits:
            write_polygons(out / POLYGONS, edits)
        gathering = _Gathering(plan, writer)
        for strip, outcome, table in outcomes.numbered():
            gathering.add(strip, outcome, table)
            if writer.error:
                raise writer.error
        summary = gathering.finish() | {"seconds": round(time.perf_counter() - began, 3)}
        writer.finish(summary)
    shutil.rmtree(out / _PARTS, ignore_errors=True)
    write_report(out)
    return summary


class _Outcomes:
    """Every strip's outcome in order: kept from an interrupted run, or new."""

    def __init__(self, plan: Plan, out: Path, mapper: Mapper, resume: bool, progress: Progress | None) -> None:
        self._plan, self._out, self._progress = plan, out, progress
        self._wanted = [strip for strip in plan.strips if not (resume and is_saved(self._path(strip)))]
        self._results = iter(mapper(partial(compare_strip, plan), self._wanted))
        # A new run waits for its first strip, so that bad options leave no folder and replace no earlier run.
        self._first = None if resume else next(self._results)

    def numbered(self) -> Iterator[tuple[range, Outcome, np.ndarray | None]]:
        """With the pair's number for each of the strip's classes. Where those differ, all strips must be done first."""
        plan, options = self._plan, self._plan.request.options
        if not plan.pooled:
            yield from ((strip, self._outcome(strip), None) for strip in plan.strips)
            return
        pool = Pool(plan.noise)
        for outcome in map(self._outcome, plan.strips):
            assert outcome.example_classes is not None and outcome.example_spectra is not None
            pool.add(outcome.classes, *outcome.means(), Examples(outcome.example_classes, outcome.example_spectra))
        with threadpool_limits(1):
            tables = pool.matched() if _OWN_KINDS & options.keys() else pool.merged(options.get("kinds"))
        for strip, table in zip(plan.strips, tables, strict=True):
            yield strip, Outcome.load(self._path(strip)), table

    def _outcome(self, strip: range) -> Outcome:
        if strip in self._wanted:
            (outcome, explorable), self._first = self._first or next(self._results), None
            if explorable:
                write_changes(self._out, strip.start, *explorable)
            if len(self._plan.strips) > 1:
                outcome.save(self._path(strip))
        else:
            outcome = Outcome.load(self._path(strip))
        if self._progress:
            self._progress(strip.stop, self._plan.grid.lines)
        return outcome

    def _path(self, strip: range) -> Path:
        return self._out / _PARTS / f"{strip.start}-{strip.stop}.npz"


class _Gathering:
    """Writes the strips' outcomes under one numbering of the classes, and counts for the summary."""

    def __init__(self, plan: Plan, writer: RunWriter) -> None:
        self._plan, self._writer = plan, writer
        self._unmixing: UnmixingWriter | None = None
        self._valid, self._pixels = 0, np.zeros(2**16, np.int64)
        self._facts: list[dict[str, Any]] = []

    def add(self, strip: range, outcome: Outcome, table: np.ndarray | None) -> None:
        plan, classes, (before, after) = self._plan, outcome.classes, outcome.means()
        if table is not None:
            classes, before, after = renumber(table, classes, before, after)
        rows, cols = np.mgrid[strip.start : strip.stop, : plan.grid.samples].astype(np.float32)
        scores = Scores(
            start=strip.start,
            score=outcome.score,
            mask=(classes > 0).astype(np.uint8),
            reference_row=rows,
            reference_col=cols,
            reference_rgb=outcome.pictures[0],
            flight_rgb=outcome.pictures[1],
        )
        self._writer.add_scores(scores)
        self._writer.add_strip(
            StripResult(start=strip.start, method=plan.request.method, classes=classes, before=before, after=after)
        )
        if outcome.abundances is not None and outcome.endmembers is not None and outcome.groups is not None:
            names = plan.wavelengths or [f"band {band}" for band in range(plan.band_count)]
            self._unmixing = self._unmixing or UnmixingWriter(
                self._writer.path, plan.grid.lines, plan.grid.samples, names
            )
            numbers = np.zeros(outcome.abundances.shape[2], int)
            numbers[outcome.classes] = classes
            self._unmixing.add(strip.start, outcome.abundances, outcome.endmembers, outcome.groups, numbers)
        self._valid += int(np.isfinite(outcome.score).sum())
        self._pixels += np.bincount(classes.ravel(), minlength=len(self._pixels))
        self._facts.append(outcome.facts)

    def finish(self) -> dict[str, Any]:
        """The summary. Over several strips, the threshold and the method's own figures are means."""
        if self._unmixing:
            self._unmixing.finish()
        plan, request, facts = self._plan, self._plan.request, self._facts
        thresholds = [fact["threshold"] for fact in facts if fact["threshold"] is not None]
        details = [fact["details"] for fact in facts if fact["details"]]
        shift, notices = facts[len(facts) // 2]["misregistration"], list(plan.notices)
        if shift and (apart := np.hypot(*shift["mean"])) > _NOTABLE_SHIFT:
            notices.append(f"The images lie {apart:.1f} pixels apart, so edges look like change. Register them first.")
        return {
            "before": str(request.before),
            "after": str(request.after),
            "method": request.method,
            "version": __version__,
            "command": _command(request),
            "settings": _settings(request),
            "shape": [plan.grid.lines, plan.grid.samples, plan.band_count],
            "bands": plan.bands,
            "strips": len(plan.strips),
            "pixels": {"valid": self._valid, "changed": int(self._pixels[1:].sum())},
            "classes": int(np.count_nonzero(self._pixels[1:])),
            "class_pixels": {
                str(number): int(self._pixels[number]) for number in np.flatnonzero(self._pixels) if number
            },
            "threshold": float(np.mean(thresholds)) if thresholds else None,
            "details": {name: float(np.mean([found[name] for found in details])) for name in (details or [{}])[0]},
            "tree": facts[0]["tree"] if len(facts) == 1 else None,
            "misregistration": shift,
            "notices": notices,
        }


def _files(request: Request) -> dict[str, Any]:
    return {name: Path(path) for name in ("before", "after", "labels", "unchanged") if (path := getattr(request, name))}


def _settings(request: Request) -> dict[str, Any]:
    """Everything that the results depend on, as JSON values."""
    settings: dict[str, Any] = vars(request) | {name: str(path) for name, path in _files(request).items()}
    options = dict(settings.pop("options"))
    edits = [edit.model_dump(mode="json", exclude_defaults=True) for edit in options.pop("polygons", ())]
    return settings | options | ({"polygons": edits} if edits else {})


def _command(request: Request) -> list[str]:
    """The words that repeat the run, less --polygons and --out."""
    settings, defaults = _settings(request), _settings(Request(before=request.before, after=request.after))
    words = ["streamcd", "compare", str(request.before), str(request.after)]
    for name, value in settings.items():
        if name != "polygons" and value != defaults.get(name, True if name == "context" else None):
            flag = name.replace("_", "-")
            words += [f"--no-{flag}"] if value is False else [f"--{flag}", str(value)]
    return words


def _info(plan: Plan) -> dict[str, Any]:
    request, grid = plan.request, plan.grid
    return {
        "flight": f"{request.before.name} to {request.after.name}",
        "version": __version__,
        "settings": _settings(request) | {"options": sorted(request.options)},
        "reference": str(request.before),
        "reference_shape": [grid.lines, grid.samples],
        "georeference": grid.georeference and asdict(grid.georeference),
        "wavelengths": plan.wavelengths,
    }
