"""How far each changed object stands out from the unchanged background (Resta 2012, sections 4.3 and 5.2)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from streamcd.errors import InputError
from streamcd.evaluate.labels import as_labels


@dataclass(frozen=True, kw_only=True)
class Target:
    """One object of the truth. With no score near it, its peak and separability are NaN and its rate is 1."""

    label: int
    pixels: int
    peak: float  # its highest score
    separability: float  # dB: 20 log10((peak - median) / MAD) of the background's scores; -inf at or below the median
    false_alarm_rate: float  # at first detection: the share of the background that scores at least `peak`


def near_change(truth: np.ndarray, guard: int = 3) -> np.ndarray:
    """The changed pixels and those within `guard` of one, into which blur and windows spread a change."""
    return ndimage.maximum_filter(truth > 0, 2 * guard + 1)


def measure_targets(score: ArrayLike, truth: ArrayLike, *, reach: int = 1, guard: int = 3) -> list[Target]:
    """Measure each label of a (lines, samples) truth, or each connected patch if it has only one label.

    A peak counts within `reach` pixels of its object. The background starts more than `guard` pixels from any.
    """
    values = np.asarray(score, np.result_type(np.asarray(score), np.float32))
    labels = as_labels(truth, values.shape)
    judged = ~np.isnan(values)
    background = np.sort(values[judged & (labels == 0) & ~near_change(labels, guard)])
    if not background.size:
        raise InputError(
            f"No unchanged pixel with a score lies more than {guard} pixels from a change. Label some background as 0."
        )
    changed = labels > 0
    if len(np.unique(labels[changed])) == 1:
        patches, count = ndimage.label(changed, np.ones((3,) * labels.ndim))
        labels = patches if count > 1 else labels
    names, members, sizes = np.unique(labels[changed], return_inverse=True, return_counts=True)
    peaks = np.full(len(names), -np.inf)
    np.maximum.at(peaks, members, ndimage.maximum_filter(np.where(judged, values, -np.inf), 2 * reach + 1)[changed])

    rates = (background.size - np.searchsorted(background, peaks)) / background.size
    peaks[np.isneginf(peaks)] = np.nan
    median = np.median(background)
    with np.errstate(divide="ignore", invalid="ignore"):
        decibels = 20 * np.log10((peaks - median) / np.median(abs(background - median)))
    decibels[peaks <= median] = -np.inf
    return [
        Target(label=int(name), pixels=int(size), peak=float(peak), separability=float(db), false_alarm_rate=float(r))
        for name, size, peak, db, r in zip(names, sizes, peaks, decibels, rates, strict=True)
    ]


def share_found(targets: Sequence[Target], false_alarm_rate: float = 1e-3) -> float:
    """The share of targets that a threshold with this false-alarm rate detects; NaN if there are none."""
    found = [target.false_alarm_rate <= false_alarm_rate and not np.isnan(target.peak) for target in targets]
    return float(np.mean(found)) if found else np.nan
