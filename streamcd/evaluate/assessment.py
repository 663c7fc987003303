"""Every measure of one result at once."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from streamcd.errors import InputError
from streamcd.evaluate.agreement import Agreement, compare_classes
from streamcd.evaluate.curve import roc
from streamcd.evaluate.distance import bhattacharyya_distance
from streamcd.evaluate.labels import UNLABELLED, as_labels
from streamcd.evaluate.targets import Target, measure_targets, near_change, share_found

_CURVE_RATES = tuple(float(f"{digit}e{power}") for power in range(-6, 0) for digit in (1, 2, 5))


@dataclass(frozen=True, kw_only=True)
class Assessment:
    """A measure that the truth does not allow, such as a ROC without any change, is NaN or empty."""

    changed: int  # labelled pixels with a score
    unchanged: int
    unjudged: int  # labelled pixels without one
    unlabelled: int
    roc_area: float
    roc: tuple[tuple[float, float], ...]  # false-alarm rate and detection rate of pixels
    bhattacharyya: float  # between the scores of changed and of unchanged pixels
    rate: float  # the false-alarm rate at which `found` holds
    found: float  # the share of targets
    targets: tuple[Target, ...]
    mask_false_alarm_rate: float  # away from any change
    mask: Agreement
    classes: Agreement | None

    def to_json(self) -> dict[str, Any]:
        """Plain values, with None for whatever is not finite."""
        return _plain(asdict(self))


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    if isinstance(value, np.ndarray):
        return value.tolist()
    return None if isinstance(value, float) and not np.isfinite(value) else value


def assess(
    score: np.ndarray,
    mask: np.ndarray,
    truth: np.ndarray,
    *,
    classes: np.ndarray | None = None,
    rate: float = 1e-3,
    match: bool = True,
) -> Assessment:
    """Judge maps of (lines, samples). Pixels without a score are left out, but a target among them is missed."""
    labels = as_labels(truth, score.shape)
    judged = ~np.isnan(score)
    changed, unchanged = judged & (labels > 0), judged & (labels == 0)
    known, background = changed | unchanged, unchanged & ~near_change(labels)
    if not known.any():
        raise InputError("No pixel has both a score and a label. Check that the truth belongs to this run.")
    curve = roc(score, labels) if changed.any() and unchanged.any() else None
    targets = measure_targets(score, labels) if background.any() else []
    finite = np.isfinite(score)
    groups = score[changed & finite], score[unchanged & finite]
    return Assessment(
        changed=int(changed.sum()),
        unchanged=int(unchanged.sum()),
        unjudged=int(np.sum(~judged & (labels >= 0))),
        unlabelled=int(np.sum(labels < 0)),
        roc_area=curve.area if curve else np.nan,
        roc=tuple((alarms, curve.detection_rate(alarms)) for alarms in _CURVE_RATES) if curve else (),
        bhattacharyya=bhattacharyya_distance(*groups) if min(map(len, groups)) > 1 else np.nan,
        rate=rate,
        found=share_found(targets, rate),
        targets=tuple(targets),
        mask_false_alarm_rate=float(np.mean(mask[background] > 0)) if background.any() else np.nan,
        mask=compare_classes(mask > 0, np.where(known, changed, UNLABELLED)),
        classes=None if classes is None else compare_classes(classes, np.where(known, labels, UNLABELLED), match=match),
    )
