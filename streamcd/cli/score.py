"""`streamcd score`."""

import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streamcd.errors import InputError

if TYPE_CHECKING:
    from streamcd.evaluate import Agreement, Target
    from streamcd.evaluate.assessment import Assessment

_MOST_ROWS = 20  # of a table; --json has them all


def score(
    run: Annotated[Path, typer.Argument(help="The folder of a flight or a comparison.", show_default=False)],
    truth: Annotated[
        Path,
        typer.Option(
            metavar="FILE",
            help="Labels on the run's pixels or its reference's: 0 unchanged, above 0 an object or a kind of change.",
            show_default=False,
        ),
    ],
    unchanged: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Marks the unchanged pixels; the rest are then unlabelled.")
    ] = None,
    unlabelled: Annotated[
        float | None, typer.Option(metavar="VALUE", help="A label to leave out, beside no-data and negative ones.")
    ] = None,
    rate: Annotated[float, typer.Option(metavar="P", help="False-alarm rate at which targets are counted.")] = 1e-3,
    match: Annotated[bool, typer.Option(help="Pair the run's class numbers with the truth's before comparing.")] = True,
    as_json: Annotated[bool, typer.Option("--json", help="Print every figure as JSON.")] = False,
) -> None:
    """Measure a run against the truth."""
    from streamcd.evaluate.assessment import assess
    from streamcd.evaluate.labels import as_labels
    from streamcd.io.run import Run
    from streamcd.io.truth import read_truth

    if not 0 <= rate <= 1:
        raise InputError(f"--rate {rate} is not a share of the pixels. Give a number from 0 to 1, such as 1e-3.")
    results = Run(run)
    labels = as_labels(read_truth(truth, results, unchanged=unchanged, unlabelled=unlabelled), name=str(truth))
    classes = results.read("classes")
    several = labels.max(initial=0) > labels.min(where=labels > 0, initial=2**31 - 1)
    assessment = assess(
        results.read("score"),
        results.read("mask"),
        labels,
        classes=classes if several and classes.any() else None,
        rate=rate,
        match=match,
    )
    if as_json:
        print(json.dumps(assessment.to_json(), allow_nan=False))
    else:
        print("\n".join(_describe(assessment)))


def _number(value: float, form: str) -> str:
    return "-" if math.isnan(value) else format(value, form)


def _table(rows: Sequence[Sequence[object]]) -> list[str]:
    widths = [max(len(str(cell)) for cell in column) for column in zip(*rows, strict=True)]
    return ["", *("  ".join(str(cell).rjust(width) for cell, width in zip(row, widths, strict=True)) for row in rows)]


def _agreement(agreement: "Agreement") -> str:
    return f"accuracy {agreement.accuracy:.4f}, kappa {_number(agreement.kappa, '.4f')}, {agreement.errors:,} errors"


def _describe(result: "Assessment") -> list[str]:
    lines = [
        f"Pixels   {result.changed:,} changed, {result.unchanged:,} unchanged; "
        f"left out: {result.unlabelled:,} unlabelled, {result.unjudged:,} without a score",
        f"Score    ROC area {_number(result.roc_area, '.4f')}, "
        f"Bhattacharyya distance {_number(result.bhattacharyya, '.3g')}",
        f"Mask     {_agreement(result.mask)}, false-alarm rate {_number(result.mask_false_alarm_rate, '.1e')}",
    ]
    if result.classes:
        lines.append(f"Classes  {_agreement(result.classes)}")
    if count := len(result.targets):
        lines.append(
            f"Targets  {round(result.found * count)} of {count} found at a false-alarm rate of {result.rate:g}"
        )
        lines += _target_table(result.targets)
    if result.classes and max(result.classes.confusion.shape) <= _MOST_ROWS:
        lines += _confusion_table(result.classes)
    return lines


def _target_table(targets: Sequence["Target"]) -> list[str]:
    weakest = sorted(targets, key=lambda target: (-target.false_alarm_rate, target.peak))[:_MOST_ROWS]
    rows = [
        (
            one.label,
            one.pixels,
            _number(one.peak, ".4g"),
            _number(one.separability, ".1f"),
            f"{one.false_alarm_rate:.1e}",
        )
        for one in sorted(weakest, key=lambda target: target.label)
    ]
    table = _table([("target", "pixels", "peak", "separability (dB)", "false alarms at first detection"), *rows])
    return table if len(targets) <= _MOST_ROWS else [*table, f"These are the {_MOST_ROWS} weakest; --json has all."]


def _confusion_table(agreement: "Agreement") -> list[str]:
    found = agreement.found_classes
    order = sorted(range(len(found)), key=lambda column: agreement.pairs.get(found[column], math.inf))
    rows = [(name, *row[order]) for name, row in zip(agreement.true_classes, agreement.confusion, strict=True)]
    return _table([("true \\ found", *(found[column] for column in order)), *rows])
